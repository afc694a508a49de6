"""How good a link's pairs really are at each moment, whatever its policy believes."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qcalsim.basics.ticks import LONGEST_TIME, TICKS_PER_SECOND, to_ticks
from qcalsim.errors import InputError, shown
from qcalsim.physics.compensator import (
    Correction,
    angle_after,
    error_angle,
    seconds_to_close,
    werner_factor,
)
from qcalsim.physics.curve import Curve
from qcalsim.physics.drift import NO_DRIFT, DriftProcess
from qcalsim.physics.trail import Trail, TrailLog
from qcalsim.physics.werner import to_werner

FLAT = Curve(NO_DRIFT, 1.0)
MAX_SCALED_LOSS = 12.0  # past this loss a curve is too close to 0 to be scaled back up


class ProbeRun(NamedTuple):
    """Probes and calibrations that a link can go through with no events. Times are in ticks."""

    now: int
    first: int
    """When the first probe ends, and gives its reading."""
    horizon: int
    """The last probe ends before this."""
    spacing: int
    """From one reading, or the end of a calibration, to the next reading."""
    pause: int
    """The length of a calibration."""
    good: float
    """After a reading above this, the link goes on."""
    low: float
    """After a reading under this, it calibrates. Any other reading ends the run."""


Readings = tuple[list[int], float | None]
"""The outcome of a ``ProbeRun``: the counts of good readings before each calibration and after the
last, and the reading that ended the run (None if its last probe has not been read)."""


class LinkFidelity:
    """A link that follows its drift curve. Times are in ticks, and never go back.

    A pair made at ``t`` has the Werner parameter ``scale * curve.werner(t - origin)``. The curve
    and the scale change with calibrations, events and random drift, and ``trail`` lists them.
    """

    is_random = False
    """Whether the link strays from its curve, and so needs ``draw_from``."""
    step: float | None = None
    """Seconds between calls of ``advance``; None if the link needs none."""

    def __init__(self, curve: Curve) -> None:
        self._curve, self._log = curve, TrailLog(curve)
        self.origin = 0
        self.unexplained_loss = 0.0
        """Loss from an earlier curve that this one never reaches."""

    def take_up(self, origin: int, now: int, random: Callable[[], np.random.Generator]) -> None:
        """Start to simulate the link at ``now``. Its last calibration ended at ``origin``."""
        self.calibrate(origin)

    def draw_from(self, random: np.random.Generator, now: int, cycle: float = 0.0) -> None:
        """Take random numbers from this generator from ``now`` on. In a default warm-up ``cycle``
        is the seconds between calibrations, and steps may be longer in proportion."""

    def calibrate(self, now: int) -> None:
        """Restore the link, at the end of a calibration."""
        self.origin, self.unexplained_loss = now, 0.0
        self._log.add(now, self._curve, 1.0)

    def converge(self, now: int, start: int, latest: float, gain: float) -> Correction:
        """Predict how a compensator that begins at ``start`` ends: at its target, or at ``latest``.
        The angle that it must close is the one at ``now``, when the link went down."""
        best = self._curve.fresh / self._curve.residual
        angle, goal = error_angle(self.werner(now) / best), error_angle(self._curve.residual)
        end = start + to_ticks(seconds_to_close(angle, goal, gain))
        if end <= latest:
            return Correction(end)
        angle_left = angle_after(angle, (latest - start) / TICKS_PER_SECOND, gain)
        return Correction(int(latest), True, best * float(werner_factor(angle_left)))

    def finish(self, correction: Correction) -> None:
        """End a calibration with the outcome that ``converge`` predicted."""
        if not correction.gives_up or correction.reached is not None:
            self.calibrate(correction.end)
        if correction.reached is not None:
            self.jump_to(correction.end, correction.reached)

    def jump_to(self, now: int, werner: float) -> None:
        """Take this Werner parameter, and drift on from there."""
        self._pass_through(now, werner, self._curve.loss(self._age(now)))

    def set_age(self, now: int, age: int, werner: float | None) -> None:
        """Go on from ``age`` on the curve, at this Werner parameter or else at the curve's own."""
        self.calibrate(now)
        self.origin = now - age
        self.jump_to(now, float(self._curve.werner(self._age(now))) if werner is None else werner)

    def change_curve(self, now: int, curve: Curve) -> None:
        """Go on from the age at which ``curve`` has fallen as low as the link's own curve has."""
        werner, age = self.werner(now), self._age(now)
        fresh_ratio = curve.fresh / self._curve.fresh
        lost = max(self._curve.loss(age) + self.unexplained_loss + math.log(fresh_ratio), 0.0)
        same_age = curve.age_at(lost)
        if same_age < LONGEST_TIME and (lost or same_age < age):
            self.origin = now - math.ceil(same_age * TICKS_PER_SECOND)
        reached = curve.loss(self._age(now))
        self._curve = curve
        self.unexplained_loss = lost - reached if lost > reached else 0.0
        self._pass_through(now, werner, reached)

    def advance(self, now: int) -> None:
        """Take one step of a drift that has a ``step``."""

    def probe_ahead(self, run: ProbeRun) -> Readings | None:
        """Do all the probes of ``run`` at once, with exact readings; None if unable to."""
        return None

    def werner(self, now: float) -> float:
        curve, scale = self._log.last
        return scale * curve.fresh * math.exp(-curve.loss(self._age(now)))

    @property
    def above_curve(self) -> float:
        """The factor by which the link is known to be above its curve, or else 1."""
        return 1.0 if self.is_random else max(self._log.last[1], 1.0)

    def trail(self, until: int) -> Trail:
        """The link's fidelity from the last ``forget`` up to ``until``, which is the present."""
        return self._log.trail()

    def forget(self) -> None:
        """Discard the entries that ``trail`` has already returned."""
        self._log.forget()

    def _age(self, now: float) -> float:
        return max(now - self.origin, 0) / TICKS_PER_SECOND

    def _pass_through(self, now: int, werner: float, loss: float) -> None:
        """Scale the curve so that it gives ``werner`` at the age where it has lost ``loss``."""
        if loss < MAX_SCALED_LOSS:
            self._log.add(now, self._curve, werner / self._curve.fresh * math.exp(loss))
        else:
            self._log.add(now, FLAT, werner)


class SteppedFidelity(LinkFidelity):
    """A link that takes each fidelity from a user's ``DriftProcess``, and holds it for a step."""

    is_random = True

    def __init__(self, curve: Curve, process: DriftProcess) -> None:
        super().__init__(curve)
        self._process: DriftProcess | None = copy.deepcopy(process)
        self.step = process.step

    def take_up(self, origin: int, now: int, random: Callable[[], np.random.Generator]) -> None:
        self.calibrate(origin)
        self._random, step = random(), to_ticks(self.step or 1.0)
        for tick in range((origin // step + 1) * step, now + 1, step):
            self.advance(tick)

    def draw_from(self, random: np.random.Generator, now: int, cycle: float = 0.0) -> None:
        self._random = random

    def calibrate(self, now: int) -> None:
        super().calibrate(now)
        if self._process:
            self._process.calibrate(now / TICKS_PER_SECOND)
            self._process_werner, self._factor = self._curve.fresh, 1.0
            self._log.add(now, FLAT, self._process_werner)

    def jump_to(self, now: int, werner: float) -> None:
        if self._process:
            self._factor = werner / self._process_werner if self._process_werner else 1.0
            self._log.add(now, FLAT, werner)
        else:
            super().jump_to(now, werner)

    def change_curve(self, now: int, curve: Curve) -> None:
        super().change_curve(now, curve)
        self._process = None

    def advance(self, now: int) -> None:
        if self._process:
            time, best = now / TICKS_PER_SECOND, self._curve.best
            fidelity = self._process.next_fidelity(time, best, self._random)
            if not isinstance(fidelity, int | float | np.floating) or not 0 <= fidelity <= 1:
                cause = f"next_fidelity must give 0 to 1, not {shown(fidelity)}"
                raise InputError(cause, ("drift",))
            self._process_werner = to_werner(float(fidelity)) * self._curve.residual
            self._log.add(now, FLAT, min(max(self._process_werner * self._factor, -1 / 3), 1.0))
