"""Aligned calibration: periods in whole-number ratios, so that a path's links stop together."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial

from qcalsim.errors import InputError
from qcalsim.physics.curve import common_age
from qcalsim.physics.cycle import Cycle
from qcalsim.planning.allocators import rules
from qcalsim.planning.allocators.aligned.clocks import Arrangement, Group, member_of
from qcalsim.planning.allocators.aligned.routes import route_choices, routed_ceiling
from qcalsim.planning.allocators.aligned.search import Member
from qcalsim.planning.allocators.spc import ceiling, error_note
from qcalsim.planning.curve_notes import first_of
from qcalsim.planning.groups import joined
from qcalsim.planning.problem import Allocation, Path, Problem
from qcalsim.planning.routing import candidates
from qcalsim.scenario.system import System


def aligned(problem: Problem) -> Allocation:
    """The best aligned plan found, on the given routes or on the best choice of others."""
    schedule = problem.system.scenario.schedule
    plan = _plan(problem, schedule.effort)
    if schedule.routes == 1 or schedule.by_hand:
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


def one_stop(problem: Problem) -> Allocation:
    """SPC with routines: one clock for the whole network, and every routine at each of its stops.
    One with a fixed period joins only as many of them as that needs."""
    system, links, alone = problem.system, problem.links, _times_alone(problem)
    parts = {i for i, time in enumerate(alone) if time < math.inf}
    if any(links[i].fixed_activation is None for i in parts) and not _by_hand(problem):
        parts |= {i for i, link in enumerate(links) if link.curve.rate != 0}
    parts = _with_those_called_for(system, parts, range(len(links)))
    members = _members(problem, parts)
    if not members:
        return _allocation(problem, alone, [])
    found = Group(problem, members, sorted(parts), alone, "network").on_one_clock(1.0, True)
    if not found:
        cause = "no common cycle leaves every routine time to run and keeps the thresholds"
        raise InputError(f'{cause}; use mode = "aligned"', ("schedule", "mode"))
    return _allocation(problem, alone, [found])


def _plan(problem: Problem, effort: float) -> Allocation:
    """A clock for each group of paths that share links, and each link's cycle on it."""
    system, alone = problem.system, _times_alone(problem)
    longest = alone if _by_hand(problem) else rules.ref(problem)
    parts = _that_calibrate(problem, longest)
    members = _members(problem, parts)
    # Routines that share a link share a clock, even if no path uses that link.
    lines = [[i for i in line if i in parts] for line in system.lines.values()]
    sets = [*(member.links for member in members), *filter(None, lines)]
    groups = [numbers for numbers in joined(sets) if numbers[0] < len(members)]
    found = []
    for number, own in enumerate(groups, 1):
        name = "network" if len(groups) == 1 else f"group {number}"
        own_members = [members[k] for k in own if k < len(members)]
        own_parts = sorted({i for k in own for i in sets[k]})
        found.append(Group(problem, own_members, own_parts, alone, name).best(effort))
    plan = _allocation(problem, longest, found)
    total = math.fsum(path.rate * plan.availability[path.index] for path in problem.paths)
    if (
        not _by_hand(problem)
        and (gain := problem.throughput(alone) / (total or math.inf) - 1) > 0.005
    ):
        note = f"With such a clock error, independent cycles give {gain:.1%} more throughput."
        return replace(plan, notes=(*plan.notes, f'{note} Try mode = "uspc".'))
    return plan


def _by_hand(problem: Problem) -> bool:
    return problem.system.scenario.schedule.by_hand


def _times_alone(problem: Problem) -> list[float]:
    return rules.fixed(problem) if _by_hand(problem) else rules.gro(problem)


def _that_calibrate(problem: Problem, longest: Sequence[float]) -> set[int]:
    """A part calibrates only for a floor, a given period, a threshold, or another routine."""
    links, paths = problem.links, list(map(problem.whole, problem.paths))
    parts = {i for i, time in enumerate(longest) if time < math.inf}
    for path in () if _by_hand(problem) else paths:
        if common_age([links[i].curve for i in path.links], path.budget) < math.inf:
            parts.update(i for i in path.links if links[i].curve.rate != 0)
    return _with_those_called_for(problem.system, parts, {i for x in paths for i in x.links})


def _with_those_called_for(system: System, parts: set[int], among: Collection[int]) -> set[int]:
    while more := {j for i in parts for j in system.run_before.get(i, ()) if j in among} - parts:
        parts = parts | more
    return parts


def _members(problem: Problem, parts: Collection[int]) -> list[Member]:
    """The paths that stop at all. Where all periods are given, no budget can be planned for."""
    members = []
    for given in problem.paths:
        path = problem.whole(given)
        if own := tuple(i for i in path.links if i in parts):
            if problem.system.has_routines and (_by_hand(problem) or not given.budget):
                path = replace(path, budget=math.inf)
            members.append(member_of(problem, path, own))
    return members


def _allocation(
    problem: Problem, longest: Sequence[float], groups: Sequence[Arrangement]
) -> Allocation:
    """A part that is in no group keeps its ``longest`` activation, on no clock."""
    cycles = [
        Cycle(link, time, link.calibration_time, link.settings.offset)
        for link, time in zip(problem.links, longest, strict=True)
    ]
    availability = {path.index: 1.0 for path in problem.paths}
    perfect = dict(availability)
    for group in groups:
        for i, cycle in group.cycles.items():
            cycles[i] = cycle
        availability |= group.availability
        perfect |= group.perfect
    placed = [cycles[i] for group in groups for i in group.cycles]
    return Allocation(
        [cycle.activation_time for cycle in cycles],
        upper_bound=partial(ceiling, problem),
        slots=[cycle.calibration_time for cycle in cycles],
        offsets=[cycle.offset for cycle in cycles],
        clocks=[cycle.clock for cycle in cycles],
        availability=availability,
        notes=(*error_note(problem, availability, perfect), *_notes(placed)),
        approximate={index for group in groups for index in group.approximate},
        patterns={i: cycle.pattern for i, cycle in enumerate(cycles) if cycle.pattern},
    )


def _notes(cycles: Sequence[Cycle]) -> Iterator[str]:
    if free := [cycle.link.title for cycle in cycles if cycle.repeats and not cycle.clock]:
        yield (
            f"No shared clock was found that does better for {first_of(free)} than independent "
            "cycles, so the plan keeps those."
        )
    for cycle in cycles:
        given = cycle.link.fixed_activation or 0.0
        if cycle.activation_time < given * (1 - 1e-6) < math.inf:
            yield (
                f"To fit the timetable, {cycle.link.title} falls due after "
                f"{cycle.activation_time:.6g} s, sooner than its activation_time of {given:g} s."
            )
            return
