"""A timetable of routines: the links stop every base period, and each routine runs at every m-th
stop. A stop with rarer routines in it is longer. It either eats into the time around it, so that
every routine keeps an even period, or it puts the later stops off.

The search moves the whole-number ratios between rungs, on a quick estimate that takes every routine
to be at its oldest at once. The best few are then worked out exactly. Routines are seldom all that
old together, so the base period can usually be longer than the estimate allows.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, lru_cache
from itertools import accumulate, pairwise, product
from operator import mul
from typing import NamedTuple

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.basics.ticks import TICKS_PER_SECOND, ticks_within, to_ticks
from qcalsim.planning.allocators.aligned.search import LONGEST_SPAN, Member
from qcalsim.planning.allocators.aligned.stop import ends_in_stop, has_given_period, ladder
from qcalsim.planning.routines import ages_follow_timetable
from qcalsim.scenario.system import System
from qcalsim.theory.clocked import MOST_CYCLES, Beat, clocked_availability, losses_at_worst
from qcalsim.theory.lines import TurnsOnClock

Ratios = tuple[int, ...]
"""Each rung's period over that of the rung below it. The first is 1."""
Beats = dict[int, Beat]
"""A timetable, by each part's position."""

_MOST_UNEVEN = 1_000  # stops in the common period of an uneven timetable, which are all listed
_MOST_GROWTH = 1.6  # of the base period, over the estimate
_GROWTH_STEPS = 13
_WORKED_OUT = 160_000  # runs in the timetables that are worked out exactly, at an effort of 1
_MOST_WORKED_OUT = 20


class Nested(NamedTuple):
    beats: Beats
    availability: list[float]
    """Of each member, on a perfect clock."""
    settled: bool
    """False if routines wait so long that the availability is only approximate."""


def nested_timetable(
    system: System,
    members: Sequence[Member],
    activation: Mapping[int, float],
    effort: float,
    one_stop: bool = False,
) -> Nested | None:
    """The best timetable found for the parts in ``activation``, which has their times with no
    timetable; None if there is none. With ``one_stop``, all without a fixed period run at every
    stop."""
    return _Search(system, members, activation, one_stop).run(effort)


def activations(beat: Beat) -> list[int]:
    """The ticks for which a part is active before each of its slots."""
    return [end - last - beat.slot for last, end in pairwise((0, *beat.earlier, beat.period))]


@lru_cache(maxsize=32)  # all the parts of a rung ask the same
def _longest_gap(period: int, earlier: tuple[int, ...]) -> int:
    """The most ticks from the end of one of a beat's slots to the end of the next."""
    return max(end - last for last, end in pairwise((0, *earlier, period)))


class _Search:
    def __init__(
        self,
        system: System,
        members: Sequence[Member],
        activation: Mapping[int, float],
        one_stop: bool,
    ) -> None:
        self._system, self._members, self._one_stop = system, members, one_stop
        links = system.links
        self._slots = {i: to_ticks(links[i].calibration_time) for i in activation}
        periods = {i: a + links[i].calibration_time for i, a in activation.items()}
        self._rungs = rungs = ladder(system, periods, one_stop)
        self._ends = ends_in_stop(system, rungs)
        self._rung_of = {i: r for r, rung in enumerate(rungs) for i in rung.parts}
        self._kept = next((r for r, rung in enumerate(rungs) if rung.is_fixed), None)
        """The rung whose given period the others fit into."""
        self._longest = {i: self._longest_period(i, a) for i, a in activation.items()}
        self._caps = [min(self._longest[i] for i in rung.parts) for rung in rungs]

        # In seconds, by member: drift rates and the length of a stop by rung, and what is left.
        self._rates, self._stops = np.zeros((2, len(members), len(rungs)))
        self._budgets = np.array([member.path.budget for member in members])
        for p, member in enumerate(members):
            first, last = np.zeros((2, len(rungs)))
            for i in member.links:
                r, rate = self._rung_of[i], links[i].curve.rate or 0.0
                self._rates[p, r] += rate
                self._budgets[p] += rate * self._slots[i] / TICKS_PER_SECOND
                first[r:] = np.minimum(first[r:], self._ends[i] - self._slots[i])
                last[r:] = np.maximum(last[r:], self._ends[i])
            self._stops[p] = (last - first) / TICKS_PER_SECOND
        self._curved = [
            (p, i) for p, x in enumerate(members) for i in x.links if links[i].curve.rate is None
        ]
        self._worth = np.array([member.path.rate for member in members])
        self._estimate = cache(self._estimated)

    def _longest_period(self, i: int, activation: float) -> int:
        part = self._system.links[i]
        by_hand = self._system.scenario.schedule.by_hand
        longest = min(activation if by_hand else part.max_activation, LONGEST_SPAN)
        return ticks_within(longest) + self._slots[i]

    def run(self, effort: float) -> Nested | None:
        best: Ratios = ()
        better = self._first_guess()
        seen = {better}
        while better != best:
            best, near = better, sorted(self._neighbours(better))
            better = max([best, *near], key=self._estimate)
            seen.update(near)
        runs = sum(math.prod(best[r + 1 :]) for r in self._rung_of.values())
        tries = int(
            np.clip(effort * _WORKED_OUT / (runs + 100 * len(self._ends)), 1, _MOST_WORKED_OUT)
        )
        ranked = sorted(sorted(seen), key=self._estimate, reverse=True)[:tries]
        holds = self._estimate(best)[0]
        ranked = [ratios for ratios in ranked if self._estimate(ratios)[0] == holds]
        even = [beats for ratios in ranked if (beats := self._even(ratios))]
        found = [self._best_played(even)] if even else []
        if found and not self._one_stop:
            best_even = found[0].beats
            if (rarer := self._rarer(best_even)) != best_even:
                found.append(self._played(rarer))
        if self._may_be_uneven:
            for ratios, put_off_after in product(ranked, (False, True)):
                if 1 < math.prod(ratios) <= _MOST_UNEVEN and (
                    x := self._uneven(ratios, put_off_after)
                ):
                    found.append(self._without_waiting(x))
        return max(found, key=self._total, default=None)

    @property
    def _may_be_uneven(self) -> bool:
        """Given periods must be even, and so must any that chance or a new plan bears on."""
        system = self._system
        varies = system.has_random_drift or any(
            system.links[i].calibration_spread for i in self._ends
        )
        given = any(has_given_period(system, system.links[i]) for i in self._ends)
        return ages_follow_timetable(system) and not (varies or given)

    # ---- The estimate

    def _first_guess(self) -> Ratios:
        """No rung's period is longer than it would be with no timetable, so budgets are kept."""
        periods, kept = [min(rung.period, LONGEST_SPAN) for rung in self._rungs], self._kept or 0
        ratios = [1] * len(periods)
        for r in range(kept, 0, -1):
            ratios[r] = math.ceil(periods[r] / max(periods[r - 1], 1e-9) - 1e-9) or 1
            periods[r - 1] = periods[r] / ratios[r]
        for r in range(kept + 1, len(periods)):
            ratios[r] = max(math.floor(periods[r] / max(periods[r - 1], 1e-9) + 1e-9), 1)
            periods[r] = periods[r - 1] * ratios[r]
        while math.prod(ratios) > MOST_CYCLES:
            ratios[ratios.index(max(ratios))] = max(ratios) * 9 // 10
        return tuple(ratios)

    def _neighbours(self, ratios: Ratios) -> Iterator[Ratios]:
        """One ratio moved, alone or with the next moved to make up for it."""
        rungs = self._rungs
        movable = [
            r
            for r, (below, rung) in enumerate(pairwise(rungs), 1)
            if not (self._one_stop and below.period == rung.period)
        ]
        for r, above in zip(movable, [*movable[1:], None], strict=False):
            old = ratios[r]
            for new in {old - 1, old + 1, old * 4 // 5, old * 5 // 4, old // 2, old * 2} - {0}:
                moved = [*ratios[:r], new, *ratios[r + 1 :]]
                options = [moved]
                if above:
                    same = old * ratios[above] // new
                    options += [
                        [*moved[:above], x, *moved[above + 1 :]] for x in (same, same + 1) if x
                    ]
                yield from (tuple(x) for x in options if math.prod(x) <= MOST_CYCLES)

    def _estimated(self, ratios: Ratios) -> tuple[bool, float]:
        """Whether the given period is kept, and roughly the total throughput."""
        every = list(accumulate(ratios, mul))
        base = self._safe_base(every)
        holds = self._kept is None or base == self._caps[self._kept] // every[self._kept]
        if not self._leaves_time(every, base):
            return False, -math.inf
        seconds, up = base / TICKS_PER_SECOND, np.ones(len(self._members))
        for m, added in zip(every, np.diff(self._stops, prepend=0.0).T, strict=True):
            # A stop that outlasts the base period takes the place of some of the others.
            up -= added / (m * seconds) * np.where(added > seconds, np.maximum(up, 0), 1)
        return holds, float(self._worth @ up) + 1e-12 * math.log(base)

    def _leaves_time(self, every: Sequence[int], base: int) -> bool:
        return all(every[self._rung_of[i]] * base > slot for i, slot in self._slots.items())

    def _most_base(self, every: Sequence[int]) -> int:
        """In ticks, by floors and given periods."""
        return min(cap // m for cap, m in zip(self._caps, every, strict=True))

    def _safe_base(self, every: Sequence[int]) -> int:
        """The longest base period, in ticks, that keeps each budget with all at their oldest."""
        most, rates = self._most_base(every), self._rates @ every
        drifting = rates > 0
        seconds = (self._budgets[drifting] / rates[drifting]).min(initial=2 * LONGEST_SPAN)
        if self._curved:
            low, high = 0.0, min(seconds, 1.001 * most / TICKS_PER_SECOND)
            for number in range(4):
                tried = np.linspace(low, high, 33) if number else high * np.geomspace(1e-9, 1, 99)
                fits = (self._losses(every, tried, rates) <= self._budgets[:, None]).all(axis=0)
                first_over = len(tried) if fits.all() else int(fits.argmin())
                low, high = tried[max(first_over - 1, 0)], tried[min(first_over, len(tried) - 1)]
            seconds = low
        return min(most, int(seconds * (1 - 1e-13) * TICKS_PER_SECOND))

    def _losses(self, every: Sequence[int], bases: Floats, rates: Floats) -> Floats:
        losses, known = np.outer(rates, bases), dict[object, Floats]()
        for p, i in self._curved:
            curve, m, slot = self._system.links[i].curve, every[self._rung_of[i]], self._slots[i]
            if (key := (curve, m, slot)) not in known:
                known[key] = curve.losses(np.maximum(m * bases - slot / TICKS_PER_SECOND, 0))
            losses[p] += known[key]
        return losses

    # ---- The exact timetable

    def _even(self, ratios: Ratios) -> Beats | None:
        """The timetable in which every period is a multiple of the base period."""
        every = list(accumulate(ratios, mul))

        def at(base: int) -> Beats:
            return {i: self._beat(i, every[r] * base) for i, r in self._rung_of.items()}

        safe, may_grow = self._safe_base(every), ages_follow_timetable(self._system)
        most = min(self._most_base(every), int(_MOST_GROWTH * safe))
        if every[-1] == 1 and may_grow:
            # The estimate counts the stop in each age, though what runs last in it is fresh.
            begins = min(end - self._slots[i] for i, end in self._ends.items())
            stop = max(self._ends.values()) - begins
            low, high = max(safe, stop), min(self._most_base(every), safe + stop)
            if high > max(low, most) and (found := self._longest_fit(at, low, high)):
                return found
        if not self._leaves_time(every, safe):
            return None
        grows = most > safe and may_grow
        return (self._longest_fit(at, safe, most) if grows else None) or at(safe)

    def _uneven(self, ratios: Ratios, put_off_after: bool) -> Beats | None:
        """The timetable in which what runs early in a stop puts that stop off. With
        ``put_off_after``, what runs late in it puts off the next."""
        every = np.array(list(accumulate(ratios, mul)))
        early, late = np.zeros((2, len(every)), np.int64)  # how far the stops of each rung reach
        for i, r in self._rung_of.items():
            early[r:] = np.maximum(early[r:], self._slots[i] - self._ends[i])
            late[r:] = np.maximum(late[r:], self._ends[i])
        if put_off_after and late[-1] == late[0]:
            return None
        top = (np.arange(every[-1] + 1)[:, None] % every == 0).sum(axis=1) - 1  # rung, by stop
        added = (
            early[top[1:]] - early[top.min()] + put_off_after * (late[top[:-1]] - late[top.min()])
        )
        shortest = int((early[top[1:]] + late[top[:-1]] - added).max())

        def at(base: int) -> Beats:
            stops = np.cumsum(added + base)
            earlier = [tuple(stops[m - 1 : -1 : m].tolist()) for m in every]
            period = int(stops[-1])
            return {i: self._beat(i, period, earlier[r]) for i, r in self._rung_of.items()}

        most = min(int(_MOST_GROWTH * self._safe_base(every.tolist())), self._caps[0])
        return self._longest_fit(at, shortest, most) if most > shortest else None

    def _longest_fit(self, at: Callable[[int], Beats], low: int, high: int) -> Beats | None:
        """Bisect for the longest base period above ``low`` that keeps every floor and budget."""
        found, tightest_first = None, list(self._members)
        for step in range(_GROWTH_STEPS):
            beats = at(base := (low + high + 1) // 2 if step else high)
            over = next((x for x in tightest_first if not self._fits(x, beats)), None)
            floors = (
                _longest_gap(x.period, x.earlier) <= self._longest[i] for i, x in beats.items()
            )
            if over or not all(floors):
                tightest_first.sort(key=lambda member: member is not over)
                high = base
            else:
                found, low = beats, base
                if low == high:
                    break
        return found

    def _beat(self, i: int, period: int, earlier: tuple[int, ...] = ()) -> Beat:
        return Beat(period, self._slots[i], -self._ends[i] % period, earlier=earlier)

    def _fits(self, member: Member, beats: Mapping[int, Beat]) -> bool:
        if self._oldest_loss(member, beats) <= member.path.budget:
            return True
        curves = [self._system.links[i].curve for i in member.links]
        losses = losses_at_worst([beats[i] for i in member.links], curves)
        return losses is not None and math.fsum(losses) <= member.path.budget

    def _oldest_loss(self, member: Member, beats: Mapping[int, Beat]) -> float:
        losses = []
        for i in member.links:
            oldest = _longest_gap(beats[i].period, beats[i].earlier) - beats[i].slot
            losses.append(self._system.links[i].curve.loss(oldest / TICKS_PER_SECOND))
        return math.fsum(losses)

    def _played(self, beats: Beats) -> Nested:
        turns = TurnsOnClock(beats, {i: self._system.links[i].stops for i in beats})
        shares, settled = zip(*(turns.availability(x.links) for x in self._members), strict=True)
        return Nested(beats, list(shares), all(settled))

    def _without_waiting(self, beats: Beats) -> Nested:
        shares = [clocked_availability(beats[i] for i in x.links) for x in self._members]
        return Nested(beats, shares, True)

    def _best_played(self, timetables: Sequence[Beats]) -> Nested:
        """Waiting only loses time, so one that is behind even without it need not be played."""
        best = self._played(timetables[0])
        for beats in timetables[1:]:
            if self._total(self._without_waiting(beats)) > self._total(best):
                best = max(best, self._played(beats), key=self._total)
        return best

    def _total(self, found: Nested) -> float:
        return float(self._worth @ found.availability)

    def _rarer(self, given: Beats) -> Beats:
        """The tightest path sets the base period. Parts whose paths all have budget to spare then
        skip every other run, for as long as they can."""
        beats, system = dict(given), self._system
        quickest, whole = (pick(x.period for x in beats.values()) for pick in (min, max))
        whole *= 4 if 4 * whole <= min(MOST_CYCLES * quickest, to_ticks(LONGEST_SPAN)) else 1
        users = {i: [x for x in self._members if i in x.links] for i in beats}
        later = {i: [j for j in beats if i in system.run_before.get(j, ())] for i in beats}
        waiting = [i for i in beats if users[i] and not self._rungs[self._rung_of[i]].is_fixed]
        while waiting:
            for i in list(waiting):
                before, period = beats[i], 2 * beats[i].period
                beats[i] = self._beat(i, period)
                periods = [whole, *(beats[j].period for j in later[i])]
                if (
                    period > self._longest[i]
                    or any(each % period for each in periods)
                    or any(self._oldest_loss(x, beats) > x.path.budget for x in users[i])
                ):
                    beats[i] = before
                    waiting.remove(i)
        return beats
