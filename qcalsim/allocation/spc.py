"""SPC: one cycle for the whole network."""

from __future__ import annotations

import math

from qcalsim.allocation.problem import Allocation, Problem
from qcalsim.errors import InputError
from qcalsim.model.plan import Clock, Cycle
from qcalsim.model.ticks import LONGEST_TIME
from qcalsim.theory.product import ceiling_availability, longest_run, synchronised_availability


def ceiling(problem: Problem) -> float:
    """The total throughput that no schedule within the thresholds can beat."""
    return math.fsum(
        path.rate * ceiling_availability(problem.links_of(path), path.budget)
        for path in problem.paths
    )


def spc(problem: Problem) -> Allocation:
    """The longest common activation that meets every floor and every budget.

    The common calibration slot is as long as the slowest link needs.
    """
    links = problem.links
    if problem.system.scenario.schedule.allocator == "fixed":
        time = _common(problem, "activation_time")
        if time is None:
            raise InputError('is required by allocator = "fixed"', ("link", "activation_time"))
    else:
        runs = [longest_run(problem.links_of(path), path.budget) for path in problem.paths]
        time = min(LONGEST_TIME, *runs, *(link.max_activation for link in links))
        if all(math.isinf(limit) for limit in (*runs, *(link.max_activation for link in links))):
            time = math.inf
    slot = max(link.calibration_time for link in links)
    offset = _common(problem, "offset")
    clock = Clock("network", time + slot if offset is None and time < math.inf else 0.0)
    return Allocation(
        [time] * len(links),
        upper_bound=ceiling(problem),
        slots=[slot] * len(links),
        offsets=[offset or 0.0] * len(links),
        clocks=[clock] * len(links),
        availability={
            path.index: synchronised_availability(
                [Cycle(link, time, slot) for link in problem.links_of(path)]
            )
            for path in problem.paths
        },
    )


def _common(problem: Problem, key: str) -> float | None:
    values = {getattr(link.settings, key) for link in problem.links} - {None}
    if len(values) > 1:
        raise InputError(
            f"spc gives every link the same cycle, but the links' {key} runs from "
            f'{min(values):g} to {max(values):g} s; use one value, or mode = "uspc"',
            ("schedule", "mode"),
        )
    return values.pop() if values else None
