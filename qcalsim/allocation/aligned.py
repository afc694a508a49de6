"""Aligned calibration: periods in whole-number ratios, so that a path's links stop together."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from qcalsim.allocation import rules
from qcalsim.allocation.aligned_routes import route_choices, routed_ceiling
from qcalsim.allocation.aligned_search import LONGEST_SPAN, Member, Timetable, search
from qcalsim.allocation.problem import Allocation, Path, Problem
from qcalsim.allocation.routing import candidates
from qcalsim.allocation.spc import ceiling, common_cycle, error_note
from qcalsim.errors import InputError
from qcalsim.model.curve import common_age
from qcalsim.model.link import Link
from qcalsim.model.plan import Clock
from qcalsim.model.ticks import LONGEST_TIME, TICKS_PER_SECOND, ticks_within, to_ticks
from qcalsim.theory.clocked import Beat, clocked_availability, common_period

_MOST_CYCLES = 10_000  # of one link in a common period
_MOST_THINNED = 64  # how far skipping may stretch the common period, in shortest periods


def aligned(problem: Problem) -> Allocation:
    """The best aligned plan found, on the given routes or on the best choice of others."""
    schedule = problem.system.scenario.schedule
    plan = _plan(problem, schedule.effort)
    if schedule.routes == 1:
        return plan
    if schedule.allocator == "fixed":
        note = "schedule.routes is not used: with fixed periods each demand keeps its first route."
        return replace(plan, notes=(*plan.notes, note))

    def total(each: Allocation) -> float:
        return math.fsum(p.rate * each.availability[p.index] for p in each.paths or problem.paths)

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
    activation = rules.fixed(problem) if by_hand else rules.ref(problem)
    slots = [link.calibration_time for link in links]
    offsets = [link.settings.offset for link in links]
    clocks: list[Clock | None] = [None] * len(links)
    availability = {path.index: 1.0 for path in problem.paths}
    perfect = dict(availability)

    groups = _groups(_members(problem, activation))
    for number, members in enumerate(groups, 1):
        own = sorted({i for member in members for i in member.links})
        given = {i: offset for i in own if (offset := offsets[i]) is not None}
        if by_hand:
            timetable = {i: (min(activation[i], LONGEST_TIME), slots[i]) for i in own}
            placed = {i: given.get(i, 0.0) for i in own}
        else:
            placed = dict.fromkeys(own, _one_offset(links, given))
            timetable = _best(problem, members, own, effort)
        beats = _beats(links, timetable, placed)
        span = _span(links, beats) if by_hand else common_period(set(beats.values()))
        name = "network" if len(groups) == 1 else f"group {number}"
        clock = Clock(name, 0.0 if given else span / TICKS_PER_SECOND, schedule.clock_error)
        for i in own:
            (activation[i], slots[i]), offsets[i], clocks[i] = timetable[i], placed[i], clock
        for member in members:
            on_path, index = [beats[i] for i in member.links], member.path.index
            availability[index] = clocked_availability(on_path, clock.error)
            if clock.error:
                perfect[index] = clocked_availability(on_path)
    return Allocation(
        activation,
        upper_bound=partial(ceiling, problem),
        slots=slots,
        offsets=offsets,
        clocks=clocks,
        availability=availability,
        notes=error_note(problem, availability, perfect),
    )


def _members(problem: Problem, longest: Sequence[float]) -> list[Member]:
    """The paths that ever stop. A link calibrates only if a floor or a threshold needs it to."""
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


def _groups(members: Sequence[Member]) -> list[list[Member]]:
    """Paths that are joined by the links they share, in order of their first demand."""
    leader = list(range(len(members)))

    def find(number: int) -> int:
        while leader[number] != number:
            leader[number] = leader[leader[number]]
            number = leader[number]
        return number

    first: dict[int, int] = {}
    for number, member in enumerate(members):
        for other in {first.setdefault(i, number) for i in member.links}:
            leader[find(other)] = find(number)
    groups: dict[int, list[Member]] = {}
    for number, member in enumerate(members):
        groups.setdefault(find(number), []).append(member)
    return list(groups.values())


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


def _span(links: Sequence[Link], beats: dict[int, Beat]) -> int:
    """The common period of cycles given by hand, which must have one."""
    span, quickest = 1, min(beat.period for beat in beats.values())
    for i, beat in beats.items():
        span = math.lcm(span, beat.period)
        if span > min(_MOST_CYCLES * quickest, 2 * to_ticks(LONGEST_TIME)):
            raise InputError(
                "aligned needs periods (activation plus calibration time) in small whole-number "
                f"ratios, but link {links[i].name}'s {beat.period / TICKS_PER_SECOND:.10g} s does "
                f"not line up with the others within {_MOST_CYCLES:,} cycles; change it, or use "
                'mode = "uspc"',
                ("schedule", "mode"),
            )
    return span


def _beats(
    links: Sequence[Link], timetable: Timetable, offsets: dict[int, float] | None = None
) -> dict[int, Beat]:
    known: dict[tuple[float, ...], Beat] = {}
    beats = {}
    for i, cycle in timetable.items():
        link, offset = links[i], offsets[i] if offsets else 0.0
        key = (*cycle, offset, link.calibration_time, link.calibration_spread)
        beats[i] = known.get(key) or known.setdefault(key, Beat.of(link, *cycle, offset))
    return beats


def _best(
    problem: Problem, members: Sequence[Member], own: Sequence[int], effort: float
) -> Timetable:
    """Of the timetables tried, the one with the highest predicted throughput."""
    links, error = problem.links, problem.system.scenario.schedule.clock_error

    def throughput(timetable: Timetable) -> float:
        beats = _beats(links, timetable)
        return math.fsum(
            m.path.rate * clocked_availability([beats[i] for i in m.links], error) for m in members
        )

    quickest = min(links[i].calibration_time for i in own)
    top = math.fsum(m.path.rate / (1 + quickest / m.run) for m in members if m.run)
    best: Timetable = {}
    most = -1.0
    for timetable in _timetables(problem, members, own, effort):
        if timetable and (value := throughput(timetable)) > most * (1 + 1e-12):
            best, most = timetable, value
        if most >= top * (1 - 1e-9):
            break
    return _thinned(links, members, best)


def _timetables(
    problem: Problem, members: Sequence[Member], own: Sequence[int], effort: float
) -> Iterator[Timetable | None]:
    """The first is one cycle for the whole group, which is never worse than SPC."""
    links = problem.links
    run = min(LONGEST_TIME, *(member.run for member in members))
    varies = any(links[i].calibration_spread for i in own)
    # A slot with a margin is overrun less often, and its link starts fresher.
    for margin in (0.0, 1.0, 2.0) if varies else (0.0,):
        needs = {i: links[i].calibration_time + margin * links[i].calibration_spread for i in own}
        slowest = max(needs.values())
        yield dict.fromkeys(own, (run, slowest))
        by_path: dict[int, float] = {}  # the slowest slot of a link's quickest path
        for slot, held in sorted((max(needs[i] for i in m.links), m.links) for m in members)[::-1]:
            by_path |= dict.fromkeys(held, slot)
        layouts = [dict.fromkeys(own, slowest), by_path, needs]
        for k, slots in enumerate(layouts):
            choice = len(members) > 1 or len(set(slots.values())) > 1
            if effort and choice and slots not in layouts[:k]:
                yield search(links, members, slots, effort)
    if varies:
        yield dict.fromkeys(own, common_cycle(problem))


def _thinned(links: Sequence[Link], members: Sequence[Member], timetable: Timetable) -> Timetable:
    """Spend what is left of the budgets on skipping calibrations, least loss first.

    A period only ever grows to a multiple of itself, so no path is down for longer.
    """
    periods = {
        cycle: ticks_within(cycle[0]) + to_ticks(cycle[1]) for cycle in {*timetable.values()}
    }
    loss = {i: links[i].curve.loss(active) for i, (active, _) in timetable.items()}
    users: dict[int, list[int]] = {i: [] for i in timetable}
    spare = []
    for number, member in enumerate(members):
        spare.append(member.path.budget - math.fsum(loss[i] for i in member.links))
        for i in member.links:
            users[i].append(number)

    thinned, span = dict(timetable), math.lcm(*periods.values())
    while 2 * span <= min(_MOST_THINNED * min(periods.values()), to_ticks(LONGEST_SPAN)):
        span *= 2
    waiting = [(loss[i], i, periods[cycle]) for i, cycle in timetable.items()]
    while waiting:
        again = []
        for _, i, period in sorted(waiting):
            left, slot = span // period, timetable[i][1]
            if left == 1:
                continue
            factor = 2 if left % 2 == 0 else 3 if left % 3 == 0 else left
            active = (factor * period - to_ticks(slot)) / TICKS_PER_SECOND
            if active > links[i].max_activation:
                continue
            more = links[i].curve.loss(active) - loss[i]
            if all(spare[user] >= more for user in users[i]):
                for user in users[i]:
                    spare[user] -= more
                thinned[i], loss[i] = (active, slot), loss[i] + more
                again.append((loss[i], i, factor * period))
        waiting = again
    return thinned
