"""Choosing each demand's route among its shortest few."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from qcalsim.planning.allocators.num.goal import Goal
from qcalsim.planning.allocators.num.program import Layout
from qcalsim.planning.problem import Path, Problem

NEIGHBOURS = 30
"""A change of route is tried out among at most this many of the paths that it touches."""
EFFORT = 1_000_000
"""One pass stops once the paths in its trials add up to this many hops."""


def reroute(problem: Problem, options: Mapping[int, Sequence[Path]]) -> tuple[Path, ...]:
    """One pass over the demands, moving each to the route on which the neighbourhood does best.

    The trials are quick and local, so the caller must check the outcome.
    """
    chosen = {path.index: path for path in problem.paths}
    users: defaultdict[int, set[int]] = defaultdict(set)
    for path in problem.paths:
        for link in path.links:
            users[link].add(path.index)
    work = 0
    for index, routes in options.items():
        present = chosen.get(index)
        if work > EFFORT or list(routes) == [present]:
            continue
        touched = {link for route in routes for link in route.links}
        overlap = Counter(other for link in touched for other in users[link] if other != index)
        nearest = sorted(overlap, key=lambda other: (-overlap[other], other))[:NEIGHBOURS]
        around = [chosen[other] for other in nearest]
        work += len(routes) * sum(len(path.links) for path in around)

        best, score = present, _estimate(problem, [*around, present] if present else around)
        for route in routes:
            if route != present:
                trial = _estimate(problem, [*around, route])
                if trial > (*score[:2], score[2] + 1e-5 * abs(score[2])):
                    best, score = route, trial
        if best and best != present:
            for link in present.links if present else ():
                users[link].remove(index)
            for link in best.links:
                users[link].add(index)
            chosen[index] = best
    return tuple(chosen[index] for index in sorted(chosen))


def count_required(problem: Problem, paths: Sequence[Path]) -> int:
    """Count the paths that must be served whatever that costs the objective."""
    fair = problem.system.scenario.schedule.objective == "fair"
    return sum(fair or bool(path.demand.min_rate) for path in paths)


def _estimate(problem: Problem, paths: Sequence[Path]) -> tuple[int, float, float]:
    if not paths:
        return 0, 0.0, 0.0
    paths = sorted(map(problem.less_fixed_routines, paths), key=lambda path: path.index)
    paths = problem.in_turns(paths)
    layout, goal = Layout(problem.links, paths), Goal.of(problem, paths)
    rates = layout.log_rates
    if layout.variables:
        rates = rates + goal.pursue(layout, layout.program(), thorough=False).gains
    missed, value = goal.score(rates)
    return count_required(problem, paths), round(missed, 2), value
