"""The shape of a stop in a timetable of routines: which run most often, and in what order."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from functools import cache
from itertools import count
from typing import NamedTuple

from qcalsim.basics.ticks import to_ticks
from qcalsim.physics.link import Ends, Link
from qcalsim.scenario.system import System


class Rung(NamedTuple):
    """Alike parts, which run at the same stops. Each rung's period is a whole number of those of
    the rung below it."""

    parts: list[int]
    period: float
    """Roughly the seconds between runs that suit it, and no more than its budgets allow."""
    is_fixed: bool
    """Whether ``period`` was given, and so should be kept."""


def ladder(system: System, periods: Mapping[int, float], one_stop: bool) -> list[Rung]:
    """The parts in rungs, most frequent first. ``periods`` are those that they would have with no
    timetable. With ``one_stop``, all that are free to choose take the shortest."""
    kinds: defaultdict[Hashable, list[int]] = defaultdict(list)
    for i, period in periods.items():
        part = system.links[i]
        given = _octave(period) if has_given_period(system, part) else None
        kinds[part.routine, given, _octave(part.calibration_time) // 2].append(i)
    groups = list(kinds.values())
    own = [min(periods[i] for i in parts) for parts in groups]
    given_ones = [has_given_period(system, system.links[parts[0]]) for parts in groups]
    group_of = {i: number for number, parts in enumerate(groups) for i in parts}
    earlier = [
        {group_of[j] for i in parts for j in system.run_before.get(i, ()) if j in group_of}
        for parts in groups
    ]

    @cache
    def depth(group: int) -> int:
        return 1 + max(map(depth, earlier[group]), default=0)

    wanted = own.copy()
    if one_stop and (free := [x for x, given in zip(own, given_ones, strict=True) if not given]):
        wanted = [x if given else min(free) for x, given in zip(own, given_ones, strict=True)]
    for group in sorted(range(len(groups)), key=depth, reverse=True):
        for other in earlier[group]:  # which must run at least as often
            wanted[other] = min(wanted[other], wanted[group])

    def nearness(group: int) -> tuple[float, ...]:
        """Ties run in the scenario's order, on whichever side of the stop they are."""
        first = groups[group][0]
        return wanted[group], depth(group), own[group], first if earlier[group] else -first

    return [
        Rung(groups[k], wanted[k], given_ones[k] and wanted[k] == own[k])
        for k in sorted(range(len(groups)), key=nearness)
    ]


def ends_in_stop(system: System, rungs: Sequence[Rung]) -> dict[int, int]:
    """The tick at which each part ends, counted from the end of the most frequent ones.

    Rarer parts come earlier, so that the quickest drifts are the freshest when links come back. One
    that must come `after` another comes later instead. Parts with no link in common run at once.
    """
    first: defaultdict[Ends, int] = defaultdict(int)
    last: defaultdict[Ends, int] = defaultdict(int)
    ends: dict[int, int] = {}
    for rung in rungs:
        for i in _in_rounds(system, rung.parts):
            stops, slot = system.links[i].stops, to_ticks(system.links[i].calibration_time)
            if any(j in ends for j in system.run_before.get(i, ())):
                ends[i] = max(last[link] for link in stops) + slot
                last |= dict.fromkeys(stops, ends[i])
            else:
                ends[i] = min(first[link] for link in stops)
                first |= dict.fromkeys(stops, ends[i] - slot)
    return ends


def _in_rounds(system: System, parts: Sequence[int]) -> list[int]:
    """The parts sorted into few rounds, in each of which no two share a link. Neighbouring nodes'
    routines would otherwise follow each other all along a path."""
    taken: defaultdict[Ends, set[int]] = defaultdict(set)
    rounds = {}
    for i in parts:
        stops = system.links[i].stops
        rounds[i] = next(n for n in count() if all(n not in taken[link] for link in stops))
        for link in stops:
            taken[link].add(rounds[i])
    return sorted(parts, key=rounds.__getitem__)


def has_given_period(system: System, part: Link) -> bool:
    by_hand = system.scenario.schedule.by_hand
    return bool(part.fixed_activation or (by_hand and part.settings.activation_time))


def _octave(seconds: float) -> int:
    return math.floor(math.log2(min(max(seconds, 1e-9), 1e18)))
