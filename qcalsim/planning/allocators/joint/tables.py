"""Each part's worst and mean Werner parameter, against its activation time and its setting."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.physics.brightness import BARELY_ON
from qcalsim.physics.curve import Curve
from qcalsim.physics.link import Link

NODES = 256  # evenly spaced in ln(activation time)
LONGEST = 1e9  # seconds; this stands for never calibrating
_HOPELESS = 4.0  # a loss of ln(werner) after which pairs are no use to anyone
_CATMULL_ROM = np.array([[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]]) / 2
_CUBICS = np.kron(_CATMULL_ROM, np.eye(2))  # from four nodes to coefficients, for worst and mean


class Logs(NamedTuple):
    """Logarithms of each part's figures, or their derivatives."""

    worst: Floats
    """The Werner parameter at the end of an activation."""
    mean: Floats
    """The same, on average over the activation."""
    fresh: Floats
    success: Floats


class Tables:
    """A part has a row for each measured point of its source, if its setting is free, and else one.
    A setting is a ``segment``, from one row to the next, and a ``share`` of the way along it."""

    def __init__(self, parts: Sequence[Link]) -> None:
        self.lowest, self.highest = np.array([_log_range(part) for part in parts]).T
        self.step = np.maximum(self.highest - self.lowest, 1e-9) / (NODES - 1)
        rows: list[Floats] = []
        points, self.rows_of = [], []
        for part, low, step in zip(parts, self.lowest.tolist(), self.step.tolist(), strict=True):
            own = [(0.0, 1.0, part.curve)]
            if part.has_free_setting and part.settings.brightness:
                measured = zip(*(x.tolist() for x in part.settings.brightness.points), strict=True)
                own = [(s, p, part.curve_for(part.curve.drift, best)) for s, p, best in measured]
            self.rows_of.append(range(len(rows), len(rows) + len(own)))
            rows += [_row(curve, low, step) for *_, curve in own]
            points += [
                (setting, success, max(curve.fresh, 1e-9)) for setting, success, curve in own
            ]
        self.werner = np.array(rows)
        """By row, node and then worst or mean. There is a spare node at each end."""
        self._windows = np.lib.stride_tricks.sliding_window_view(self.werner.ravel(), 8)
        self.setting, self.success, self.fresh = np.array(points).T
        self.first = np.array([each.start for each in self.rows_of])
        self.last = np.array([each[-1] for each in self.rows_of])
        self.adjustable = np.array([len(each) > 1 for each in self.rows_of])
        self.is_uneven = [_is_uneven(self.success[x], self.fresh[x]) for x in self.rows_of]
        """Whether a source can have a best setting on more than one of its segments."""

    def segments(self, part: int) -> list[int]:
        """Those of a part's segments on which its source makes pairs."""
        return [x for x in self.rows_of[part][:-1] if self.success[x] or self.success[x + 1]]

    def shares_allowed(self, segment: Ints) -> tuple[Floats, Floats]:
        """The lowest and highest share, which keep clear of a point with no pairs."""
        low, high = (BARELY_ON * (self.success[x] == 0) for x in (segment, segment + 1))
        return low, 1 - high

    def at(self, log_time: Floats, segment: Ints, share: Floats) -> tuple[Logs, Logs, Logs]:
        """The logarithms, and their derivatives by ``log_time`` and by ``share``."""
        place = ((log_time - self.lowest) / self.step).clip(0, NODES - 1)
        node = np.minimum(place.astype(np.int64), NODES - 2)
        along, end = place - node, segment + self.adjustable
        near = self._windows[2 * (segment * (NODES + 2) + node)]
        change = self._windows[2 * (end * (NODES + 2) + node)] - near
        a, b, c, d = (_CUBICS @ (near + change * share[:, None]).T).reshape(4, 2, -1)
        werner = np.maximum(a + along * (b + along * (c + along * d)), 1e-9)
        by_time = (b + along * (2 * c + 3 * along * d)) / (werner * self.step)
        a, b, c, d = (_CUBICS @ change.T).reshape(4, 2, -1)
        by_share = (a + along * (b + along * (c + along * d))) / werner
        starts = np.array([self.fresh[segment], self.success[segment]])
        rises = np.array([self.fresh[end], self.success[end]]) - starts
        source, none = starts + rises * share, np.zeros(len(share))
        return (
            Logs(*np.log(werner), *np.log(source)),
            Logs(by_time[0], by_time[1], none, none),
            Logs(*by_share, *(rises / source)),
        )


def _is_uneven(success: Floats, fresh: Floats) -> bool:
    """Not if each step gives more pairs and worse ones, at a cost that never falls."""
    if len(success) < 3:
        return False
    order = slice(None, None, 1 if success[-1] > success[0] else -1)
    more, worse = np.diff(success[order]), -np.diff(fresh[order])
    return bool((more <= 0).any() or (np.diff(worse / more) < -1e-12).any())


def _log_range(part: Link) -> tuple[float, float]:
    """The shortest and the longest activation that are worth trying."""
    curve = part.curve
    if part.fixed_activation or curve.rate == 0:
        low = high = min(part.fixed_activation or LONGEST, LONGEST)
    else:
        high = max(min(curve.age_at(_HOPELESS), part.max_activation, LONGEST), 1e-9)
        slight = min(curve.age_at(0.01 * min(curve.loss(math.inf), 1.0)), high)
        # A calibration that takes no time is best run endlessly, so stop where little is gained.
        low = min(slight, part.calibration_time) / 1000 if part.calibration_time else slight / 100
    return math.log(min(max(low, 1e-7), high)), math.log(high)


@lru_cache(maxsize=4096)
def _row(curve: Curve, lowest: float, step: float) -> Floats:
    ages = np.exp(lowest + step * np.arange(-1, NODES + 1))
    middles, gaps = (ages[1:] + ages[:-1]) / 2, np.diff(ages)
    first = ages[0] * (np.arange(64) + 0.5) / 64
    werner = curve.werner(np.concatenate([ages, middles, first]))
    worst, between, early = np.split(werner, [len(ages), 2 * len(ages) - 1])
    areas = gaps * (worst[:-1] + 4 * between + worst[1:]) / 6  # Simpson's rule
    return np.column_stack([worst, np.append(ages[0] * early.mean(), areas).cumsum() / ages])
