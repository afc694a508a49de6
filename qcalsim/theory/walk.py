"""The distribution of the angle that a random walk of the polarisation has turned.

On the group of rotations, the density of the angle θ over sin(θ/2) is a series of sin νθ, with
ν = l + ½. A step by δ about a random axis multiplies each term by sin νδ / (2ν sin(δ/2)), which for
small steps is exp(−l(l + 1)·loss/2). So any number of steps costs one sine transform.
"""

from __future__ import annotations

import math

import numpy as np

from qcalsim.basics.arrays import Floats

_CELLS = 192


def angle_of_loss(loss: Floats) -> Floats:
    """The rotation angle that leaves exp(−loss) of the Werner parameter."""
    return 2 * np.arcsin(np.sqrt(-0.75 * np.expm1(-np.maximum(loss, 0.0))))


class WalkAngles:
    """A grid of angles in equal cells. A distribution on it is a row of sine-series terms."""

    def __init__(self, highest: float, reach: float) -> None:
        """Cover angles up to ``highest``, for walks that lose up to ``reach`` more on average.
        Walks that stray far beyond ``highest`` are then too rare to matter."""
        widest = min(highest + 3 * math.sqrt(3 * min(reach, 10.0)) + 1e-9, math.pi)
        self.edges = np.linspace(0, widest, _CELLS + 1)
        self.middles = (self.edges[1:] + self.edges[:-1]) / 2
        self._frequencies = (np.arange(_CELLS) + 0.5) * (math.pi / widest)
        self._sines = np.sin(self.middles / 2)
        self._known: dict[tuple[float, float], Floats] = {}

    def unturned(self) -> Floats:
        """The terms for angle 0, smoothed over a cell or two so that the series does not ring."""
        terms = self._frequencies * np.exp(-((self._frequencies * self.edges[1]) ** 2) / 2)
        return terms / self.chances(terms).sum()

    def stepped(self, terms: Floats, loss: Floats, steps: Floats) -> Floats:
        """The terms of each row after ``steps`` equal steps that have this mean ``loss`` in all. A
        fraction of a step is one shorter step."""
        each = np.minimum(loss, 50.0) / np.maximum(steps, 1e-9)
        # Rounded, the steps of an exponential curve are all alike, and their factors can be reused.
        keys = zip(each.round(15).tolist(), steps.round(9).tolist(), strict=True)
        return terms * np.array([self._factors(*key) for key in keys])  # type: ignore[no-any-return]

    def chances(self, terms: Floats) -> Floats:
        """The chance that the angle lies in each cell."""
        from scipy.fft import dst

        return dst(terms, 4, norm="ortho") * self._sines  # type: ignore[no-any-return]

    def terms(self, chances: Floats) -> Floats:
        """The inverse of ``chances``."""
        from scipy.fft import dst

        return dst(chances / self._sines, 4, norm="ortho")  # type: ignore[no-any-return]

    def within(self, chances: Floats, angles: Floats) -> Floats:
        """For each row, the chance of being within each of that row's ``angles``."""
        sums = np.cumsum(chances, axis=1) - chances
        place = np.minimum(angles / self.edges[1], _CELLS - 1e-9)
        cell = place.astype(np.int64)
        rows = np.arange(len(chances))[:, None]
        return sums[rows, cell] + (place - cell) * chances[rows, cell]

    def _factors(self, each: float, steps: float) -> Floats:
        """The factors that ``steps`` steps, each with the mean loss ``each``, put on the terms."""
        if (each, steps) not in self._known:
            whole, rest = divmod(steps, 1)
            factors = self._one_step(each) ** int(whole)
            self._known[each, steps] = factors * self._one_step(each * rest) if rest else factors
        return self._known[each, steps]

    def _one_step(self, loss: float) -> Floats:
        angle = max(2 * math.asin(math.sqrt(-0.75 * math.expm1(-max(loss, 0.0)))), 1e-12)
        return np.sin(self._frequencies * angle) / (2 * self._frequencies * math.sin(angle / 2))
