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
    """The stretches of a log between calibrations. Each array has a value per cycle."""

    first: Ints
    """Its first reading."""
    stop: Ints
    """One past its last."""
    calibrated_at: Floats
    calibration_time: float | None = None
    """None if a calibration is over between two readings."""
    calibration_range: tuple[float, float] | None = None
    """What the time between readings leaves open of that."""
    lateness: float = 0.0
    """The seconds by which ``calibrated_at`` may be late."""


class Uptime(NamedTuple):
    """An uptime log, lined up with a drift log."""

    spells: Sequence[tuple[float, float, float]]
    """Of being up: each one's start, its end, and the seconds out of use before it."""
    how: str
    warnings: Sequence[str] = ()


def cycles_of_uptime(curve: Readings, uptime: Uptime) -> Cycles:
    begins, ends, pauses = np.array(uptime.spells, float).reshape(-1, 3).T
    first, stop = curve.times.searchsorted(np.array([begins, ends]))
    some = stop > first
    pause = None if np.isnan(pauses[some]).all() else float(np.nanmedian(pauses[some]))
    return Cycles(first[some], stop[some], begins[some], pause)


def recovery(curve: Readings, cycles: Cycles) -> float:
    """The fidelity that the calibrations win back, in all."""
    before, after = (
        _means(curve.fidelities, at) for at in (cycles.stop[:-1] - 3, cycles.first[1:])
    )
    return float((after - before).sum())


def _means(values: Floats, firsts: Ints, count: int = 3) -> Floats:
    """Of so many values from each of ``firsts`` on."""
    return values.take(firsts[:, None] + np.arange(count), mode="clip").mean(axis=1)  # type: ignore[no-any-return]


def find_cycles(curve: Readings) -> Cycles | None:
    """A reset is a sudden rise, back to about the best fidelity. None if there are too few."""
    from scipy.ndimage import median_filter

    times, values = curve.times, median_filter(curve.fidelities, 3, mode="nearest")
    scatter = max(noise(curve.fidelities), 1e-9)
    widths = [width for width in (1, 4, 16) if len(values) >= 8 * width]
    resets = max((_jumps(values, scatter, w) for w in widths), key=len, default=np.empty(0, int))
    if len(resets) < FEWEST_RESETS:
        return None
    gaps = np.diff(times, prepend=times[0])
    step = float(np.median(gaps))
    resets = _at_pauses(curve.fidelities, gaps, _at_steepest(curve.fidelities, resets), scatter)

    first, stop = np.append(0, resets), np.append(resets, len(times))
    steep = np.abs(np.diff(values, append=values[-1])) > max(
        _SIGMAS * scatter, 5 * np.median(np.abs(np.diff(values)))
    )
    for i in range(1, len(first)):  # readings that were taken while the compensator worked
        while steep[first[i]] and first[i] < stop[i] - 2:
            first[i] += 1
        while steep[stop[i - 1] - 2] and stop[i - 1] > first[i - 1] + 2:
            stop[i - 1] -= 1
    pauses = times[first[1:]] - times[stop[:-1] - 1]

    # A hole in the log may hide calibrations. It ends a cycle, and no age is known until the next.
    longest = max(3.5 * step, 2 * np.median(pauses), np.median(times[stop - 1] - times[first]) / 10)
    # So does a short one across which the fidelity leaps: it has taken the top off a reset.
    leaps = np.diff(values, prepend=values[0]) > max(2 * _SIGMAS * scatter, np.std(values))
    holes = np.append(np.flatnonzero((gaps > longest) | (leaps & (gaps > 1.5 * step))), len(times))
    stop = np.minimum(stop, holes[holes.searchsorted(first, "right")])
    starts = _means(curve.fidelities, first)
    fresh = starts >= np.median(starts[1:]) - 2 * scatter
    kept = fresh | np.append(False, pauses <= longest)
    pause, bounds = _calibration_time(pauses[pauses <= longest], step)
    return Cycles(first[kept], stop[kept], times[first][kept], pause, bounds, step)


def _at_steepest(values: Floats, resets: Ints) -> Ints:
    """Each reset, moved to where a sudden step fits the nearby readings best."""
    near = resets[:, None] + np.arange(-3, 4)
    rises = _means(values, near.ravel(), 4) - _means(values, near.ravel() - 4, 4)
    moved = near[np.arange(len(near)), rises.reshape(near.shape).argmax(axis=1)]
    return np.unique(moved.clip(1, len(values) - 1))


def _at_pauses(values: Floats, gaps: Floats, resets: Ints, scatter: float) -> Ints:
    """Where readings pause for a calibration, such a pause marks even a reset too small to see.
    Rows that are merely missing look the same, but win back no fidelity."""
    long = gaps > 1.5 * np.median(gaps)
    if (at_gap := _nearest(np.flatnonzero(long), resets, 3)) is None:
        return resets
    usual = np.median(gaps[at_gap])
    others = np.setdiff1d(np.flatnonzero(long & (gaps > usual / 2) & (gaps < 2 * usual)), at_gap)
    before, after = _means(values, others - 3), _means(values, others)
    won, lost = after - before, np.median(_means(values, at_gap)) - before
    if won.sum() < 0.75 * lost.sum():
        others = others[won > np.maximum(0.75 * lost, 3 * scatter)]
    return np.union1d(others, at_gap)


def _calibration_time(
    pauses: Floats, step: float
) -> tuple[float | None, tuple[float, float] | None]:
    """From the seconds between the readings on either side of each calibration, which hold some of
    the usual ``step`` between readings too."""
    if not len(pauses) or (usual := float(np.median(pauses))) <= 1.5 * step:
        return None, None
    steps = pauses / (step or usual)
    if np.mean(np.abs(steps - steps.round()) < 0.05) < 0.8:  # readings begin anew with each cycle
        return usual, (usual - step, usual)
    if np.mean(np.abs(pauses - usual) < step / 2) > 0.9:  # calibrations keep in step with them
        return usual - step / 2, (usual - step, usual)
    return float(pauses.mean()) - step, None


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
    early, middles, late = (
        _means(values, cycles.first + (share * (cycles.stop - cycles.first - 2)).astype(int))
        for share in (0.1, 0.5, 0.75)
    )
    level_tops = np.subtract(*np.quantile(starts, [0.9, 0.1])) < depth / 2 + 3 * scatter
    falling = np.mean(starts > ends) > 0.8 and np.mean(middles > ends) > 0.6
    falling &= np.median(early - late) > depth / 10  # the end of a spike is no reset
    deep = np.quantile(values, 0.02) > np.quantile(ends, 0.02) - depth
    return bool(level_tops and falling and deep)
