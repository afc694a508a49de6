"""The records of many replications, gathered in order."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qcalsim.model.arrays import Floats
from qcalsim.simulation.replication import Replication
from qcalsim.simulation.tally import Tally
from qcalsim.simulation.timeline import Timeline

_MEASURES = (
    "pairs",
    "below_threshold",
    "attempts",
    "up",
    "longest_outage",
    "fidelity_sum",
    "lowest_fidelity",
    "first_time",
    "last_time",
)
_COLUMNS = (*_MEASURES, "overlap", "overlap_attempts")

Overlap = tuple[float, float]
"""A path's exact share of time up and number of attempts; NaN where cycles are not periodic."""
NO_OVERLAP: Overlap = (math.nan, math.nan)

Kept = dict[str, Any]
"""One replication as JSON types: what checks and totals need, with no histogram or log."""


def kept(record: Replication, overlaps: Sequence[Overlap]) -> Kept:
    rows = [[*_measures(t), *o] for t, o in zip(record.tallies, overlaps, strict=True)]
    return {"rows": rows, "all_down": record.all_down, "calibrations": sum(record.calibrations)}


@dataclass
class Samples:
    """Sums run in replication order, so they do not depend on who computed what."""

    all_down: list[float] = field(default_factory=list)
    calibrations: Floats = field(default_factory=lambda: np.zeros(()))
    state_time: Floats = field(default_factory=lambda: np.zeros(()))
    fidelity_counts: Floats = field(default_factory=lambda: np.zeros(()))
    gap_counts: Floats = field(default_factory=lambda: np.zeros(()))
    timeline: Timeline | None = None
    log: list[tuple[int, int, Floats, Floats]] = field(default_factory=list)
    """Replication, path, times and fidelities."""
    _rows: list[Floats] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, record: Replication, overlaps: Sequence[Overlap]) -> None:
        tallies = record.tallies
        for path, tally in enumerate(tallies):
            self.log += [(len(self), path, times, fidelity) for times, fidelity in tally.log]
        rows = [[*_measures(tally), *exact] for tally, exact in zip(tallies, overlaps, strict=True)]
        self._rows.append(np.array(rows, float))
        self.all_down.append(record.all_down)
        self.calibrations = self.calibrations + record.calibrations
        self.state_time = self.state_time + record.state_time
        self.fidelity_counts = self.fidelity_counts + [t.fidelity_counts for t in tallies]
        self.gap_counts = self.gap_counts + [t.gap_counts for t in tallies]
        self.timeline = self.timeline or record.timeline

    def add_kept(self, kept: Kept) -> None:
        self._rows.append(np.array(kept["rows"], float))
        self.all_down.append(kept["all_down"])
        self.calibrations = self.calibrations + kept["calibrations"]

    def columns(self) -> dict[str, Floats]:
        """Each measure, with a row per replication and a column per path."""
        return dict(zip(_COLUMNS, np.moveaxis(np.array(self._rows), 2, 0), strict=True))


def _measures(tally: Tally) -> list[float]:
    return [getattr(tally, name) for name in _MEASURES]
