"""Putting a scenario's files on one clock: requests, an operations log and replayed logs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.basics.wall_clock import DAY, WallClock, to_zone, zones_in_words
from qcalsim.errors import counted, some
from qcalsim.io.tables.table import Table
from qcalsim.io.tables.times import Calendar, Times, date_column
from qcalsim.loading.traces import read_trace_log
from qcalsim.notes import LINED_UP, Note
from qcalsim.physics.trace import Trace
from qcalsim.scenario.scenario import Scenario


@dataclass
class TimedTable:
    """A table of things that happen. ``line_up`` gives it its times."""

    table: Table
    start: int
    stop: int | None
    starts: Floats = field(init=False)
    """Seconds into the run. One that is negative is before time 0."""
    stops: Floats = field(init=False)
    """NaN where there is none."""

    def read(self, calendar: Calendar) -> Times:
        """Sets ``starts`` and ``stops`` as the table gives them."""
        table, times = self.table, calendar.read(self.table, self.start)
        self.starts, self.stops = times.seconds, np.full(len(table), np.nan)
        table.refuse_missing(self.start, self.starts)
        if times.kind == "clock" and (back := np.diff(self.starts) < -DAY / 2).any():
            cause = (
                "the clock goes back by over 12 hours. If this is the next day, add a date column "
                "or count hours past 24; if not, sort the rows by time"
            )
            raise table.error(cause, int(back.argmax()) + 1, self.start)
        if self.stop is not None and table.has_values(self.stop):
            self.stops, kind, _ = calendar.read(table, self.stop)
            if (kind == "dated") != (times.kind == "dated"):
                cause = "the start and the stop must both have a date, or neither"
                raise table.error(cause, int(np.isnan(self.stops).argmin()), self.stop)
            if date_column(table, self.stop) is not None:
                self.stops += DAY * (self.stops < self.starts)
        return times


class LinedUp(NamedTuple):
    scenario: Scenario
    """With the `start_date` and `timezone` that its files give it."""
    trace_starts: dict[Trace, float]
    notes: tuple[str, ...]


class _Span(NamedTuple):
    """The instants that a dated file covers."""

    name: str
    first: float
    last: float
    zone: tzinfo | None


def line_up(
    scenario: Scenario, tables: Sequence[TimedTable], traces: Sequence[Trace], warnings: list[str]
) -> LinedUp:
    """Time 0 is `start_date`, or else where a trace's `start` puts it, or else the first moment
    that the tables and the traces all cover."""
    zone = to_zone(scenario.timezone) if scenario.timezone else None
    calendar, clock = Calendar(zone), scenario.wall_clock
    calendar.days |= {WallClock.starting(x[:10]).start for x in [scenario.start_date] if x}
    read = calendar.settled(lambda: [each.read(calendar) for each in tables])
    of_tables = [
        _Span(Path(each.table.file).name, times.seconds.min(), times.seconds.max(), times.zone)
        for each, times in zip(tables, read, strict=True)
        if times.kind == "dated"
    ]
    traces = sorted(traces, key=lambda keys: "start" in keys.model_fields_set)
    logs = {keys: read_trace_log(keys, scenario) for keys in dict.fromkeys(traces)}
    of_traces = {
        keys: _Span(
            keys.path, log.clock.start, log.clock.start + log.recording.span, log.clock.zone
        )
        for keys, log in logs.items()
        if log.clock
    }
    free = {keys: span for keys, span in of_traces.items() if "start" not in keys.model_fields_set}
    spans = [*of_tables, *of_traces.values()]
    if not zone and (named := [span.zone for span in spans if hasattr(span.zone, "key")]):
        zoned = scenario.model_copy(update={"timezone": str(named[0])})
        return line_up(zoned, tables, traces, warnings)

    if spans and not scenario.start_date:
        set_by_hand = [x.first + keys.start for keys, x in of_traces.items() if keys not in free]
        leading = of_tables or spans[:1]
        first, last = min(x.first for x in leading), max(x.last for x in leading)
        first = max([first, *(x.first for x in free.values() if x.first < last)])
        stated = [span.zone for span in spans if span.zone]
        shown_in = zone or next((each for each in stated if each != UTC), None)
        clock = WallClock(float([*set_by_hand, first][0]), shown_in)
        scenario = scenario.model_copy(update={"start_date": clock.date()})
        clock, zones = scenario.wall_clock, [span.zone for span in spans]
    else:
        zones = [clock.zone, *(span.zone for span in [*of_tables, *free.values()])]
    if None in zones and set(zones) - {None, UTC}:
        warnings.append(
            "Some dates state their offset, and those that state none are taken as UTC. If they "
            "are local time, set timezone."
        )
    for each, times in zip(tables, read, strict=True):
        _count_from_time_0(each, times, scenario, bool(of_traces), warnings)
    starts = {}
    for keys, span in free.items():
        if span.first - 1e-6 <= clock.start < span.last:
            starts[keys] = max(round(clock.start - span.first, 6), 0.0)
        else:
            warnings.append(
                f"{span.name} does not cover time 0, {scenario.start_date}, so it is replayed from "
                f"its first reading, of {WallClock(span.first, span.zone).date()}. To choose "
                "another, give the trace a start."
            )
    joined = [*of_tables, *(free[keys] for keys in starts)]
    notes = [f"{keys.path}: {log.lined_up}" for keys, log in logs.items() if log.lined_up]
    if len(joined) > 1 or any(starts.values()):
        notes.append(
            f"Lined up by their dates, {zones_in_words(span.zone for span in joined)}: "
            f"{some(dict.fromkeys(span.name for span in joined))}, "
            f"with time 0 at {scenario.start_date}."
        )
    return LinedUp(scenario, starts, tuple(Note(x, LINED_UP) for x in dict.fromkeys(notes)))


def _count_from_time_0(
    timed: TimedTable, times: Times, scenario: Scenario, with_traces: bool, warnings: list[str]
) -> None:
    """A table may begin before time 0 only ``with_traces``, which can leave the user no choice."""
    table, name, dated = timed.table, Path(timed.table.file).name, times.kind == "dated"
    warnings += dict.fromkeys(table.file_warnings())
    if times.kind == "clock" and scenario.start_date:
        warnings.append(
            f"{name}: its clock readings have no date, so they are taken as time since "
            f"{scenario.start_date}, and not as the time of day."
        )
    origin = scenario.wall_clock.start if dated else 0.0
    # A float holds a time since 1970 to the microsecond, and no better.
    timed.starts, timed.stops = np.round(
        np.array([timed.starts, timed.stops]) - origin, 6 if dated else 9
    )
    if (early := timed.starts < 0).any() and not (dated and with_traces):
        cause = f"this is before start_date, {scenario.start_date}; set an earlier one"
        raise table.error(
            cause if dated else "must be at least 0", int(early.argmax()), timed.start
        )
    if early.any():
        warnings.append(
            f"{name} has {counted(int(early.sum()), 'row')} from before time 0. A link starts in "
            "the state that they leave it in, and a request from then is left out."
        )
