"""`[random_drift]`: a random walk of the polarisation, whose mean is the link's drift curve."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.basics.ticks import TICKS_PER_SECOND, to_ticks
from qcalsim.physics.curve import Curve
from qcalsim.physics.link_fidelity import FLAT, LOST, LinkFidelity, ProbeRun, Readings
from qcalsim.physics.trail import Trail

WARM_UP_STEPS = 100
"""The most steps that one cycle takes in a default warm-up."""
_MOST_EARLIER_STEPS = 200  # that stand for the walk before the simulation takes a link up
_FEWEST_AHEAD, _MOST_AHEAD = 160, 1 << 16  # steps that are worked out at once


class RandomWalk(LinkFidelity):
    """Each step is a rotation about a random axis.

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
        self._walk, self._probed_walk, self._own_step = walk, probed_walk, step
        self._factor = 1.0
        self._restart(1.0, 0.0)
        self._ticks: Ints = np.empty(0, np.int64)
        """Of the steps that have been worked out. The other arrays match it."""
        self._taken, self._next, self._beyond = 0, 0, math.inf
        self._step, self._size = to_ticks(step), _FEWEST_AHEAD

    def take_up(self, origin: int, now: int, random: Callable[[], np.random.Generator]) -> None:
        self.calibrate(origin)
        if steps := min(math.ceil((now - origin) / self._step), _MOST_EARLIER_STEPS):
            losses = self._curve.losses(np.arange(1, steps + 1) * (self._age(now) / steps))
            cosines, factors = self._walk(1.0, 0.0, losses, random().random(steps), 1.0, False)
            self._cosine, self._walked = float(cosines[-1]), float(losses[-1])
            self._pass_through(now, self._curve.fresh * float(factors[-1]), self._walked)

    def draw_from(self, random: np.random.Generator, now: int, cycle: float = 0.0) -> None:
        self._stop_at(now)
        self._step = to_ticks(max(self._own_step, cycle / WARM_UP_STEPS))
        self._random, self._draws = random, np.empty(0)
        self._next = self._first_draw = now // self._step + 1
        self._beyond = self._next * self._step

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
        before, higher = self._curve.loss(self._age(now)), curve.fresh / self._curve.fresh
        super().change_curve(now, curve)
        self._walked += curve.loss(self._age(now)) - before
        self._factor /= higher

    def probe_ahead(self, run: ProbeRun) -> Readings | None:
        """On an exponential curve, in one compiled loop."""
        curve, step = self._curve, self._step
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
            *(curve.rate, curve.fresh, LOST, self.origin, step, self._next),
            self._draws_from(self._next, steps),
            walk,
        )
        self._cosine, self._walked, self._factor, _ = walk.tolist()
        self._beyond = self._next * step
        self._log.extend(ticks, scales, curve)
        if len(counts) > 1:
            self.unexplained_loss = 0.0
        return counts.tolist(), None if math.isnan(reading) else reading

    def werner(self, now: float) -> float:
        if now + 1 > self._beyond:
            self._steps_due(round(now))
        due = round(now) // self._step - self._next + 1
        if due <= self._taken or not len(self._ticks):
            return super().werner(now)
        curve, age = self._scaled, (now - self.origin) / TICKS_PER_SECOND
        return self._scales.item(due - 1) * curve.fresh * math.exp(-curve.loss(age))

    def trail(self, until: int) -> Trail:
        self._take(self._steps_due(until))
        return super().trail(until)

    def _restart(self, factor: float, walked: float) -> None:
        self._cosine = 1.0
        """Of half the angle that the steps so far have turned."""
        self._factor = factor
        """What sudden changes have put on the Werner parameter."""
        self._walked = walked
        """The loss on the curve that the steps so far account for."""

    def _steps_due(self, now: int) -> int:
        """How many of ``_ticks`` have come, once enough are worked out. The first is step number
        ``_next``, and ``_beyond`` is the tick of the first step that is not among them."""
        while now >= self._beyond:
            self._take(len(self._ticks))
            self._look_ahead(self._next + len(self._ticks))
        return now // self._step - self._next + 1 if len(self._ticks) else 0

    def _take(self, count: int) -> None:
        """Make the first ``count`` steps part of the link's past."""
        if count > self._taken:
            new = slice(self._taken, count)
            self._log.extend(self._ticks[new], self._scales[new], self._scaled)
            self._cosine, self._walked = self._cosines.item(count - 1), self._losses.item(count - 1)
            self._taken = count

    def _stop_at(self, now: int) -> None:
        """Take the steps up to ``now``, and throw the later ones away."""
        self._take(self._steps_due(now))
        if len(self._ticks):
            self._next += self._taken
            self._ticks, self._taken, self._size = self._ticks[:0], 0, _FEWEST_AHEAD
            self._beyond = self._next * self._step

    def _look_ahead(self, first: int) -> None:
        size = max(min(self._size, 2**61 // self._step), 1)
        ticks = np.arange(first * self._step, (first + size) * self._step, self._step)
        losses = self._curve.losses((ticks - self.origin) / TICKS_PER_SECOND)
        is_lost = losses.item(0) >= LOST
        if not is_lost and losses.item(-1) >= LOST:
            losses = losses[losses < LOST]
        draws = self._draws_from(first, len(losses))
        level = self._factor * (self._curve.fresh if is_lost else 1.0)
        walked = self._walk(self._cosine, self._walked, losses, draws, level, not is_lost)
        self._scaled, (self._cosines, self._scales) = FLAT if is_lost else self._curve, walked
        self._ticks, self._losses, self._taken, self._next = ticks[: len(losses)], losses, 0, first
        self._beyond, self._size = (first + len(losses)) * self._step, min(4 * size, _MOST_AHEAD)

    def _draws_from(self, first: int, count: int) -> Floats:
        """The random numbers of ``count`` steps, from step number ``first``."""
        self._draws, self._first_draw = self._draws[first - self._first_draw :], first
        if len(self._draws) < count:
            self._draws = np.concatenate((self._draws, self._random.random(count + 1024)))
        return self._draws
