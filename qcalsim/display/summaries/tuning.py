"""The summary of a tuning."""

from __future__ import annotations

import json
import shlex
from collections.abc import Iterator

import numpy as np

from qcalsim.display import words
from qcalsim.display.blocks import Block, Line, Table
from qcalsim.studies.tuning import Row, Tuning

MOST_TRIALS = 8
LABELS = {"goodput": "goodput (pairs/s)", "key_rate": "BB84 key rate (bits/s)"}


def summary(tuning: Tuning) -> Iterator[Block]:
    goal = tuning.objective
    tried, each = len(tuning.trials), tuning.trials[0]["replications"]
    yield Line(
        f"Tried {words.counted(tried, 'setting')} for {LABELS[goal]}, with "
        f"{words.counted(each, 'replication')} each. The first two rows are fresh runs of "
        f"{tuning.best['replications']:,}.",
    )
    named = [("best", tuning.best), ("as given", tuning.given)]
    named += [(f"trial {i}", row) for i, row in enumerate(tuning.trials[:MOST_TRIALS], 1)]
    yield Table(
        "",
        [
            *("", "cut-off slots", "activation", "pairs/s", "goodput", "key bits/s"),
            *(f"95% interval of {goal.replace('_', ' ')}", "mean fidelity", "guaranteed"),
        ],
        [
            [
                name,
                cutoff_label(row),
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
        yield Line(note)
    settings = (
        f"{key}={value if isinstance(value, str) else json.dumps(value)}"
        for key, value in tuning.settings.items()
    )
    yield Line(
        "To use it: " + " ".join(f"--set {shlex.quote(each)}" for each in settings),
        strong=True,
        to_copy=True,
    )


def cutoff_label(row: Row) -> str:
    cutoff = row["cutoff_slots"]
    return "none" if cutoff is None else ", ".join(map(str, np.ravel(cutoff)))
