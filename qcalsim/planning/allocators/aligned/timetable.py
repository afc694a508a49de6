"""The cycles of one group of paths that share a clock."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

from qcalsim.basics.ticks import LONGEST_TIME, TICKS_PER_SECOND, ticks_within, to_ticks
from qcalsim.physics.link import Link
from qcalsim.planning.allocators.aligned.search import LONGEST_SPAN, Member, Timetable, search
from qcalsim.planning.allocators.spc import common_cycle
from qcalsim.planning.problem import Problem
from qcalsim.theory.clocked import Beat, clocked_availability

_COUNTS = [count for count in range(1, 2521) if 720_720 % count == 0]  # so that ticks stay whole
_WORTH_ALIGNING = 0.9  # GRO's plan is aligned too if it gives this share of the best so far
_MOST_STRETCH = 64  # how far skipping may stretch the common period, in shortest periods


def best_timetable(
    problem: Problem,
    members: Sequence[Member],
    own: Sequence[int],
    effort: float,
    gro_times: Sequence[float],
) -> Timetable:
    """Return the timetable for the links ``own`` with the highest predicted throughput found.

    The candidates include one cycle for all the links, so the answer is never worse than SPC.
    They also include ``gro_times``, which need no clock, shortened to share a period.
    """
    links, error = problem.links, problem.system.scenario.schedule.clock_error

    def throughput(timetable: Timetable) -> float:
        beats = beats_of(links, timetable)
        return math.fsum(
            m.path.rate * clocked_availability([beats[i] for i in m.links], error) for m in members
        )

    def common(slots: dict[int, float]) -> Timetable:
        return dict.fromkeys(own, (run, max(slots.values())))

    run = min(LONGEST_TIME, *(member.run for member in members))
    needs = {i: links[i].calibration_time for i in own}
    tried = []
    if any(links[i].calibration_spread for i in own):
        # A slot with a margin is overrun less often, and its link starts fresher.
        margins = [{i: needs[i] + k * links[i].calibration_spread for i in own} for k in range(3)]
        needs = max(margins, key=lambda slots: throughput(common(slots)))
        tried.append(dict.fromkeys(own, common_cycle(problem)))
    best = max([common(needs), *tried], key=throughput) if tried else common(needs)

    alike = len({member.run for member in members}) == 1 and len(set(needs.values())) == 1
    if effort and any(needs.values()) and not alike:
        most, sizings = throughput(best), _slot_sizings(members, needs)
        for slots in sizings:
            found = search(links, members, slots, effort / len(sizings))
            if found and (value := throughput(found)) > most * (1 + 1e-12):
                best, most = found, value
    paths = replace(problem, paths=tuple(member.path for member in members))
    if effort and not alike and paths.throughput(gro_times) > _WORTH_ALIGNING * throughput(best):
        best = max([best, *_shortened({i: (gro_times[i], needs[i]) for i in own})], key=throughput)
    return _skipping(links, members, best)


def _shortened(cycles: Timetable) -> Iterator[Timetable]:
    """The cycles, each cut to fit a whole number of times into a few of the slowest ones."""
    slots = {i: to_ticks(slot) for i, (_, slot) in cycles.items()}
    periods = {i: ticks_within(min(a, LONGEST_SPAN)) + slots[i] for i, (a, _) in cycles.items()}
    anchors = sorted({p for i, p in periods.items() if cycles[i][0] < LONGEST_SPAN})[-3:]
    for anchor, repeats in product(anchors, (1, 2, 3, 4, 6, 12)):
        span = min(anchor * repeats, to_ticks(LONGEST_SPAN))
        places = {i: bisect_left(_COUNTS, span / max(period, 1)) for i, period in periods.items()}
        if max(places.values()) < len(_COUNTS):
            span -= span % math.lcm(*(_COUNTS[place] for place in places.values()))
            active = {i: span // _COUNTS[place] - slots[i] for i, place in places.items()}
            if min(active.values()) > 0:
                yield {i: (active[i] / TICKS_PER_SECOND, cycles[i][1]) for i in cycles}


def _slot_sizings(members: Sequence[Member], needs: dict[int, float]) -> list[dict[int, float]]:
    """Ways to size the slots: all alike, alike along each path, or each as its link needs."""
    by_path: dict[int, float] = {}
    for slot, held in sorted((max(needs[i] for i in m.links), m.links) for m in members)[::-1]:
        by_path |= dict.fromkeys(held, slot)
    sizings = [dict.fromkeys(needs, max(needs.values())), by_path, needs]
    return [slots for k, slots in enumerate(sizings) if slots not in sizings[:k]]


def beats_of(
    links: Sequence[Link], timetable: Timetable, offsets: dict[int, float] | None = None
) -> dict[int, Beat]:
    known: dict[tuple[float, ...], Beat] = {}
    beats = {}
    for i, cycle in timetable.items():
        link, offset = links[i], offsets[i] if offsets else 0.0
        key = (*cycle, offset, link.calibration_time, link.calibration_spread)
        beats[i] = known.get(key) or known.setdefault(key, Beat.of(link, *cycle, offset))
    return beats


def _skipping(links: Sequence[Link], members: Sequence[Member], timetable: Timetable) -> Timetable:
    """Spend what is left of the budgets on skipping calibrations, least loss first.

    A period only ever grows to a multiple of itself, so no path is down for longer.
    """
    periods = {
        cycle: ticks_within(cycle[0]) + to_ticks(cycle[1]) for cycle in {*timetable.values()}
    }
    if not all(periods.values()):
        return timetable  # a cycle shorter than a tick has no multiples
    loss = {i: links[i].curve.loss(active) for i, (active, _) in timetable.items()}
    users: dict[int, list[int]] = {i: [] for i in timetable}
    spare = []
    for number, member in enumerate(members):
        spare.append(member.path.budget - math.fsum(loss[i] for i in member.links))
        for i in member.links:
            users[i].append(number)

    thinned, span = dict(timetable), math.lcm(*periods.values())
    while 2 * span <= min(_MOST_STRETCH * min(periods.values()), to_ticks(LONGEST_SPAN)):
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
