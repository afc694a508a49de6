"""The SimPy process of one link: active, then calibrating, over and over."""

from __future__ import annotations

import math
from collections.abc import Generator
from functools import cached_property

import numpy as np
import simpy

from qcalsim.basics.streams import Streams
from qcalsim.basics.ticks import TICKS_PER_SECOND, ticks_within, to_ticks
from qcalsim.planning.plan import Cycle
from qcalsim.simulation.history import ACTIVE, CALIBRATING, WAITING, History

Steps = Generator[simpy.Event, object, None]

_MOST_OVERRUNS = 300  # cycles


class LinkProcess:
    """Times are in ticks. ``origin`` is when the last calibration ended."""

    def __init__(self, env: simpy.Environment, cycle: Cycle, streams: Streams) -> None:
        self.env, self.link, self._streams = env, cycle.link, streams
        self.trace = History(cycle.link.actual_curve)
        self.calibrations = self.failed_calibrations = self.probes = 0
        self.state, self.origin = ACTIVE, 0
        self._adopt(cycle)
        self._place()

    def launch(self) -> None:
        """Put the link at its place in its cycle, and set it going."""
        left = self._start()
        self.trace.note(0, self.state, self.origin)
        self.env.process(self._live(left))

    def werner(self, seconds: float) -> float:
        """The Werner parameter of a pair made now, at ``seconds`` on the clock."""
        curve, scale = self.trace.condition
        age = max(seconds - self.origin / TICKS_PER_SECOND, 0.0)
        return scale * curve.fresh * math.exp(-curve.loss(age))

    @cached_property
    def _random(self) -> np.random.Generator:
        return self._streams.generator("calibration", *self.link.ends)

    def _adopt(self, cycle: Cycle) -> None:
        self.cycle = cycle
        endless = math.isinf(cycle.activation_time)
        self._activation = None if endless else ticks_within(cycle.activation_time)
        self._slot = to_ticks(cycle.calibration_time)
        self._period = (self._activation or 0) + self._slot
        self._on_clock = cycle.clock is not None and cycle.repeats

    def _place(self) -> None:
        """Set ``offset``, the ticks into its cycle at time 0."""
        cycle = self.cycle
        self.offset = to_ticks(cycle.offset or 0.0)
        if cycle.repeats:
            if cycle.clock:
                joined = self._streams.uniform("clock", cycle.clock.name)
                self.offset += int(joined * to_ticks(cycle.clock.period))
                if cycle.clock.error:
                    random = self._streams.generator("clock error", *self.link.ends)
                    self.offset += to_ticks(cycle.clock.error * random.standard_normal())
            elif cycle.offset is None:
                self.offset = int(self._streams.uniform("offset", *self.link.ends) * self._period)
            self.offset %= self._period

    def _start(self) -> int:
        """Put the link at its place in its cycle; returns the calibration time still to go."""
        now = int(self.env.now)
        if not self._activation:
            left = -self.offset
        else:
            phase = (now + self.offset) % self._period
            calibrating = phase >= self._activation
            left = (self._period if calibrating else 0) - phase
            if self._on_clock:
                left = self._last_calibration_end(now + left - self._slot) - now
            elif calibrating and self.link.calibration_spread and self.cycle.offset is None:
                # A random moment falls more often in a long calibration than in a short one.
                left = round(self._draw(extra_shape=1) * left / self._slot)
        self.origin = now + min(left, 0)
        self.state = CALIBRATING if left > 0 else ACTIVE
        return left

    def _last_calibration_end(self, begin: int) -> int:
        """On a clock, whose last slot began at ``begin``. A calibration can overrun
        whole cycles, so the link is followed from as far back as one could last."""
        mean, spread = self.link.calibration_time, self.link.calibration_spread
        longest = mean + 8 * spread + 25 * spread**2 / mean if spread else 0.0
        back = min(int(longest * TICKS_PER_SECOND / self._period), _MOST_OVERRUNS)
        end = begin - back * self._period
        for slot in range(end, begin + 1, self._period):
            if slot >= end:
                end = self._calibration_end(slot)
        return end

    def _draw(self, extra_shape: int = 0) -> int:
        mean, spread = self.link.calibration_time, self.link.calibration_spread
        shape = (mean / spread) ** 2
        return to_ticks(self._random.gamma(shape + extra_shape, mean / shape))

    def _calibration_end(self, begin: int) -> int:
        end = begin + (self._draw() if self.link.calibration_spread else self._slot)
        if self._on_clock:  # hold the calibration to the end of any slot that it reaches
            end = max(end, begin + self._slot)
            phase = (end + self.offset) % self._period
            if phase >= self._period - self._slot:
                end += self._period - phase
        return end

    def _live(self, left: int) -> Steps:
        timeout, note, activation = self.env.timeout, self.trace.note, self._activation
        now = max(left, 0)
        if now:
            yield timeout(now)
            self.origin = now
        if not activation:  # endless, or never active
            self.state = ACTIVE if activation is None else WAITING
            note(now, self.state, self.origin)
            return
        while True:
            due = self.origin + activation
            if self._on_clock:
                due = min(due, now + activation - (now + self.offset) % self._period)
            if due > now:
                self.state = ACTIVE
                note(now, ACTIVE, self.origin)
                yield timeout(due - now)
                now = due
            self.state = CALIBRATING
            self.calibrations += 1
            note(now, CALIBRATING, self.origin)
            end = self._calibration_end(now)
            yield timeout(end - now)
            now = self.origin = end
