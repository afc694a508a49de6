"""The result of a sweep: one tidy table."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from qcalsim.analysis.aims import GOODPUT, Aim, aim_in
from qcalsim.basics.notebook import Displayed
from qcalsim.basics.plain_data import frame
from qcalsim.errors import InputError
from qcalsim.io.folders import csv_text, document_text, read_document
from qcalsim.io.text import user_path
from qcalsim.saved.reader import SavedReader
from qcalsim.saved.sweeps import BUSY
from qcalsim.simulation.tally import FIDELITY_EDGES, GAP_EDGES
from qcalsim.studies.sweeps.means import SEED, first_method, mean_rows
from qcalsim.studies.sweeps.points import SweepPoints

if TYPE_CHECKING:
    import pandas as pd

SUMMARY = "summary.json"
HISTOGRAMS = {"fidelity": FIDELITY_EDGES.round(12), "gaps": GAP_EDGES}
"""The edges of each histogram that a point's record holds."""


@dataclass(frozen=True, eq=False, repr=False)
class SweepResult(Displayed):
    """A finished sweep's table."""

    keys: tuple[str, ...]
    """The swept keys, which are columns of the table."""
    simulated: bool
    seed: int
    rows: list[dict[str, Any]]
    """A row per point and path. A point that failed has one row, with its ``error``."""
    warnings: tuple[str, ...] = ()
    reused: int = 0
    """Points that were already finished in the folder."""
    histograms: dict[str, pd.DataFrame] = field(default_factory=dict)
    """With simulation, ``"fidelity"`` and ``"gaps"``: each point's bins, over all its paths."""

    def __repr__(self) -> str:
        return f"<SweepResult: {self.points} points over {', '.join(self.keys)}>"

    @property
    def points(self) -> int:
        return len({row["point"] for row in self.rows})

    @property
    def failures(self) -> list[dict[str, Any]]:
        return [row for row in self.rows if row["error"] is not None]

    @property
    def verdicts(self) -> dict[str, int]:
        """How many rows have each verdict."""
        return dict(Counter(row["verdict"] for row in self.rows if row.get("verdict")))

    @cached_property
    def table(self) -> pd.DataFrame:
        """The rows, as in ``results.csv``."""
        table = frame(self.rows)
        for name in table:  # counts stay whole beside a failed point's gaps
            if {type(row[name]) for row in self.rows} == {int, type(None)}:
                table[name] = table[name].astype("Int64")
        return table

    @property
    def has_instances(self) -> bool:
        """Whether several seeds were swept, each of which is an instance."""
        return SEED in self.keys and len({repr(row[SEED]) for row in self.rows}) > 1

    @cached_property
    def aim(self) -> Aim:
        """Goodput, unless some point has another aim."""
        return next((aim for aim in map(aim_in, self.rows) if aim is not GOODPUT), GOODPUT)

    @property
    def main_measure(self) -> str:
        """The aim's column. Where no pairs were below threshold, goodput is throughput."""
        if not self.aim.needs_threshold:
            return f"total_{self.aim.name if self.simulated else self.aim.forecast[0]}"
        if any(row.get("below_threshold") for row in self.rows):
            return "total_goodput"
        return "total_measured" if self.simulated else "total_predicted"

    def means(
        self, measure: str | None = None, baseline: Mapping[str, Any] | None = None
    ) -> pd.DataFrame:
        """The mean of a measure over the swept seeds, with its 95% interval: a row for each value
        of the other keys. A measure such as "predicted" or "goodput" is the total over an
        instance's paths; one that has no total is their mean.

        With a ``baseline`` such as ``{"schedule.allocator": "qlo"}``, `ratio` is each mean over the
        baseline's, paired by instance. An `infeasible` instance has a path that cannot be served,
        and is kept, with nothing from that path. A `failed` one is left out, and so is its pair.
        """
        return frame(self.mean_rows(measure, baseline))

    def mean_rows(
        self, measure: str | None = None, baseline: Mapping[str, Any] | None = None
    ) -> list[dict[str, Any]]:
        """``means`` as a list of dicts."""
        if SEED not in self.keys:
            raise InputError('means are over instances, so sweep the seed too: "seed" = [1, 2, 3]')
        others = [key for key in self.keys if key != SEED]
        return mean_rows(self.rows, others, measure or self.main_measure, baseline)

    @cached_property
    def usual_means(self) -> list[dict[str, Any]]:
        """Of the main measure, against the first method listed; empty if there are no instances."""
        if not self.has_instances or all(x.get(self.main_measure) is None for x in self.rows):
            return []
        return self.mean_rows(None, first_method(self.rows, self.keys))

    def to_dict(self) -> dict[str, Any]:
        """The document that ``qcalsim sweep --json`` prints."""
        return {
            "seed": self.seed,
            "simulated": self.simulated,
            "keys": list(self.keys),
            "points": self.points,
            "failed": len(self.failures),
            "verdicts": self.verdicts,
            "warnings": list(self.warnings),
            **({"means": self.usual_means} if self.usual_means else {}),
            "rows": self.rows,
        }

    def files(self) -> dict[str, str | bytes]:
        return {
            "results.csv": csv_text(self.table),
            **({"means.csv": csv_text(frame(self.usual_means))} if self.usual_means else {}),
            **{f"{name}.csv": csv_text(table) for name, table in self.histograms.items()},
            SUMMARY: document_text(self.to_dict()),  # last, since it marks the sweep as finished
        }


def tidy(layout: SweepPoints, records: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Rows that all have the same columns, from each point's record."""
    rows = []
    for number, (point, record) in enumerate(zip(layout.points, records, strict=True)):
        head = {"point": number, **{key: point.values.get(key) for key in layout.keys}}
        head["point_seed"] = point.seed
        if "error" in record:
            fault = {"error": record["error"], "error_code": record.get("error_code")}
            rows.append({**head, "status": "failed", **fault})
        elif not record["rows"]:
            rows.append(head)
        # A swept key outranks a measure of the same name, but `precision` may add replications.
        swept = {key: head[key] for key in layout.keys if key != "replications"}
        rows += [
            {**head, "path": i, **row, **swept} for i, row in enumerate(record.get("rows", ()))
        ]
    shapes = sorted(dict.fromkeys(map(tuple, rows)), key=len, reverse=True)
    columns = [name for shape in shapes for name in shape if not name.startswith("error")]
    blank = dict.fromkeys([*columns, "path", "status", "error_code", "error"])
    return [blank | row for row in rows]


def histogram_tables(records: list[dict[str, Any]]) -> dict[str, pd.DataFrame]:
    """A row per point and bin in use."""
    tables = {}
    for name, edges in HISTOGRAMS.items():
        bins, counts = zip(*(record.get(name, ([], [])) for record in records), strict=True)
        place = np.concatenate(bins).astype(int)
        point = np.repeat(range(len(records)), list(map(len, bins)))
        columns = {"low": edges[place], "high": edges[place + 1], "count": np.concatenate(counts)}
        tables[name] = frame({"point": point, **columns})
    return tables


def read_sweep(folder: str | os.PathLike[str]) -> SweepResult:
    """The table that a sweep last finished in ``folder``. It runs nothing."""
    folder = user_path(folder)
    records = SavedReader(folder)
    if records.kind != "sweep":
        raise InputError(f"this is a saved {records.kind}, not a sweep", file=str(folder))
    if not (folder / SUMMARY).is_file():
        raise InputError("the sweep has not finished; run it again to carry on", file=str(folder))
    shape = {"keys": list, "simulated": bool, "seed": int, "rows": list, "warnings": list}
    saved = read_document(folder / SUMMARY, shape)
    keys, rows = tuple(map(str, saved["keys"])), saved["rows"]
    needed = {"point", "path", "error", *keys}
    for i, row in enumerate(rows):
        if not isinstance(row, dict) or not needed <= row.keys() or row.keys() != rows[0].keys():
            raise InputError("is damaged", ("rows", i), str(folder / SUMMARY))
    histograms = {
        name: records.histogram(f"{name}.csv", point=range(len(rows)))
        for name in HISTOGRAMS
        if f"{name}.csv" in records
    }
    stale = "This is the last finished table. A later sweep in this folder has not finished."
    warnings = tuple(saved["warnings"])
    if (folder / BUSY).exists():
        warnings = (stale, *warnings)
    return SweepResult(
        keys, saved["simulated"], saved["seed"], rows, warnings, histograms=histograms
    )
