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

from qcalsim.allocation.menu import Menu, longest, pause
from qcalsim.model.curve import common_age
from qcalsim.model.link import Link
from qcalsim.model.ticks import LONGEST_TIME

MOST_STEPS = 300
"""The problem holds the knapsack problem, so the search needs a limit."""

_TOLERANCE = 1e-10  # of the log-availability


class Optimum(NamedTuple):
    times: tuple[float, ...]
    gap: float = 0.0
    """The most by which the best possible log-availability can exceed that of ``times``."""


def curved_optimum(links: Sequence[Link], budget: float) -> Optimum:
    """The activation times with the highest ∏ a/(a+c) whose losses keep within ``budget``."""
    tops = [longest(link, budget) for link in links]
    if _loss(links, tops) <= budget:
        return Optimum(tuple(tops))
    together = common_age([link.curve for link in links], budget)
    start = [min(together, top) for top in tops]
    return _Search(links, budget, start, tops).run() if together else Optimum(tuple(start))


class _Search:
    def __init__(
        self, links: Sequence[Link], budget: float, start: list[float], tops: list[float]
    ) -> None:
        self.links, self.budget = links, budget
        self.times, self.value = start, _gain(links, start)
        first: dict[object, int] = {}
        self.kind = [
            first.setdefault((link.curve, link.calibration_time, tops[i]), i)
            for i, link in enumerate(links)
        ]
        # A link with a shorter activation than this would, alone, do worse than the start.
        odds = math.expm1(min(-self.value, 100.0))
        menus = {
            i: Menu.spanning(links[i], min(pause(links[i]) / odds, start[i]) / 2, tops[i])
            for i in first.values()
        }
        self.root = [menus[kind] for kind in self.kind]
        self.ceiling = -math.inf  # the highest bound of any branch that has been closed

    def run(self) -> Optimum:
        order = count()
        branches = [(0.0, next(order), self.root)]
        for _ in range(MOST_STEPS):
            if not branches or -branches[0][0] <= self.value:
                break
            for bound, menus in self._step(heapq.heappop(branches)[2]):
                heapq.heappush(branches, (-bound, next(order), menus))
        bound = max(self.ceiling, -branches[0][0] if branches else -math.inf)
        return Optimum(tuple(self.times), max(bound - self.value, 0.0))

    def _step(self, menus: list[Menu]) -> Iterator[tuple[float, list[Menu]]]:
        """Try a branch's best plan; yields what is left to search, each part with its bound."""
        if math.fsum(menu.loss[0] for menu in menus) > self.budget:
            return
        if math.fsum(menu.loss[-1] for menu in menus) <= self.budget:
            self._offer([float(menu.ages[-1]) for menu in menus])
            return
        price, dual, within, beyond = _clearing_price(menus, self.budget)
        jumper, age = self._spend(within, beyond)

        cells = {menu: menu.hidden(price) for menu in set(menus)}
        hidden = math.fsum(cells[menu].max(initial=0.0) for menu in menus)
        bound = dual + hidden
        tolerance = _TOLERANCE * -self.value + 1e-14 * price * len(menus)
        if bound <= self.value + tolerance:
            self.ceiling = max(self.ceiling, bound)
        elif hidden > dual - self.value:
            small = tolerance / (4 * len(menus))
            finer = {menu: menu.refined(excess - small) for menu, excess in cells.items()}
            yield bound, [finer[menu] for menu in menus]
        else:
            # Alike links can swap places, so only plans that list them in order are searched.
            alike = [i for i, kind in enumerate(self.kind) if kind == self.kind[jumper]]
            above = age if age < LONGEST_TIME else math.inf
            yield bound, _cut(menus, [i for i in alike if i <= jumper], 0.0, age)
            yield bound, _cut(menus, [i for i in alike if i >= jumper], above, math.inf)

    def _spend(self, within: list[float], beyond: list[float]) -> tuple[int, float]:
        """Move links from ``within`` to ``beyond``; gives the link and age where budget ends."""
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
    menus: list[Menu], budget: float
) -> tuple[float, float, list[float], list[float]]:
    """The price with the lowest dual, that dual, and the ages chosen just above and below it."""

    def totals(picks: list[int]) -> tuple[float, float, list[int]]:
        chosen = list(zip(menus, picks, strict=True))
        gain = math.fsum(menu.gain[i] for menu, i in chosen)
        return gain, math.fsum(menu.loss[i] for menu, i in chosen), picks

    within, beyond = totals([0] * len(menus)), totals([-1] * len(menus))
    for _ in range(200):  # each round finds a corner of the hull above the chord of the two
        price = (beyond[0] - within[0]) / (beyond[1] - within[1])
        best = {menu: menu.best(price) for menu in set(menus)}
        found = totals([best[menu] for menu in menus])
        above = found[0] - within[0] - price * (found[1] - within[1])
        if above <= 1e-15 * (price * budget - within[0]):
            break
        within, beyond = (found, beyond) if found[1] <= budget else (within, found)
    low, high = (
        [float(menu.ages[i]) for menu, i in zip(menus, side[2], strict=True)]
        for side in (within, beyond)
    )
    return price, found[0] + price * (budget - found[1]), low, high


def _cut(menus: list[Menu], which: list[int], low: float, high: float) -> list[Menu]:
    part = cache(lambda menu: menu.between(low, high))
    return [part(menu) if i in which else menu for i, menu in enumerate(menus)]


def _loss(links: Sequence[Link], times: Sequence[float]) -> float:
    return math.fsum(link.curve.loss(time) for link, time in zip(links, times, strict=True))


def _gain(links: Sequence[Link], times: Sequence[float]) -> float:
    return -math.fsum(
        math.log1p(pause(link) / time) if time else math.inf
        for link, time in zip(links, times, strict=True)
    )
