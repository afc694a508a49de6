"""Spending what purification gains on longer activations.

A path's first budget holds however its loss is split among its links. An even split costs less
fidelity, so once an allocator has chosen a split, the budget is raised to what that split allows.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from qcalsim.physics.hops import hops_of, losses_by_hop
from qcalsim.planning.problem import Allocation, Path, Problem, fixed_loss, times_along

_ROUNDS = 4
_AIM = 0.999  # a margin on the new budget, since the next allocation may split it differently


def spend_gains(problem: Problem, allocate: Callable[[Problem], Allocation]) -> Allocation:
    """The last allocation in which every path keeps within what its own split allows."""
    factors: dict[int, float] = {}
    best = allocation = allocate(trial := problem)
    for _ in range(_ROUNDS):
        paths = [x for x in allocation.paths or trial.paths if 0 < x.budget < math.inf]
        spent = {path.index: _losses(problem, allocation, path) for path in paths}
        allowed = {path.index: _split_budget(problem, path, spent[path.index]) for path in paths}
        fixed = {x.index: fixed_loss(problem.links[i] for i in x.fixed) for x in paths}
        changes = {x.index: _AIM * (allowed[x.index] - fixed[x.index]) / x.budget for x in paths}
        if all(math.fsum(spent[i]) <= allowed[i] * (1 + 1e-9) for i in spent):
            best = allocation
            if all(change < 1.002 for change in changes.values()):
                break
        factors = {i: max(factors.get(i, 1.0) * change, 1.0) for i, change in changes.items()}
        allocation = allocate(trial := problem.with_budgets(factors))
    return best


def _losses(problem: Problem, allocation: Allocation, path: Path) -> list[float]:
    """By hop."""
    parts = [problem.links[i] for i in path.parts]
    times = zip(parts, times_along(path, allocation), strict=True)
    return losses_by_hop(parts, [min(part.curve.loss(float(time)), 1e3) for part, time in times])


def _split_budget(problem: Problem, path: Path, losses: list[float]) -> float:
    scenario, links = problem.system.scenario, hops_of([problem.links[i] for i in path.parts])
    threshold = path.demand.min_fidelity
    return problem.system.protocol_model.drift_budget(
        scenario, links, threshold, path.guaranteed, losses
    )
