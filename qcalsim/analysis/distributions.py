"""Percentiles of a path's waiting times and fidelities, read from a run's histograms."""

from __future__ import annotations

import numpy as np

from qcalsim.analysis.samples import Samples
from qcalsim.model.arrays import Floats
from qcalsim.simulation.tally import FIDELITY_EDGES, GAP_EDGES

PERCENTS = (5, 50, 95)


def percentiles(
    samples: Samples, path: int, lowest: float, mean: float | None
) -> dict[str, float | None]:
    """``gap_p5`` to ``gap_p95``, in seconds, and ``fidelity_p5`` to ``fidelity_p95``.

    They are interpolated within a bin, which is 0.002 of fidelity or an eighth of a decade of time.
    The path's ``lowest`` and ``mean`` fidelity narrow the first bin.
    """
    counts, edges = samples.fidelity_counts[path], FIDELITY_EDGES.copy()
    if mean is not None:
        first, *others = counts.nonzero()[0]
        edges[first] = min(lowest, edges[first + 1])
        if not others:
            edges[first + 1] = np.clip(2 * mean - lowest, edges[first], edges[first + 1])
    histograms = {
        "gap": (samples.gap_counts[path], GAP_EDGES),
        "fidelity": (counts, edges),
    }
    return {
        f"{name}_p{percent}": _percentile(counts, edges, percent)
        for name, (counts, edges) in histograms.items()
        for percent in PERCENTS
    }


def _percentile(counts: Floats, edges: Floats, percent: float) -> float | None:
    reached = counts.cumsum()
    if not reached[-1]:
        return None
    wanted = reached[-1] * percent / 100
    i = int(np.searchsorted(reached, wanted))
    return float(edges[i + 1] - (edges[i + 1] - edges[i]) * (reached[i] - wanted) / counts[i])
