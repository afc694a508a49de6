"""Finding the recalibrations in a saw-tooth log, and so its cycles."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.fitting.readings import Readings, noise

FEWEST_RESETS = 3
_SIGMAS = 5.0  # by which a reset stands out from the noise


class Cycles(NamedTuple):
    """The stretches of a log between calibrations. Each field has a value per cycle."""

    first: Ints
    """Its first reading."""
    stop: Ints
    """One past its last."""
    calibrated_at: Floats
    pause: Floats
    """Seconds that the calibration before it took; NaN if that is not known."""


def cycles_of_uptime(curve: Readings, spells: Sequence[tuple[float, float, float]]) -> Cycles:
    """From each spell of being up: its start, its end, and the seconds out of use before it."""
    begins, ends, pauses = np.array(spells, float).reshape(-1, 3).T
    first, stop = curve.times.searchsorted(np.array([begins, ends]))
    some = stop > first
    return Cycles(first[some], stop[some], begins[some], pauses[some])


def find_cycles(curve: Readings) -> Cycles | None:
    """A reset is a sudden rise, back to about the best fidelity. None if there are too few."""
    from scipy.ndimage import median_filter

    times, values = curve.times, median_filter(curve.fidelities, 3, mode="nearest")
    scatter = max(noise(curve.fidelities), 1e-9)
    widths = [width for width in (1, 4, 16) if len(values) >= 8 * width]
    resets = max((_jumps(values, scatter, w) for w in widths), key=len, default=np.empty(0, int))
    if len(resets) < FEWEST_RESETS:
        return None
    # Where readings pause for a calibration, such a pause marks even one too small to see.
    gaps = np.diff(times, prepend=times[0])
    long = gaps > 1.5 * np.median(gaps)
    if (at_gap := _nearest(np.flatnonzero(long), resets, 3)) is not None:
        usual = np.median(gaps[at_gap])
        resets = np.flatnonzero(long & (gaps > usual / 2) & (gaps < 2 * usual))
        resets = np.union1d(resets, at_gap)

    first, stop = np.append(0, resets), np.append(resets, len(times))
    steep = np.abs(np.diff(values, append=values[-1])) > max(
        _SIGMAS * scatter, 5 * np.median(np.abs(np.diff(values)))
    )
    for i in range(1, len(first)):  # readings that were taken while the compensator worked
        while steep[first[i]] and first[i] < stop[i] - 2:
            first[i] += 1
        while steep[stop[i - 1] - 2] and stop[i - 1] > first[i - 1] + 2:
            stop[i - 1] -= 1
    pause = np.append(np.nan, times[first[1:]] - times[stop[:-1] - 1])
    if np.median(pause[1:]) <= 1.5 * np.median(gaps):
        pause[:] = np.nan  # it is over within one reading
    fresh = values[0] >= np.median(values[first[1:]]) - 3 * scatter
    kept = slice(0 if fresh else 1, None)
    return Cycles(first[kept], stop[kept], times[first][kept], pause[kept])


def _jumps(values: Floats, scatter: float, width: int) -> Ints:
    """The first reading after each reset that shows between the means of ``width`` readings."""
    from scipy.signal import find_peaks

    sums = np.append(0.0, np.cumsum(values))
    means = (sums[width:] - sums[:-width]) / width
    steps = means[width:] - means[:-width]
    spread = 1.4826 * np.median(np.abs(steps - np.median(steps)))
    least = _SIGMAS * max(spread, scatter * np.sqrt(2 / width), abs(np.median(steps)) / 2)
    rises = find_peaks(steps, height=max(least, 1e-4), distance=max(2 * width, 4))[0]
    if not len(rises):
        return rises
    before = values[np.maximum(rises[:, None] + width - np.arange(1, 5), 0)].min(axis=1)
    after = means[np.minimum(rises[:, None] + width + np.arange(4), len(means) - 1)].max(axis=1)
    top, depth = np.quantile(after, 0.75), np.quantile(after - before, 0.9)
    return rises[(after > top - depth / 4) & (after - before > depth / 12)] + width


def _nearest(candidates: Ints, wanted: Ints, within: int) -> Ints | None:
    """The candidate nearest to each of ``wanted``, if most have one; else None."""
    if not len(candidates):
        return None
    nearest = candidates[((candidates[1:] + candidates[:-1]) / 2).searchsorted(wanted)]
    close = np.abs(nearest - wanted) <= within
    return np.where(close, nearest, wanted) if close.mean() > 0.8 else None


def is_saw_tooth(curve: Readings, cycles: Cycles) -> bool:
    """Whether the resets win back what the cycles lose, and the fidelity falls only slowly. A
    fibre that is left alone has sudden falls as well as sudden rises."""
    values = curve.fidelities
    starts, ends = (
        np.median(values[np.clip(at[:, None] + sign * np.arange(3), 0, len(values) - 1)], axis=1)
        for at, sign in ((cycles.first, 1), (cycles.stop - 1, -1))
    )
    depth, scatter = float(np.median(starts - ends)), noise(values)
    if depth <= scatter:
        return False
    middles = values[(cycles.first + cycles.stop) // 2]
    level_tops = np.subtract(*np.quantile(starts, [0.9, 0.1])) < depth / 2 + 3 * scatter
    falling = np.mean(starts > ends) > 0.8 and np.mean(middles > ends) > 0.6
    deep = np.quantile(values, 0.02) > np.quantile(ends, 0.02) - depth
    return bool(level_tops and falling and deep)
