"""SPC: one cycle for the whole network."""

from __future__ import annotations

import math
from collections.abc import Mapping

from qcalsim.basics.ticks import LONGEST_TIME, TICKS_PER_SECOND
from qcalsim.errors import InputError
from qcalsim.physics.cycle import Clock
from qcalsim.planning.problem import Allocation, Problem
from qcalsim.theory.clocked import Beat, clocked_availability
from qcalsim.theory.product import ceiling_availability, longest_run


def ceiling(problem: Problem) -> float:
    """The total throughput that no schedule within the thresholds can beat."""
    return math.fsum(
        path.rate * ceiling_availability(problem.links_of(path), path.budget)
        for path in map(problem.whole, problem.paths)
    )


def common_cycle(problem: Problem) -> tuple[float, float]:
    """Return the longest common activation that meets every floor and budget, and the calibration
    time of the slowest link. Both are in seconds."""
    links = problem.links
    runs = [longest_run(problem.links_of(path), path.budget) for path in problem.paths]
    time = min([*runs, *(link.max_activation for link in links)])
    slot = max(link.calibration_time for link in links)
    return time if math.isinf(time) else min(time, LONGEST_TIME), slot


def spc(problem: Problem) -> Allocation:
    """Every link on the common cycle, or on the one given by hand."""
    links, schedule = problem.links, problem.system.scenario.schedule
    time, slot = common_cycle(problem)
    if schedule.by_hand:
        given = _common_setting(problem, "activation_time")
        if given is None:
            raise InputError('is required by allocator = "fixed"', ("link", "activation_time"))
        time = given
    offset = _common_setting(problem, "offset")
    period = time + slot if offset is None and time < math.inf else 0.0

    def availability(error: float) -> dict[int, float]:
        if math.isinf(time):
            return {path.index: 1.0 for path in problem.paths}
        if not error and not any(link.calibration_spread for link in links):
            share = clocked_availability([Beat.of(links[0], time, slot)])
            return {path.index: share for path in problem.paths}
        beats = [Beat.of(link, time, slot) for link in links]
        return {
            path.index: clocked_availability([beats[i] for i in path.links], error)
            for path in problem.paths
        }

    predicted = availability(schedule.clock_error)
    bound, total = ceiling(problem), math.fsum(p.rate * predicted[p.index] for p in problem.paths)
    if slot and bound < total <= bound * (1 + 1 / (TICKS_PER_SECOND * slot)):
        bound = total  # the clock has rounded the slot down, by less than a tick
    return Allocation(
        [time] * len(links),
        upper_bound=bound,
        slots=[slot] * len(links),
        offsets=[offset or 0.0] * len(links),
        clocks=[Clock("network", period, schedule.clock_error)] * len(links),
        availability=predicted,
        notes=error_note(problem, predicted, availability(0.0)),
    )


def error_note(
    problem: Problem, predicted: Mapping[int, float], perfect: Mapping[int, float]
) -> tuple[str, ...]:
    """Return a note on the cost of clock error, from the availabilities with and without it."""
    error = problem.system.scenario.schedule.clock_error
    real, ideal = (
        math.fsum(path.rate * shares[path.index] for path in problem.paths)
        for shares in (predicted, perfect)
    )
    if not error or not ideal:
        return ()
    change = "costs" if real <= ideal else "gains"
    return (
        f"The clock error of {error:g} s {change} {abs(1 - real / ideal):.2%} of the throughput "
        "that this plan would have on a perfect clock.",
    )


def _common_setting(problem: Problem, key: str) -> float | None:
    values = {getattr(link.settings, key) for link in problem.links} - {None}
    if len(values) > 1:
        raise InputError(
            f"spc gives every link the same cycle, but the links' {key} runs from "
            f'{min(values):g} to {max(values):g} s; use one value, or mode = "uspc"',
            ("schedule", "mode"),
        )
    return values.pop() if values else None
