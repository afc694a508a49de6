"""A replay in the terminal."""

from __future__ import annotations

from typing import Any

from qcalsim.display import words
from qcalsim.display.sweep_words import setting
from qcalsim.display.terminal import console, say, table
from qcalsim.studies.replay import Replay

_MOST_PATHS = 20
_NAMES = {
    "throughput": "throughput, pairs/s",
    "goodput": "goodput, pairs/s",
    "all_down": "share of time all down",
    "completed": "share of requests completed",
    "waiting_time": "waiting time, s",
    "completion_time": "completion time, s",
}


def show_replay(replay: Replay) -> None:
    """Whether the saved results came out again."""
    out = console()
    if replay.identical:
        files = words.counted(len(replay.compared), "file")
        say(out, f"identical: the saved {replay.kind} came out the same, in {files}.", "green")
    else:
        say(out, f"differs: {replay.difference}", "red")
    for name, (saved, now) in replay.versions.items():
        say(out, f"{name} was {saved} when it was saved, and is {now or 'not installed'} here.")
    if replay.cause:
        say(out, replay.cause)
    if not replay.identical and not replay.versions:
        say(out, "No library version differs.")


def show_what_if(replay: Replay) -> None:
    out = console()
    changes = ", ".join(f"{key} = {setting(value)}" for key, value in replay.overrides.items())
    count = words.counted(replay.rows[0]["replications"], "replication")
    say(out, f"What if {changes}? Paired over {count}, on the same random streams.")
    paths = list(dict.fromkeys(row["path"] for row in replay.rows))[1:]
    brief = ("throughput", "goodput")
    rows = [
        row
        for row in replay.rows
        if row["path"] is None
        or (len(paths) == 1 and row["measure"] not in brief)
        or (len(paths) > 1 and row["measure"] == "goodput" and row["path"] in paths[:_MOST_PATHS])
    ]
    headers = ["path", "measure", "before", "after", "difference", "95% interval", ""]
    table(out, headers, map(_line, rows), left=(0, 1, 6), optional=(2, 3))
    if any(map(_clear, rows)):
        say(out, "* The interval leaves out 0.")
    if len(paths) > 1:
        say(out, "--json, and differences.csv in --out, have every measure of every path.")


def _clear(row: dict[str, Any]) -> bool:
    return row["ci_low"] is not None and not row["ci_low"] <= 0 <= row["ci_high"]


def _line(row: dict[str, Any]) -> list[str]:
    return [
        "all" if row["path"] is None else words.request(row),
        _NAMES.get(row["measure"], row["measure"].replace("_", " ")),
        words.rate(row["before"]),
        words.rate(row["after"]),
        words.signed(row["difference"]),
        words.span(row["ci_low"], row["ci_high"]),
        "*" * _clear(row),
    ]
