"""The search for periods that line up, for one group of paths that share links.

Each path chooses how many times it stops in a common period: its *count*. A link then calibrates
only when all its paths stop anyway, so its count is the greatest common divisor of theirs, and the
common period is the longest that keeps every budget and floor. The search anneals the counts to
lose the least throughput. Every state that it visits is feasible.

Where calibration times differ, a path has a *lane* for each size of slot, which holds its links of
that size or more, and each lane has a count. So slow calibrations can be rarer than quick ones.
Links that are held by the same lanes are treated as one *bundle*.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, chain

import numpy as np

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.basics.streams import Streams
from qcalsim.basics.ticks import TICKS_PER_SECOND, to_ticks
from qcalsim.physics.curve import Curve
from qcalsim.physics.link import Link
from qcalsim.planning.problem import Path

Timetable = dict[int, tuple[float, float]]
"""By link position: the activation time and the slot, in seconds."""

LONGEST_SPAN = 1e6  # seconds; beyond a few times this, a float no longer holds every tick
_COUNTS = (1, 2, 3, 4, 5, 6, 8, 9, 10, 12, 16, 18, 20, 24)
_ALL_COUNTS = np.array([*_COUNTS, *(k << n for n in range(4, 11) for k in (2, 3))])
_STARTS = (4, 6, 12, 2, 8, 3)
_ROUNDS = 12
_MOVES = 800  # for each lane and start
_MOST_MOVES = 500_000  # in all, at an effort of 1
_TEMPERATURES = (1.0, 2.0, 0.5, 1.4, 0.3)


@dataclass(frozen=True)
class Member:
    """A path, with those of its links that calibrate."""

    path: Path
    links: tuple[int, ...]
    run: float
    """The longest that the path can stay up, in seconds."""


@dataclass
class _Bundle:
    slot: float
    links: list[int] = field(default_factory=list)
    longest: float = math.inf
    rate: float = 0.0
    curves: list[Curve] = field(default_factory=list)

    def add(self, position: int, link: Link) -> None:
        self.links.append(position)
        self.longest = min(self.longest, link.max_activation + self.slot)
        if link.curve.rate is None:
            self.curves.append(link.curve)
        else:
            self.rate += link.curve.rate

    def loss(self, periods: Floats) -> Floats:
        """Return the loss at each period. Its linear part may be negative, to interpolate
        exactly."""
        ages = periods - self.slot
        loss = self.rate * ages
        for curve in self.curves:
            loss += np.minimum(curve.losses(np.maximum(ages, 0)), 1e3)
        return loss


def search(
    links: Sequence[Link], members: Sequence[Member], slots: Mapping[int, float], effort: float
) -> Timetable | None:
    """The best timetable found with at least these ``slots``; None if there is none."""
    from qcalsim.planning.allocators.aligned.kernel import Tables, anneal

    pause, path_of, bundles = _lanes(links, members, slots)
    slowest = [max(slots[i] for i in member.links) for member in members]
    shortest = min(member.run for member in members)
    if not shortest:
        return None
    natural = [min(m.run, LONGEST_SPAN) + slot for m, slot in zip(members, slowest, strict=True)]
    ratio = max(natural) / (shortest + min(slots.values()))
    choices = _ALL_COUNTS[: max(len(_COUNTS), int(np.searchsorted(_ALL_COUNTS, 3 * ratio)))]
    curved = any(bundle.curves for bundle in bundles.values())
    spans = np.geomspace(shortest, min(LONGEST_SPAN, 30 * max(natural)), 160 if curved else 2)
    if not 0 < spans[0] < spans[-1]:
        return None

    held: list[list[int]] = [[] for _ in pause]
    for number, lanes in enumerate(bundles):
        for lane in lanes:
            held[lane].append(number)
    rates, periods = np.array([member.path.rate for member in members]), spans / choices[:, None]
    # No path is left with less than half of what one cycle for them all would give it.
    most_down = 1 - shortest / (shortest + max(slowest)) / 2
    tables = Tables(
        choices.astype(float),
        np.searchsorted(choices, np.gcd.outer(choices, choices)),
        spans,
        np.array([bundle.loss(periods) for bundle in bundles.values()]),
        np.array([bundle.longest for bundle in bundles.values()]),
        np.array([member.path.budget for member in members]),
        most_down,
        rates / (rates.max() or 1.0) + 1e-9,
        np.array(pause),
        np.array(path_of),
        *_packed(bundles),
        *_packed(held),
        np.searchsorted(path_of, np.arange(len(members) + 1)),
    )

    wanted = effort * min(_MOVES * _ROUNDS * len(pause), _MOST_MOVES)
    rounds = max(1, round(wanted / (_MOVES * len(pause))), min(3, int(wanted / len(pause) / 100)))
    starts = [*([2 * ratio] if ratio > 12 else []), *_STARTS]
    cost, span, found = min(
        (
            anneal(
                tables,
                min(int(np.searchsorted(choices, starts[i % len(starts)])), len(choices) - 1),
                _TEMPERATURES[i % len(_TEMPERATURES)] / len(members),
                _draws(i, int(wanted / rounds) + 1),
            )
            for i in range(rounds)
        ),
        key=lambda answer: answer[0],
    )
    if math.isinf(cost):
        return None
    counts = choices[found]
    if curved:
        paths = [held[lane] for lane in tables.first_lane[:-1]]
        span = _refined(list(bundles.values()), counts, paths, tables.budget, span)
    return _timetable(list(bundles.values()), counts.tolist(), span)


def _lanes(
    links: Sequence[Link], members: Sequence[Member], slots: Mapping[int, float]
) -> tuple[list[float], list[int], dict[tuple[int, ...], _Bundle]]:
    """Each lane's added pause and its path, and the bundles by the lanes that hold them."""
    pause: list[float] = []
    path_of: list[int] = []
    holders: dict[int, list[int]] = {}
    slot_of: dict[int, float] = {}
    for number, member in enumerate(members):
        sizes = _sizes({slots[i] for i in member.links})
        lanes = list(range(len(pause), len(pause) + len(sizes)))
        for i in member.links:
            level = bisect_left(sizes, slots[i])
            holders.setdefault(i, []).extend(lanes[: level + 1])
            slot_of[i] = min(slot_of.get(i, math.inf), sizes[level])
        pause += [size - below for below, size in zip([0.0, *sizes], sizes, strict=False)]
        path_of += [number] * len(sizes)
    bundles: dict[tuple[int, ...], _Bundle] = {}
    for i, lanes in holders.items():
        key = tuple(lanes)
        if key not in bundles:
            bundles[key] = _Bundle(to_ticks(slot_of[i]) / TICKS_PER_SECOND)
        bundles[key].add(i, links[i])
    return pause, path_of, bundles


def _sizes(slots: Iterable[float]) -> list[float]:
    """Up to four sizes, rising, that the slots are rounded up to."""
    sizes: list[float] = []
    for slot in sorted(slots, reverse=True):
        if not sizes or (slot < sizes[-1] / 1.3 and len(sizes) < 4):
            sizes.append(slot)
    return sizes[::-1]


def _packed(lists: Iterable[Sequence[int]]) -> tuple[Ints, Ints]:
    lists = list(lists)
    return np.array([0, *accumulate(map(len, lists))]), np.array(list(chain(*lists)))


def _draws(number: int, moves: int) -> Floats:
    """Return random numbers that ignore the seed, so that a plan depends on the network alone."""
    return Streams("aligned").generator(number).random((moves, 4))


def _refined(
    bundles: Sequence[_Bundle],
    counts: Ints,
    paths: Sequence[Sequence[int]],
    budgets: Floats,
    guess: float,
) -> float:
    """Return the longest common period from the exact curves, which the search interpolated."""
    top = min(b.longest * int(count) for b, count in zip(bundles, counts, strict=True))
    low, high = 0.0, min(top, 2 * guess, LONGEST_SPAN)
    for _ in range(4):
        spans = np.linspace(low, high, 129)
        loss = np.array([b.loss(spans / count) for b, count in zip(bundles, counts, strict=True)])
        totals = np.array([loss[list(own)].sum(axis=0) for own in paths])
        fits = (totals <= budgets[:, None]).all(axis=0)
        if fits.all():
            return high
        first = int(fits.argmin())
        low, high = float(spans[max(first - 1, 0)]), float(spans[first])
    return low


def _timetable(bundles: Sequence[_Bundle], counts: Sequence[int], span: float) -> Timetable | None:
    """Build the timetable with every period in whole ticks, so that their ratios are exact."""
    lcm = math.lcm(*counts)
    ticks = int(span * (1 - 1e-13) * TICKS_PER_SECOND) // lcm * lcm
    timetable: Timetable = {}
    for bundle, count in zip(bundles, counts, strict=True):
        active = ticks // count - to_ticks(bundle.slot)
        if active <= 0:
            return None
        timetable |= dict.fromkeys(bundle.links, (active / TICKS_PER_SECOND, bundle.slot))
    return timetable
