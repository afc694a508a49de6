"""The true fidelity of a link whose drift is a fibre's motion."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.basics.ticks import TICKS_PER_SECOND, to_ticks
from qcalsim.physics.compensator import (
    Correction,
    angle_after,
    angle_between,
    drawn_towards,
    seconds_to_close,
)
from qcalsim.physics.curve import Curve
from qcalsim.physics.fibre import FibreDrift, FibreMotion, States
from qcalsim.physics.link_fidelity import FLAT, LinkFidelity
from qcalsim.physics.trail import Trail, TrailLog
from qcalsim.physics.werner import to_werner

_LONGEST_CORRECTION = 86_400 * TICKS_PER_SECOND  # ends a correction that has no time-out


class FibreFidelity(LinkFidelity):
    """A link's fidelity, from the overlap of its fibre's state with the last calibrated state.

    States cost no events: they are read when something asks. After an event gives the link a
    drift curve, it leaves the fibre and follows that.
    """

    is_random = True

    def __init__(self, curve: Curve, fibre: FibreDrift, motion: FibreMotion) -> None:
        super().__init__(curve)
        self._factor, self._motion, self._later = fibre.werner_factor, motion, motion.forward()
        self._target_angle = fibre.target_angle(curve.residual)
        self._log = TrailLog(FLAT)
        self._on_fibre, self._best = True, to_werner(curve.best)
        self._ticks, self._states = _in_ticks(next(self._later))
        self._logged = 0
        """How many of ``_states`` are already in the trail."""

    def take_up(self, origin: int, now: int, random: Callable[[], np.random.Generator]) -> None:
        parts, earlier = [(self._ticks, self._states)], self._motion.backward()
        while parts[-1][0][0] > origin and (stretch := next(earlier, None)):
            parts.append(_in_ticks(stretch))
        self._ticks, self._states = (np.concatenate(x[::-1]) for x in zip(*parts, strict=True))
        self._ticks[0] = min(self._ticks[0], origin)
        self._logged = self._index_at(origin) + 1
        self._reference = np.roll(self._states[self._logged - 1], 1)  # an arbitrary earlier one
        self.calibrate(origin)

    def calibrate(self, now: int) -> None:
        if self._on_fibre:
            index = self._index_at(now)  # first, since it may replace ``_states``
            state, angle = self._states[index], self._target_angle
            reference = drawn_towards(self._reference, state, angle) if angle else state
            self._set_reference(now, reference)
        else:
            super().calibrate(now)

    def converge(self, now: int, start: int, latest: float, gain: float) -> Correction:
        """The fibre goes on moving, and the compensator chases each of its states in turn."""
        if not self._on_fibre:
            return super().converge(now, start, latest, gain)
        latest = int(min(latest, start + _LONGEST_CORRECTION))
        reference, tick, goal = self._reference, start, self._target_angle
        while tick < latest:
            index = self._index_at(tick)
            state, until = self._states[index], min(int(self._ticks[index + 1]), latest)
            angle = angle_between(reference, state)
            end = tick + to_ticks(seconds_to_close(angle, goal, gain))
            if end < until:
                return Correction(end, False, drawn_towards(reference, state, goal))
            angle_left = angle_after(angle, (until - tick) / TICKS_PER_SECOND, gain)
            reference, tick = drawn_towards(reference, state, angle_left), until
        return Correction(latest, True, reference)

    def finish(self, correction: Correction) -> None:
        if not isinstance(correction.reached, np.ndarray):
            super().finish(correction)
        elif self._on_fibre:
            self._set_reference(correction.end, correction.reached)
        else:
            self.calibrate(correction.end)

    def jump_to(self, now: int, werner: float) -> None:
        if self._on_fibre:
            self._log_until(now)
            before = self.werner(now)
            self._level *= werner / before if before else 1.0
            self._log.add(now, FLAT, self.werner(now))
        else:
            super().jump_to(now, werner)

    def change_curve(self, now: int, curve: Curve) -> None:
        self._log_until(now)
        super().change_curve(now, curve)
        self._on_fibre = False

    def werner(self, now: float) -> float:
        if not self._on_fibre:
            return super().werner(now)
        index = self._index_at(round(now))
        werner = self._level * self._factor(float(self._states[index].dot(self._reference)))
        return werner if -1 / 3 <= werner <= 1 else min(max(werner, -1 / 3), 1.0)

    def trail(self, until: int) -> Trail:
        self._log_until(until)
        return super().trail(until)

    def _set_reference(self, now: int, reference: Floats) -> None:
        self._log_until(now)
        self.origin, self._reference, self._level = now, reference, self._best
        self._log.add(now, FLAT, self.werner(now))

    def _index_at(self, tick: int) -> int:
        """The index of the state that holds at ``tick``. At least one more state follows it."""
        while (after := int(self._ticks.searchsorted(tick, "right"))) == len(self._ticks):
            past = max(self._logged - 1, 0)
            ticks, states = _in_ticks(next(self._later))
            self._ticks = np.concatenate((self._ticks[past:], ticks))
            self._states = np.concatenate((self._states[past:], states))
            self._logged -= past
        return after - 1

    def _log_until(self, now: int) -> None:
        if self._on_fibre and (stop := self._index_at(now) + 1) > self._logged:
            new, self._logged = slice(self._logged, stop), stop
            werner = self._level * self._factor(self._states[new] @ self._reference)
            self._log.extend(self._ticks[new], np.minimum(np.maximum(werner, -1 / 3), 1.0), FLAT)


def _in_ticks(states: States) -> tuple[Ints, Floats]:
    return np.rint(states.times * TICKS_PER_SECOND).astype(np.int64), states.vectors
