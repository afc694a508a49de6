"""`[random_drift]`: a random walk of the polarisation, whose mean is the link's drift curve."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.basics.ticks import TICKS_PER_SECOND, to_ticks
from qcalsim.physics.curve import Curve
from qcalsim.physics.link_fidelity import FLAT, MAX_SCALED_LOSS, LinkFidelity, ProbeRun, Readings
from qcalsim.physics.trail import Trail

WARM_UP_STEPS = 100
"""The most steps that one cycle takes in a default warm-up."""
_MOST_EARLIER_STEPS = 200  # steps that stand for the walk before ``take_up``
_FEWEST_AHEAD, _MOST_AHEAD = 160, 1 << 16  # steps that are worked out at once


class RandomWalk(LinkFidelity):
    """A link whose polarisation is rotated about a random axis at each step.

    A rotation by θ leaves a Bell pair the Werner parameter (1 + 2 cos θ) / 3, and for uniformly
    random axes the means of successive steps multiply. So θ is chosen to give what the curve has
    lost since the last step, and the mean over walks is the curve.

    Steps cost no events. They are worked out ahead, as if nothing would happen to the link, and
    those still to come are thrown away when something does. The n-th step of a run takes the same
    random number whatever the schedule.
    """

    is_random = True

    def __init__(self, curve: Curve, step: float) -> None:
        from qcalsim.physics.motion_loops import probed_walk, walk

        super().__init__(curve)
        self._walk, self._probed_walk, self._step_seconds = walk, probed_walk, step
        self._factor = 1.0
        self._restart(1.0, 0.0)
        self._ticks: Ints = np.empty(0, np.int64)
        """The ticks of the steps that have been worked out. The other arrays match this one."""
        self._taken, self._next, self._uncomputed_tick = 0, 0, math.inf
        self._step_ticks, self._size = to_ticks(step), _FEWEST_AHEAD

    def take_up(self, origin: int, now: int, random: Callable[[], np.random.Generator]) -> None:
        self.calibrate(origin)
        if steps := min(math.ceil((now - origin) / self._step_ticks), _MOST_EARLIER_STEPS):
            losses = self._curve.losses(np.arange(1, steps + 1) * (self._age(now) / steps))
            cosines, factors = self._walk(1.0, 0.0, losses, random().random(steps), 1.0, False)
            self._cosine, self._walked = float(cosines[-1]), float(losses[-1])
            self._pass_through(now, self._curve.fresh * float(factors[-1]), self._walked)

    def draw_from(self, random: np.random.Generator, now: int, cycle: float = 0.0) -> None:
        self._stop_at(now)
        self._step_ticks = to_ticks(max(self._step_seconds, cycle / WARM_UP_STEPS))
        self._random, self._draws = random, np.empty(0)
        self._next = self._first_draw = now // self._step_ticks + 1
        self._uncomputed_tick = self._next * self._step_ticks

    def calibrate(self, now: int) -> None:
        self._stop_at(now)
        super().calibrate(now)
        self._restart(1.0, 0.0)

    def jump_to(self, now: int, werner: float) -> None:
        self._stop_at(now)
        super().jump_to(now, werner)
        self._restart(werner / self._curve.fresh, self._curve.loss(self._age(now)))

    def change_curve(self, now: int, curve: Curve) -> None:
        self._stop_at(now)
        before, fresh_ratio = self._curve.loss(self._age(now)), curve.fresh / self._curve.fresh
        super().change_curve(now, curve)
        self._walked += curve.loss(self._age(now)) - before
        self._factor /= fresh_ratio

    def probe_ahead(self, run: ProbeRun) -> Readings | None:
        """Do the probes in one compiled loop. This needs an exponential curve."""
        curve, step = self._curve, self._step_ticks
        if not curve.rate or run.spacing > 2**60 or step > 2**40:
            return None
        self._stop_at(run.now)
        if self._log.last[0] is not curve:
            return None
        horizon = min(run.horizon, run.first + _MOST_AHEAD * min(step, run.spacing))
        steps = max(horizon // step + 1 - self._next, 0)
        if steps > 2 * _MOST_AHEAD:
            return None
        walk = np.array([self._cosine, self._walked, self._factor, self._log.last[1]])
        counts, reading, ticks, scales, self.origin, self._next = self._probed_walk(
            *(run.first, horizon, run.spacing, run.pause, run.good, run.low),
            *(curve.rate, curve.fresh, MAX_SCALED_LOSS, self.origin, step, self._next),
            self._draws_from(self._next, steps),
            walk,
        )
        self._cosine, self._walked, self._factor, _ = walk.tolist()
        self._uncomputed_tick = self._next * step
        self._log.extend(ticks, scales, curve)
        if len(counts) > 1:
            self.unexplained_loss = 0.0
        return counts.tolist(), None if math.isnan(reading) else reading

    def werner(self, now: float) -> float:
        if now + 1 > self._uncomputed_tick:
            self._steps_due(round(now))
        due = round(now) // self._step_ticks - self._next + 1
        if due <= self._taken or not len(self._ticks):
            return super().werner(now)
        curve, age = self._scaled_curve, (now - self.origin) / TICKS_PER_SECOND
        return self._scales.item(due - 1) * curve.fresh * math.exp(-curve.loss(age))

    def trail(self, until: int) -> Trail:
        self._take(self._steps_due(until))
        return super().trail(until)

    def _restart(self, factor: float, walked: float) -> None:
        self._cosine = 1.0
        """The cosine of half the angle that the steps so far have turned."""
        self._factor = factor
        """The factor that sudden changes have put on the Werner parameter."""
        self._walked = walked
        """The loss on the curve that the steps so far account for."""

    def _steps_due(self, now: int) -> int:
        """Work out the steps up to ``now``, and count those of ``_ticks`` that are due. The first
        is step number ``_next``, and ``_uncomputed_tick`` is when the step after the last comes."""
        while now >= self._uncomputed_tick:
            self._take(len(self._ticks))
            self._look_ahead(self._next + len(self._ticks))
        return now // self._step_ticks - self._next + 1 if len(self._ticks) else 0

    def _take(self, count: int) -> None:
        """Make the first ``count`` steps part of the link's past."""
        if count > self._taken:
            new = slice(self._taken, count)
            self._log.extend(self._ticks[new], self._scales[new], self._scaled_curve)
            self._cosine, self._walked = self._cosines.item(count - 1), self._losses.item(count - 1)
            self._taken = count

    def _stop_at(self, now: int) -> None:
        """Take the steps up to ``now``, and throw the later ones away."""
        self._take(self._steps_due(now))
        if len(self._ticks):
            self._next += self._taken
            self._ticks, self._taken, self._size = self._ticks[:0], 0, _FEWEST_AHEAD
            self._uncomputed_tick = self._next * self._step_ticks

    def _look_ahead(self, first: int) -> None:
        step = self._step_ticks
        size = max(min(self._size, 2**61 // step), 1)
        ticks = np.arange(first * step, (first + size) * step, step)
        losses = self._curve.losses((ticks - self.origin) / TICKS_PER_SECOND)
        is_mixed = losses.item(0) >= MAX_SCALED_LOSS
        if not is_mixed and losses.item(-1) >= MAX_SCALED_LOSS:
            losses = losses[losses < MAX_SCALED_LOSS]
        draws = self._draws_from(first, len(losses))
        level = self._factor * (self._curve.fresh if is_mixed else 1.0)
        walked = self._walk(self._cosine, self._walked, losses, draws, level, not is_mixed)
        self._cosines, self._scales = walked
        self._scaled_curve = FLAT if is_mixed else self._curve
        self._ticks, self._losses, self._taken, self._next = ticks[: len(losses)], losses, 0, first
        self._uncomputed_tick = (first + len(losses)) * step
        self._size = min(4 * size, _MOST_AHEAD)

    def _draws_from(self, first: int, count: int) -> Floats:
        """The random numbers of ``count`` steps, from step number ``first``."""
        self._draws, self._first_draw = self._draws[first - self._first_draw :], first
        if len(self._draws) < count:
            self._draws = np.concatenate((self._draws, self._random.random(count + 1024)))
        return self._draws
