"""Saving a plan, a run, a comparison, a fit or a tuning."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Mapping

from qcalsim.analysis.result import Result
from qcalsim.errors import InputError
from qcalsim.fitting.result import DriftFit
from qcalsim.io.folders import csv_text, document_text, json_text, write_folder
from qcalsim.io.text import user_path
from qcalsim.loading.resolve import resolve
from qcalsim.planning.plan import Plan
from qcalsim.saved.inputs import replay_files
from qcalsim.saved.runs import plan_files, run_files, run_tables, timeline_end
from qcalsim.scenario.scenario import Scenario
from qcalsim.scenario.system import System
from qcalsim.studies.comparison import Comparison, method_name
from qcalsim.studies.fitting import fit_files
from qcalsim.studies.tuning import Tuning


def save(
    outcome: Plan | Result | Comparison | DriftFit | Tuning,
    folder: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    extra: Mapping[str, str | bytes] | None = None,
) -> None:
    """Write the scenario and its input files, a summary and CSV tables, and any ``extra`` files."""
    if isinstance(outcome, DriftFit):
        kind, files = "fit", fit_files(outcome)
    elif isinstance(outcome, Tuning):
        kind, files = "tuning", _tuning_files(outcome)
    else:
        kind, files = result_files(outcome)
        files |= _inputs(outcome)
    write_folder(user_path(folder), kind, {**files, **(extra or {})}, overwrite)


def result_files(outcome: Plan | Result | Comparison) -> tuple[str, dict[str, str | bytes]]:
    """The kind of folder, and the files that a replay must reproduce."""
    if isinstance(outcome, Plan):
        return "plan", plan_files(outcome)
    if isinstance(outcome, Result):
        return "run", run_files(outcome)
    if isinstance(outcome, Comparison):
        return "comparison", _comparison_files(outcome)
    raise InputError(
        f"save takes a plan, a run, a comparison, a fit or a tuning, not a {type(outcome).__name__}"
        ". A sweep saves itself, a replay has its own save(), and the paper has save_paper_study()"
    )


def _inputs(outcome: Plan | Result | Comparison) -> dict[str, str | bytes]:
    if isinstance(outcome, Plan):
        schedule = outcome.system.scenario.schedule
        own = schedule.mode == "uspc" and outcome.allocator != schedule.allocator
        return replay_files(_written(outcome.system), python=["allocator"] * own)
    if isinstance(outcome, Result):
        return replay_files(_written(outcome.plan.system), python=list(outcome.custom))
    methods = {}
    plugins: dict[str, str | bytes] = {}
    for label, result in outcome.results.items():
        methods[label] = method_name(result.scenario.schedule)
        if ":" in methods[label]:
            plugins |= replay_files(_written(result.plan.system))
    own = any(result.custom for result in outcome.results.values())
    scenario = _written(outcome.system)
    return plugins | replay_files(
        scenario, python=["methods"] * own, methods=methods, baseline=outcome.baseline
    )


def _written(system: System) -> Scenario:
    return system.written or system.scenario


def _tuning_files(tuning: Tuning) -> dict[str, str | bytes]:
    return {
        "scenario.json": json_text(resolve(tuning.scenario).scenario.to_dict()),
        "summary.json": document_text(tuning.to_dict()),
        "trials.csv": csv_text(tuning.table),
    }


def _comparison_files(comparison: Comparison) -> dict[str, str | bytes]:
    """Every table of a run, with a column that names the method."""
    import pandas as pd

    summary = comparison.to_dict()
    parts: defaultdict[str, dict[str, pd.DataFrame]] = defaultdict(dict)
    for row, (method, result) in zip(summary["methods"], comparison.results.items(), strict=True):
        row |= timeline_end(result)
        for name, table in run_tables(result).items():
            parts[name][method] = table
    return {
        "scenario.json": json_text(comparison.system.scenario.to_dict()),
        "summary.json": document_text(summary),
        "comparison.csv": csv_text(comparison.table),
        **{
            name: csv_text(pd.concat(tables, names=["method"]).reset_index(level=0))
            for name, tables in parts.items()
        },
    }
