"""Aligned calibration: periods in whole-number ratios, so that a path's links stop together."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from qcalsim.basics.ticks import LONGEST_TIME, TICKS_PER_SECOND, to_ticks
from qcalsim.errors import InputError
from qcalsim.physics.curve import common_age
from qcalsim.physics.cycle import Clock
from qcalsim.physics.link import Link
from qcalsim.planning.allocators import rules
from qcalsim.planning.allocators.aligned.routes import route_choices, routed_ceiling
from qcalsim.planning.allocators.aligned.search import Member
from qcalsim.planning.allocators.aligned.timetable import beats_of, best_timetable
from qcalsim.planning.allocators.spc import ceiling, error_note
from qcalsim.planning.groups import components
from qcalsim.planning.problem import Allocation, Path, Problem
from qcalsim.planning.routing import candidates
from qcalsim.theory.clocked import Beat, clocked_availability, common_period

_MOST_CYCLES = 10_000  # the most cycles that one link may have in a common period


def aligned(problem: Problem) -> Allocation:
    """The best aligned plan found, on the given routes or on the best choice of others."""
    schedule = problem.system.scenario.schedule
    plan = _plan(problem, schedule.effort)
    if schedule.routes == 1 or schedule.allocator == "fixed":
        return plan

    def total(each: Allocation) -> float:
        paths = problem.in_turns(each.paths or problem.paths)
        return math.fsum(path.rate * each.availability[path.index] for path in paths)

    def on(paths: tuple[Path, ...], effort: float) -> Allocation:
        return replace(_plan(replace(problem, paths=paths), effort), paths=paths)

    options = candidates(problem, schedule.routes)
    choices = route_choices(problem, options)
    other = on(max(choices, key=lambda c: total(on(c, schedule.effort / 8))), schedule.effort)
    best = other if total(other) > total(plan) * (1 + 1e-12) else plan
    return replace(best, upper_bound=partial(routed_ceiling, problem, options))


def _plan(problem: Problem, effort: float) -> Allocation:
    """A clock for each group of paths that share links, and each link's cycle on it."""
    schedule, links = problem.system.scenario.schedule, problem.links
    by_hand = schedule.allocator == "fixed"
    gro_times = rules.gro(problem) if not by_hand else []
    activation = rules.fixed(problem) if by_hand else rules.ref(problem)
    slots = [link.calibration_time for link in links]
    offsets = [link.settings.offset for link in links]
    clocks: list[Clock | None] = [None] * len(links)
    availability = {path.index: 1.0 for path in problem.paths}
    perfect = dict(availability)

    groups = components(_members(problem, activation))
    for number, members in enumerate(groups, 1):
        own = sorted({i for member in members for i in member.links})
        given = {i: offset for i in own if (offset := offsets[i]) is not None}
        if by_hand:
            timetable = {i: (min(activation[i], LONGEST_TIME), slots[i]) for i in own}
            placed = {i: given.get(i, 0.0) for i in own}
        else:
            placed = dict.fromkeys(own, _one_offset(links, given))
            timetable = best_timetable(problem, members, own, effort, gro_times)
        beats = beats_of(links, timetable, placed)
        ticks = _given_period_ticks(links, beats) if by_hand else common_period(set(beats.values()))
        name = "network" if len(groups) == 1 else f"group {number}"
        clock = Clock(name, 0.0 if given else ticks / TICKS_PER_SECOND, schedule.clock_error)
        for i in own:
            (activation[i], slots[i]), offsets[i], clocks[i] = timetable[i], placed[i], clock
        for member in members:
            on_path, index = [beats[i] for i in member.links], member.path.index
            availability[index] = clocked_availability(on_path, clock.error)
            if clock.error:
                perfect[index] = clocked_availability(on_path)
    notes = error_note(problem, availability, perfect)
    total = math.fsum(path.rate * availability[path.index] for path in problem.paths)
    if gro_times and (gain := problem.throughput(gro_times) / (total or math.inf) - 1) > 0.005:
        notes += (
            f"These links need such different cycles that independent ones give {gain:.1%} more "
            'throughput than this plan. Try mode = "uspc" with allocator = "gro".',
        )
    return Allocation(
        activation,
        upper_bound=partial(ceiling, problem),
        slots=slots,
        offsets=offsets,
        clocks=clocks,
        availability=availability,
        notes=notes,
    )


def _members(problem: Problem, longest: Sequence[float]) -> list[Member]:
    """Return the paths that stop at all. A link calibrates only for a floor or a threshold."""
    links, by_hand = problem.links, problem.system.scenario.schedule.allocator == "fixed"
    ages = [common_age([links[i].curve for i in p.links], p.budget) for p in problem.paths]
    stops = {i for i, time in enumerate(longest) if time < math.inf}
    for path, age in zip(problem.paths, ages, strict=True):
        if age < math.inf and not by_hand:
            stops.update(i for i in path.links if links[i].curve.rate != 0)
    members = []
    for path, age in zip(problem.paths, ages, strict=True):
        if own := tuple(i for i in path.links if i in stops):
            free = path if age < math.inf else replace(path, budget=math.inf)
            members.append(Member(free, own, min(age, *(links[i].max_activation for i in own))))
    return members


def _one_offset(links: Sequence[Link], given: dict[int, float]) -> float:
    if len(set(given.values())) > 1:
        early, late = min(given, key=given.__getitem__), max(given, key=given.__getitem__)
        raise InputError(
            f"aligned starts the links of a clock together, but {links[early].name} has offset "
            f"{given[early]:g} s and {links[late].name} {given[late]:g} s; use one value, or set "
            'the periods too, with allocator = "fixed"',
            ("schedule", "mode"),
        )
    return next(iter(given.values()), 0.0)


def _given_period_ticks(links: Sequence[Link], beats: dict[int, Beat]) -> int:
    """The common period of cycles given by hand, which must have one."""
    ticks, quickest = 1, min(beat.period for beat in beats.values())
    for i, beat in beats.items():
        ticks = math.lcm(ticks, beat.period)
        if ticks > min(_MOST_CYCLES * quickest, 2 * to_ticks(LONGEST_TIME)):
            raise InputError(
                "aligned needs periods (activation plus calibration time) in small whole-number "
                f"ratios, but link {links[i].name}'s {beat.period / TICKS_PER_SECOND:.10g} s does "
                f"not line up with the others within {_MOST_CYCLES:,} cycles; change it, or use "
                'mode = "uspc"',
                ("schedule", "mode"),
            )
    return ticks
