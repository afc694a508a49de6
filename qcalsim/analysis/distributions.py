"""Percentiles of a path's waiting times and fidelities, read from a run's histograms."""

from __future__ import annotations

import numpy as np

from qcalsim.analysis.samples import Samples
from qcalsim.basics.arrays import Floats
from qcalsim.simulation.statistics import PathStatistics
from qcalsim.simulation.tally import FIDELITY_EDGES, GAP_EDGES

PERCENTS = (5, 50, 95)


def percentiles(
    samples: Samples, path: int, statistics: PathStatistics, slot: float
) -> dict[str, float | None]:
    """``gap_p5`` to ``gap_p95``, in seconds, and ``fidelity_p5`` to ``fidelity_p95``.

    They are interpolated within a bin, which is 0.002 of fidelity or an eighth of a decade of time.
    The path's lowest and mean fidelity narrow the first bin. No fidelity is put above the
    highest that was delivered, and no gap under one ``slot``.
    """
    counts, edges = samples.fidelity_counts[path], FIDELITY_EDGES.copy()
    if statistics.pairs:
        lowest, mean = statistics.lowest_fidelity, statistics.fidelity_sum / statistics.pairs
        used = counts.nonzero()[0]
        first, last = used[0], used[-1]
        edges[first] = min(lowest, edges[first + 1])
        if first == last:
            edges[first + 1] = np.clip(2 * mean - lowest, edges[first], edges[first + 1])
        highest = statistics.highest_fidelity
        if (_percentile(counts, edges, max(PERCENTS)) or 0.0) > highest:
            edges[last + 1] = max(highest, edges[last])
    found: dict[str, float | None] = {}
    for percent in PERCENTS:
        gap = _percentile(samples.gap_counts[path], GAP_EDGES, percent)
        found[f"gap_p{percent}"] = None if gap is None else max(gap, slot)
    for percent in PERCENTS:
        found[f"fidelity_p{percent}"] = _percentile(counts, edges, percent)
    return found


def _percentile(counts: Floats, edges: Floats, percent: float) -> float | None:
    reached = counts.cumsum()
    if not reached[-1]:
        return None
    wanted = reached[-1] * percent / 100
    i = int(np.searchsorted(reached, wanted))
    return float(edges[i + 1] - (edges[i + 1] - edges[i]) * (reached[i] - wanted) / counts[i])
