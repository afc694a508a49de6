"""Requests, epochs and delays of a run, in the terminal."""

from __future__ import annotations

from collections import Counter
from typing import Any

from rich.console import Console

from qcalsim.display import words
from qcalsim.display.terminal import say, table
from qcalsim.simulation.requests import OUTCOMES

MOST_ROWS = 20


def show_operations(out: Console, summary: dict[str, Any], names: list[str]) -> None:
    """``summary`` is ``Result.to_dict()``, and ``names`` are its paths'."""
    epochs = summary.get("epochs", ())
    if any(row["epoch"] for row in epochs):
        _epochs(out, epochs, names)
    if requests := summary.get("requests"):
        _requests(out, requests, summary["paths"], names)
    if (cost := summary["total"].get("sharing_cost")) is not None:
        say(
            out,
            f"Taking turns cost {words.percent(cost)} of what the paths would deliver if each had "
            "every attempt, as the paper assumes.",
        )
    counts = [
        f"{words.rate(total)} {key.replace('_', ' ')}"
        for key in ("failed_calibrations", "probes")
        if (total := sum(link[key] for link in summary["links"]))
    ]
    if counts:
        say(out, f"In a replication, on average: {' and '.join(counts)}.")


def _epochs(out: Console, rows: list[dict[str, Any]], names: list[str]) -> None:
    if len(rows) > MOST_ROWS:
        verdicts = Counter(row["verdict"] or words.NOT_JUDGED for row in rows)
        counts = ", ".join(f"{count:,} {word}" for word, count in verdicts.most_common())
        say(out, f"Paths epoch by epoch: {counts}. --json and --out list them.")
        return
    table(
        out,
        ["path", "from", "to", "predicted", "measured", "95% interval", "verdict"],
        [
            [
                names[row["path"]],
                *(words.time(row[key]) for key in ("start", "end")),
                *(words.rate(row[key]) for key in ("predicted", "measured")),
                words.span(row["ci_low"], row["ci_high"]),
                row["verdict"] or ("link down" if row["predicted"] == 0 else words.NOT_JUDGED),
            ]
            for row in rows
        ],
        left=(0, 6),
        optional=(5,),
    )


def _requests(
    out: Console, summary: dict[str, Any], paths: list[dict[str, Any]], names: list[str]
) -> None:
    rows = [(name, path) for name, path in zip(names, paths, strict=True) if path["requests"]]
    if 0 < len(rows) <= MOST_ROWS:
        table(
            out,
            ["request", "count", "completed", "mean wait", "mean time\nto complete", "most often"],
            [
                [
                    name,
                    *(f"{path[key]:,}" for key in ("requests", "completed")),
                    *(
                        words.measured_time(path[key])
                        for key in ("waiting_time", "completion_time")
                    ),
                    path["outcome"],
                ]
                for name, path in rows
            ],
            left=(0, 5),
        )
    counts = ", ".join(f"{summary[key]:,} {key}" for key in OUTCOMES if summary[key]) or "none"
    moved = f"; {summary['rerouted']:,} were rerouted" if summary["rerouted"] else ""
    say(out, f"Requests over all replications: {counts}{moved}.")
    for key, label in (
        ("waiting_time", "Wait for a first pair"),
        ("completion_time", "Completion"),
    ):
        if summary[key]["mean"] is not None:
            mean, median, most = (
                words.measured_time(summary[key][k]) for k in ("mean", "median", "p95")
            )
            say(out, f"{label}: mean {mean}, median {median}, 95% within {most}.")
