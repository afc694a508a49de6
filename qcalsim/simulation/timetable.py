"""A link's cycle in ticks: where it stands at any moment, and when its calibrations end."""

from __future__ import annotations

import math
from bisect import bisect_right
from itertools import accumulate

import numpy as np

from qcalsim.basics.streams import Streams
from qcalsim.basics.ticks import TICKS_PER_SECOND, ticks_within, to_ticks
from qcalsim.physics.cycle import Cycle

_MOST_OVERRUNS = 300  # the most cycles that one calibration is taken to overrun


class Timetable:
    """A link's cycle: ``activation`` ticks active, then a calibration ``slot`` ticks long."""

    def __init__(self, cycle: Cycle, streams: Streams) -> None:
        self._link, self._streams = cycle.link, streams
        self.draw_from(streams)
        self._adopt(cycle)
        self._set_offset()

    def draw_from(self, streams: Streams) -> None:
        """Take the lengths of calibrations from these streams from now on."""
        self._length_streams = streams
        self._random: np.random.Generator | None = None

    def change_to(self, cycle: Cycle) -> bool:
        """Take up another cycle. Returns whether anything has changed."""
        before = self.activation, self.slot, self.offset
        self._adopt(cycle)
        if self.on_clock:
            self._set_offset()
        return before != (self.activation, self.slot, self.offset)

    def phase_at(self, tick: int) -> int:
        """How many ticks into its cycle the link is at ``tick``, if nothing has held it up."""
        return (tick + self.offset) % self.period

    def _place(self, tick: int) -> tuple[int, int]:
        """The ticks since a calibration was last to end, and the activation that follows it."""
        phase = self.phase_at(tick)
        if not self._pattern:
            return phase, self.activation or 0
        turn = bisect_right(self._pattern_starts, phase) - 1
        return phase - self._pattern_starts[turn], self._pattern[turn]

    def next_calibration(self, origin: int, now: int) -> int | None:
        """When a link calibrated at ``origin`` must begin its next calibration; None if never."""
        if not self.activation:
            return None
        due = origin + self.activation
        if not self.on_clock:
            return due
        since = origin if self._makes_up_slots else now
        phase, activation = self._place(since)
        return min(due, since + activation - phase)

    def calibration_end(self, begin: int) -> int:
        end = begin + (self._random_length() if self._link.calibration_spread else self.slot)
        if self.on_clock:  # hold the calibration to the end of any slot that it reaches
            end = max(end, begin + self.slot)
            phase, activation = self._place(end)
            if phase >= activation:
                end += activation + self.slot - phase
        return end

    def nearest_calibration_end(self, now: int) -> int:
        """When the calibration under way at ``now`` will end, or else when the last one did."""
        if not self.activation:
            return now - self.offset
        phase, activation = self._place(now)
        calibrating = phase >= activation
        left = (activation + self.slot if calibrating else 0) - phase
        if self.on_clock:
            return self._end_after_overruns(now + left - self.slot)
        if calibrating and self._link.calibration_spread and self.cycle.offset is None:
            # A random moment falls more often in a long calibration than in a short one.
            left = round(self._random_length(extra_shape=1) * left / self.slot)
        return now + left

    def _adopt(self, cycle: Cycle) -> None:
        self.cycle = cycle
        endless = math.isinf(cycle.activation_time)
        self.activation = None if endless else ticks_within(cycle.activation_time)
        self.slot = to_ticks(cycle.calibration_time)
        self.period = (self.activation or 0) + self.slot
        self._pattern = list(map(to_ticks, cycle.pattern))
        if self._pattern:
            steps = (activation + self.slot for activation in self._pattern)
            *self._pattern_starts, self.period = accumulate(steps, initial=0)
        self.on_clock = cycle.clock is not None and cycle.repeats
        self._makes_up_slots = cycle.clock is not None and cycle.clock.makes_up_slots

    def _set_offset(self) -> None:
        """Set ``offset``, the ticks into its cycle at time 0."""
        cycle, stream = self.cycle, self._link.stream
        self.offset = to_ticks(cycle.offset or 0.0)
        if not cycle.repeats:
            return
        if cycle.clock:
            joined = self._streams.uniform("clock", cycle.clock.name)
            self.offset += int(joined * to_ticks(cycle.clock.period))
            if cycle.clock.error:
                random = self._streams.generator("clock error", *stream)
                self.offset += to_ticks(cycle.clock.error * random.standard_normal())
        elif cycle.offset is None:
            self.offset = int(self._streams.phase(stream) * self.period)
        self.offset %= self.period

    def _end_after_overruns(self, begin: int) -> int:
        """When the last calibration ends, for a link on a clock whose last slot began at ``begin``.
        A calibration can overrun whole cycles, so this starts as far back as one could last."""
        mean, spread = self._link.calibration_time, self._link.calibration_spread
        longest = mean + 8 * spread + 25 * spread**2 / mean if spread else 0.0
        cycles_back = min(int(longest * TICKS_PER_SECOND / self.period), _MOST_OVERRUNS)
        end = begin - cycles_back * self.period
        for slot in range(end, begin + 1, self.period):
            if slot >= end:
                end = self.calibration_end(slot)
        return end

    def _random_length(self, extra_shape: int = 0) -> int:
        """Draw a calibration's length in ticks, from a gamma distribution."""
        if self._random is None:
            self._random = self._length_streams.generator("calibration", *self._link.stream)
        mean, spread = self._link.calibration_time, self._link.calibration_spread
        shape = (mean / spread) ** 2
        return to_ticks(self._random.gamma(shape + extra_shape, mean / shape))
