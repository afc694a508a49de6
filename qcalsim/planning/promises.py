"""Planning for a promise, or chance constraint: `max_below_threshold` of a path's pairs at most.

Allocators keep each path's mean loss within a budget. So this looks for the budgets under which
the promises are just kept: it allocates, finds how much longer or shorter each path's activations
could all be, makes that its next budget, and allocates again.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from qcalsim.basics.ticks import runnable
from qcalsim.physics.cycle import Cycle
from qcalsim.planning.goodput import most_below
from qcalsim.planning.problem import Allocation, Path, Problem, no_bound, times_along
from qcalsim.theory.product import product_availability

_AIM = 0.97  # plans aim at this share of max_below_threshold, to leave a margin
_SEARCH_ROUNDS = 5  # these rounds may raise budgets as well as lower them
_MOST_ROUNDS = 25  # the later ones only lower budgets, until every promise is kept
_MOST_SCALING = 256.0  # the most that one round scales activation times by


def keep_promises(problem: Problem, allocate: Callable[[Problem], Allocation]) -> Allocation:
    """The best allocation found that keeps every promise, or else the last."""
    factors: dict[int, float] = {}
    best, best_total, last_times = None, -math.inf, None
    for number in range(_MOST_ROUNDS):
        trial = problem.with_budgets(factors)
        allocation = allocate(trial)
        paths = allocation.paths or trial.paths
        cycles = {path.index: _cycles(problem, allocation, path) for path in paths}
        promised = [path for path in paths if path.is_promised and path.budget > 0]
        excess = {path.index: _log_excess(problem, path, cycles[path.index]) for path in promised}
        kept = all(each <= -math.log(_AIM) for each in excess.values())
        if kept and (total := _throughput(allocation, paths, cycles)) > best_total:
            best, best_total = allocation, total
        changes = {}
        for path in promised:
            over = excess[path.index] > -math.log(_AIM)
            if over or (number < _SEARCH_ROUNDS and excess[path.index] < -0.02):
                change = share_allowed(problem, path, cycles[path.index])
                changes[path.index] = min(change, 0.999 ** (1 + number**2)) if over else change
        settled = all(abs(change - 1) < 0.003 for change in changes.values())
        times = [[cycle.activation_time for cycle in own] for own in cycles.values()]
        ignores_budgets = times == last_times and (kept or number > 2 * _SEARCH_ROUNDS)
        if (best and (settled or number >= _SEARCH_ROUNDS)) or ignores_budgets:
            break
        factors |= {i: factors.get(i, 1.0) * change for i, change in changes.items()}
        last_times = times
    # An allocator's bound is for its own budgets, and other budgets might keep the promises too.
    return replace(best or allocation, upper_bound=no_bound)


def _cycles(problem: Problem, allocation: Allocation, path: Path) -> list[Cycle]:
    return [
        Cycle(problem.links[i], runnable(float(time)), *allocation.placing(i, problem.links[i]))
        for i, time in zip(path.parts, times_along(path, allocation), strict=True)
    ]


def _throughput(
    allocation: Allocation, paths: Sequence[Path], cycles: dict[int, list[Cycle]]
) -> float:
    return math.fsum(
        path.rate
        * allocation.availability.get(path.index, product_availability(cycles[path.index]))
        for path in paths
    )


def _log_excess(problem: Problem, path: Path, cycles: Sequence[Cycle]) -> float:
    """Return ln(share of pairs below threshold / share aimed at)."""
    if not all(cycle.activation_time for cycle in cycles):
        return 0.0
    share = most_below(problem.system, path.demand, cycles) or 0.0
    return math.log(max(share, 1e-9) / (_AIM * (path.demand.max_below_threshold or 1.0)))


def share_allowed(problem: Problem, path: Path, cycles: Sequence[Cycle]) -> float:
    """The share of its budget that the path uses, with its activations all scaled to just keep its
    promise."""
    from scipy.optimize import brentq

    duration = problem.system.scenario.duration
    cycles = [_with_finite_activation(cycle, duration) for cycle in cycles]

    def excess(log_scale: float) -> float:
        return _log_excess(problem, path, [_scaled(cycle, math.exp(log_scale)) for cycle in cycles])

    near, step = 0.0, math.copysign(0.25, -excess(0.0))
    while abs(near) < math.log(_MOST_SCALING) and excess(near + step) * step < 0:
        near, step = near + step, 2 * step
    if abs(near) < math.log(_MOST_SCALING):
        near = brentq(excess, near, near + step, xtol=2e-3)
    chosen = [cycle for cycle in cycles if cycle.link.fixed_activation is None]
    loss = math.fsum(c.link.curve.loss(c.activation_time * math.exp(near)) for c in chosen)
    return loss / path.budget


def _with_finite_activation(cycle: Cycle, duration: float) -> Cycle:
    """A drifting link that would never calibrate is taken to do so after one run."""
    endless = math.isinf(cycle.activation_time) and cycle.link.curve.rate != 0
    return Cycle(cycle.link, duration, cycle.calibration_time) if endless else cycle


def _scaled(cycle: Cycle, factor: float) -> Cycle:
    """Stretch the cycle with its offset and clock, so that links on one clock stay in step."""
    if math.isinf(cycle.activation_time) or cycle.link.fixed_activation:
        return cycle
    clock = cycle.clock and replace(cycle.clock, period=cycle.clock.period * factor)
    times = cycle.activation_time * factor, cycle.calibration_time * factor
    return Cycle(cycle.link, *times, cycle.offset and cycle.offset * factor, clock)
