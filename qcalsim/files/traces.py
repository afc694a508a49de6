"""Reading a trace of requests, and an operations log."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

import numpy as np

from qcalsim.errors import InputError, Key, dotted, shown
from qcalsim.files.blame import checked
from qcalsim.files.columns import SOURCES, TARGETS
from qcalsim.files.names import Names
from qcalsim.files.table import Table, read_table
from qcalsim.model.arrays import Floats
from qcalsim.model.demand import Demand
from qcalsim.model.link import Ends, ordered
from qcalsim.model.operations import LogEntry, Recorded, Requests
from qcalsim.model.scenario import Scenario
from qcalsim.model.ticks import to_ticks

_TIME = ("time", "timestamp", "datetime", "t", "date")
_TRACE = {
    "source": SOURCES,
    "destination": TARGETS,
    "start": ("start", "start time", "arrival", "arrival time", *_TIME),
    "stop": ("stop", "stop time", "end", "end time", "departure", "deadline"),
    "duration": ("duration", "holding time"),
    "pairs": ("pairs", "number of pairs", "count"),
    "min_fidelity": ("min_fidelity", "minimum fidelity", "threshold", "fidelity"),
}
_LOG = {
    "time": _TIME,
    "link": ("link", "ends", "edge", "fibre", "fiber"),
    "source": SOURCES,
    "destination": TARGETS,
    "state": ("state", "status", "event"),
    "fidelity": ("fidelity",),
}
_STATES = {
    **dict.fromkeys(["up", "active", "ok", "on", "online", "1", "true"], "up"),
    **dict.fromkeys(["calibrating", "calibration", "calibrate", "cal"], "calibrating"),
    **dict.fromkeys(["down", "failed", "outage", "off", "offline", "0", "false"], "down"),
    "": None,
}
_JOINS = re.compile(r"\s*(?:<->|->|--|[-–—↔→/|:,;_ ])\s*")


def find_link(ends: Ends, names: Names, links: Collection[Ends], key: Key) -> Ends:
    one, other = (names.require(name, key) for name in ends)
    if ordered(one, other) not in links:
        raise InputError(f"no link joins {one!r} and {other!r}", key)
    return ordered(one, other)


def read_trace(
    scenario: Scenario, keys: Requests, names: Names, warnings: list[str]
) -> tuple[Demand, ...]:
    table, at = _open(scenario, keys.path, _TRACE, warnings)
    if len(table) > scenario.limits.demands:
        raise table.error(
            f"there are {len(table):,} requests, past the limit of {scenario.limits.demands:,}; "
            f"to raise it, use --set limits.demands={len(table)}"
        )
    ends = [table.text(table.require(*_TRACE[name])) for name in ("source", "destination")]
    start, origin = _times(table, _TRACE["start"], _log_start(scenario))
    blank = np.full(len(table), math.nan)
    stop = (
        np.round(table.seconds(at["stop"]) - origin, 6 if origin else 9) if "stop" in at else blank
    )
    if "duration" in at:
        stop = np.where(np.isnan(stop), np.round(start + table.seconds(at["duration"]), 9), stop)
    pairs = table.numbers(at["pairs"]) if "pairs" in at else blank
    floor = _fidelities(table, at["min_fidelity"]) if "min_fidelity" in at else blank

    demands = []
    for row, (source, destination) in enumerate(zip(*ends, strict=True)):
        numbers = {"start": start, "stop": stop, "pairs": pairs, "min_fidelity": floor}
        given = {key: x for key, column in numbers.items() if not math.isnan(x := column[row])}
        with _blaming(table, row):
            source = names.require(source, ("source",))
            destination = names.require(destination, ("destination",))
            if source == destination:
                raise InputError(f"the source and the destination are both {source!r}")
            fixed = {"source": source, "destination": destination}
            defaults = {"pairs": keys.pairs, "min_fidelity": keys.min_fidelity}
            demand = checked(Demand, fixed | defaults | {k: float(x) for k, x in given.items()})
            if demand.stop is not None and to_ticks(demand.stop) <= to_ticks(demand.start or 0):
                raise InputError("the request must stop after it starts")
        demands.append(demand)
    return tuple(demands)


def read_operations_log(
    scenario: Scenario, keys: Recorded, names: Names, links: Collection[Ends], warnings: list[str]
) -> list[LogEntry]:
    table, at = _open(scenario, keys.path, _LOG, warnings)
    times, _ = _times(table, _TIME, _trace_start(scenario))
    if "fidelity" not in at:
        table.require(*_LOG["state"])
    states = table.text(at["state"]) if "state" in at else [""] * len(table)
    fidelity = _fidelities(table, at["fidelity"]).tolist() if "fidelity" in at else None
    cells: list[Any]  # a link's name, or its two ends
    if "source" in at and "destination" in at:
        cells = list(zip(table.text(at["source"]), table.text(at["destination"]), strict=True))
    elif "link" in at or len(links) > 1:
        cells = table.text(table.require(*_LOG["link"]))
    else:
        cells = list(links) * len(table)

    entries, found = [], {}
    for row, (time, cell, word) in enumerate(zip(times.tolist(), cells, states, strict=True)):
        with _blaming(table, row):
            if cell not in found:
                found[cell] = _named_link(cell, names, links)
            if word.casefold() not in _STATES:
                raise InputError(f"{shown(word)} is not a state; use up, calibrating or down")
            entry = {"time": time, "link": found[cell], "state": _STATES[word.casefold()]}
            if fidelity and not math.isnan(fidelity[row]):
                entry["fidelity"] = fidelity[row]
            entries.append(checked(LogEntry, entry))
    return entries


def _open(
    scenario: Scenario, path: str | None, columns: dict[str, tuple[str, ...]], warnings: list[str]
) -> tuple[Table, dict[str, int]]:
    """The table, and where each of ``columns`` is, if it is there."""
    known = list(chain([names[0] for names in columns.values()], *columns.values()))
    table = read_table(scenario._origin.folder / (path or ""), known)
    at = {key: i for key, names in columns.items() if (i := table.find(*names)) is not None}
    used = {*at.values(), table.find("date")}
    if spare := [shown(name) for i, name in enumerate(table.names) if name and i not in used]:
        warnings.append(f"{path}: these columns are not used: {', '.join(spare)}.")
    return table, at


def _trace_start(scenario: Scenario) -> float:
    path = scenario.requests.path if scenario.requests else None
    return _times(_open(scenario, path, _TRACE, [])[0], _TRACE["start"])[1] if path else 0.0


def _log_start(scenario: Scenario) -> float:
    path = scenario.recorded.path if scenario.recorded else None
    return _times(_open(scenario, path, _LOG, [])[0], _TIME)[1] if path else 0.0


def _times(table: Table, names: tuple[str, ...], other: float = 0.0) -> tuple[Floats, float]:
    """Seconds into the run, and what was taken off them. Dates count from the earliest, or from
    ``other``, the first date of the scenario's other file, if that is earlier."""
    column, date = table.require(*names), table.find("date")
    times = table.seconds(column, None if date == column else date)
    if np.isnan(times).any():
        raise table.error("the time is missing", int(np.isnan(times).argmax()), column)
    if times.min() < 1e8 and not table.is_stamped(column):
        if (times % 1).any() and table.may_be_serial_dates(column, times.min(), np.ptp(times)):
            raise table.error(
                "these may be seconds, or a spreadsheet's dates, which count days. Say which in "
                "the header, as 'time [s]' or 'time [d]'",
                column=column,
            )
        return times, 0.0
    origin = min(float(times.min()), other or math.inf)
    return np.round(times - origin, 6), origin


def _fidelities(table: Table, column: int) -> Floats:
    percent = table.unit(column) in ("%", "percent", "pct")
    return table.numbers(column) / (100 if percent else 1)


def _named_link(cell: str | Ends, names: Names, links: Collection[Ends]) -> Ends:
    """A link written as "A-B" or the like, where a node's name may hold the sign too."""
    if not isinstance(cell, str):
        return find_link(cell, names, links, ())
    found = set()
    for sign in _JOINS.finditer(cell):
        one, other = (names.find(part, ()) for part in (cell[: sign.start()], cell[sign.end() :]))
        if one and other and ordered(one, other) in links:
            found.add(ordered(one, other))
    if len(found) != 1:
        example = "-".join(next(iter(links)))
        fault = "could be several links" if found else "is not a link of the network"
        raise InputError(f"{shown(cell)} {fault}; write its two ends, as in {example!r}")
    return found.pop()


@contextmanager
def _blaming(table: Table, row: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise table.error(": ".join(filter(None, [dotted(error.key), error.cause])), row) from None
