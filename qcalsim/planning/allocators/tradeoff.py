"""A link's availability as a function of the fidelity loss allowed on it, sampled by age."""

from __future__ import annotations

import math

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.basics.ticks import LONGEST_TIME
from qcalsim.physics.link import Link

SHORTEST_CALIBRATION = 1e-9
"""An instant calibration has no best period, so optimisers count it as one tick."""

_CELLS_A_DECADE = 12
_SPLIT = np.linspace(0, 1, 33)[1:-1]


def nonzero_calibration(link: Link) -> float:
    return max(link.calibration_time, SHORTEST_CALIBRATION)


def longest(link: Link, budget: float) -> float:
    """The longest activation that keeps the link's floor and loses at most ``budget``."""
    age = min(link.max_activation, link.curve.age_at(budget))
    return age if math.isinf(age) else min(age, LONGEST_TIME)


class Tradeoff:
    """A link's loss and gain, ``ln a/(a+c)``, at the edges and middles of cells of ages.

    The last edge may be infinite, for never calibrating. No plan can use the ages in that cell.
    """

    def __init__(self, link: Link, edges: Floats) -> None:
        self.link, self.edges = link, edges
        self.ages = np.repeat(edges, 2)[:-1]
        self.ages[1::2] = (edges[:-1] + edges[1:]) / 2
        self.loss = link.curve.losses(self.ages)
        self.gain = -np.log1p(nonzero_calibration(link) / self.ages)

    @classmethod
    def spanning(cls, link: Link, low: float, high: float) -> Tradeoff:
        top = min(high, LONGEST_TIME)
        grid = np.geomspace(low, top, 2 + int(_CELLS_A_DECADE * math.log10(top / low)))
        return cls(link, _between(np.append(grid, link.curve.landmarks), low, high))

    def between(self, low: float, high: float) -> Tradeoff:
        """The part of this tradeoff from ``low`` to ``high``."""
        low, high = max(low, self.edges[0]), min(high, self.edges[-1])
        return Tradeoff(self.link, _between(self.edges, low, high))

    def best(self, price: float) -> int:
        """The sample with the most profit: gain less ``price`` times loss."""
        return int((self.gain - price * self.loss).argmax())

    def unsampled_profit(self, price: float) -> Floats:
        """For each cell, how far the profit within it could pass the best sample's.

        A function that bends one way across a cell leaves its chord by at most twice what it
        does in the middle. Corners are edges, so gain and loss are smooth within a cell.
        """
        profit = self.gain - price * self.loss
        sampled = np.maximum(np.maximum(profit[:-1:2], profit[2::2]), profit[1::2])
        bend = _bend(self.gain) + price * _bend(self.loss)
        return sampled + np.where(np.isinf(self.edges[1:]), 0.0, bend) - profit.max()

    def refined(self, cells: Floats) -> Tradeoff:
        """Return the tradeoff with finer cells wherever the entry in ``cells`` is above 0."""
        low, high = self.edges[:-1][cells > 0], self.edges[1:][cells > 0]
        if not len(low):
            return self
        return Tradeoff(self.link, np.union1d(self.edges, low + np.outer(_SPLIT, high - low)))

    def has_diminishing_returns(self) -> bool:
        """Whether each further unit of loss gains no more than the one before."""
        steps, gains = np.diff(self.loss), np.diff(self.gain)
        cost, noise = steps[gains > 0] / gains[gains > 0], 1e-14 / gains[gains > 0]
        return bool((cost + noise >= np.maximum.accumulate(cost - noise) * (1 - 1e-6)).all())


def _between(ages: Floats, low: float, high: float) -> Floats:
    inner = ages[(ages > low) & (ages < high) & (ages <= LONGEST_TIME)]
    return np.union1d(inner, [low, high])


def _bend(values: Floats) -> Floats:
    return np.abs(values[:-1:2] + values[2::2] - 2 * values[1::2])
