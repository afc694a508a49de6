"""What a planner knows of repeaters with heralding, several memories, dephasing or purification."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence

from qcalsim.basics.ticks import LONGEST_TIME
from qcalsim.errors import InputError
from qcalsim.physics.cycle import Cycle
from qcalsim.physics.link import Link
from qcalsim.physics.werner import MIXED
from qcalsim.planning.plan import PathPlan
from qcalsim.protocols import worst_case
from qcalsim.protocols.chain import Chain
from qcalsim.protocols.slotted_model import SlottedModel
from qcalsim.scenario.protocol import Protocol, levels
from qcalsim.scenario.scenario import Scenario
from qcalsim.scenario.system import System
from qcalsim.theory.waiting import waiting

_RATE_LEFT_BY_A_ROUND = 0.55  # roughly: a purification waits for two pairs, and can fail


class GeneralModel(SlottedModel):
    why_no_formula = "No formula gives the rate of these repeaters"
    longest_time = LONGEST_TIME

    def __init__(self, swaps_in_halves: bool, keys: Protocol) -> None:
        super().__init__(swaps_in_halves)
        self.purifies = any(keys.purify or ())
        self.has_two_error_rates = self.purifies or keys.dephasing_time is not None

    def chain(self, scenario: Scenario, links: Sequence[Link]) -> Chain:
        return Chain(scenario, links, self.swaps_in_halves)

    def events_per_slot(self, scenario: Scenario, chances: Sequence[float]) -> float:
        rounds = sum(scenario.protocol.purify or ())
        return 3 * 2**rounds * super().events_per_slot(scenario, chances)

    def check_path(self, scenario: Scenario, links: Sequence[Link]) -> None:
        super().check_path(scenario, links)
        chain = self.chain(scenario, links)
        for link, has, needs in zip(links, chain.memories, chain.needed, strict=True):
            if has < needs:
                raise InputError(
                    f"link {link.name} has {has}, but protocol.purify = "
                    f"{list(chain.keys.purify or ())} takes {needs}; give it more, or leave the "
                    "key out",
                    ("link", "memories"),
                )

    # ---- Rates

    def rate(self, scenario: Scenario, links: Sequence[Link]) -> float:
        chain = self.chain(scenario, links)
        if chain.is_slotted:
            return super().rate(scenario, links)
        copies = min(has / needs for has, needs in zip(chain.memories, chain.needed, strict=True))
        return scenario.attempt_rate * copies / self.rough_wait(scenario, chain)

    def has_formula(self, scenario: Scenario, links: Sequence[Link]) -> bool:
        chain = self.chain(scenario, links)
        if scenario.schedule.sharing == "round-robin" or chain.purifies:
            return False
        return len(links) == 1 or (chain.is_slotted and super().has_formula(scenario, links))

    def starts_afresh(self, scenario: Scenario, links: Sequence[Link]) -> bool:
        shared = scenario.schedule.sharing == "round-robin"
        return self.chain(scenario, links).is_slotted and not shared

    def what_sets_rate(self, links: Sequence[Link]) -> tuple[Hashable, ...]:
        return tuple(
            (x.success, x.curve.fresh, x.settings.length, x.settings.heralding, x.settings.memories)
            for x in links
        )

    def start_up_lag(self, scenario: Scenario, links: Sequence[Link]) -> float:
        chain = self.chain(scenario, links)
        if chain.is_slotted:
            return super().start_up_lag(scenario, links)
        return max(chain.herald) / chain.slot / 2

    def product_is_exact(self, system: System, cycles: Sequence[Cycle]) -> bool:
        chain = self.chain(system.scenario, [cycle.link for cycle in cycles])
        if system.takes_turns:
            return False
        if chain.is_slotted:
            return super().product_is_exact(system, cycles)
        still = all(cycle.link.curve.rate == 0 and not cycle.repeats for cycle in cycles)
        one_link = len(cycles) == 1 and not (chain.purifies or chain.keys.drop_on_calibration)
        return one_link or (still and system.policy_model.keeps_cycles)

    def rough_wait(self, scenario: Scenario, chain: Chain) -> float:
        """Estimate the slots that one pair takes with the fewest memories. This is exact for one
        unpurified link, and otherwise only good enough to weigh paths against each other."""
        links, longest = len(chain.links), max(chain.attempt)
        chances = [
            1 - (1 - link.success) ** (longest / attempt) if attempt < longest else link.success
            for link, attempt in zip(chain.links, chain.attempt, strict=True)
        ]
        cutoff = chain.cutoff(links)
        keys = chain.keys.model_copy(update={"cutoff_slots": cutoff and cutoff // longest})
        rate = waiting(keys, chances, chain.swap.success, links > 1).rate
        rate *= _RATE_LEFT_BY_A_ROUND ** sum((chain.keys.purify or ())[: levels(links) + 1])
        delay = chain.node_delays[-1] if links > 1 or chain.purifies else 0
        return (longest / rate + delay) / chain.slot if rate else math.inf

    # ---- Guarantees

    def longest_storage(self, scenario: Scenario, links: Sequence[Link]) -> float:
        return worst_case.longest_storage(self.chain(scenario, links))

    def fresh_werner(self, scenario: Scenario, links: Sequence[Link]) -> float:
        return worst_case.delivered(self.chain(scenario, links), [0.0] * len(links), False).werner

    def storage_loss(self, scenario: Scenario, links: Sequence[Link]) -> float:
        if not worst_case.has_worst_case(self.chain(scenario, links)):
            return math.inf
        worst = self.worst_werner(scenario, links, [0.0] * len(links))
        fresh = self.fresh_werner(scenario, links)
        return max(math.log(max(fresh, 1e-300) / max(worst, 1e-300)), 0.0)

    def worst_werner(
        self, scenario: Scenario, links: Sequence[Link], losses: Sequence[float]
    ) -> float:
        chain = self.chain(scenario, links)
        return worst_case.delivered(chain, losses, worst_case.has_worst_case(chain)).werner

    def drift_budget(
        self,
        scenario: Scenario,
        links: Sequence[Link],
        threshold: float | None,
        stored: bool = True,
        shape: Sequence[float] | None = None,
    ) -> float:
        chain = self.chain(scenario, links)
        if not chain.purifies or threshold is None or threshold <= MIXED:
            return super().drift_budget(scenario, links, threshold, stored)
        waits = stored and worst_case.has_worst_case(chain)
        if shape and any(shape):
            return worst_case.room(chain, shape, threshold, waits) * math.fsum(shape)
        # Purification mends small losses best, so one link with all the loss is the worst case.
        alone = ([1.0 if i == j else 0.0 for j in range(len(links))] for i in range(len(links)))
        return min(worst_case.room(chain, each, threshold, waits) for each in alone)

    def how_to_guarantee(self, scenario: Scenario, links: Sequence[Link], threshold: float) -> str:
        seconds = scenario.duration
        while seconds * scenario.attempt_rate > 0.01:
            seconds = float(f"{0.8 * seconds:.2g}")
            keys = scenario.protocol.model_copy(update={"cutoff": seconds, "cutoff_slots": None})
            trial = scenario.model_copy(update={"protocol": keys})
            if self.drift_budget(trial, links, threshold) > 0:
                return f"; a cut-off of {seconds:g} s (protocol.cutoff) would give a guarantee"
        return "; no cut-off is short enough for a guarantee"

    def notes(self, scenario: Scenario, paths: Sequence[PathPlan]) -> list[str]:
        notes, rounds = super().notes(scenario, paths), scenario.protocol.purify or ()
        longest = max((len(path.route) - 1 for path in paths if path.route), default=1)
        if any(rounds[levels(longest) + 1 :]):
            notes.append(
                f"No path is long enough for more than the first {levels(longest) + 1} levels of "
                "protocol.purify."
            )
        return notes
