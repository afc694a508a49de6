"""What a planner knows of a delivery protocol."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

from qcalsim.basics.ticks import LONGEST_TIME
from qcalsim.physics.werner import allowed_loss
from qcalsim.theory.product import coincident_rate

if TYPE_CHECKING:
    from qcalsim.physics.cycle import Cycle
    from qcalsim.physics.link import Link
    from qcalsim.planning.plan import PathPlan
    from qcalsim.scenario.protocol import Protocol
    from qcalsim.scenario.scenario import Scenario
    from qcalsim.scenario.system import System


class ProtocolModel:
    """Answers a planner's questions about a protocol, whose ``model()`` returns this object.

    This base class knows no rate, so a run first measures that without calibration, and predicts
    from it. If you have a formula, subclass it and write ``rate``.
    """

    keys: tuple[str, ...] = ()
    """The protocol-specific keys of a scenario that this protocol reads."""
    why_keys_unused = "your own protocol takes its settings from protocol.options"
    """Why the protocol ignores the protocol-specific keys that are not in ``keys``."""

    longest_time = 4 * LONGEST_TIME
    """The most seconds that the engine can count, which bounds a measurement of the rate."""

    def check_path(self, scenario: Scenario, links: Sequence[Link]) -> None:
        """Raise ``InputError`` if the protocol's keys do not suit a path over these links."""

    def events_per_slot(self, scenario: Scenario, chances: Sequence[float]) -> float:
        """Estimate the work of one attempt on a path, in events, for the limit on a job's size.
        ``chances`` are the links' chances of a pair in one attempt."""
        return 0.01 * len(chances)

    # ---- Rates and guarantees

    is_coincident = False
    """Whether a pair takes every link in one attempt. Only then do the paper's formulas, the
    plans' upper bounds and the check against the exact overlap hold."""
    has_cutoff = False
    """Whether `tune` can choose the protocol's cut-off."""

    purifies = False
    """Whether pairs are purified, so that losses do not add up and the rate depends on fidelity."""
    has_two_error_rates = False
    """Whether delivered pairs can be other than Werner states; see ``Tally.add_correlations``."""

    def rate(self, scenario: Scenario, links: Sequence[Link]) -> float:
        """Pairs a second on a path whose links are always active. If you write it, it is taken to
        be exact. The default only lets a planner weigh one path against another."""
        return coincident_rate(scenario.attempt_rate, links, scenario.swap.success)

    def has_formula(self, scenario: Scenario, links: Sequence[Link]) -> bool:
        """Whether ``rate`` is exact for these links."""
        return getattr(self.rate, "__func__", None) is not ProtocolModel.rate

    why_no_formula = "Your protocol gives no rate of its own"
    """What a plan says of a path for which ``has_formula`` is false."""

    def what_sets_rate(self, links: Sequence[Link]) -> tuple[Hashable, ...]:
        """Return a key for the path. Paths with equal keys share one measurement of their rate."""
        return tuple(link.name for link in links)

    def starts_afresh(self, scenario: Scenario, links: Sequence[Link]) -> bool:
        """Whether the protocol keeps nothing after a delivery, so that waits are independent."""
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
        """Return ``worst_storage`` for a path over these particular links."""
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
        """The Werner parameter delivered by links whose ``ln(werner)`` has fallen by ``losses``,
        after the longest storage, if anything bounds that."""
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
        """The most that the links' losses may add up to, with the worst storage if ``stored``. With
        purification, that holds for losses in the proportions of ``shape``, or else in any."""
        if stored:
            return allowed_loss(self.worst_werner(scenario, links, [0.0] * len(links)), threshold)
        return allowed_loss(self.fresh_werner(scenario, links), threshold)

    def how_to_guarantee(self, scenario: Scenario, links: Sequence[Link], threshold: float) -> str:
        """Advice to append to the reason why storage alone can break a path's threshold."""
        return ""

    def notes(self, scenario: Scenario, paths: Sequence[PathPlan]) -> list[str]:
        """What a reader of the plan should know about the protocol."""
        return []
