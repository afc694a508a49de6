"""The interface of a delivery protocol. Built-in protocols and a user's own both use it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from qcalsim.errors import InputError
from qcalsim.planning.sharing import Turns, take_turns
from qcalsim.protocols.model import ProtocolModel
from qcalsim.released.overrides import method_of, with_overrides
from qcalsim.released.parts import OF_A_PROTOCOL, OldProtocolMembers
from qcalsim.simulation.quota import Lookahead, Quota

if TYPE_CHECKING:
    import simpy

    from qcalsim.physics.link import Link
    from qcalsim.scenario.protocol import Protocol
    from qcalsim.scenario.scenario import Scenario
    from qcalsim.scenario.system import System
    from qcalsim.simulation.flow import Batch, Engine, Flow


class DeliveryProtocol(OldProtocolMembers):
    """Turns the pairs of single links into pairs between a path's two ends.

    Subclass it and write ``deliver``; everything else has a default.
    """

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
        """Return what calls ``filled`` at a flow's last pair, if ``counts_pairs_for_requests``.
        ``catch_up`` delivers every flow's pairs up to the present."""
        return Lookahead(env, pairs, filled, flow)

    def share(self, scenario: Scenario, paths: Sequence[Sequence[Link]]) -> list[Turns]:
        """Divide the links among the paths under round-robin, if ``shares_links``."""
        return take_turns([[link.ends for link in links] for links in paths])

    counts_pairs_for_requests = False
    """Whether a request can end after so many `pairs`."""
    shares_links = False
    """Whether the protocol works under `sharing = "round-robin"`."""

    longest_batch: int | None = 200_000
    """The most attempts in one call of ``deliver``, which bounds its memory."""

    @classmethod
    def check_keys(cls, keys: Protocol) -> None:
        """Raise ``InputError`` if the `[protocol]` table does not suit the protocol."""

    def suited_to(self, scenario: Scenario) -> DeliveryProtocol:
        """The protocol as it is set up for this scenario: by default, the object itself."""
        return self

    def check(self, system: System) -> list[str]:
        """Raise ``InputError`` if the protocol cannot run this system. Returns any warnings."""
        name = system.protocol_name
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

    def name(self, scenario: Scenario) -> str:
        """The protocol's name in messages and titles."""
        is_built_in = type(self).__module__.startswith("qcalsim.")
        return scenario.protocol.kind if is_built_in else type(self).__name__

    def model(self) -> ProtocolModel:
        """What a planner may know of the protocol. By default, not even its rate."""
        return ProtocolModel()

    def planning_model(self) -> ProtocolModel:
        """``model()``, with any of its members that the protocol overrides itself."""
        model: ProtocolModel = method_of(self, "model")()
        return with_overrides(model, self, OF_A_PROTOCOL)
