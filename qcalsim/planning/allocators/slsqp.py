"""NUM by the paper's method: SciPy's SLSQP, started from GRO."""

from __future__ import annotations

import math

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.basics.blas import one_blas_thread
from qcalsim.basics.ticks import LONGEST_TIME
from qcalsim.errors import InputError
from qcalsim.planning.allocators.rules import gro
from qcalsim.planning.allocators.tradeoff import longest, nonzero_calibration
from qcalsim.planning.problem import Problem

MOST_LINKS = 2_000  # SLSQP is dense: its time grows with the cube of this


@one_blas_thread()
def slsqp(problem: Problem) -> list[float]:
    """A local optimum of the total throughput, feasible and never below GRO.

    SLSQP as it comes stalls on large grids and returns points that break budgets. So variables
    are scaled by the start, gradients are exact, and the answer is pulled back inside.
    """
    from scipy.optimize import minimize

    start = gro(problem)
    free = [i for i in sorted(problem.users) if 0 < start[i] < math.inf]
    bounded = [path for path in problem.paths if 0 < path.budget < math.inf]
    gro_total = problem.throughput(start)
    if max(problem.users.values(), default=0) < 2 or not free or not bounded or not gro_total:
        return start
    if len(free) > MOST_LINKS:
        raise InputError(
            f"slsqp handles at most {MOST_LINKS:,} links in use, and this has {len(free):,}; "
            "choose another allocator",
            ("schedule", "allocator"),
        )

    links = [problem.links[i] for i in free]
    scale = np.array([start[i] for i in free])
    calibration = np.array([nonzero_calibration(link) for link in links])
    cap = np.array([link.max_activation for link in links])
    uses = np.array([np.isin(free, path.links) for path in problem.paths], float)
    rates = np.array([problem.less_fixed_routines(path).rate for path in problem.paths]) / gro_total
    linear = np.array([link.curve.rate or 0.0 for link in links])
    curved = [(i, link.curve) for i, link in enumerate(links) if link.curve.rate is None]
    for i, _ in curved:  # where the loss levels off or has no end, its slope is no guide
        budget = min(path.budget for path in problem.paths if free[i] in path.links)
        cap[i] = max(min(longest(links[i], budget), LONGEST_TIME), scale[i])

    def losses(x: Floats) -> Floats:
        loss = linear * scale * x
        for i, curve in curved:
            loss[i] = min(curve.loss(scale[i] * x[i]), 50.0)
        return loss

    def slopes(x: Floats) -> Floats:
        slope = linear.copy()
        for i, curve in curved:
            slope[i] = curve.slope(scale[i] * x[i])
        return np.nan_to_num(slope, posinf=0.0) * scale

    def objective(x: Floats) -> tuple[float, Floats]:
        times = scale * x
        each = rates * np.exp(-uses @ np.log1p(calibration / times))
        return -float(each.sum()), -(each @ uses) * calibration / (x * (times + calibration))

    ones = np.ones(len(free))
    rows = np.array([np.isin(free, path.links) / path.budget for path in bounded])
    room = rows @ losses(ones) + [1 - problem.loss(path, start) / path.budget for path in bounded]
    found = minimize(
        objective,
        ones,
        jac=True,
        method="SLSQP",
        bounds=[(1e-6, top) for top in cap / scale],
        constraints={
            "type": "ineq",
            "fun": lambda x: room - rows @ losses(x),
            "jac": lambda x: -rows * slopes(x),
        },
        options={"maxiter": 300, "ftol": 1e-12},
    )

    times = np.array(start)
    times[free] = np.minimum(scale * found.x, cap)
    for shrink in (0.0, *np.geomspace(1e-14, 0.5, 28)):
        broken = [path for path in bounded if not problem.loss(path, times) <= path.budget]
        if not broken:
            _never_calibrate(problem, times, [free[i] for i, _ in curved])
            return list(times.tolist()) if problem.throughput(times) > gro_total else start
        times[sorted({i for path in broken for i in path.links})] *= 1 - shrink
    return start


def _never_calibrate(problem: Problem, times: Floats, candidates: list[int]) -> None:
    """Try an infinite activation on each candidate link, since no step of SLSQP can reach one."""
    for i in candidates:
        if math.isinf(problem.links[i].max_activation):
            before, times[i] = times[i], math.inf
            if any(problem.loss(p, times) > p.budget for p in problem.paths if i in p.links):
                times[i] = before
