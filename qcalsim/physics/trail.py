"""The record of a link's true fidelity, which the recorder empties batch by batch."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.physics.curve import Curve

_TIME_0 = np.zeros(1, np.int64)


class Trail(NamedTuple):
    """A link's true fidelity over time. From ``ticks[i]`` on, a new pair's Werner parameter is
    ``scale[i]`` times that of ``curves[curve[i]]`` at its age. A tick's last entry counts."""

    ticks: Ints
    scale: Floats
    curve: Ints
    curves: tuple[Curve, ...]


class TrailLog:
    """A growing ``Trail``. Of the entries before time 0, only the last is kept."""

    def __init__(self, curve: Curve) -> None:
        self._parts = [(_TIME_0, np.ones(1), curve)]
        self.last = curve, 1.0
        """The curve and scale of the latest entry."""

    def add(self, tick: int, curve: Curve, scale: float) -> None:
        if curve is not self.last[0] or scale != self.last[1]:
            self.extend(np.array([tick]), np.array([scale]), curve)

    def extend(self, ticks: Ints, scales: Floats, curve: Curve) -> None:
        if len(ticks):
            self.last = curve, float(scales[-1])
            if ticks[-1] <= 0:
                self._parts = [(_TIME_0, scales[-1:], curve)]
            else:
                self._parts.append((ticks if ticks[0] >= 0 else ticks.clip(0), scales, curve))

    def trail(self) -> Trail:
        ticks, scales, curves = zip(*self._parts, strict=True)
        if len(ticks) == 1:
            return Trail(ticks[0], scales[0], np.zeros(len(ticks[0]), np.int64), curves)
        distinct = {id(curve): curve for curve in curves}
        number = {key: i for i, key in enumerate(distinct)}
        which = np.repeat([number[id(curve)] for curve in curves], [len(part) for part in ticks])
        whole = Trail(np.concatenate(ticks), np.concatenate(scales), which, (*distinct.values(),))
        if len(distinct) == 1:  # so that the next look need not join the same parts again
            self._parts = [(whole.ticks, whole.scale, curves[0])]
        return whole

    def forget(self) -> None:
        """Keep only the latest entry, so that memory does not grow with the run."""
        curve, scale = self.last
        self._parts = [(_TIME_0, np.array([scale]), curve)]
