"""The least time that one link can lose on a known log, by dynamic programming.

Calibrations may begin only at the points of a time grid. The best cost from a calibration that
begins at one point is the least, over the next such point, of the time below threshold until then
plus the best cost from there. Importing this loads numba.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.basics.compiling import compiled
from qcalsim.physics.fibre import States

_BLOCK = 32  # cells of the grid that are passed over at once where nothing can change


class Timetable(NamedTuple):
    lost: float
    """Seconds spent calibrating or below the threshold."""
    calibrations: Floats
    """The time at which each calibration begins."""


def best_timetable(
    states: States, duration: float, overlap: float, calibration_time: float, grid: float
) -> Timetable:
    """Find the calibration times that lose the least time. The link starts fresh at time 0, and is
    good while its state keeps this ``overlap`` with the state that its last calibration ended
    on."""
    points = np.append(np.arange(0, duration * (1 - 1e-12), grid), duration)
    times = np.union1d(points, states.times[(states.times > 0) & (states.times < duration)])
    vectors = states.vectors[states.times.searchsorted(times[:-1] + 1e-9, "right") - 1]
    firsts = times.searchsorted(points)
    cells = _caps(vectors, firsts, overlap)
    blocks = _caps(vectors, np.append(firsts[:-1:_BLOCK], firsts[-1]), overlap)
    costs, nexts = _solve(times, vectors, firsts, cells, blocks, overlap, calibration_time)
    chosen, point = [], nexts[-1]
    while point < len(points) - 1:
        chosen.append(point)
        point = nexts[point]
    return Timetable(float(costs[-1]), points[chosen])


def _caps(vectors: Floats, firsts: Ints, overlap: float) -> Floats:
    """Bound each run of states by a spherical cap. A row holds the centre, then the overlaps of a
    reference with it above which all the states are good, and under which all are bad."""
    centres = vectors[(firsts[:-1] + firsts[1:] - 1) // 2]
    near = np.einsum("ij,ij->i", vectors, centres.repeat(np.diff(firsts), axis=0))
    radius = np.arccos(np.minimum.reduceat(near, firsts[:-1]).clip(-1, 1)) + 1e-7
    limit = math.acos(max(min(overlap, 1.0), -1.0))
    good = np.where(radius < limit, np.cos(limit - radius), 2.0)
    bad = np.where(radius + limit < math.pi, np.cos(limit + radius), -2.0)
    return np.column_stack((centres, good, bad))


@compiled(inline="always")
def _dot(rows: Floats, row: int, vectors: Floats, reference: int) -> float:
    total = 0.0
    for i in range(vectors.shape[1]):
        total += rows[row, i] * vectors[reference, i]
    return total


@compiled()
def _solve(
    times: Floats,
    vectors: Floats,
    firsts: Ints,
    cells: Floats,
    blocks: Floats,
    overlap: float,
    pause: float,
) -> tuple[Floats, Ints]:
    """Find the least cost from a calibration at each grid point, and where the next one begins. The
    last but one entry is for the end of the run, and the last for its fresh start."""
    end, last = times[-1], len(firsts) - 1
    costs, nexts = np.zeros(last + 2), np.full(last + 2, last)
    cheapest = np.full(len(blocks), last)  # the point of each block with the lowest cost
    for start in range(last - 1, -2, -1):
        begins = times[firsts[start]] if start >= 0 else 0.0
        fresh = min(begins + pause, end) if start >= 0 else 0.0
        reference = min(np.searchsorted(times, fresh + 1e-9, "right") - 1, len(vectors) - 1)
        earliest = reference + 1 if times[reference] < fresh - 1e-9 else reference
        point = max(int(np.searchsorted(firsts, earliest)), start + 1)
        below, best, chosen = 0.0, np.inf, last
        for i in range(reference + 1, firsts[point]):
            if _dot(vectors, i, vectors, reference) < overlap:
                below += times[i + 1] - times[i]
        while below < best:
            if below + costs[point] < best:
                best, chosen = below + costs[point], point
            if point == last:
                break
            if point % _BLOCK == 0:
                block, after = point // _BLOCK, min(point + _BLOCK, last)
                near = _dot(blocks, block, vectors, reference)
                lowest = below + costs[cheapest[block]]
                all_good = near > blocks[block, -2]
                if all_good or (near < blocks[block, -1] and lowest >= best):
                    if lowest < best:
                        best, chosen = lowest, cheapest[block]
                    below += 0.0 if all_good else times[firsts[after]] - times[firsts[point]]
                    point = after
                    continue
            near = _dot(cells, point, vectors, reference)
            if near < cells[point, -1]:
                below += times[firsts[point + 1]] - times[firsts[point]]
            elif near <= cells[point, -2]:
                for i in range(firsts[point], firsts[point + 1]):
                    if _dot(vectors, i, vectors, reference) < overlap:
                        below += times[i + 1] - times[i]
            point += 1
        costs[start], nexts[start] = fresh - begins + best, chosen
        block = start // _BLOCK
        if start >= 0 and (cheapest[block] == last or costs[start] < costs[cheapest[block]]):
            cheapest[block] = start
    return costs, nexts
