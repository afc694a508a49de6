"""The interface of a delivery protocol. Built-in protocols and a user's own both use it."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING

from qcalsim.basics.ticks import LONGEST_TIME
from qcalsim.errors import InputError
from qcalsim.physics.werner import allowed_loss
from qcalsim.planning.sharing import Turns, take_turns
from qcalsim.simulation.quota import Lookahead, Quota
from qcalsim.theory.product import coincident_rate

if TYPE_CHECKING:
    import simpy

    from qcalsim.physics.cycle import Cycle
    from qcalsim.physics.link import Link
    from qcalsim.planning.plan import PathPlan
    from qcalsim.scenario.protocol import Protocol
    from qcalsim.scenario.scenario import Scenario
    from qcalsim.scenario.system import System
    from qcalsim.simulation.flow import Batch, Engine, Flow


class DeliveryProtocol:
    """Turns the pairs of single links into pairs between a path's two ends.

    Subclass it and write ``deliver``; everything else has a default. With no ``rate`` of its own,
    a run measures the protocol's rate without calibration, and predicts from that.
    """

    # ---- What it does in a run

    def deliver(self, flow: Flow, batch: Batch) -> None:
        """Draw one path's deliveries in one stretch of time, and report them in order of time with
        ``flow.tally.add_pairs(times, fidelities)``. Draw only from ``flow.random``. Stretches come
        in order, and ``flow.state`` keeps anything from one to the next."""
        raise NotImplementedError(f"{type(self).__name__} needs a method deliver(flow, batch)")

    def engine(self, scenario: Scenario) -> Engine:
        """The object whose ``deliver`` is called: by default, the protocol itself."""
        return self

    def reference_engine(
        self, scenario: Scenario, env: simpy.Environment, flows: Sequence[Flow]
    ) -> Engine:
        """The plain engine of `engine = "attempt"`. ``flows`` is the live list in service."""
        raise InputError("this protocol has no attempt-by-attempt engine", ("engine",))

    def quota(
        self,
        scenario: Scenario,
        env: simpy.Environment,
        flow: Flow,
        pairs: int,
        filled: Callable[[], None],
        catch_up: Callable[[], object],
    ) -> Quota:
        """What calls ``filled`` as a flow gets its last pair, if ``counts_pairs_for_requests``.
        ``catch_up`` has every flow delivered up to the present."""
        return Lookahead(env, pairs, filled, flow)

    def share(self, scenario: Scenario, paths: Sequence[Sequence[Link]]) -> list[Turns]:
        """What each path gets of its links under round-robin, if it ``shares_links``."""
        return take_turns([[link.ends for link in links] for links in paths])

    counts_pairs_for_requests = False
    """Whether a request can end after so many `pairs`."""
    shares_links = False
    """Whether it works under `sharing = "round-robin"`."""

    longest_time = 4 * LONGEST_TIME
    """The most seconds that its engine can count, which bounds a measurement of its rate."""
    longest_batch: int | None = 200_000
    """The most attempts in one call of ``deliver``, which bounds its memory."""

    def events_per_slot(self, scenario: Scenario, chances: Sequence[float]) -> float:
        """Roughly its work for one attempt on a path, in events, for the limit on a job's size.
        ``chances`` are the links' chances of a pair in one attempt."""
        return 0.01 * len(chances)

    # ---- Its keys and checks

    keys: tuple[str, ...] = ()
    """Of the scenario's keys that only some protocols read, those that this one does."""
    why_keys_unused = "your own protocol takes its settings from protocol.options"
    """Why it ignores the others."""

    @classmethod
    def check_keys(cls, keys: Protocol) -> None:
        """Raise ``InputError`` if the `[protocol]` table does not suit it."""

    def suited_to(self, scenario: Scenario) -> DeliveryProtocol:
        """The object that runs this scenario: by default, itself."""
        return self

    def check(self, system: System) -> list[str]:
        """Raise ``InputError`` if it cannot run this system. Returns any warnings."""
        name = self.name(system.scenario)
        if system.takes_turns and not self.shares_links:
            raise InputError(
                f"round-robin needs a protocol that shares links, and {name} does not",
                ("schedule", "sharing"),
            )
        if any(x.pairs for x in system.scenario.demands) and not self.counts_pairs_for_requests:
            raise InputError(
                f"{name} cannot end a request after so many pairs; use stop or holding_time",
                ("protocol", "kind"),
            )
        return []

    def check_path(self, scenario: Scenario, links: Sequence[Link]) -> None:
        """Raise ``InputError`` if its keys do not suit a path over these links."""

    def name(self, scenario: Scenario) -> str:
        """What messages and titles call it."""
        is_built_in = type(self).__module__.startswith("qcalsim.")
        return scenario.protocol.kind if is_built_in else type(self).__name__

    # ---- What it predicts and guarantees

    is_coincident = False
    """Whether a pair takes every link in one attempt. Only then do the paper's formulas, the
    plans' upper bounds and the check against the exact overlap hold."""
    has_cutoff = False
    """Whether `tune` can choose its cut-off."""

    purifies = False
    """Whether links' losses do not simply add up, and the rate depends on their fidelity."""
    has_two_error_rates = False
    """Whether its pairs can be other than Werner states; see ``Tally.add_correlations``."""

    def rate(self, scenario: Scenario, links: Sequence[Link]) -> float:
        """Pairs a second on a path whose links are always active. If you write it, it is taken to
        be exact. The default only lets a planner weigh one path against another."""
        return coincident_rate(scenario.attempt_rate, links, scenario.swap.success)

    def has_formula(self, scenario: Scenario, links: Sequence[Link]) -> bool:
        """Whether ``rate`` is exact for these links."""
        return type(self).rate is not DeliveryProtocol.rate

    why_no_formula = "Your protocol gives no rate of its own"
    """What a plan says where it is not."""

    def what_sets_rate(self, links: Sequence[Link]) -> tuple[Hashable, ...]:
        """Paths for which this is the same share one measurement of their rate."""
        return tuple(link.name for link in links)

    def starts_afresh(self, scenario: Scenario, links: Sequence[Link]) -> bool:
        """Whether it keeps nothing after a delivery, so that waits are independent."""
        return True

    def product_is_exact(self, system: System, cycles: Sequence[Cycle]) -> bool:
        """Whether ``rate`` times the share of time with every link active is the throughput."""
        return False

    def start_up_lag(self, scenario: Scenario, links: Sequence[Link]) -> float:
        """The slots that a run loses because it starts with nothing stored."""
        return 0.0

    def worst_storage(self, keys: Protocol, links: int) -> float:
        """The most slots of storage, summed over its parts, that a delivered pair can have had."""
        return 0

    def longest_storage(self, scenario: Scenario, links: Sequence[Link]) -> float:
        """``worst_storage`` for these very links."""
        return self.worst_storage(scenario.protocol, len(links))

    def storage_loss(self, scenario: Scenario, links: Sequence[Link]) -> float:
        """The most that storage takes from ``ln(fresh_werner)``. It is infinite if nothing can be
        guaranteed."""
        decay = scenario.protocol.decay(scenario.attempt_rate)
        return decay * self.longest_storage(scenario, links) if decay else 0.0

    def fresh_werner(self, scenario: Scenario, links: Sequence[Link]) -> float:
        """The Werner parameter that just-calibrated links deliver, if no pair waits for another."""
        swaps = scenario.swap.quality ** (len(links) - 1)
        return math.prod(link.curve.fresh for link in links) * swaps

    def worst_werner(
        self, scenario: Scenario, links: Sequence[Link], losses: Sequence[float]
    ) -> float:
        """The same for links whose ``ln(werner)`` has fallen by ``losses``, after the worst
        storage, if anything bounds that."""
        storage = self.storage_loss(scenario, links)
        sure = self.fresh_werner(scenario, links) * math.exp(-storage if storage < math.inf else 0)
        return sure * math.exp(-math.fsum(losses))

    def drift_budget(
        self,
        scenario: Scenario,
        links: Sequence[Link],
        threshold: float | None,
        stored: bool = True,
        shape: Sequence[float] | None = None,
    ) -> float:
        """The most that the links' losses may add up to, with the worst storage if ``stored``.
        If it ``purifies``, that is for losses in the proportions of ``shape``, or else in any."""
        if stored:
            return allowed_loss(self.worst_werner(scenario, links, [0.0] * len(links)), threshold)
        return allowed_loss(self.fresh_werner(scenario, links), threshold)

    def how_to_guarantee(self, scenario: Scenario, links: Sequence[Link], threshold: float) -> str:
        """Advice that ends the reason of a path whose storage alone can break its threshold."""
        return ""

    def notes(self, scenario: Scenario, paths: Sequence[PathPlan]) -> list[str]:
        """What a reader of the plan should know about it."""
        return []
