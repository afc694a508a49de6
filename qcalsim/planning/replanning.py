"""Rerouting and replanning during a run, as requests come and go and links fail."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from qcalsim.basics.ticks import runnable
from qcalsim.errors import InputError
from qcalsim.physics.cycle import Cycle
from qcalsim.physics.drift import MeanDrift
from qcalsim.physics.link import Ends
from qcalsim.planning.choose import choose
from qcalsim.planning.incremental import Incremental
from qcalsim.planning.plan import PathPlan, Plan
from qcalsim.planning.planner import make_plan
from qcalsim.planning.problem import Allocation, Path, Problem
from qcalsim.planning.routing import Router, admit
from qcalsim.scenario.demand import Demand
from qcalsim.scenario.system import System

_MOST_CACHED_PATHS = 50_000


def bound_refusal() -> InputError:
    return InputError(
        "qlo plans each path as if it shared no links, so it is only a bound, and cannot be run "
        "with routines, requests, events, policies, random drift or round-robin; "
        "use gro, min or num",
        ("schedule", "allocator"),
    )


class Replanner:
    """What the scheduler knows of the network: its drift, and the links to route around."""

    def __init__(self, system: System) -> None:
        self.system = system
        self._usual_router = self._router = Router(system)
        self._avoided: frozenset[Ends] = frozenset()
        self._admitted: dict[Any, Path | PathPlan] = {}
        self._installed: list[Any] = [None] * len(system.links)
        self._incremental: Incremental | None = None
        own_code = system.allocator is not None or system.policy_model.plans_for_itself
        self._quick = system.method in ("min", "gro") and not (
            own_code or system.plans_for_promises or system.protocol_model.purifies
        )
        self._max_routes = system.route_choices

    def avoid(self, links: frozenset[Ends]) -> None:
        if links != self._avoided:
            self._avoided = links
            self._router = Router(self.system, links) if links else self._usual_router

    def learn(self, drifts: Mapping[Ends, MeanDrift]) -> None:
        """Plan for these links' new drift from now on."""
        links = list(self.system.links)
        for ends, drift in drifts.items():
            i = self.system.index[ends]
            links[i], self._installed[i] = links[i].with_drift(drift), None
        self.system = replace(self.system, links=tuple(links))
        self._admitted.clear()
        self._incremental = None

    def route(self, index: int, demand: Demand) -> Path | PathPlan:
        """Return the demand's current path, or why it has none even with every link in service.

        If no detour round an outage meets its threshold, the demand waits on its usual route.
        """
        found = self._first_fit(demand, self._usual_router)
        if isinstance(found, PathPlan):
            return replace(found, demand=demand)
        fix_route = self._max_routes > 1 or bool(self._avoided)
        detour = self._first_fit(demand, self._router) if self._avoided else None
        if isinstance(detour, Path) and (detour.guaranteed or not found.guaranteed):
            found = detour
        if fix_route and found.route != self._router.shortest(demand.source, demand.destination):
            demand = demand.model_copy(update={"route": found.route})
        return replace(found, index=index, demand=demand)

    def is_detour(self, demand: Demand, route: tuple[str, ...]) -> bool:
        """Whether an outage has put the demand off its usual route."""
        return bool(self._avoided) and self._first_fit(demand, self._usual_router).route != route

    def _first_fit(self, demand: Demand, router: Router) -> Path | PathPlan:
        ends = demand.source, demand.destination
        first = self._admit(demand, demand.route or router.shortest(*ends))
        if (isinstance(first, Path) and first.guaranteed) or self._max_routes == 1 or demand.route:
            return first
        others = (self._admit(demand, r) for r in router.k_shortest(*ends, self._max_routes))
        usable = [path for path in others if isinstance(path, Path)]
        return max(usable, key=lambda path: path.guaranteed, default=first)

    def _admit(self, demand: Demand, route: tuple[str, ...] | None) -> Path | PathPlan:
        key = demand.source, demand.destination, demand.min_fidelity, route
        if key not in self._admitted:
            if len(self._admitted) > _MOST_CACHED_PATHS:
                self._admitted.clear()
            self._admitted[key] = admit(self.system, 0, demand, route)
        return self._admitted[key]

    def plan(self, paths: Sequence[Path]) -> tuple[dict[int, Cycle], Sequence[Path]]:
        """The cycles that differ from the last call's, by link, and the paths as finally routed.

        It makes no predictions, so it is much quicker than ``full_plan``.
        """
        links, method = self.system.links, self.system.method
        if not self.system.policy_model.follows_plan:
            return {}, paths
        touched: Iterable[int] = range(len(links))
        if self._quick:
            known = self._incremental
            self._incremental = known or Incremental(self.system, spends=method == "gro")
            moved = self._incremental.update(paths)
            touched = sorted(moved) if known else touched
            allocation = Allocation(self._incremental.activation)
        else:
            problem = Problem(self.system, tuple(paths), (), self._router)
            allocation = choose(problem)
            if allocation.private and max(problem.users.values()) > 1:
                raise bound_refusal()
        changed = {}
        for i in touched:
            wanted = (float(allocation.activation[i]), *allocation.placing(i, links[i]))
            if wanted != self._installed[i]:
                self._installed[i] = wanted
                changed[i] = Cycle(links[i], runnable(wanted[0]), *wanted[1:])
        return changed, allocation.paths or paths

    def full_plan(self, paths: Sequence[Path]) -> Plan:
        """Return the plan for these paths, with its predictions."""
        demands = [path.demand for path in paths]
        return make_plan(self.system, demands, self._router)
