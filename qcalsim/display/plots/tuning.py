"""A tuning in the terminal, and as a picture."""

from __future__ import annotations

import json
import shlex
from typing import Any

import numpy as np

from qcalsim.display import words
from qcalsim.display.plots.figures import GREY, VERMILION, axes
from qcalsim.display.terminal import console, say, table
from qcalsim.studies.tuning import Row, Tuning

MOST_TRIALS = 8
_LABELS = {"goodput": "goodput (pairs/s)", "key_rate": "BB84 key rate (bits/s)"}


def show_tuning(tuning: Tuning) -> None:
    out, goal = console(), tuning.objective
    tried, each = len(tuning.trials), tuning.trials[0]["replications"]
    say(
        out,
        f"Tried {words.counted(tried, 'setting')} for {_LABELS[goal]}, with "
        f"{words.counted(each, 'replication')} each. The first two rows are fresh runs of "
        f"{tuning.best['replications']:,}.",
    )
    named = [("best", tuning.best), ("as given", tuning.given)]
    named += [(f"trial {i}", row) for i, row in enumerate(tuning.trials[:MOST_TRIALS], 1)]
    table(
        out,
        [
            *("", "cut-off\nslots", "activation", "pairs/s", "goodput", "key\nbits/s"),
            *(f"95% interval\nof {goal.replace('_', ' ')}", "mean\nfidelity", "guaranteed"),
        ],
        [
            [
                name,
                _cutoff(row),
                words.time(row["activation_time"]) if row["activation_time"] else "planned",
                *(words.rate(row[key]) for key in ("throughput", "goodput", "key_rate")),
                words.span(row[f"{goal}_low"], row[f"{goal}_high"]),
                words.fidelity(row["mean_fidelity"]),
                "yes" if row["guaranteed"] else "no",
            ]
            for name, row in named
        ],
        optional=(3, 7, 5 if goal == "goodput" else 4),
    )
    for note in tuning.notes:
        say(out, note)
    settings = (
        f"{key}={value if isinstance(value, str) else json.dumps(value)}"
        for key, value in tuning.settings.items()
    )
    say(out, "To use it: " + " ".join(f"--set {shlex.quote(each)}" for each in settings), "bold")


def plot_tuning(tuning: Tuning, ax: Any = None) -> Any:
    """The objective at every cut-off and activation time tried, with the best one ringed."""
    ax, rows = axes(ax, (9, 5.5)), tuning.trials
    places = []
    for axis, key in ((ax.xaxis, "cutoff_slots"), (ax.yaxis, "activation_time")):
        values = sorted({row[key] for row in rows}, key=_in_order)
        labels = [_cutoff({key: v}) if axis is ax.xaxis else v and words.time(v) for v in values]
        axis.set_ticks(range(len(values)), [label or "planned" for label in labels], fontsize=9)
        places.append(np.array([values.index(row[key]) for row in rows]))
    x, y = places
    colours = [row[tuning.objective] for row in rows]
    dots = ax.scatter(x, y, c=colours, s=170, marker="s", cmap="viridis", vmin=0)
    sure = np.array([row["guaranteed"] for row in rows])
    ax.plot(x[sure], y[sure], "o", color="white", mec=GREY, ms=5, label="no pair below threshold")
    ax.plot(x[0], y[0], "o", mfc="none", mec=VERMILION, mew=2, ms=22, label="best")
    ax.figure.colorbar(dots, ax=ax, label=_LABELS[tuning.objective])
    ax.tick_params(axis="x", rotation=45)
    ax.set(xlabel="cut-offs tried (slots)", ylabel="activation times tried")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, borderpad=1)
    return ax


def _in_order(value: Any) -> tuple[bool, list[float]]:
    return value is None, [] if value is None else np.ravel(value).tolist()


def _cutoff(row: Row) -> str:
    cutoff = row["cutoff_slots"]
    return "none" if cutoff is None else ", ".join(map(str, np.ravel(cutoff)))
