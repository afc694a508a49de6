"""What a plan should say about its drift curves: where their shape rules out a guarantee."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import lru_cache

from qcalsim.physics.cycle import Cycle
from qcalsim.physics.drift import Table
from qcalsim.physics.link import Link
from qcalsim.planning.allocators.qlo import path_gap
from qcalsim.planning.allocators.tradeoff import Tradeoff, longest
from qcalsim.planning.problem import Problem


def curve_notes(problem: Problem, allocator: str | None, cycles: Iterable[Cycle]) -> list[str]:
    """Return the notes on drift tables and local optima. Exponential drift needs none."""
    notes = _past_table_notes(problem, cycles)
    if all(problem.links[i].curve.rate is not None for i in problem.users):
        return notes
    if allocator in ("qlo", "min", "gro", "slsqp", "num"):
        notes += _local_optima_notes(problem)
    if allocator in ("slsqp", "num"):
        notes += _increasing_returns_notes(problem)
    return notes


def first_of(names: list[str]) -> str:
    return names[0] + (f" (and {len(names) - 1} more)" if len(names) > 1 else "")


def _past_table_notes(problem: Problem, cycles: Iterable[Cycle]) -> list[str]:
    scenario, table_ends = problem.system.scenario, {}
    for cycle in cycles:
        for curve in (cycle.link.curve, cycle.link.actual_curve):
            if not isinstance(curve.drift, Table) or not curve.drift.times:
                continue
            oldest = cycle.activation_time
            if not problem.system.mode.model().calibrates:
                oldest = scenario.duration + (cycle.offset or 0.0)
            used = problem.users[problem.system.index[cycle.link.ends]]
            if used and oldest > curve.drift.times[-1] * (1 + 1e-9):
                table_ends[cycle.link.name] = curve.drift.times[-1]
    if not table_ends:
        return []
    return [
        f"Link {first_of(list(table_ends))} stays active past the end of its drift table, at "
        f"{next(iter(table_ends.values())):g} s. The last fidelity is assumed to hold; if the "
        "link drifts on, thresholds are not guaranteed. Add a later row to the table."
    ]


def _local_optima_notes(problem: Problem) -> list[str]:
    gaps = {path.index: path_gap(problem, path) for path in problem.paths}
    names = [f"{p.route[0]} → {p.route[-1]}" for p in problem.paths if gaps[p.index] > 1e-6]
    if not names:
        return []
    percent = 100 * math.expm1(max(gaps.values()))
    return [
        f"The drift curves on path {first_of(names)} have too many local optima to search them "
        f"all. Another split of the fidelity loss among its links may give up to {percent:.2g}% "
        "more throughput; the upper bound allows for that."
    ]


def _increasing_returns_notes(problem: Problem) -> list[str]:
    budgets: dict[int, float] = {}
    for path in problem.paths:
        if path.budget < math.inf and any(problem.users[i] > 1 for i in path.links):
            budgets |= {i: min(path.budget, budgets.get(i, math.inf)) for i in path.links}
    limits = ((problem.links[i], budgets[i]) for i in sorted(budgets))
    names = [link.name for link, budget in limits if not _has_diminishing_returns(link, budget)]
    if not names:
        return []
    return [
        f"The drift of link {first_of(names)} levels off, so a much longer activation can pay "
        "where a slightly longer one does not. With shared links the search may miss such a "
        "plan. This one keeps every threshold; the upper bound shows how much could be gained."
    ]


@lru_cache(maxsize=4096)
def _has_diminishing_returns(link: Link, budget: float) -> bool:
    if link.curve.rate is not None:
        return True
    top = longest(link, budget)
    return top <= 1e-6 or Tradeoff.spanning(link, 1e-6, top).has_diminishing_returns()
