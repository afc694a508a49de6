"""How far a link's loss strays from its mean curve, by what a plan knows of its drift."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.physics.curve import Curve
from qcalsim.physics.drift import DriftProcess
from qcalsim.physics.fibre import FibreDrift, RunTime
from qcalsim.scenario.scenario import Scenario
from qcalsim.theory.walk import WalkAngles, angle_of_loss


@dataclass(frozen=True)
class Scatter:
    """The distribution of a link's loss at each age. In this base class it follows its curve."""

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
    """The scatter under `[random_drift]`. Steps are not timed from a calibration, so each age is
    taken at a different point between two steps."""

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
class ProcessScatter(Scatter):
    """The scatter of a random ``DriftProcess``, built in or a user's own, ``during`` a run."""

    during: RunTime

    def within(self, ages: Floats, losses: Floats) -> Floats:
        assert isinstance(self.curve.drift, DriftProcess)
        return self.curve.drift.chances_within(self.curve, self.during, ages, losses)


@dataclass(frozen=True)
class FibreScatter(ProcessScatter):
    """The scatter of a fibre's motion, whose states renewal theory can also follow."""

    fibre: FibreDrift

    @property
    def headroom(self) -> float:
        return -math.log(self.curve.residual)

    def overlaps(self, losses: Floats) -> Floats:
        return self.fibre.overlap_for(np.exp(-losses))


def scatter_of(curve: Curve, scenario: Scenario) -> Scatter:
    if curve.drift.step:
        during = RunTime(scenario.wall_clock, scenario.duration)
        if isinstance(curve.drift, FibreDrift):
            return FibreScatter(curve, during, curve.drift)
        return ProcessScatter(curve, during)
    if scenario.random_drift and curve.rate != 0:
        return WalkScatter(curve, scenario.random_drift.step)
    return Scatter(curve)
