"""Reading a trace of requests, and an operations log."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qcalsim.basics.plain_data import Row
from qcalsim.basics.ticks import to_ticks
from qcalsim.basics.validation import checked
from qcalsim.errors import InputError, Key, dotted, shown
from qcalsim.io.logs.uptime import LINK_COLUMNS, STATE_COLUMNS, TIME_COLUMNS, read_state
from qcalsim.io.logs.values import in_per_cent
from qcalsim.io.tables.columns import SOURCES, TARGETS
from qcalsim.io.tables.table import Table, read_table
from qcalsim.io.tables.times import date_column, read_times
from qcalsim.loading.line_up import TimedTable
from qcalsim.loading.names import Names
from qcalsim.loading.routines import find_routine
from qcalsim.loading.tickets import Logged, changes_of_state, looks_like_tickets
from qcalsim.notes import setting
from qcalsim.physics.link import Ends, RoutineEnds, label, ordered
from qcalsim.physics.werner import from_qber
from qcalsim.scenario.demand import Demand
from qcalsim.scenario.operations import LogEntry, Recorded, Requests
from qcalsim.scenario.scenario import Scenario

_TRACE = {
    "source": SOURCES,
    "destination": TARGETS,
    "start": ("start", "start time", "arrival", "arrival time", *TIME_COLUMNS),
    "stop": ("stop", "stop time", "end", "end time", "departure", "deadline"),
    "duration": ("duration", "holding time"),
    "pairs": ("pairs", "number of pairs", "count"),
    "min_fidelity": ("min_fidelity", "minimum fidelity", "threshold", "fidelity"),
}
_LOG = {
    "time": (*TIME_COLUMNS[:-1], "start", "start time", "opened", "begin", TIME_COLUMNS[-1]),
    "stop": ("stop", "stop time", "end", "end time", "closed"),
    "link": LINK_COLUMNS,
    "source": SOURCES,
    "destination": TARGETS,
    "state": STATE_COLUMNS,
    "fidelity": ("fidelity",),
    "qber": ("qber", "error rate", "quantum bit error rate"),
    "routine": ("routine", "task"),
    "age": ("age",),
    "cause": ("cause",),
}
_CAUSES = ("probing", "waiting")  # any other word for why a link is down means an outage
_SAME_TIME = 2e-6  # seconds; a date is held to the microsecond
_JOINS = re.compile(r"\s*(?:<->|->|--|[-–—↔→/|:,;_ ])\s*")


def placed(entry: LogEntry, names: Names, parts: Collection[Ends], key: Key) -> LogEntry:
    """A log's row, with the link or routine that it names found among the ``ends`` of ``parts``."""
    ends = find_part(entry.link, entry.routine, names, parts, key)
    return entry.model_copy(update={"link": (*ends,), "routine": getattr(ends, "routine", None)})


def find_part(
    link: Ends, routine: str | None, names: Names, parts: Collection[Ends], key: Key
) -> Ends:
    """A link, or a routine of it or of one of its ends. A node stands twice for a link."""
    of_link, of_routine = ((*key, name) if key else () for name in ("link", "routine"))
    if not routine:
        return names.require_link(link, parts, of_link)
    known = dict.fromkeys(ends.routine for ends in parts if isinstance(ends, RoutineEnds))
    routine = find_routine(routine, known, of_routine)
    one, other = ordered(*(names.require(name, of_link) for name in link))
    if one != other:
        names.require_link(link, parts, of_link)
    places = {RoutineEnds(*ends, routine) for ends in ((one, other), (one, one), (other, other))}
    found = [ends for ends in places if ends in parts]
    if len(found) > 1:
        cause = f"both ends of {label(link)} have {routine}; give its node in place of the link"
        raise InputError(cause, of_routine)
    if not found:
        raise InputError(f"there is no {label((one, other), routine)}", of_routine)
    return found[0]


class Sources:
    """A scenario's trace of requests and its operations log, if it has them."""

    def __init__(self, scenario: Scenario, warnings: list[str]) -> None:
        self.trace = _open(scenario, scenario.requests, _TRACE, "start", warnings)
        self.log = _open(scenario, scenario.recorded, _LOG, "time", warnings)
        self.timed = [source.timed for source in (self.trace, self.log) if source]


class _Source(NamedTuple):
    table: Table
    at: dict[str, int]
    """Where each column that it has is."""
    timed: TimedTable


def read_trace(
    scenario: Scenario, keys: Requests, sources: Sources, names: Names, warnings: list[str]
) -> tuple[Demand, ...]:
    if not sources.trace:
        return ()
    table, at, timed = sources.trace
    if len(table) > scenario.limits.demands:
        raise table.error(
            f"there are {len(table):,} requests, past the limit of {scenario.limits.demands:,}; "
            f"to raise it, use {setting('limits.demands', len(table))}"
        )
    ends = [table.text(table.require(*_TRACE[name])) for name in ("source", "destination")]
    start, stop = timed.starts, timed.stops
    blank = np.full(len(table), math.nan)
    if "duration" in at:
        after_duration = np.round(start + read_times(table, at["duration"]).seconds, 9)
        if (differs := np.abs(after_duration - stop) > _SAME_TIME).any():
            warnings.append(
                f"{Path(table.file).name}: the duration is not used where there is a stop, and "
                f"they disagree in {differs.sum():,} of {len(table):,} rows, the first on line "
                f"{table.lines[differs.argmax()]}."
            )
        stop = np.where(np.isnan(stop), after_duration, stop)
    pairs = table.numbers(at["pairs"]) if "pairs" in at else blank
    floor = table.shares(at["min_fidelity"]) if "min_fidelity" in at else blank

    demands = []
    for row, (source, destination) in enumerate(zip(*ends, strict=True)):
        if start[row] < 0:
            continue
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
    sources: Sources, names: Names, links: Collection[Ends], warnings: list[str]
) -> list[LogEntry]:
    if not sources.log:
        return []
    table, at, timed = sources.log
    times = timed.starts
    fidelity = _logged_fidelities(table, at, warnings)
    has_stops = "stop" in at and ("state" not in at or table.has_values(at["stop"]))
    if fidelity is None and not has_stops:
        table.require(*_LOG["state"])
    states = table.text(at["state"]) if "state" in at else [""] * len(table)
    hops = [ends for ends in links if not isinstance(ends, RoutineEnds)]
    has_routines = "routine" in at and len(hops) < len(links)
    if "routine" in at and not has_routines and any(table.text(at["routine"])):
        warnings.append(
            f"{Path(table.file).name}: the scenario has no [[routines]], so the routine that a row "
            "names is taken for its link's own calibration."
        )
    routines = table.text(at["routine"]) if has_routines else [""] * len(table)
    causes = table.text(at["cause"]) if "cause" in at else [""] * len(table)
    ages = read_times(table, at["age"]).seconds if "age" in at else np.full(len(table), math.nan)
    cells: Sequence[str | Ends]  # a link's name, or its two ends
    if "source" in at and "destination" in at:
        cells = list(zip(table.text(at["source"]), table.text(at["destination"]), strict=True))
    elif "link" in at or len(hops) > 1:
        cells = table.text(table.require(*_LOG["link"]))
    else:
        cells = hops * len(table)

    entries = []
    found: dict[tuple[str | Ends, str], Row] = {}
    for row, time in enumerate(times.tolist()):
        about, word = (cells[row], routines[row]), states[row]
        with _blaming(table, row):
            if about not in found:
                ends = find_part(_ends_in(*about, names, hops), about[1], names, links, ())
                found[about] = {"link": (*ends,), "routine": getattr(ends, "routine", None)}
            entry = {"time": max(time, 0.0), **found[about], "state": read_state(word)}
            if has_stops:
                if timed.stops[row] < time:
                    raise InputError("it stops before it starts")
                is_reading = (
                    fidelity and not math.isnan(fidelity[row]) and np.isnan(timed.stops[row])
                )
                entry["state"] = entry["state"] or (None if is_reading else "down")
            if fidelity and not math.isnan(fidelity[row]):
                entry["fidelity"] = fidelity[row]
            if not math.isnan(ages[row]) and time >= 0:
                entry["age"] = float(ages[row])
            if causes[row].casefold() in _CAUSES:
                entry["cause"] = causes[row]
            entries.append(checked(LogEntry, entry))
    rows = [
        Logged(*each) for each in zip(times.tolist(), entries, timed.stops.tolist(), strict=True)
    ]
    name = Path(table.file).name
    if has_stops:
        rows = changes_of_state(rows)
    elif (np.diff(times) > 0).any() and (back := _first_step_back(entries)) is not None:
        warnings.append(
            f"{name}: a link's time goes back on line {table.lines[back]}, so the rows were "
            "sorted. If the clocks changed that night, set timezone."
        )
    if nested := None if has_stops else looks_like_tickets(rows):
        warnings.append(
            f"{name}: {label(nested)} goes down while it is down, and is taken to be up again at "
            "its first up. If these are outages that overlap, give each one row, with the columns "
            "start and stop."
        )
    early = sorted((row for row in rows if row.time < 0), key=lambda row: row.time)
    at_time_0 = {row.entry.ends: row.entry for row in early if row.entry.state}
    return [*at_time_0.values(), *(row.entry for row in rows if row.time >= 0)]


def _logged_fidelities(table: Table, at: dict[str, int], warnings: list[str]) -> list[float] | None:
    """From a column of fidelity or of QBER, with NaN in the rows that have neither."""
    own = table.shares(at["fidelity"]) if "fidelity" in at else None
    if "qber" not in at:
        return None if own is None else list(own.tolist())
    qber, name = table.shares(at["qber"]), Path(table.file).name
    if not table.is_percent(at["qber"]) and in_per_cent(table, at["qber"], qber, "qber"):
        qber = qber / 100
        warnings.append(f"{name}: the QBER column is taken to be in per cent.")
    if (wrong := (qber < 0) | (qber > 2 / 3)).any():
        raise table.error("must be from 0 to 2/3", int(wrong.argmax()), at["qber"])
    if own is None:
        return list(from_qber(qber).tolist())
    if (both := ~np.isnan(own + qber)).any():
        warnings.append(f"{name}: the QBER is not used in the {both.sum():,} rows with a fidelity.")
    return list(np.where(np.isnan(own), from_qber(qber), own).tolist())


def _first_step_back(entries: Sequence[LogEntry]) -> int | None:
    last: dict[Ends, float] = {}
    for row, entry in enumerate(entries):
        if entry.time < last.get(entry.ends, 0.0):
            return row
        last[entry.ends] = entry.time
    return None


def _open(
    scenario: Scenario,
    keys: Requests | Recorded | None,
    columns: dict[str, tuple[str, ...]],
    time: str,
    warnings: list[str],
) -> _Source | None:
    if not keys or not keys.path:
        return None
    known = list(chain([names[0] for names in columns.values()], *columns.values()))
    table = read_table(scenario._origin.folder / keys.path, known, sheet=keys.sheet)
    at = {key: i for key, names in columns.items() if (i := table.find(*names)) is not None}
    if "link" in columns and not ("source" in at and "destination" in at):
        at = {key: i for key, i in at.items() if key not in ("source", "destination")}
    elif "link" in at:  # the two ends name the link already
        del at["link"]
    timed = TimedTable(table, table.require(*columns[time]), at.get("stop"))
    if spare := table.spare({*at.values(), date_column(table, timed.start)}):
        warnings.append(f"{keys.path}: these columns are not used: {spare}.")
    return _Source(table, at, timed)


def _ends_in(cell: str | Ends, routine: str, names: Names, links: Collection[Ends]) -> Ends:
    """From a link written as "A-B" or the like, where a node's name may hold the sign too. The row
    of a routine may name one node alone."""
    if not isinstance(cell, str):
        return (cell[0] or cell[1], cell[1] or cell[0]) if routine else cell
    if routine and (node := names.find(cell, ())):
        return node, node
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
