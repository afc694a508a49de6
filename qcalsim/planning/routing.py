"""Routes, and whether a demand can be met on its route."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from functools import cached_property
from heapq import heappop, heappush
from itertools import islice
from typing import Any

from qcalsim.errors import InputError
from qcalsim.notes import Note
from qcalsim.physics.hops import hops_of
from qcalsim.physics.link import Ends, Link, natural
from qcalsim.physics.werner import ROUNDING, to_fidelity
from qcalsim.planning.plan import PathPlan
from qcalsim.planning.problem import Path, Problem, fixed_loss
from qcalsim.scenario.demand import Demand
from qcalsim.scenario.system import System
from qcalsim.theory.product import longest_run

MOST_SEARCHES = 200
"""The router caches the distances to about this many destinations."""
NO_BUDGET = "no-budget"
"""The code of the reason why a path is infeasible, if routines with fixed periods make it so."""


class Router:
    """Shortest paths over a system's links, less any that are out of service."""

    def __init__(self, system: System, without: Collection[Ends] = ()) -> None:
        self._system, self._without = system, without
        self._by_length = system.scenario.schedule.routing == "length"
        self._routes: dict[tuple[str, str], tuple[str, ...] | None] = {}
        self._searches: dict[str, tuple[dict[str, int], list[tuple[int, str]]]] = {}

    @cached_property
    def graph(self) -> Any:
        """A networkx graph whose edges have a whole-number ``cost``, so that ties are exact."""
        import networkx as nx

        graph = nx.Graph()
        graph.add_nodes_from(node.name for node in self._system.scenario.nodes)
        for link in self._system.hops:
            length = link.settings.length if self._by_length else 0.0
            if length is None:
                raise InputError(
                    f"routing by length needs every link's length, and {link.name} has none",
                    ("schedule", "routing"),
                )
            if link.ends not in self._without:
                # Millimetres first, then hops.
                graph.add_edge(*link.ends, cost=round(length * 1e6) * 2**24 + 1)
        return graph

    def shortest(self, source: str, destination: str) -> tuple[str, ...] | None:
        """Return the shortest route, or None. A tie goes to the node names that sort first."""
        if (source, destination) not in self._routes:
            self._routes[source, destination] = self._search(source, destination)
        return self._routes[source, destination]

    def k_shortest(self, source: str, destination: str, k: int) -> list[tuple[str, ...]]:
        """Up to ``k`` loop-free routes, shortest first, beginning with ``shortest``'s."""
        import networkx as nx

        first = self.shortest(source, destination)
        if first is None:
            return []
        weight = "cost" if self._by_length else None
        found = map(tuple, nx.shortest_simple_paths(self.graph, source, destination, weight))
        return [first, *islice((route for route in found if route != first), k - 1)]

    @cached_property
    def _neighbours(self) -> dict[str, list[tuple[str, int]]]:
        return {
            node: [(other, edges[other]["cost"]) for other in sorted(edges, key=natural)]
            for node, edges in self.graph.adjacency()
        }

    def _search(self, source: str, destination: str) -> tuple[str, ...] | None:
        # Dijkstra's, paused at the source and resumed for the next; networkx can do neither.
        if len(self._searches) > MOST_SEARCHES:
            self._searches.clear()
        distance, frontier = self._searches.setdefault(
            destination, ({destination: 0}, [(0, destination)])
        )
        neighbours = self._neighbours
        while frontier and (source not in distance or frontier[0][0] < distance[source]):
            cost, node = heappop(frontier)
            if cost == distance[node]:
                for other, step in neighbours[node]:
                    if other not in distance or cost + step < distance[other]:
                        distance[other] = cost + step
                        heappush(frontier, (cost + step, other))
        if source not in distance:
            return None
        route = [source]
        while (here := route[-1]) != destination:
            route.append(
                next(n for n, step in neighbours[here] if distance.get(n) == distance[here] - step)
            )
        return tuple(route)


def admit(
    system: System, index: int, demand: Demand, route: Sequence[str] | None
) -> Path | PathPlan:
    """Return a ``Path`` to plan for, or a ``PathPlan`` that says why the demand is not served."""
    if route is None:
        reason = f"no route joins {demand.source} and {demand.destination}"
        return PathPlan(demand, "unreachable", reason)
    route = tuple(route)
    positions = system.along(route)
    parts = [system.links[i] for i in positions]
    links, free, fixed = hops_of(parts), positions, tuple[int, ...]()
    if system.has_routines:
        fixed = tuple(i for i in positions[len(links) :] if system.links[i].fixed_activation)
        free = tuple(i for i in positions if i not in fixed)
    protocol, scenario = system.protocol_model, system.scenario
    protocol.check_path(scenario, links)
    rate = protocol.rate(scenario, links)
    werner = protocol.worst_werner(scenario, links, [0.0] * len(links))
    best, budget = to_fidelity(werner), protocol.drift_budget(scenario, links, demand.min_fidelity)
    obstacles = [f"link {link.name} never generates a pair" for link in links if not link.success]
    if len(links) > 1 and not system.scenario.swap.success:
        obstacles.append("no swap ever succeeds")
    if obstacles:
        return PathPlan(demand, "infeasible", obstacles[0], route, best_fidelity=best)
    guaranteed = _leaves_time(parts, budget)
    if not guaranteed:  # pairs that are not stored for long may still be good
        budget = protocol.drift_budget(scenario, links, demand.min_fidelity, stored=False)
    if guaranteed or _leaves_time(parts, budget):
        if fixed and budget < math.inf:
            budget -= fixed_loss(system.links[i] for i in fixed)
            if spent := _spent_by_fixed_routines(system, demand, free, fixed, budget):
                return PathPlan(demand, "infeasible", spent, route, best_fidelity=best)
        return Path(index, demand, route, free, rate, werner, max(budget, 0.0), guaranteed, fixed)
    fresh = protocol.fresh_werner(scenario, links)
    reason = (
        f"it needs fidelity {demand.min_fidelity:g}, and this route gives at best "
        f"{to_fidelity(fresh):.6g}, with every link just calibrated"
    )
    return PathPlan(demand, "infeasible", reason, route, best_fidelity=best)


def _spent_by_fixed_routines(
    system: System, demand: Demand, free: Sequence[int], fixed: Sequence[int], left: float
) -> str | None:
    """Why no periods can be chosen for a path's ``free`` parts, if its ``fixed`` routines have
    ``left`` them none of its budget. Where nothing is to be chosen, the plan shows the harm."""
    drifting = [system.links[i] for i in free if system.links[i].curve.rate != 0]
    if not drifting or _leaves_time(drifting, left):
        return None
    if system.policy_model.follows_given_periods(system.scenario):
        return None
    worst = max((system.links[i] for i in fixed), key=lambda part: fixed_loss([part]))
    return Note(
        f"fixed routines alone take {demand.source} → {demand.destination} down to its "
        f"min_fidelity of {demand.min_fidelity:g}, which leaves no drift to {drifting[0].title}. "
        f"Most is lost to {worst.title}; shorten its activation_time, or leave that out",
        NO_BUDGET,
        routine=worst.routine,
    )


def _leaves_time(links: Sequence[Link], budget: float) -> bool:
    """Whether the links can be active at all within this budget of loss."""
    if budget < -ROUNDING:
        return False
    return budget >= 1e-6 or longest_run(links, max(budget, 0)) >= 1e-9


def candidates(problem: Problem, k: int) -> dict[int, list[Path]]:
    """Return, by ``Path.index``, each demand's ``k`` shortest routes less the infeasible ones.

    A demand that names its route has that one alone. A demand that is missing from
    ``problem.paths`` is here if one of its longer routes would do. Routes with no guarantee count
    only if the demand has no other.
    """
    found = {path.index: [path] for path in problem.paths}
    router = problem.router or Router(problem.system)
    demands = dict(enumerate(problem.demands)) or {p.index: p.demand for p in problem.paths}
    for index, demand in demands.items():
        if k > 1 and not demand.route:
            for route in router.k_shortest(demand.source, demand.destination, k)[1:]:
                path = admit(problem.system, index, demand, route)
                if isinstance(path, Path) and problem.budgeted(path) not in found.get(index, ()):
                    found.setdefault(index, []).append(problem.budgeted(path))
    return {
        index: [path for path in paths if path.guaranteed] or paths
        for index, paths in sorted(found.items())
    }
