"""The exact overlap of periodic cycles, from periods and offsets alone.

This is the second check on the simulation, so it shares no code with it. The engine intersects
the windows that its processes recorded; this takes the union of calibrations laid out by
arithmetic, and subtracts.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qcalsim.basics.ticks import TICKS_PER_SECOND, ticks_within, to_ticks
from qcalsim.physics.cycle import Cycle

_CHUNK = 5_000  # calibrations laid out at once, which bounds memory


def exact_overlap(
    cycles: Sequence[Cycle], offsets: Sequence[int], duration: float, attempt_rate: float
) -> tuple[float, float]:
    """The share of ``[0, duration)`` with every link active, and the attempts made in it.

    ``offsets`` are in ticks.
    """
    if any(cycle.activation_time == 0 for cycle in cycles):
        return 0.0, 0.0
    rows = [
        (ticks_within(cycle.activation_time), to_ticks(cycle.calibration_time), offset)
        for cycle, offset in zip(cycles, offsets, strict=True)
        if cycle.repeats
    ]
    end, per_tick = to_ticks(duration), attempt_rate / TICKS_PER_SECOND

    def attempts_before(ticks: np.ndarray) -> float:
        return float(np.ceil(ticks * per_tick * (1 - 1e-15)).sum())

    up, attempts = end, attempts_before(np.array(end))
    if not rows:
        return 1.0, attempts
    active, pause, shift = np.array(rows).T
    period = active + pause
    step = max(1, math.ceil(_CHUNK / (1 / period).sum()))
    for low in range(0, end, step):
        high = min(low + step, end)
        first = (low + shift) // period
        count = (high + shift) // period - first + 1
        link = np.repeat(np.arange(len(rows)), count)
        number = np.arange(len(link)) + (first - count.cumsum() + count)[link]
        begins = number * period[link] + (active - shift)[link]
        order = np.argsort(begins)
        stops = np.maximum.accumulate((begins + pause[link])[order]).clip(low, high)
        starts = np.maximum(begins[order].clip(low, high), np.append(low, stops[:-1]))
        up -= int((stops - starts).sum())
        attempts -= attempts_before(stops) - attempts_before(starts)
    return up / end, attempts
