"""The periods that give the most secret key, on cycles of their own or on a shared clock."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from qcalsim.basics.ticks import runnable
from qcalsim.errors import InputError
from qcalsim.physics.cycle import Cycle
from qcalsim.planning.allocators import rules
from qcalsim.planning.allocators.joint.model import Model
from qcalsim.planning.allocators.joint.search import best_choice
from qcalsim.planning.allocators.num.solver import most_pairs, periods_for_pairs
from qcalsim.planning.allocators.spc import ceiling
from qcalsim.planning.key import estimated_bits
from qcalsim.planning.problem import Allocation, Path, Problem, availability
from qcalsim.planning.routing import candidates

_FIRST_FACTORS = np.linspace(-2, 2, 7)  # the logarithms of those that budgets are tried with
_NEAR_ENOUGH = 0.004  # of such a logarithm


def num(problem: Problem) -> Allocation:
    """The `num` allocator: the best periods found for the scenario's objective."""
    return (most_key if problem.system.scenario.schedule.aims_at_key else most_pairs)(problem)


def most_key(problem: Problem) -> Allocation:
    """`num` for key: each part keeps a cycle of its own."""
    best = _on_given_routes(problem)
    if (routes := problem.system.scenario.schedule.routes) == 1:
        return best
    # Judge each route under periods that suit all of them, with their thresholds set aside.
    options = candidates(problem, routes)
    every = [replace(path, budget=math.inf) for own in options.values() for path in own]
    for_all = Allocation(key_periods(replace(problem, paths=tuple(every))))
    paths = (max(own, key=lambda x: _key_of(problem, for_all, [x])) for own in options.values())
    other = _on_given_routes(replace(problem, paths=tuple(paths)))
    return max(best, other, key=lambda each: _total_key(problem, each))


def _on_given_routes(problem: Problem) -> Allocation:
    times, short = key_periods(problem), {}
    for path in problem.in_turns([*map(problem.less_fixed_routines, problem.paths)]):
        rate = path.rate * availability(problem.links_of(path), [times[i] for i in path.links])
        if rate < (path.demand.min_rate or 0.0) * (1 - 1e-6):
            short[path.index] = (
                f"its min_rate of {path.demand.min_rate:g} pairs/s was set aside, since no periods "
                f"were found that give it; it gets {rate:.4g}"
            )
    return Allocation(times, paths=problem.paths, starved=short)


def key_periods(problem: Problem) -> list[float]:
    """The activation times that give the most key on the problem's own routes."""
    times = rules.ref(problem)
    if not problem.paths:
        return times
    model = Model(problem)
    # Where thresholds bind, the periods for the most pairs are close to those for the most key.
    bound = all(path.budget < math.inf for path in problem.paths) and len(problem.paths) > 1
    for_pairs = periods_for_pairs(problem) if bound else None
    start = [for_pairs[i] for i in model.positions] if for_pairs else None
    log_times, tables = best_choice(model, start).log_time, model.tables
    for k in np.flatnonzero(log_times < tables.highest - 1e-6).tolist():
        times[model.positions[k]] = math.exp(log_times[k])
    for path in problem.paths:  # the model is smooth, and a threshold is not
        if problem.loss(path, times) > path.budget:
            curves = {i: problem.links[i].curve for i in path.links}
            losses = {i: min(curve.loss(times[i]), 4.0) for i, curve in curves.items()}
            kept = min(path.budget / math.fsum(losses.values()), 1.0) * (1 - 1e-12)
            for i, curve in curves.items():
                times[i] = min(times[i], curve.age_at(losses[i] * kept))
    if for_pairs and not any(path.demand.min_rate for path in problem.paths):
        return max(times, for_pairs, key=lambda each: _total_key(problem, Allocation(each)))
    return times


def most_key_on_a_clock(
    problem: Problem, *timetables: Callable[[Problem], Allocation]
) -> Allocation:
    """The best for key that any of ``timetables`` gives. They plan for budgets of loss, so each is
    given the losses that suit independent cycles, times a factor that is searched for."""
    from scipy.optimize import minimize_scalar

    system = problem.system
    apart = most_key(problem if system.route_choices > 1 else _without_other_routes(problem))
    routed = replace(_without_other_routes(problem), paths=apart.paths or problem.paths)
    losses = [routed.loss(path, apart.activation) for path in routed.paths]
    found: list[tuple[float, Allocation]] = []
    refusals = []

    def lost_key(timetable: Callable[[Problem], Allocation], log_factor: float) -> float:
        paths = tuple(
            replace(path, budget=min(path.budget, loss * math.exp(log_factor) or math.inf))
            for path, loss in zip(routed.paths, losses, strict=True)
        )
        try:
            plan = replace(timetable(replace(routed, paths=paths)), paths=routed.paths)
        except InputError as error:  # such a budget may leave routines no time to run
            refusals.append(error)
            return 0.0
        found.append((_total_key(problem, plan), plan))
        return -found[-1][0]

    for timetable in timetables:
        lost, step = partial(lost_key, timetable), _FIRST_FACTORS[1] - _FIRST_FACTORS[0]
        tried = {float(x): lost(x) for x in _FIRST_FACTORS}
        middle = min(tried, key=tried.__getitem__)
        while middle in (min(tried), max(tried)) and tried[middle] and abs(middle) < 10:
            further = middle + math.copysign(step, middle)
            tried[further] = lost(further)
            middle = min(middle, further, key=tried.__getitem__)
        bounds, options = (middle - step, middle + step), {"xatol": _NEAR_ENOUGH, "maxiter": 12}
        minimize_scalar(lost, bounds=bounds, method="bounded", options=options)
        lost(100.0)  # the thresholds alone
    if not found:
        raise refusals[0]
    _, best = max(found, key=lambda each: each[0])
    return replace(best, upper_bound=partial(ceiling, routed))


def _without_other_routes(problem: Problem) -> Problem:
    scenario = problem.system.scenario
    if scenario.schedule.routes == 1:
        return problem
    schedule = scenario.schedule.model_copy(update={"routes": 1})
    system = replace(problem.system, scenario=scenario.model_copy(update={"schedule": schedule}))
    return replace(problem, system=system)


def _total_key(problem: Problem, plan: Allocation) -> float:
    return _key_of(problem, plan, problem.in_turns(plan.paths or problem.paths))


def _key_of(problem: Problem, plan: Allocation, paths: Sequence[Path]) -> float:
    """The weighted sum of these paths' key rates."""
    cycles = {}
    for i in {i for path in paths for i in path.parts}:
        link, time = problem.links[i], runnable(float(plan.activation[i]))
        cycles[i] = Cycle(link, time, *plan.placing(i, link), pattern=plan.patterns.get(i, ()))
    total = 0.0
    for path in paths:
        own = [cycles[i] for i in path.parts]
        if up := plan.availability.get(path.index, math.prod(cycle.duty for cycle in own)):
            weight = path.demand.weight or 1.0
            total += weight * path.rate * up * estimated_bits(problem.system, own)
    return total
