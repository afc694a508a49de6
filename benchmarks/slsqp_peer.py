"""The fastest SLSQP that we have found for the paper's grids, as an allocator.

It is written for links with exponential drift and paths that all have a threshold. Beside exact
gradients and one BLAS thread, three things make it quick:

- Its variables are the logarithms of the activation times, scaled so that the first steps are of
  the right size.
- It has a bound only where a link's floor can bind, since SLSQP makes each bound a dense row.
- Alike links that serve the same paths share one variable, as they do in ``num``.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize

from qcalsim.basics.arrays import Floats
from qcalsim.basics.blas import one_blas_thread
from qcalsim.planning.allocators.num.program import Layout
from qcalsim.planning.allocators.rules import gro
from qcalsim.planning.problem import Problem

STEP = 3.5
"""The change in the logarithm of a time for a unit change in its variable."""
TOLERANCE = 1e-4
"""Loose, yet its plans come within 0.1% of those of ``num``."""


@one_blas_thread()
def tuned_slsqp(problem: Problem) -> list[float]:
    """Activation times within every budget."""
    times = np.array(gro(problem))
    groups = [variable.links for variable in Layout(problem.links, problem.paths).variables]
    links = [problem.links[group[0]] for group in groups]
    start = np.array([times[group].min() for group in groups])
    cap = np.array([min(problem.links[i].max_activation for i in group) for group in groups])
    pause = np.array([link.calibration_time for link in links])

    firsts, sizes = [group[0] for group in groups], [len(group) for group in groups]
    uses = np.array([np.isin(firsts, path.links) for path in problem.paths]) * sizes
    budgets = np.array([path.budget for path in problem.paths])
    spending = uses * [link.curve.rate for link in links] / budgets[:, None]
    rates = np.array([path.rate for path in problem.paths]) / problem.throughput(times)

    def activation(x: Floats) -> Floats:
        return start * np.exp(STEP * x)

    def objective(x: Floats) -> tuple[float, Floats]:
        active = activation(x)
        each = rates * np.exp(-uses @ np.log1p(pause / active))
        return -each.sum(), -STEP * (each @ uses) * pause / (active + pause)

    can_bind = cap * spending.max(axis=0) < 1
    tops = np.where(can_bind, np.log(cap / start) / STEP, np.inf)
    found = minimize(
        objective,
        np.zeros(len(groups)),
        jac=True,
        method="SLSQP",
        bounds=[(None, top) for top in tops],
        constraints={
            "type": "ineq",
            "fun": lambda x: 1 - spending @ activation(x),
            "jac": lambda x: -STEP * spending * activation(x),
        },
        options={"maxiter": 300, "ftol": TOLERANCE},
    )
    active = np.minimum(activation(found.x), cap)
    active /= max((spending @ active).max(), 1) + 1e-12  # SLSQP may end just outside a budget
    for group, time in zip(groups, active, strict=True):
        times[group] = time
    return times.tolist()
