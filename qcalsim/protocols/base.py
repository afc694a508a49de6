"""The interface of a delivery protocol. Built-in protocols and a user's own both use it."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

from qcalsim.errors import InputError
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

    def check(self, system: System) -> list[str]:
        """Raise ``InputError`` if it cannot run this system. Returns any warnings."""
        if self.is_coincident:
            return []
        name = self.name(system.scenario)
        if system.takes_turns:
            raise InputError(
                f"round-robin shares attempts, not memories, so it cannot be used with {name}",
                ("schedule", "sharing"),
            )
        if any(demand.pairs for demand in system.scenario.demands):
            raise InputError(
                f"{name} cannot end a request after so many pairs; use stop or holding_time",
                ("protocol", "kind"),
            )
        return []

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

    def product_is_exact(self, system: System, cycles: Sequence[Cycle]) -> bool:
        """Whether ``rate`` times the share of time with every link active is the throughput."""
        return False

    def start_up_lag(self, scenario: Scenario, links: Sequence[Link]) -> float:
        """The slots that a run loses because it starts with nothing stored."""
        return 0.0

    def worst_storage(self, keys: Protocol, links: int) -> float:
        """The most slots of storage, summed over its parts, that a delivered pair can have had."""
        return 0

    def storage_loss(self, scenario: Scenario, links: int) -> float:
        """The most that the protocol takes from a pair's ``ln(werner)``, beyond its swaps. It is
        infinite if nothing can be guaranteed."""
        decay = scenario.protocol.decay(scenario.attempt_rate)
        return decay * self.worst_storage(scenario.protocol, links) if decay else 0.0

    def how_to_guarantee(self, scenario: Scenario, links: int, allowed_loss: float) -> str:
        """Advice that ends the reason of a path whose ``storage_loss`` is past its allowance."""
        return ""

    def notes(self, scenario: Scenario, paths: Sequence[PathPlan]) -> list[str]:
        """What a reader of the plan should know about it."""
        return []
