"""What a planner knows of repeaters with one memory a link and one clock."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence

from qcalsim.errors import InputError
from qcalsim.physics.cycle import Cycle
from qcalsim.physics.link import Link
from qcalsim.planning.plan import PathPlan
from qcalsim.protocols.model import ProtocolModel
from qcalsim.scenario.protocol import Protocol, levels
from qcalsim.scenario.scenario import Scenario
from qcalsim.scenario.system import System
from qcalsim.theory.waiting import Waiting, waiting

# The cost of one link pair in the compiled loop, which looks at every link for the next event.
_EVENTS_PER_PAIR, _EVENTS_PER_PAIR_AND_LINK = 0.04, 0.002


class SlottedModel(ProtocolModel):
    keys = (
        *("protocol.cutoff_slots", "protocol.cutoff", "protocol.coherence_time"),
        *("protocol.dephasing_time", "protocol.drop_on_calibration", "protocol.purify"),
        *("protocol.purification", "protocol.signalling", "protocol.use_first"),
        *("link.heralding", "link.memories"),
    )
    has_cutoff = True
    why_no_formula = (
        "No formula gives the rate of more than two links with a cut-off or with swaps that fail"
    )

    def __init__(self, swaps_in_halves: bool) -> None:
        self.swaps_in_halves = swaps_in_halves

    def events_per_slot(self, scenario: Scenario, chances: Sequence[float]) -> float:
        """A link makes a pair no more often than its last one is used up or dropped."""
        joins = _keys_in_slots(scenario).joins(len(chances))
        cutoffs = [join.cutoff for join in joins if join.cutoff is not None]
        freed = min(chances) + (1 / (min(cutoffs) + 1) if cutoffs else 0.0)
        padded = [0.0, *chances, 0.0]
        made = sum(
            min(chance, freed + (1 - scenario.swap.success) * (padded[i] + padded[i + 2]))
            for i, chance in enumerate(chances)
        )
        return made * (_EVENTS_PER_PAIR + _EVENTS_PER_PAIR_AND_LINK * len(chances))

    def check_path(self, scenario: Scenario, links: Sequence[Link]) -> None:
        cutoffs, needed = scenario.protocol.cutoff, levels(len(links))
        if isinstance(cutoffs, tuple) and len(cutoffs) < needed:
            cause = f"a path of {len(links)} links has {needed} levels, but the list has "
            raise InputError(f"{cause}{len(cutoffs)}", ("protocol", "cutoff"))
        _keys_in_slots(scenario).joins(len(links))

    def rate(self, scenario: Scenario, links: Sequence[Link]) -> float:
        return scenario.attempt_rate * self._waiting(scenario, links).rate

    def has_formula(self, scenario: Scenario, links: Sequence[Link]) -> bool:
        return self._waiting(scenario, links).exact

    def what_sets_rate(self, links: Sequence[Link]) -> tuple[Hashable, ...]:
        return tuple(link.success for link in links)

    def start_up_lag(self, scenario: Scenario, links: Sequence[Link]) -> float:
        return self._waiting(scenario, links).lag

    def product_is_exact(self, system: System, cycles: Sequence[Cycle]) -> bool:
        """The product is exact if nothing is stored, or if calibration pauses the whole chain."""
        keys = _keys_in_slots(system.scenario)
        if not self.worst_storage(keys, len(cycles)):
            return True
        if not system.policy_model.keeps_cycles:
            return False
        if not any(cycle.repeats and cycle.calibration_time for cycle in cycles):
            return not (keys.drop_on_calibration and any(cycle.repeats for cycle in cycles))
        if keys.cutoff_slots is not None or keys.drop_on_calibration:
            return False
        return _pause_together(cycles)

    def worst_storage(self, keys: Protocol, links: int) -> float:
        if links < 2:
            return 0
        if keys.cutoff_slots is None:
            return math.inf
        if self.swaps_in_halves:
            return sum(join.cutoff or 0 for join in keys.joins(links))
        # No part is older than the cut-off, and parts that touch have already been joined.
        assert isinstance(keys.cutoff_slots, int)
        return (links + 1) // 2 * keys.cutoff_slots

    def longest_storage(self, scenario: Scenario, links: Sequence[Link]) -> float:
        return self.worst_storage(_keys_in_slots(scenario), len(links))

    def how_to_guarantee(self, scenario: Scenario, links: Sequence[Link], threshold: float) -> str:
        one_slot = scenario.protocol.model_copy(update={"cutoff_slots": 1})
        rate = scenario.attempt_rate
        loss_per_slot = one_slot.decay(rate) * self.worst_storage(one_slot, len(links))
        allowed = self.drift_budget(scenario, links, threshold, stored=False)
        longest = max(math.ceil(allowed / loss_per_slot) - 1, 0)
        if scenario.protocol.cutoff is not None:
            return f"; for a guarantee, set protocol.cutoff to {longest / rate:g} s or less"
        return f"; for a guarantee, set protocol.cutoff_slots to {longest} or less"

    def notes(self, scenario: Scenario, paths: Sequence[PathPlan]) -> list[str]:
        keys, notes = _keys_in_slots(scenario), []
        longest = max((len(path.route) - 1 for path in paths if path.route), default=1)
        if keys.cutoff_slots is None and (longest > 1 or self.purifies):
            notes.append(
                "With no cut-off a pair can decay in memory for any time, so there is no guarantee "
                "that pairs meet a threshold. Set protocol.cutoff or cutoff_slots for one."
                if keys.coherence_time or keys.dephasing_time
                else "Memories are perfect here. Once protocol.coherence_time is set, or if the "
                "plan changes during a run, there is no guarantee of fidelity without a cut-off."
            )
        if isinstance(keys.cutoff_slots, tuple) and len(keys.cutoff_slots) > levels(longest):
            notes.append(
                f"No path uses more than the first {levels(longest)} of protocol.cutoff_slots."
            )
        approximate = [path for path in paths if path.served and path.approximate]
        if any(self.worst_storage(keys, len(path.links)) for path in approximate):
            notes.append(
                "Under calibration, the uncalibrated rate times the share of time with every link "
                "active is only an approximation for repeaters with memory, since stored pairs "
                "carry over. A verdict on it says whether the approximation holds here; the "
                "measurement stands either way."
            )
        return notes

    def _waiting(self, scenario: Scenario, links: Sequence[Link]) -> Waiting:
        keys, chances = _keys_in_slots(scenario), [link.success for link in links]
        stores = bool(self.worst_storage(keys, len(links)))
        return waiting(keys, chances, scenario.swap.success, stores)


def _keys_in_slots(scenario: Scenario) -> Protocol:
    return scenario.protocol.in_slots(scenario.attempt_rate)


def _pause_together(cycles: Sequence[Cycle]) -> bool:
    """Whether all the links calibrate at the very same times."""
    first = cycles[0]
    in_step = not first.clock.error if first.clock else first.offset is not None
    timetables = {(c.activation_time, c.calibration_time, c.offset, c.clock) for c in cycles}
    return in_step and len(timetables) == 1 and not any(c.link.calibration_spread for c in cycles)
