"""Saving whatever a study returns, as a folder."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from qcalsim.analysis.result import Result
from qcalsim.errors import InputError
from qcalsim.fitting.result import DriftFit
from qcalsim.io.folders import Files, write_folder
from qcalsim.io.text import user_path
from qcalsim.planning.plan import Plan
from qcalsim.saved.inputs import replay_files
from qcalsim.saved.runs import plan_files, run_files
from qcalsim.studies.fitting import fit_files
from qcalsim.studies.saved_run import SavedRun


def save(
    outcome: Any,
    folder: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    extra: Mapping[str, str | bytes] | None = None,
) -> None:
    """Write a plan, run, comparison, replay, fit, tuning or the paper's study into a folder: its
    scenario and input files, a summary and CSV tables, and any ``extra`` files."""
    kind, files = to_files(outcome)
    write_folder(user_path(folder), kind, {**files, **(extra or {})}, overwrite)


def to_files(outcome: Any) -> tuple[str, Files]:
    """The kind of folder, and its files."""
    if isinstance(outcome, SavedRun):
        raise InputError("this run is saved already; copy its folder", file=str(outcome.folder))
    if isinstance(outcome, Plan):
        python = [name for name in outcome.system.from_python if name != "measures"]
        return "plan", result_files(outcome) | replay_files(
            outcome.system.as_written, python=python
        )
    if isinstance(outcome, Result):
        written = outcome.plan.system.as_written
        return "run", result_files(outcome) | replay_files(written, python=list(outcome.custom))
    if isinstance(outcome, DriftFit):
        return "fit", fit_files(outcome)
    if not hasattr(outcome, "to_files"):
        raise InputError(
            f"save takes a plan, a run, a comparison, a fit or a tuning, not a "
            f"{type(outcome).__name__}. A sweep saves itself, in the folder that it is given"
        )
    found: tuple[str, Files] = outcome.to_files()
    return found


def result_files(outcome: Any) -> Files:
    """The files of a folder that a replay must reproduce."""
    if isinstance(outcome, Plan | Result):
        return plan_files(outcome) if isinstance(outcome, Plan) else run_files(outcome)
    return outcome.files() if hasattr(outcome, "files") else outcome.result_files()  # type: ignore[no-any-return]
