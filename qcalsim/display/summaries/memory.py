"""What a run of repeaters with memory adds to the terminal."""

from __future__ import annotations

from rich.console import Console

from qcalsim.analysis.distributions import PERCENTS
from qcalsim.analysis.result import Result
from qcalsim.display import words
from qcalsim.display.terminal import table

MOST_PATHS = 40


def show_memory(out: Console, result: Result) -> None:
    """Waiting times, fidelities and the key rate of each path that delivered."""
    rows: list[list[str]] = []
    for path, row in zip(result.plan.path_plans, result.path_rows, strict=True):
        if row["pairs"] and len(rows) < MOST_PATHS:
            gaps = [row[f"gap_p{percent}"] for percent in PERCENTS]
            fidelities = [row[f"fidelity_p{percent}"] for percent in PERCENTS]
            rows.append(
                [
                    path.name,
                    "–" if row["mean_gap"] is None else words.time(row["mean_gap"]),
                    *("–" if gap is None else words.time(float(f"{gap:.2g}")) for gap in gaps),
                    *(f"{fidelity:.3f}" for fidelity in fidelities),
                    words.rate(row["key_rate"]),
                ]
            )
    if rows:
        spread = [f"{name}\n{percent}%" for name in ("wait", "fidelity") for percent in PERCENTS]
        table(out, ["path", "mean\nwait", *spread, "BB84 key\nbits/s"], rows, optional=(2, 7, 3))
