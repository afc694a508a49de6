"""A run in the terminal."""

from __future__ import annotations

from typing import Any

from qcalsim.analysis.result import Result
from qcalsim.views import words
from qcalsim.views.terminal import COLOURS, console, say, table

MOST_NOTES = 4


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
    rows = [_row(name, path) for name, path in zip(names, summary["paths"], strict=True)]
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
    remarks = [
        f"{name}{text}"
        for name, path in zip(names, summary["paths"], strict=True)
        for text in (
            path["reason"] and f" is {path['status']}: {path['reason']}.",
            path["note"] and f": {path['note']}",
        )
        if text
    ]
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
        f"Every path is down {words.percent(total['all_down'])} of the time.",
    )
    if summary["overlap_verdict"]:
        say(out, f"Against the exact overlap of each run's cycles: {summary['overlap_verdict']}.")
    for note in summary["notes"]:
        say(out, note)
    say(out, words.verdict_sentence(summary))


def show_verdict(verdict: str) -> None:
    say(console(), f"Verdict: {verdict}", f"bold {COLOURS[verdict]}")


def _row(name: str, row: dict[str, Any]) -> list[str]:
    unserved = row.get("status") in ("infeasible", "unreachable")
    return [
        name,
        words.rate(row["predicted"]),
        words.rate(row["measured"]),
        words.span(row["ci_low"], row["ci_high"]),
        words.rate(row["goodput"]),
        words.percent(row["availability"]) if "availability" in row else "",
        *(words.fidelity(row[k]) if k in row else "" for k in ("mean_fidelity", "lowest_fidelity")),
        row["status"] if unserved else row["verdict"] or "–",
    ]
