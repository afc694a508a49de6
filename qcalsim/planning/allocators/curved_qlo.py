"""One path's best use of its budget under any drift curves, by branch and bound.

At a price on loss, each link picks the age with the most gain less cost. Whatever the price, those
profits and the budget's worth add up to an upper bound: the Lagrangian dual. With diminishing
returns some price spends the budget exactly and the bound is met. Otherwise one link jumps past
the budget as the price falls, and its range of ages is cut in two where the budget runs out.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import count
from typing import NamedTuple

from qcalsim.basics.ticks import LONGEST_TIME
from qcalsim.physics.curve import common_age
from qcalsim.physics.link import Link
from qcalsim.planning.allocators.tradeoff import Tradeoff, longest, nonzero_calibration

MOST_STEPS = 300
"""The search needs a limit, because the knapsack problem is a special case of this one."""

_TOLERANCE = 1e-10  # relative to the log-availability


class Optimum(NamedTuple):
    times: tuple[float, ...]
    gap: float = 0.0
    """The most by which the best possible log-availability can exceed that of ``times``."""


def curved_optimum(links: Sequence[Link], budget: float) -> Optimum:
    """The activation times with the highest ∏ a/(a+c) whose losses keep within ``budget``."""
    caps = [longest(link, budget) for link in links]
    if _loss(links, caps) <= budget:
        return Optimum(tuple(caps))
    same_age = common_age([link.curve for link in links], budget)
    start = [min(same_age, cap) for cap in caps]
    return _Search(links, budget, start, caps).run() if same_age else Optimum(tuple(start))


class _Search:
    def __init__(
        self, links: Sequence[Link], budget: float, start: list[float], caps: list[float]
    ) -> None:
        self.links, self.budget = links, budget
        self.times, self.value = start, _gain(links, start)
        first: dict[object, int] = {}
        self.kind = [
            first.setdefault((link.curve, link.calibration_time, caps[i]), i)
            for i, link in enumerate(links)
        ]
        # A link with a shorter activation than this would, alone, do worse than the start.
        odds = math.expm1(min(-self.value, 100.0))
        lows = {i: min(nonzero_calibration(links[i]) / odds, start[i]) / 2 for i in first.values()}
        tradeoffs = {i: Tradeoff.spanning(links[i], low, caps[i]) for i, low in lows.items()}
        self.root = [tradeoffs[kind] for kind in self.kind]
        self.ceiling = -math.inf  # the highest bound of any branch that has been closed

    def run(self) -> Optimum:
        order = count()
        branches = [(0.0, next(order), self.root)]
        for _ in range(MOST_STEPS):
            if not branches or -branches[0][0] <= self.value:
                break
            for bound, tradeoffs in self._step(heapq.heappop(branches)[2]):
                heapq.heappush(branches, (-bound, next(order), tradeoffs))
        bound = max(self.ceiling, -branches[0][0] if branches else -math.inf)
        return Optimum(tuple(self.times), max(bound - self.value, 0.0))

    def _step(self, tradeoffs: list[Tradeoff]) -> Iterator[tuple[float, list[Tradeoff]]]:
        """Try a branch's best plan, and yield the parts left to search, each with its bound."""
        if math.fsum(tradeoff.loss[0] for tradeoff in tradeoffs) > self.budget:
            return
        if math.fsum(tradeoff.loss[-1] for tradeoff in tradeoffs) <= self.budget:
            self._offer([float(tradeoff.ages[-1]) for tradeoff in tradeoffs])
            return
        price, dual, within, beyond = _clearing_price(tradeoffs, self.budget)
        jumper, age = self._spend(within, beyond)

        cells = {tradeoff: tradeoff.unsampled_profit(price) for tradeoff in set(tradeoffs)}
        unsampled = math.fsum(cells[tradeoff].max(initial=0.0) for tradeoff in tradeoffs)
        bound = dual + unsampled
        tolerance = _TOLERANCE * -self.value + 1e-14 * price * len(tradeoffs)
        if bound <= self.value + tolerance:
            self.ceiling = max(self.ceiling, bound)
        elif unsampled > dual - self.value:
            small = tolerance / (4 * len(tradeoffs))
            finer = {each: each.refined(excess - small) for each, excess in cells.items()}
            yield bound, [finer[tradeoff] for tradeoff in tradeoffs]
        else:
            # Alike links can swap places, so only plans that list them in order are searched.
            alike = [i for i, kind in enumerate(self.kind) if kind == self.kind[jumper]]
            above = age if age < LONGEST_TIME else math.inf
            yield bound, _cut(tradeoffs, [i for i in alike if i <= jumper], 0.0, age)
            yield bound, _cut(tradeoffs, [i for i in alike if i >= jumper], above, math.inf)

    def _spend(self, within: list[float], beyond: list[float]) -> tuple[int, float]:
        """Move links from ``within`` to ``beyond``; return the link and age that end the budget."""
        links, times = self.links, list(within)
        movers = [i for i in range(len(links)) if beyond[i] > within[i]]
        spare = self.budget - _loss(links, times)
        for i in reversed(movers):
            used = links[i].curve.loss(times[i])
            extra = links[i].curve.loss(beyond[i]) - used
            if extra > spare or i == movers[0]:
                break
            times[i], spare = beyond[i], spare - extra
        times[i] = longest(links[i], used + spare)
        self._offer(times)

        twins = [j for j in movers if self.kind[j] == self.kind[i] and within[j] == within[i]]
        if len(twins) > 1:  # sharing equally, which is best unless returns increase
            spare = self.budget - _loss(links, within)
            age = longest(links[i], used + spare / len(twins))
            self._offer([age if j in twins else time for j, time in enumerate(within)], 1e-12)
        return i, min(max(times[i], within[i]), beyond[i])

    def _offer(self, times: list[float], favour: float = 0.0) -> None:
        value = _gain(self.links, times)
        if value > self.value * (1 + favour - 1e-13):
            self.ceiling = max(self.ceiling, self.value)
            self.times, self.value = times, value


def _clearing_price(
    tradeoffs: list[Tradeoff], budget: float
) -> tuple[float, float, list[float], list[float]]:
    """The price with the lowest dual, that dual, and the ages chosen just above and below it."""

    def totals(picks: list[int]) -> tuple[float, float, list[int]]:
        chosen = list(zip(tradeoffs, picks, strict=True))
        gain = math.fsum(tradeoff.gain[i] for tradeoff, i in chosen)
        return gain, math.fsum(tradeoff.loss[i] for tradeoff, i in chosen), picks

    within, beyond = totals([0] * len(tradeoffs)), totals([-1] * len(tradeoffs))
    for _ in range(200):  # each round finds a corner of the hull above the chord of the two
        price = (beyond[0] - within[0]) / (beyond[1] - within[1])
        best = {tradeoff: tradeoff.best(price) for tradeoff in set(tradeoffs)}
        found = totals([best[tradeoff] for tradeoff in tradeoffs])
        above = found[0] - within[0] - price * (found[1] - within[1])
        if above <= 1e-15 * (price * budget - within[0]):
            break
        within, beyond = (found, beyond) if found[1] <= budget else (within, found)
    low, high = (
        [float(tradeoff.ages[i]) for tradeoff, i in zip(tradeoffs, side[2], strict=True)]
        for side in (within, beyond)
    )
    return price, found[0] + price * (budget - found[1]), low, high


def _cut(tradeoffs: list[Tradeoff], which: list[int], low: float, high: float) -> list[Tradeoff]:
    part = cache(lambda tradeoff: tradeoff.between(low, high))
    return [part(tradeoff) if i in which else tradeoff for i, tradeoff in enumerate(tradeoffs)]


def _loss(links: Sequence[Link], times: Sequence[float]) -> float:
    return math.fsum(link.curve.loss(time) for link, time in zip(links, times, strict=True))


def _gain(links: Sequence[Link], times: Sequence[float]) -> float:
    return -math.fsum(
        math.log1p(nonzero_calibration(link) / time) if time else math.inf
        for link, time in zip(links, times, strict=True)
    )
