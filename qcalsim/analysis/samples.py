"""The records of many replications, gathered in order."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.simulation.ledger import MEASURES, REQUEST_FIELDS, Histograms
from qcalsim.simulation.simulation import LINK_COUNTS, Replication
from qcalsim.simulation.tally import FIDELITY_EDGES, GAP_EDGES
from qcalsim.simulation.timeline import Timeline

_COLUMNS = (*MEASURES, "overlap", "overlap_attempts")
_STINT_MEASURES = ("epoch", "path", "pairs", "attempts", "up", "disturbed", "crowded")
_STINT_COLUMNS = (*_STINT_MEASURES, "overlap")
LAYOUT = (_COLUMNS, _STINT_COLUMNS)
"""What the numbers of a kept replication mean, in order."""

Overlap = tuple[float, float]
"""A path's exact share of time up and number of attempts; NaN where cycles are not periodic."""
NO_OVERLAP: Overlap = (math.nan, math.nan)

Kept = dict[str, Any]
"""One replication as JSON types: what checks and totals need, with no timeline or log."""


def kept(record: Replication, overlaps: Sequence[Overlap], histograms: bool = False) -> Kept:
    """``overlaps`` has an entry for each stint if the record has stints, and else for each path."""
    rows, stints = record.ledger.rows, []
    if record.stints is not None:
        for stint, (share, _) in zip(record.stints, overlaps, strict=True):
            stints.append([*(getattr(stint, name) for name in _STINT_MEASURES), share])
        overlaps = [NO_OVERLAP] * len(rows)
    fidelity, gaps = record.ledger.fidelity, record.ledger.gaps
    return {
        **({"fidelity": fidelity.to_lists(), "gaps": gaps.to_lists()} if histograms else {}),
        "rows": [[*row, *exact] for row, exact in zip(rows, overlaps, strict=True)],
        "stints": stints,
        "highest_fidelity": record.ledger.highest_fidelity,
        "all_down": record.all_down,
        "wanted": record.wanted,
        "calibrations": float(record.link_counts[:, LINK_COUNTS.index("calibrations")].sum()),
    }


@dataclass
class Samples:
    """Sums run in replication order, so they do not depend on who computed what."""

    all_down: list[float] = field(default_factory=list)
    wanted: list[float] = field(default_factory=list)
    calibrations: float = 0.0
    link_counts: Floats = field(default_factory=lambda: np.zeros(()))
    state_time: Floats = field(default_factory=lambda: np.zeros(()))
    fidelity: Histograms = field(default_factory=lambda: Histograms(FIDELITY_EDGES))
    gaps: Histograms = field(default_factory=lambda: Histograms(GAP_EDGES))
    highest_fidelity: Floats = field(default_factory=lambda: np.zeros(()))
    timeline: Timeline | None = None
    log: list[tuple[int, int, Floats, Floats]] = field(default_factory=list)
    """Replication, path, times and fidelities."""
    requests: list[Floats] = field(default_factory=list)
    """For each replication, a row of ``REQUEST_FIELDS`` per request."""
    _rows: list[Floats] = field(default_factory=list)
    _stints: list[Floats] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, record: Replication, overlaps: Sequence[Overlap]) -> None:
        ledger = record.ledger
        self.log += [(len(self), *entry) for entry in sorted(ledger.log, key=lambda e: e[0])]
        self.requests.append(np.array(ledger.requests, float).reshape(-1, len(REQUEST_FIELDS)))
        self.link_counts = self.link_counts + record.link_counts
        self.state_time = self.state_time + record.state_time
        self.fidelity.merge(ledger.fidelity)
        self.gaps.merge(ledger.gaps)
        self.timeline = self.timeline or record.timeline
        self.add_kept(kept(record, overlaps))

    def add_kept(self, kept: Kept) -> None:
        self._rows.append(np.array(kept["rows"], float))
        self._stints.append(np.array(kept["stints"], float).reshape(-1, len(_STINT_COLUMNS)))
        self.all_down.append(kept["all_down"])
        self.wanted.append(kept["wanted"])
        self.calibrations += kept["calibrations"]
        highest = kept.get("highest_fidelity", [1.0] * len(kept["rows"]))  # older sweeps lack it
        self.highest_fidelity = np.maximum(self.highest_fidelity, highest)
        if "fidelity" in kept:
            self.fidelity.merge_lists(*kept["fidelity"])
            self.gaps.merge_lists(*kept["gaps"])

    @cached_property
    def fidelity_counts(self) -> Floats:
        """The finished histograms in full, with a row per path."""
        return self.fidelity.dense(len(self._rows[0]))

    @cached_property
    def gap_counts(self) -> Floats:
        return self.gaps.dense(len(self._rows[0]))

    def columns(self) -> dict[str, Floats]:
        """Each measure, with a row per replication and a column per path."""
        return dict(zip(_COLUMNS, np.moveaxis(np.array(self._rows), 2, 0), strict=True))

    def stints(self) -> dict[str, Floats]:
        """The same, with a column for each path in each epoch."""
        return dict(zip(_STINT_COLUMNS, np.moveaxis(np.array(self._stints), 2, 0), strict=True))
