"""The files of a saved plan and a saved run."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qcalsim.analysis.result import Result
from qcalsim.io.folders import csv_text, document_text, json_text
from qcalsim.planning.plan import Plan

if TYPE_CHECKING:
    import pandas as pd


def plan_files(plan: Plan) -> dict[str, str | bytes]:
    return {
        "scenario.json": json_text(plan.system.scenario.to_dict()),
        "plan.json": document_text(plan.to_dict()),
        "paths.csv": csv_text(plan.paths),
        "links.csv": csv_text(plan.links),
        **({} if plan.routines is None else {"routines.csv": csv_text(plan.routines)}),
    }


def run_tables(result: Result) -> dict[str, pd.DataFrame]:
    """Each table that the run has, by the name of its file."""
    tables = {
        "paths": result.paths,
        "links": result.links,
        "routines": result.routines,
        "time_lost": result.time_lost,
        "replications": result.replications,
        "fidelity": result.fidelity_histogram,
        "gaps": result.gap_histogram,
        "pairs": result.pairs,
        "requests": result.requests,
        "epochs": result.epochs,
    }
    if timeline := result.timeline:
        tables["timeline_links"] = timeline.links
        tables["timeline_paths"] = timeline.paths
        tables["timeline_deliveries"] = timeline.deliveries
    return {f"{name}.csv": table for name, table in tables.items() if table is not None}


def timeline_end(result: Result) -> dict[str, float]:
    """What a saved summary says of the timeline beside it, if there is one."""
    return {"timeline_end": result.timeline.end} if result.timeline else {}


def run_files(result: Result) -> dict[str, str | bytes]:
    return {
        **plan_files(result.plan),
        "summary.json": document_text(result.to_dict() | timeline_end(result)),
        **{name: csv_text(table) for name, table in run_tables(result).items()},
    }
