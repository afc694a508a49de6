"""A scenario with everything spelled out: what planning and simulation work from."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NoReturn

from qcalsim.errors import InputError
from qcalsim.physics.hops import count_hops
from qcalsim.physics.link import Ends, Link, ordered
from qcalsim.physics.trace import Trace
from qcalsim.registry import ALLOCATOR_KEYS
from qcalsim.released.overrides import method_of
from qcalsim.scenario.events import AnyEvent
from qcalsim.scenario.scenario import Scenario

if TYPE_CHECKING:
    from qcalsim.analysis.measures import Measure
    from qcalsim.planning.problem import Allocator
    from qcalsim.policies.base import CalibrationPolicy
    from qcalsim.policies.model import PolicyModel
    from qcalsim.protocols.base import DeliveryProtocol
    from qcalsim.protocols.model import ProtocolModel


@dataclass(frozen=True, eq=False)
class System:
    """The links of a scenario, and the objects that its keys name."""

    scenario: Scenario
    """The resolved scenario: every node, link and demand is listed."""
    links: tuple[Link, ...]
    """Every calibrated part. First come the links, sorted by their ends so that nothing depends on
    the order in which they were listed, and then each routine in each of its places."""
    mode: CalibrationPolicy
    """The built-in policy that `schedule.mode` names."""
    policy: CalibrationPolicy
    """What drives the links: the mode, unless the user has a policy of their own."""
    protocol: DeliveryProtocol
    allocator: Allocator | None = None
    """The user's own, if there is one."""
    measures: tuple[Measure, ...] = ()
    """The user's own."""
    from_python: tuple[str, ...] = ()
    """The parts that were given as Python objects, which a saved folder cannot hold."""
    warnings: tuple[str, ...] = ()
    written: Scenario | None = None
    """The scenario before it was resolved, which a saved folder keeps for what-ifs."""
    implied_events: tuple[AnyEvent, ...] = ()
    """Changes of a daily pace, and outages where a replayed log has holes."""
    trace_starts: Mapping[Trace, float] = field(default_factory=dict)
    """The `start` of each trace that was written without one, and lined up by its dates."""
    notes: tuple[str, ...] = ()
    """How its dated files were lined up."""

    @cached_property
    def policy_model(self) -> PolicyModel:
        """What a planner knows of the policy."""
        return self.policy.planning_model(self.mode)

    @cached_property
    def protocol_model(self) -> ProtocolModel:
        """What a planner knows of the protocol."""
        return self.protocol.planning_model()

    @property
    def protocol_name(self) -> str:
        """The protocol's name in messages and titles."""
        return str(method_of(self.protocol, "name")(self.scenario))

    @property
    def events(self) -> tuple[AnyEvent, ...]:
        """All that happens to links at known times."""
        return (*self.implied_events, *self.scenario.events)

    @property
    def as_written(self) -> Scenario:
        return self.written or self.scenario

    @cached_property
    def index(self) -> dict[Ends, int]:
        """Each link's and routine's position in ``links``, by its ``ends``."""
        return {link.ends: i for i, link in enumerate(self.links)}

    @cached_property
    def hops(self) -> tuple[Link, ...]:
        """The real links, which make pairs: ``links`` without the routines."""
        return self.links[: count_hops(self.links)]

    @property
    def has_routines(self) -> bool:
        return bool(self.scenario.routines)

    def refuse_routines(self, feature: str) -> None:
        """For a feature that knows only links, such as ``"hindsight"``."""
        if self.has_routines:
            raise InputError(f"{feature} cannot yet be used with [[routines]]", ("routines",))

    @cached_property
    def routines_on(self) -> dict[Ends, list[int]]:
        """For each link that has any, the positions of the routines that stop it."""
        found: dict[Ends, list[int]] = {}
        for i in range(len(self.hops), len(self.links)):
            for ends in self.links[i].stops:
                found.setdefault(ends, []).append(i)
        return found

    @cached_property
    def lines(self) -> dict[Ends, list[int]]:
        """For each link that serves several calibrations, one at a time: their positions."""
        lines = {}
        for ends, routines in self.routines_on.items():
            own = self.index[ends]
            line = [own, *routines] if self.links[own].fixed_activation is None else routines
            if len(line) > 1:
                lines[ends] = line
        return lines

    @cached_property
    def in_lines(self) -> frozenset[int]:
        """The positions of the parts that may have to wait for another on one of their links."""
        return frozenset(i for line in self.lines.values() for i in line)

    @cached_property
    def run_before(self) -> dict[int, list[int]]:
        """For each routine with an `after`: the routines so named that share a link with it."""
        return {
            i: sorted(
                {
                    other
                    for ends in part.stops
                    for other in self.routines_on[ends]
                    if self.links[other].routine in part.after
                }
            )
            for i, part in enumerate(self.links)
            if part.after
        }

    def along(self, route: tuple[str, ...]) -> tuple[int, ...]:
        """The positions in ``links`` of all that a route depends on: its links in order, and then
        the routines of those links and of their nodes."""
        hops = [ordered(*hop) for hop in pairwise(route)]
        routines = {i for ends in hops for i in self.routines_on.get(ends, ())}
        return (*(self.index[ends] for ends in hops), *sorted(routines))

    @property
    def method(self) -> str:
        """The name of what chooses the periods: the allocator, or else the mode."""
        schedule = self.scenario.schedule
        return schedule.allocator if self.policy_model.uses_allocator else schedule.mode

    @property
    def keys_in_use(self) -> set[str]:
        """Of the keys that only some modes, allocators or protocols read, those that these do."""
        allocator = ALLOCATOR_KEYS.get(self.method, ())
        return {*allocator, *self.policy_model.keys, *self.protocol_model.keys}

    @property
    def route_choices(self) -> int:
        """How many of a demand's shortest routes the method may choose among."""
        return self.scenario.schedule.routes if "schedule.routes" in self.keys_in_use else 1

    @cached_property
    def has_requests(self) -> bool:
        """Whether any demand comes or goes during a run."""
        return any(demand.is_request for demand in self.scenario.demands)

    @property
    def has_queue(self) -> bool:
        """Whether a link may have to wait for others to finish calibrating."""
        crews = self.scenario.calibration.max_concurrent
        if crews is None:
            return False
        return crews < sum(link.fixed_activation != math.inf for link in self.links)

    @property
    def takes_turns(self) -> bool:
        """Whether paths that share a link share its attempts."""
        return self.scenario.schedule.sharing == "round-robin"

    @cached_property
    def has_random_drift(self) -> bool:
        """Whether any link strays from its mean drift curve."""
        stepping = any(link.curve.drift.step or link.actual_curve.drift.step for link in self.links)
        return stepping or self.scenario.random_drift is not None

    @cached_property
    def plans_for_promises(self) -> bool:
        """Whether periods are chosen to keep some demand's `max_below_threshold`."""
        demands = self.scenario.demands
        promised = any(each.max_below_threshold and each.min_fidelity for each in demands)
        return promised and self.policy_model.keeps_cycles and self.policy_model.calibrates

    @cached_property
    def plans_again(self) -> bool:
        """Whether a request or an event may bring a new plan during a run."""
        return self.has_requests or any(
            getattr(event, "replan", False) or getattr(event, "reroute", False)
            for event in self.events
        )

    @cached_property
    def is_dynamic(self) -> bool:
        """Whether anything happens besides links repeating their cycles under demands that stay."""
        scenario = self.scenario
        return bool(
            self.events
            or scenario.calibration.is_irregular
            or scenario.calibration.max_concurrent
            or not self.policy_model.keeps_cycles
            or self.has_random_drift
            or self.takes_turns
            or self.has_requests
        )

    @property
    def needs_real_links(self) -> bool:
        """Whether a run cannot give each path its own copy of a shared link, as a bound does."""
        return self.is_dynamic or self.has_routines

    @property
    def runs_own_code(self) -> bool:
        """Whether a replication calls the user's code, which another process may not have."""
        parts = [self.policy, self.protocol, *(link.actual_curve.drift for link in self.links)]
        parts += [*(link.curve.drift for link in self.links), *self.measures]
        foreign = any(not type(part).__module__.startswith("qcalsim.") for part in parts)
        replans = self.allocator is not None and self.is_dynamic
        return foreign or replans or self.scenario.policy is not None

    def __getstate__(self) -> dict[str, Any]:
        """A result can be pickled even if the user's allocator or policy cannot: they stay out."""
        state = {name: x for name, x in vars(self).items() if not name.endswith("_model")}
        if self.allocator is not None:
            state["allocator"] = _left_behind
        state["policy"] = self.policy.for_pickling()
        return state


def _left_behind(problem: object) -> NoReturn:
    raise InputError("a pickled plan does not hold your allocator; plan again with it")
