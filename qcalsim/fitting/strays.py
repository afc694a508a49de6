"""Rows that hold a possible value, and yet are no reading of the link: strays, and a level that an
instrument holds while the link is down. Only their neighbours give them away."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.fitting.readings import Readings, noise

Mask = NDArray[np.bool_]

HELD = "a level that is held while the link is down"
STRAY = "a stray value, far from the readings around it"
_FEWEST_READINGS = 12
_REACH = 4  # how many readings away one may find another that agrees with it
_SMALLEST_JUMP = 0.002  # in fidelity
_MOST_STRAYS = 0.2  # as a share of the readings; a log with more is simply rough


class Screened(NamedTuple):
    curve: Readings
    left_out: dict[str, list[float]]
    """The times of the rows that are no readings, by cause."""


def screened(curve: Readings) -> Screened:
    left_out = {}
    for cause, find in ((HELD, _held), (STRAY, _strays)):
        if len(curve.times) >= _FEWEST_READINGS and (bad := find(curve)).any():
            left_out[cause] = curve.times[bad].tolist()
            errors = None if curve.reference_error is None else curve.reference_error[:, ~bad]
            curve = Readings(curve.times[~bad], curve.fidelities[~bad], errors)
    return Screened(curve, left_out)


def _nearby(values: Floats) -> Floats:
    """The usual value around each one, from stretches too long for a burst of strays to fill."""
    stretches = np.array_split(values, min(max(len(values) // 12, 1), 25))
    sizes = np.array([len(each) for each in stretches])
    middles, medians = sizes.cumsum() - sizes / 2, [np.median(each) for each in stretches]
    return np.interp(np.arange(len(values)), middles, medians)


def _steps(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """How far each step is from the trend around it, and how far it may be without being a jump."""
    steps, gaps = np.diff(values), np.diff(times)
    sizes, trend, usual_gap = np.abs(steps), _nearby(steps), _nearby(gaps)
    missing = np.divide(gaps, usual_gap, out=np.ones_like(gaps), where=usual_gap > 0).clip(1) - 1
    last_digit = sizes[sizes > 0].min(initial=1.0)
    allowed = 2.5 * np.maximum(_nearby(sizes), np.median(sizes)) + 5 * noise(values)
    allowed = np.maximum(allowed, max(2.5 * last_digit, _SMALLEST_JUMP))
    return steps - trend, allowed + 2 * np.abs(trend) * missing


def _held(curve: Readings) -> Mask:
    """Rows that repeat one value to the last digit, where real readings would not."""
    values = curve.fidelities
    firsts = np.flatnonzero(np.diff(values, prepend=np.inf))
    levels, lengths = values[firsts], np.diff(firsts, append=len(values))
    if len(levels) < _FEWEST_READINGS:
        return np.zeros(len(values), bool)
    off, allowed = _steps(np.arange(len(levels), dtype=float), levels)
    jumps, before_reset = np.abs(off) > allowed, np.append(off > allowed, False)
    repeats = lengths > np.quantile(lengths, 0.75)
    held = repeats & np.append(True, jumps) & np.append(jumps, True)

    # A level that the readings run into shows only by coming before most resets.
    (ends,) = before_reset.nonzero()
    kinds, counts = np.unique(levels[ends], return_counts=True)
    if len(ends) >= 3 and counts.max() > max(len(ends) / 2, 2):
        same = ends[levels[ends] == kinds[counts.argmax()]]
        sudden = np.mean(repeats[same] & ~repeats[same - 1]) > 0.7
        if sudden or len(np.unique(levels[same - 1])) > max(0.7 * len(same), 3):
            held[same] = True
            held[-1] |= levels[-1] == levels[same[0]]
    rows = held.repeat(lengths)
    # Where it is the last reading that is held, the first row of each run is real.
    frozen = before_reset & repeats & ~held & ~np.roll(repeats, 1)
    if frozen.sum() > max(len(ends) / 2, 2):
        rows |= frozen.repeat(lengths)
        rows[firsts[frozen]] = False
    return rows


def _strays(curve: Readings) -> Mask:
    """Readings that agree with one nearby form a group, as a whole cycle does. The strays are the
    groups that are far smaller than is usual."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    values, count = curve.fidelities, len(curve.times)
    off, allowed = _steps(curve.times, values)
    lowest, top = np.quantile(values, [0.02, 0.98])
    too_low = values < lowest - np.median(allowed)
    joined = (np.abs(off) <= allowed) | (_steady_falls(np.diff(values)) & ~too_low[1:])
    if joined.all():
        return np.zeros(count, bool)
    piece, level = np.append(0, np.cumsum(~joined)), np.append(0.0, np.cumsum(off))
    pairs = []
    for apart in range(2, _REACH + 1):
        (near,) = (np.abs(level[apart:] - level[:-apart]) <= allowed[: 1 - apart]).nonzero()
        near = near[piece[near] != piece[near + apart]]
        pairs.append([piece[near], piece[near + apart]])
    one, other = _sound_links(np.hstack(pairs), np.bincount(piece))
    links = coo_array((np.ones(len(one)), (one, other)), shape=(piece[-1] + 1,) * 2)
    group = connected_components(links, directed=False)[1][piece]
    sizes = np.bincount(group)
    small = sizes <= min(np.median(sizes[group]) / 3, max(3, count / 100))
    # A quick cycle is small too, but it begins at the top and falls, no further than others do.
    firsts = np.unique(group, return_index=True)[1]
    rises = np.bincount(group[1:], (np.diff(values) >= 0) & (np.diff(group) == 0), len(sizes))
    fresh = np.abs(values[firsts] - top) <= 2 * np.median(allowed)
    fresh &= np.bincount(group, too_low) == 0
    strays: Mask = (small & ~(fresh & (sizes > 2) & (rises <= (sizes - 2) // 3)))[group]
    strays[0] &= curve.reference_error is None  # a polarimeter's first reading is its reference
    return strays & (strays.mean() <= _MOST_STRAYS)


def _sound_links(pairs: Ints, lengths: Ints) -> Ints:
    """Of the pairs of pieces that agree across a jump, those to believe. Scraps of a reading or two
    cannot vouch for each other. Nor can two in a row be told apart, as when a stray just before a
    reset looks like the next cycle."""
    scrap = lengths <= 2
    pairs = pairs[:, ~scrap[pairs].all(axis=0)]
    vouched = scrap & np.isin(np.arange(len(lengths)), pairs)
    disputed = vouched & (np.append(vouched[1:], False) | np.append(False, vouched[:-1]))
    return pairs[:, ~disputed[pairs].any(axis=0)]  # type: ignore[no-any-return]


def _steady_falls(steps: Floats) -> Mask:
    """Three falls in a row, of like size, are drift however steep they are. So are the first two
    of a log, where a decay is at its steepest."""
    falls = -steps
    larger, smaller = np.maximum(falls[1:], falls[:-1]), np.minimum(falls[1:], falls[:-1])
    alike = (smaller > 0) & (larger < 3 * smaller)
    steady: Mask = np.convolve(alike[1:] & alike[:-1], np.ones(3)) > 0
    steady[:2] |= 0 < falls[1] < falls[0] < 6 * falls[1]
    return steady
