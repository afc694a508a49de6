"""What became of the requests: a table of them all, and summaries."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.scenario.demand import Demand
from qcalsim.simulation.requests import OUTCOMES
from qcalsim.simulation.statistics import RequestRecord

_WHOLE = ("path", "number", "outcome", "pairs", "below_threshold", "reroutes")


def request_columns(records: Sequence[Floats], demands: Sequence[Demand]) -> dict[str, Any]:
    """A row per request, by replication and then by time of arrival."""
    rows = np.concatenate([np.empty((0, len(RequestRecord._fields))), *records])
    table: dict[str, Any] = {
        name: column.astype(np.int64) if name in _WHOLE else column
        for name, column in zip(RequestRecord._fields, rows.T, strict=True)
    }
    ends = np.array([(demand.source, demand.destination) for demand in demands], object)
    table = {
        "replication": np.repeat(np.arange(len(records)), [len(record) for record in records]),
        "path": table["path"],
        "number": table["number"],
        "source": ends[table["path"], 0],
        "destination": ends[table["path"], 1],
        **table,
        "outcome": np.array(OUTCOMES, object)[table["outcome"]],
    }
    order = np.lexsort([table[key] for key in ("number", "path", "arrival", "replication")])
    return {name: column[order] for name, column in table.items()}


def request_summary(table: dict[str, Any]) -> dict[str, Any]:
    """Counts over all replications, and the spread of the requests' times."""
    summary: dict[str, Any] = {"count": len(table["outcome"])}
    summary |= {outcome: int((table["outcome"] == outcome).sum()) for outcome in OUTCOMES}
    summary["rerouted"] = int(np.count_nonzero(table["reroutes"]))
    for name in ("waiting_time", "completion_time"):
        times = table[name][~np.isnan(table[name])]
        figures = [times.mean(), *np.quantile(times, (0.5, 0.95, 1))] if len(times) else [None] * 4
        summary[name] = dict(zip(("mean", "median", "p95", "max"), figures, strict=True))
    return summary
