"""A comparison in the terminal."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from qcalsim.display import words
from qcalsim.display.terminal import console, say, table
from qcalsim.studies.comparison import Comparison

BOUND = "a bound that no network can run"


def marks(row: Mapping[str, Any]) -> str:
    return "*" * (not row["runnable"]) + "†" * (not row["feasible"])


def marked(row: Mapping[str, Any]) -> str:
    return str(row["method"]) + marks(row)


def loses_pairs(row: Mapping[str, Any]) -> bool:
    """Whether some of a method's pairs fell below their threshold."""
    return bool(row["goodput"] < row["measured"] * (1 - 1e-9))


def slips(rows: Iterable[Mapping[str, Any]]) -> list[str]:
    """A sentence on plans that keep every threshold on paper, but did not in the run."""
    shares = [
        f"{row['method']} {100 * (1 - row['goodput'] / row['measured']):.3g}%"
        for row in rows
        if row["feasible"] and loses_pairs(row)
    ]
    return [f"Pairs below threshold, against the plan: {', '.join(shares)}."] * bool(shares)


def show_comparison(comparison: Comparison) -> None:
    out, rows = console(), comparison.rows
    say(out, "Totals over all paths, in pairs a second, on the same random streams.")
    if len(rows) > 1:
        say(out, f"Differences are from {comparison.baseline}; --baseline chooses another.")
    table(
        out,
        [
            "method",
            *("predicted", "measured", f"against {comparison.baseline}\n(95%, paired)"),
            *("goodput", "worst\npath", "calibrations\nan hour", "all paths\ndown", "verdict"),
        ],
        [
            [
                marked(row),
                words.rate(row["predicted"]),
                words.rate(row["measured"]),
                "" if row["method"] == comparison.baseline else paired(row),
                words.rate(row["goodput"]),
                words.rate(row["worst_path"]),
                words.rate(row["calibrations_per_hour"]),
                words.percent(row["all_down"]),
                row["judgement"],
            ]
            for row in rows
        ],
        left=(0, 8),
        optional=(1, 8, 3),
    )
    if wrong := [row["method"] for row in rows if row["verdict"] == "disagrees"]:
        say(out, f"The measurement disagrees with the prediction for {', '.join(wrong)}.")
    if not all(row["runnable"] for row in rows):
        say(out, f"* {BOUND.capitalize()}: each path has its own copy of shared links.")
    if broken := [row for row in rows if not row["feasible"]]:
        scores = ", ".join(f"{row['method']} {words.rate(row['score'])}" for row in broken)
        say(out, f"† Breaks a threshold. Counting only paths that always keep theirs: {scores}.")
    for sentence in slips(rows):
        say(out, sentence)
    if clocked := [row["method"] for row in rows if _on_a_clock(comparison, row["method"])]:
        say(
            out,
            f"The price of {' and '.join(clocked)}: links must share a clock, and paths go down "
            "together.",
        )
    for note in comparison.notes:
        say(out, note)
    for method, reason in comparison.refused.items():
        say(out, f"{method} was left out: {reason}.")


def _on_a_clock(comparison: Comparison, method: str) -> bool:
    return any(cycle.clock and cycle.repeats for cycle in comparison.results[method].plan.cycles)


def paired(row: Mapping[str, Any]) -> str:
    """The difference from the baseline, with its interval."""
    high = row["difference_high"]
    spread = "" if high is None else f" ± {words.rate(high - row['difference'])}"
    return words.signed(row["difference"]) + spread
