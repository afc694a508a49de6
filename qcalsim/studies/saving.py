"""Saving a plan, a run or a comparison."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path

from qcalsim.analysis.result import Result
from qcalsim.files.folders import FORMAT_VERSION, csv_text, json_text, write_folder
from qcalsim.files.runs import plan_files, run_files
from qcalsim.model.plan import Plan
from qcalsim.model.tables import frame
from qcalsim.studies.comparison import Comparison


def save(
    outcome: Plan | Result | Comparison,
    folder: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    extra: Mapping[str, str | bytes] | None = None,
) -> None:
    """Write the resolved scenario, a summary and CSV tables, with any ``extra`` files."""
    if isinstance(outcome, Plan):
        kind, files = "plan", plan_files(outcome)
    elif isinstance(outcome, Result):
        kind, files = "run", run_files(outcome)
    else:
        kind, files = "comparison", _comparison_files(outcome)
    write_folder(Path(folder), kind, {**files, **(extra or {})}, overwrite)


def _comparison_files(comparison: Comparison) -> dict[str, str | bytes]:
    paths = [
        {"method": method, **row}
        for method, result in comparison.results.items()
        for row in result.path_rows
    ]
    return {
        "scenario.json": json_text(comparison.system.scenario.to_dict()),
        "summary.json": json_text({"format_version": FORMAT_VERSION, **comparison.to_dict()}),
        "comparison.csv": csv_text(comparison.table),
        "paths.csv": csv_text(frame(paths)),
    }
