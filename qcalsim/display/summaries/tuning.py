"""The summary of a tuning."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qcalsim.analysis.harm import harm
from qcalsim.basics.plain_data import Row
from qcalsim.display import words
from qcalsim.display.blocks import Block, Line, Table
from qcalsim.display.summaries.plan import trigger_table
from qcalsim.io.folders import WRITTEN
from qcalsim.loading.overrides import as_flags
from qcalsim.notes import for_reader, option
from qcalsim.studies.trigger_tuning import TriggerTuning
from qcalsim.studies.tuning_result import Tuning

MOST_TRIALS = 8
_LONGEST_LINE = 160
LABELS = {"goodput": "goodput (pairs/s)", "key_rate": "BB84 key rate (bits/s)"}


def summary(tuning: Tuning) -> Iterator[Block]:
    goal = tuning.objective
    yield Line(headline(tuning.to_dict()), strong=True)
    tried, each = len(tuning.trials), tuning.trials[0]["replications"]
    yield Line(
        f"Tried {words.counted(tried, 'setting')} for {LABELS[goal]}, with "
        f"{words.counted(each, 'replication')} each. The first two rows are fresh runs of "
        f"{tuning.best['replications']:,}.",
    )
    named = first_rows(tuning.to_dict())
    named += [(f"trial {i}", row) for i, row in enumerate(tuning.trials[:MOST_TRIALS], 1)]
    purifies = "purify" in tuning.best
    yield Table(
        "",
        [
            *("", "cut-off slots", *(["rounds"] if purifies else []), "activation"),
            *("pairs/s", "goodput", "key bits/s"),
            *(f"95% interval of {goal.replace('_', ' ')}", "mean fidelity", "guaranteed"),
        ],
        [
            [
                name,
                cutoff_label(row),
                *([rounds_label(row)] if purifies else []),
                words.time(row["activation_time"]) if row["activation_time"] else "planned",
                *(words.rate(row[key]) for key in ("throughput", "goodput", "key_rate")),
                words.span(row[f"{goal}_low"], row[f"{goal}_high"]),
                words.fidelity(row["mean_fidelity"]),
                "yes" if row["guaranteed"] else "no",
            ]
            for name, row in named
        ],
        optional=[column + purifies for column in (3, 7, 5 if goal == "goodput" else 4)],
    )
    yield from _closing(tuning)


def trigger_summary(tuning: TriggerTuning) -> Iterator[Block]:
    goal = tuning.objective
    yield Line(headline(tuning.to_dict()), strong=True)
    yield Line(f"Tried {words.counted(len(tuning.trials), 'setting')} for {LABELS[goal]}.")
    named = first_rows(tuning.to_dict())
    named += [(f"trial {i}", row) for i, row in enumerate(tuning.trials[:3], 1)]
    median = "median " if len(tuning.links) > 1 else ""
    headers = ["", f"{median}trigger", "as QBER", f"{median}interval", goal.replace("_", " ")]
    rows = [
        [
            name,
            words.fidelity(row["trigger"]),
            f"{row['trigger_qber']:.2%}" if row["trigger"] else "–",
            words.time(row["probe_interval"]) if row["trigger"] else "–",
            words.rate(row[goal]),
            words.span(row[f"{goal}_low"], row[f"{goal}_high"]),
            words.small_share(row["lost"]),
            words.small_share(row["share_below"]),
        ]
        for name, row in named
    ]
    yield Table(
        "", [*headers, "95% interval", "lost", "pairs below threshold"], rows, optional=(5,)
    )
    if not tuning.keep_given:
        yield from filter(None, [trigger_table(tuning.links)])
    yield from _closing(tuning)


def _closing(tuning: Tuning) -> Iterator[Block]:
    for note in tuning.notes:
        yield Line(note)
    if tuning.keep_given:
        return
    how = for_reader(as_flags(tuning.settings), f"qcalsim.load(scenario, {tuning.settings})")
    if len(how) > _LONGEST_LINE:
        how = for_reader(
            f"run the scenario that {option('out')} DIR saves, DIR/{WRITTEN}",
            "simulate its .scenario",
        )
    yield Line(f"To use it: {how}", strong=True, to_copy=True)


def headline(tuning: Row) -> str:
    """What to do, and what that costs. It is made from the JSON, for a saved folder's sake."""
    goal, best, given = tuning["objective"], tuning["best"], tuning["given"]
    figures = f"{words.rate(best[goal])}, against {words.rate(given[goal])} as given"
    but = f", but it {_fault(best)}" if _fault(best) else ""
    if tuning.get("keep_given"):
        return f"Keep what you have. The best setting tried has a {LABELS[goal]} of {figures}{but}."
    if best[goal] < given[goal]:
        but += f". That is less, but {_why_less(best, given)}"
    return f"Tuned {LABELS[goal]}: {figures}{but}."


def first_rows(tuning: Row) -> list[tuple[str, Row]]:
    """The best setting and the scenario as given, by name. The one to use comes first."""
    if tuning.get("keep_given"):
        return [("as given", tuning["given"]), ("best tried", tuning["best"])]
    return [("best", tuning["best"]), ("as given", tuning["given"])]


def _fault(row: Row) -> str:
    return harm(row | {"promise_verdict": "broken"} if row.get("over_promise") else row)


def _why_less(best: Row, given: Row) -> str:
    if given.get("over_promise") or given.get("promise_verdict") == "broken":
        return f"the scenario as given breaks a promise{' by more' if _fault(best) else ''}"
    if best.get("guaranteed") and not given.get("guaranteed"):
        return "it is sure to keep every threshold"
    return "the scenario as given may be a bound that no network can run"


def cutoff_label(row: Row) -> str:
    cutoff = row["cutoff_slots"]
    return "none" if cutoff is None else ", ".join(map(str, np.ravel(cutoff)))


def rounds_label(row: Row) -> str:
    """By level, as `--purify` takes them."""
    return "+".join(map(str, row.get("purify") or [0]))
