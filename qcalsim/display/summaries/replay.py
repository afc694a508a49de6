"""The summary of a replay, and of its what-if."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from qcalsim.analysis.aims import AIMS, Aim, aim_of
from qcalsim.basics.plain_data import Row
from qcalsim.display import words
from qcalsim.display.blocks import Block, Line, Table, lines
from qcalsim.display.summaries.promises import broken_promise
from qcalsim.notes import option
from qcalsim.studies.override_words import in_words
from qcalsim.studies.replay import Replay

_MOST_PATHS = 20
_NAMES = {
    "throughput": "throughput, pairs/s",
    **{name: f"{aim.label}, {aim.unit}" for name, aim in AIMS.items()},
    "all_down": "share of time all down",
    "completed": "share of requests completed",
    "waiting_time": "waiting time, s",
    "completion_time": "completion time, s",
}


def summary(replay: Replay) -> Iterator[Block]:
    if not replay.what_if:
        yield from outcome(replay)
        return
    aim = aim_of(replay.what_if.scenario)
    first, *others = what_if_sentences(replay.overrides, replay.rows, aim)
    yield Line(first, strong=True)
    yield from lines(others)
    run = replay.what_if.to_dict()
    if broken := broken_promise(run["paths"]):
        yield Line(broken, strong=True, tone="bad")
    paths = list(dict.fromkeys(row["path"] for row in replay.rows))[1:]
    rows = [row for row in replay.rows if _is_worth_a_line(row, paths, aim)]
    yield difference_table(rows)
    if any(map(_clear, rows)):
        yield Line("* The interval leaves out 0.")
    if len(paths) > 1:
        yield Line(
            f"{option('json')}, and differences.csv in {option('out')}, have every measure "
            "of every path."
        )
    if run["verdict"] == "disagrees":
        yield Line(words.verdict_sentence(run), tone="bad")
    yield from outcome(replay)


def outcome(replay: Replay) -> Iterator[Block]:
    """Whether the saved results came out again."""
    if replay.identical:
        files = words.counted(len(replay.compared), "file")
        yield Line(
            f"identical: the saved {replay.kind} came out the same, in {files}.", tone="good"
        )
    else:
        yield Line(f"differs: {replay.difference}", tone="bad")
    for name, (saved, now) in replay.versions.items():
        yield Line(f"{name} was {saved} when it was saved, and is {now or 'not installed'} here.")
    if replay.cause:
        yield Line(replay.cause)
    if not replay.identical and not replay.versions:
        yield Line("No library version differs.")


def what_if_sentences(overrides: Mapping[str, Any], rows: Sequence[Row], aim: Aim) -> list[str]:
    """What was changed and what it gains, and then how sure that is."""
    row = next((x for x in rows if x["path"] is None and x["measure"] == aim.name), None)
    if row is None or row["difference"] is None:
        return [f"This run has {in_words(overrides)}."]
    change, before = row["difference"], row["before"]
    share = f" ({words.relative(change, before)})" if before else ""
    effect = f"{'rises' if change > 0 else 'falls'} by {words.rate(abs(change))} {aim.rate}{share}"
    if row["ci_low"] is not None and not _clear(row):
        effect = "does not clearly change" if change else "does not change"
    interval = words.span(row["ci_low"], row["ci_high"])
    sure = "" if row["ci_low"] is None else f"; the change's 95% interval is {interval}"
    return [
        f"With {in_words(overrides)}, {aim.label} {effect}.",
        f"It goes from {words.rate(before)} to {words.rate(row['after'])} {aim.rate}{sure}.",
    ]


def difference_table(rows: Sequence[Row]) -> Table:
    headers = ["path", "measure", "before", "after", "difference", "95% interval", ""]
    caption = "A * marks an interval that leaves out 0."
    cells = [_line(row) for row in rows]
    return Table("Differences", headers, cells, caption, left=(0, 1, 6), optional=(2, 3))


def _is_worth_a_line(row: Row, paths: Sequence[int], aim: Aim) -> bool:
    """The network's rows are. One path repeats their rates, and of many only the aim fits."""
    if row["path"] is None:
        return True
    if len(paths) == 1:
        return row["measure"] not in ("throughput", *AIMS)
    return row["measure"] == aim.name and row["path"] in paths[:_MOST_PATHS]


def _clear(row: Row) -> bool:
    return row["ci_low"] is not None and not row["ci_low"] <= 0 <= row["ci_high"]


def _line(row: dict[str, Any]) -> list[str]:
    return [
        "all" if row["path"] is None else words.request(row),
        _NAMES.get(row["measure"], row["measure"].replace("_", " ")),
        words.rate(row["before"]),
        words.rate(row["after"]),
        words.signed(row["difference"]),
        words.span(row["ci_low"], row["ci_high"]),
        "*" if _clear(row) else "",
    ]
