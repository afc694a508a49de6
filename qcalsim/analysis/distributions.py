"""Percentiles of a path's waiting times and fidelities, read from a run's histograms."""

from __future__ import annotations

import numpy as np

from qcalsim.analysis.samples import Samples
from qcalsim.model.arrays import Floats
from qcalsim.simulation.tally import FIDELITY_EDGES, GAP_EDGES

PERCENTS = (5, 50, 95)


def percentiles(samples: Samples, path: int) -> dict[str, float | None]:
    """``gap_p5`` to ``gap_p95``, in seconds, and ``fidelity_p5`` to ``fidelity_p95``.

    They are interpolated within a bin, which is 0.002 of fidelity or an eighth of a decade of time.
    """
    histograms = {
        "gap": (samples.gap_counts[path], GAP_EDGES),
        "fidelity": (samples.fidelity_counts[path], FIDELITY_EDGES),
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
