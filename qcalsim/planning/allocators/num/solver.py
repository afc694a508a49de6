"""The ``num`` allocator, where the aim is pairs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.planning.allocators.num.bound import upper_bound
from qcalsim.planning.allocators.num.goal import Goal, log_rates
from qcalsim.planning.allocators.num.minimums import within_reach
from qcalsim.planning.allocators.num.program import Layout
from qcalsim.planning.allocators.num.routes import count_required, reroute
from qcalsim.planning.allocators.qlo import path_optimum
from qcalsim.planning.allocators.rules import gro
from qcalsim.planning.groups import components
from qcalsim.planning.problem import Allocation, Path, Problem
from qcalsim.planning.routing import candidates

STARVED = 0.01
"""A path is starved if it gets less than this share of what it would get alone."""
ROUTING_PASSES = 4


def most_pairs(problem: Problem) -> Allocation:
    """The best periods found for the scenario's objective: feasible, and never worse than GRO's.

    The upper bound costs nothing until it is read.
    """
    best = _plan(problem)
    if (routes := problem.system.scenario.schedule.routes) > 1:
        best = _with_routes(best, routes)
    starved, notes = _shortages(best)
    return Allocation(
        best.times,
        upper_bound=partial(_bound, best.solved, best.times),
        paths=best.problem.paths,
        starved=starved,
        notes=(*best.notes, *notes),
    )


def periods_for_pairs(problem: Problem) -> list[float]:
    """The activation times of ``most_pairs``, on the problem's own routes."""
    return _plan(problem).times


@dataclass(frozen=True)
class _Outcome:
    problem: Problem
    solved: Problem
    """The problem with each path's rate cut to its share of the attempts."""
    times: list[float]
    log_rates: Floats
    notes: tuple[str, ...] = ()

    @property
    def score(self) -> tuple[float, ...]:
        problem, paths = self.problem, self.problem.paths
        return count_required(problem, paths), *Goal.of(problem, paths).score(self.log_rates)


def _bound(problem: Problem, times: Sequence[float]) -> float:
    """Return the upper bound, raised to the plan's total if only rounding puts it below that."""
    bound, reached = upper_bound(problem), problem.throughput(times)
    return reached if bound < reached < bound * (1 + 1e-9) else bound


def _plan(given: Problem) -> _Outcome:
    """The best periods on the problem's own routes."""
    problem = replace(given, paths=given.in_turns([*map(given.less_fixed_routines, given.paths)]))
    times = gro(problem)
    for paths in components(problem.paths):
        if len(paths) == 1 or not (layout := Layout(problem.links, paths)).variables:
            continue  # GRO is optimal
        goal = Goal.of(problem, paths)
        if goal.minimums.any():
            possible = goal.minimums <= _rates_alone(problem, paths) * (1 + 1e-12)
            goal = goal.scaled(possible.astype(float))
        goal, found = within_reach(problem, layout, goal)
        new, old = (goal.score(log_rates(problem, paths, each)) for each in (found, times))
        kept = all(problem.loss(path, found) <= path.budget + 1e-14 for path in paths)
        if kept and new > (old[0], old[1] + 1e-12 * abs(old[1])):
            for link, time in found.items():
                times[link] = time
    return _Outcome(given, problem, times, log_rates(problem, problem.paths, times))


def _with_routes(fixed: _Outcome, routes: int) -> _Outcome:
    options, best = candidates(fixed.problem, routes), fixed
    for _ in range(ROUTING_PASSES):
        paths = reroute(best.problem, options)
        if paths == best.problem.paths:
            break
        trial = _plan(replace(best.problem, paths=paths))
        if trial.score <= best.score:
            break
        best = trial
    if not (moved := len(set(best.problem.paths) - set(fixed.problem.paths))):
        return best
    note = (
        f"{moved} of {len(best.problem.paths)} demands left the first of their {routes} shortest "
        "routes. The upper bound is for the routes chosen."
    )
    return replace(best, notes=(note,))


def _rates_alone(problem: Problem, paths: Sequence[Path]) -> Floats:
    """Each path's throughput with its links to itself."""
    own = (dict(zip(path.links, path_optimum(problem, path), strict=True)) for path in paths)
    return np.exp([log_rates(problem, [p], times)[0] for p, times in zip(paths, own, strict=True)])


def _shortages(outcome: _Outcome) -> tuple[dict[int, str], list[str]]:
    """The reason for each starved path, and notes on what to do about them."""
    problem, reasons, notes = outcome.solved, {}, {}
    protocol, scenario = problem.system.protocol_model, problem.system.scenario
    fair = scenario.schedule.objective == "fair"
    rates, limits = np.exp(outcome.log_rates), _rates_alone(problem, problem.paths)
    for path, rate, alone in zip(problem.paths, rates, limits, strict=True):
        minimum = path.demand.min_rate or 0.0
        estimated = protocol.longest_storage(scenario, [problem.links[i] for i in path.hops])
        if minimum > alone * (1 + 1e-12) and estimated:
            notes[f"beyond {path.index}"] = (
                f"The min_rate of {path.demand.source} → {path.demand.destination} was set aside: "
                f"its route is estimated to give only {alone:.4g} pairs/s."
            )
        elif minimum > alone * (1 + 1e-12):
            reasons[path.index] = (
                f"its min_rate of {minimum:g} pairs/s was set aside, since this route gives at "
                f"most {alone:.4g} whatever the periods"
            )
        elif rate < minimum * (1 - 1e-9):
            reasons[path.index] = (
                f"it gets {rate:.4g} pairs/s, {math.floor(1000 * rate / minimum) / 10:g}% of its "
                f"min_rate of {minimum:g}"
            )
            notes["clash"] = (
                "The minimum rates cannot all be met. Those that clash were cut by the same "
                "factor, as little as possible; every fidelity threshold is kept."
            )
        elif not minimum and rate < STARVED * alone:
            reasons[path.index] = (
                f"it would get {alone:.4g} pairs/s alone, but gets under {STARVED:.0%} of that "
                "beside the paths that share its links"
            )
            if not fair:
                notes["starved"] = (
                    "Maximising total throughput can leave a demand starved, with almost no pairs. "
                    'Give it a min_rate or a weight, or set objective = "fair".'
                )
        if minimum and estimated:
            notes["memory"] = (
                "With memory, min_rate is planned for with an estimate of the rate, so the "
                "measured rate may fall short of it."
            )
    return reasons, list(notes.values())
