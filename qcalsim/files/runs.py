"""The files of a saved plan and a saved run."""

from __future__ import annotations

from qcalsim.analysis.result import Result
from qcalsim.files.folders import csv_text, document_text, json_text
from qcalsim.model.plan import Plan


def plan_files(plan: Plan) -> dict[str, str | bytes]:
    return {
        "scenario.json": json_text(plan.system.scenario.to_dict()),
        "plan.json": document_text(plan.to_dict()),
        "paths.csv": csv_text(plan.paths),
        "links.csv": csv_text(plan.links),
    }


def run_files(result: Result) -> dict[str, str | bytes]:
    tables = {
        "paths": result.paths,
        "links": result.links,
        "replications": result.replications,
        "fidelity": result.fidelity_histogram,
        "gaps": result.gap_histogram,
        "pairs": result.pairs,
        "requests": result.requests,
        "epochs": result.epochs,
    }
    summary = result.to_dict()
    if timeline := result.timeline:
        summary["timeline_end"] = timeline.end
        tables["timeline_links"] = timeline.links
        tables["timeline_paths"] = timeline.paths
        tables["timeline_deliveries"] = timeline.deliveries
    return {
        **plan_files(result.plan),
        "summary.json": document_text(summary),
        **{f"{name}.csv": csv_text(table) for name, table in tables.items() if table is not None},
    }
