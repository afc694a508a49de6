"""How far a link's loss strays from its mean curve, by what a plan knows of its drift."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.physics.curve import Curve
from qcalsim.physics.fibre import ANGLES, FibreDrift, RunTime
from qcalsim.scenario.scenario import Scenario
from qcalsim.theory.walk import WalkAngles, angle_of_loss

_OUTWARDS = np.cos((np.arange(6) + 0.5) * math.pi / 12)  # cosines, spread over a half circle


@dataclass(frozen=True)
class Scatter:
    """None at all: the link follows its curve."""

    curve: Curve

    @property
    def headroom(self) -> float:
        """How far above its fresh ``ln(werner)`` the link can stray. Losses count from there."""
        return 0.0

    def within(self, ages: Floats, losses: Floats) -> Floats:
        """The chance that at each age (row) its loss is at most each of ``losses`` (column)."""
        return (self.curve.losses(ages)[:, None] <= losses).astype(float)


@dataclass(frozen=True)
class WalkScatter(Scatter):
    """`[random_drift]`. The walk's steps keep to their own times, so each age is taken at another
    point between two steps."""

    step: float

    def within(self, ages: Floats, losses: Floats) -> Floats:
        since_step = self.step * ((np.arange(len(ages)) * 0.7548776662466927 + 0.5) % 1)
        walked_for = np.maximum(ages - since_step, 0.0)
        walked = self.curve.losses(walked_for)
        grid = WalkAngles(float(angle_of_loss(losses[-1:])[0]), float(walked.max()))
        chances = grid.chances(grid.stepped(grid.unturned(), walked, walked_for / self.step))
        left = losses - since_last_step(self.curve, ages, walked)[:, None]
        turned = grid.within(chances, angle_of_loss(left)).clip(0, 1)
        return np.where(walked[:, None] > 0, turned, left >= 0)


def since_last_step(curve: Curve, ages: Floats, walked: Floats) -> Floats:
    """What a walking link has lost along its curve, beyond the mean loss ``walked``."""
    return np.minimum(curve.losses(ages), 50.0) - np.minimum(walked, 50.0)


@dataclass(frozen=True)
class FibreScatter(Scatter):
    fibre: FibreDrift
    during: RunTime

    @property
    def headroom(self) -> float:
        return -math.log(self.curve.residual)

    def overlaps(self, losses: Floats) -> Floats:
        return self.fibre.overlap_for(np.exp(-losses))

    def within(self, ages: Floats, losses: Floats) -> Floats:
        angles = np.arccos(self.overlaps(losses).clip(-1, 1))
        start = self.fibre.target_angle(self.curve.residual)
        if not start:
            return self._turned_within(ages, angles)
        # It sets out from the target's angle. A turn keeps its direction, so it heads outwards.
        chances = np.zeros((len(ages), len(angles)))
        for cosine in _OUTWARDS:
            half_chord = np.sqrt(np.maximum(angles**2 - start**2 * (1 - cosine**2), 0.0))
            chances += self._turned_within(ages, half_chord - start * cosine)
        return chances / len(_OUTWARDS)

    def _turned_within(self, ages: Floats, angles: Floats) -> Floats:
        turns = self.fibre.turns(self.during)
        row = np.interp(ages, turns.ages, np.arange(len(turns.ages)))
        column = np.interp(angles, ANGLES, np.arange(len(ANGLES)))
        return _between(_between(turns.within, row).T, column).T * (angles >= 0)


def _between(table: Floats, rows: Floats) -> Floats:
    """The table's rows at fractional places."""
    low = np.minimum(rows.astype(np.int64), len(table) - 2)
    return table[low] + (rows - low)[:, None] * (table[low + 1] - table[low])


def scatter_of(curve: Curve, scenario: Scenario) -> Scatter | None:
    """None for a user's own random drift, of which a plan knows only the mean."""
    if isinstance(curve.drift, FibreDrift):
        return FibreScatter(curve, curve.drift, RunTime(scenario.wall_clock, scenario.duration))
    if curve.drift.step:
        return None
    if scenario.random_drift and curve.rate != 0:
        return WalkScatter(curve, scenario.random_drift.step)
    return Scatter(curve)
