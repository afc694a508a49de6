"""A run in the terminal."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

from qcalsim.analysis.result import Result
from qcalsim.display import words
from qcalsim.display.summaries.memory import show_memory
from qcalsim.display.summaries.operations import show_operations
from qcalsim.display.terminal import COLOURS, console, say, table

MOST_NOTES = 4
MOST_PATHS, BUSIEST = 60, 15


def show_run(result: Result) -> None:
    out, summary = console(), result.to_dict()
    total, names = summary["total"], [path.name for path in result.plan.path_plans]
    method = words.method(summary["mode"], summary["allocator"])
    say(
        out,
        f"{words.counted(summary['replications'], 'replication')} of "
        f"{words.time(summary['duration'])}; {method}; "
        f"seed {summary['seed']}. Rates are pairs a second.",
    )
    if "model" in result.custom:
        say(out, "The predictions are your own model's.")
    if result.scenario.start_date:
        say(out, f"Time 0 is {result.scenario.start_date}.")
    paths, shown = summary["paths"], list(range(len(names)))
    if len(paths) > MOST_PATHS:
        shown = sorted(sorted(shown, key=lambda i: -paths[i]["pairs"])[:BUSIEST])
    rows = [_row(names[i], paths[i]) for i in shown]
    table(
        out,
        [
            "path",
            *("predicted", "measured", "95% interval", "goodput", "up"),
            *("mean\nfidelity", "lowest\nfidelity", "verdict"),
        ],
        rows + ([_row("total", total)] if len(rows) > 1 else []),
        left=(0, 8),
        optional=(6, 5, 4, 7),
    )
    if len(shown) < len(names):
        say(out, f"These are the {len(shown)} busiest of {len(names):,} paths; --out lists all.")
    if result.scenario.protocol.stores:
        show_memory(out, result)
    show_operations(out, summary, names)
    remarks = _remarks(names, summary["paths"])
    for remark in remarks[:MOST_NOTES]:
        say(out, remark)
    if len(remarks) > MOST_NOTES:
        say(out, f"{len(remarks) - MOST_NOTES} more such remarks are in --json and --out.")
    if total["below_threshold"]:
        share = words.percent(total["below_threshold"] / total["pairs"])
        say(
            out, f"{share} of pairs are below threshold; goodput is {words.rate(total['goodput'])}."
        )
    say(
        out,
        f"Calibrations: {words.rate(total['calibrations_per_hour'])} an hour. "
        f"Every path is down {words.percent(total['all_down'])} of the time"
        f"{' with a request present' * ('requests' in summary)}.",
    )
    if summary["overlap_verdict"]:
        say(out, f"Against the exact overlap of each run's cycles: {summary['overlap_verdict']}.")
    for note in summary["notes"]:
        say(out, note)
    if declined := sum(path["predicted"] is None for path in paths):
        say(out, words.unjudged_sentence(declined, len(paths)))
    if not declined or summary["verdict"] == "disagrees":
        say(out, words.verdict_sentence(summary))


def _remarks(names: list[str], paths: list[dict[str, Any]]) -> list[str]:
    """Each remark once, however many paths it is true of."""
    owners: defaultdict[str, list[str]] = defaultdict(list)
    for name, path in zip(names, paths, strict=True):
        if path["reason"]:
            owners[f" is {path['status']}: {path['reason']}."].append(name)
        if path["note"]:
            owners[f": {path['note']}"].append(name)
    return [
        own[0] + (f" (like {len(own) - 1:,} more)" if own[1:] else "") + text
        for text, own in owners.items()
    ]


def show_verdict(verdict: str) -> None:
    say(console(), f"Verdict: {verdict}", f"bold {COLOURS.get(verdict, '')}")


def _row(name: str, row: dict[str, Any]) -> list[str]:
    unserved = row.get("status") in ("infeasible", "unreachable")
    return [
        name,
        "≈" * bool(row.get("approximate") and row["predicted"]) + words.rate(row["predicted"]),
        words.rate(row["measured"]),
        words.span(row["ci_low"], row["ci_high"]),
        words.rate(row["goodput"]),
        words.percent(row["availability"]) if "availability" in row else "",
        *(words.fidelity(row[k]) if k in row else "" for k in ("mean_fidelity", "lowest_fidelity")),
        row["status"] if unserved else words.verdict(row),
    ]
