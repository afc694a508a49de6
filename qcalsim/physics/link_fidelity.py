"""How good a link's pairs really are at each moment, whatever its policy believes."""

from __future__ import annotations

import copy
import math

import numpy as np

from qcalsim.basics.ticks import LONGEST_TIME, TICKS_PER_SECOND
from qcalsim.errors import InputError, shown
from qcalsim.physics.curve import Curve
from qcalsim.physics.drift import NO_DRIFT, DriftProcess
from qcalsim.physics.werner import to_werner

FLAT = Curve(NO_DRIFT, 1.0)
_LOST = 12.0  # past this loss a curve is too close to 0 to be scaled back up


class LinkFidelity:
    """A link that follows its drift curve. Times are in ticks.

    A pair made at ``t`` has the Werner parameter ``scale * curve.werner(t - origin)``, where
    ``scaled_curve`` is that curve and scale.
    """

    step: float | None = None
    """Seconds between calls of ``advance``; None if the link needs none."""

    def __init__(self, curve: Curve) -> None:
        self._curve = curve

    def calibrate(self, now: int) -> None:
        """A calibration has ended."""
        self.origin = now
        self.scaled_curve = self._curve, 1.0
        self.unexplained_loss = 0.0
        """Loss from an earlier curve that this one never reaches."""

    def werner(self, now: float) -> float:
        curve, scale = self.scaled_curve
        return scale * curve.fresh * math.exp(-curve.loss(self._age(now)))

    def jump_to(self, now: int, werner: float) -> None:
        """Take this Werner parameter, and drift on from there."""
        self._pass_through(werner, self._curve.loss(self._age(now)))

    def change_curve(self, now: int, curve: Curve) -> None:
        """Go on from the age at which ``curve`` has fallen as low as the link's own curve has."""
        werner, age = self.werner(now), self._age(now)
        higher = curve.fresh / self._curve.fresh
        lost = max(self._curve.loss(age) + self.unexplained_loss + math.log(higher), 0.0)
        same_age = curve.age_at(lost)
        if same_age < LONGEST_TIME and (lost or same_age < age):
            self.origin = now - math.ceil(same_age * TICKS_PER_SECOND)
        reached = curve.loss(self._age(now))
        self._curve = curve
        self.unexplained_loss = lost - reached if lost > reached else 0.0
        self._pass_through(werner, reached)

    def draw_from(self, random: np.random.Generator) -> None:
        """Take random numbers from this generator from now on."""

    def catch_up(self, now: int) -> None:
        """Drift from the last calibration to ``now``, which is when the simulation takes it up."""

    def advance(self, now: int) -> None:
        """Take one step."""

    def warm_up_step(self, cycle: float) -> float | None:
        """``step`` in a default warm-up, on a link that calibrates every ``cycle`` seconds."""
        return self.step

    def _age(self, now: float) -> float:
        return max(now - self.origin, 0) / TICKS_PER_SECOND

    def _pass_through(self, werner: float, loss: float) -> None:
        """Scale the curve so that it gives ``werner`` at the age where it has lost ``loss``."""
        if loss < _LOST:
            self.scaled_curve = self._curve, werner / self._curve.fresh * math.exp(loss)
        else:
            self.scaled_curve = FLAT, werner


class SteppedFidelity(LinkFidelity):
    """A link that takes each fidelity from a user's ``DriftProcess``, and holds it for a step."""

    def __init__(self, curve: Curve, process: DriftProcess) -> None:
        super().__init__(curve)
        self._process: DriftProcess | None = copy.deepcopy(process)
        self.step = process.step

    def calibrate(self, now: int) -> None:
        super().calibrate(now)
        if self._process:
            self._process.calibrate(now / TICKS_PER_SECOND)
            self._own, self._factor = self._curve.fresh, 1.0
            self.scaled_curve = FLAT, self._own

    def jump_to(self, now: int, werner: float) -> None:
        if self._process:
            self._factor = werner / self._own if self._own else 1.0
            self.scaled_curve = FLAT, werner
        else:
            super().jump_to(now, werner)

    def change_curve(self, now: int, curve: Curve) -> None:
        super().change_curve(now, curve)
        self._process = None

    def draw_from(self, random: np.random.Generator) -> None:
        self._random = random

    def catch_up(self, now: int) -> None:
        step = round((self.step or 1.0) * TICKS_PER_SECOND)
        for tick in range((self.origin // step + 1) * step, now + 1, step):
            self.advance(tick)

    def advance(self, now: int) -> None:
        if self._process:
            time, best = now / TICKS_PER_SECOND, self._curve.best
            fidelity = self._process.next_fidelity(time, best, self._random)
            if not isinstance(fidelity, int | float | np.floating) or not 0 <= fidelity <= 1:
                raise InputError(
                    f"next_fidelity must give 0 to 1, not {shown(fidelity)}", ("drift",)
                )
            self._own = to_werner(float(fidelity))
            self.scaled_curve = FLAT, min(max(self._own * self._factor, -1 / 3), 1.0)
