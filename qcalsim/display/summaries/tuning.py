"""The summary of a tuning."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from qcalsim.analysis.aims import AIMS
from qcalsim.analysis.harm import harm
from qcalsim.basics.plain_data import Row
from qcalsim.display import words
from qcalsim.display.blocks import Block, Line, Table
from qcalsim.display.cycle_rows import name_of
from qcalsim.io.folders import WRITTEN
from qcalsim.loading.overrides import as_flags
from qcalsim.notes import for_reader, option
from qcalsim.studies.tuning_result import Tuning

Columns = dict[str, Callable[[Row], str]]
MOST_TRIALS = 5
_FOLDED = 12
_OF_A_PART = ("activation_time", "trigger", "probe_interval", "setting")
_LONGEST_LINE = 160
LABELS = {name: f"{aim.label} ({aim.unit})" for name, aim in AIMS.items()}


def summary(tuning: Tuning) -> Iterator[Block]:
    goal = tuning.objective
    yield Line(headline(tuning.to_dict()), strong=True)
    tried, each = len(tuning.trials), tuning.trials[0]["replications"]
    yield Line(
        f"Tried {words.counted(tried, 'setting')}, with {words.counted(each, 'replication')} each. "
        f"The first two rows are fresh runs of {tuning.best['replications']:,}, with seed "
        f"{tuning.confirmation.get('seed')}, since the best trial is partly lucky."
    )
    named = first_rows(tuning.to_dict())
    named += [(f"trial {i}", row) for i, row in enumerate(tuning.trials[:MOST_TRIALS], 1)]
    parts = [*tuning.links, *tuning.routines]
    differ = len({tuple(map(x.get, _OF_A_PART)) for x in parts}) > 1
    tuned = _tuned_columns([row for _, row in named], "median " if differ else "")
    columns: Columns = {
        **tuned,
        AIMS[goal].label: lambda row: words.rate(row[goal]),
        "95% interval": lambda row: words.span(row[f"{goal}_low"], row[f"{goal}_high"]),
        "pairs/s": lambda row: words.rate(row["throughput"]),
        "mean fidelity": lambda row: words.fidelity(row["mean_fidelity"]),
    }
    if goal == "goodput" and "cutoff_slots" not in tuning.best:
        columns["lost"] = lambda row: words.small_share(row["lost"])
    if any(row["share_below"] for _, row in named):
        columns["below threshold"] = lambda row: words.small_share(row["share_below"])
    if not tuning.best.get("trigger") and not all(row["guaranteed"] for _, row in named):
        columns["guaranteed"] = lambda row: "yes" if row["guaranteed"] else "no"
    rows = [[name, *(cell(row) for cell in columns.values())] for name, row in named]
    yield Table("", ["", *columns], rows, optional=[len(tuned) + 3, len(tuned) + 4])
    if differ and not tuning.keep_given:
        columns = _tuned_columns(parts, "")
        rows = [[name_of(part), *(cell(part) for cell in columns.values())] for part in parts]
        yield Table("The best setting", ["", *columns], rows, folded=len(rows) > _FOLDED)
    yield from _closing(tuning)


def _tuned_columns(rows: list[Row], median: str) -> Columns:
    """A column for each key that these rows set."""
    columns: Columns = {}
    if "cutoff_slots" in rows[0]:
        columns["cut-off slots"] = cutoff_label
    if any("purify" in row for row in rows):
        columns["rounds"] = rounds_label
    for key, header, written, otherwise in (
        ("activation_time", f"{median}activation", words.time, "planned"),
        ("trigger", f"{median}trigger", words.fidelity, "–"),
        ("trigger_qber", "as QBER", "{:.2%}".format, "–"),
        ("probe_interval", f"{median}probe interval", words.time, "–"),
        ("setting", f"{median}source setting", "{:.4g}".format, "–"),
    ):
        if any(row.get(key) is not None for row in rows):
            columns[header] = partial(_cell, key, written, otherwise)
    return columns


def _cell(key: str, written: Callable[[float], str], otherwise: str, row: Row) -> str:
    return otherwise if row.get(key) is None else written(row[key])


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
