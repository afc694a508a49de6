"""Polarimeter logs and tables of fidelity, QBER or visibility. Every row is used or counted."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import tzinfo
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qcalsim.basics import fields
from qcalsim.basics.arrays import Floats
from qcalsim.basics.ticks import LONGEST_TIME
from qcalsim.basics.wall_clock import DAY, WallClock
from qcalsim.errors import InputError, shown
from qcalsim.fitting.readings import DriftLog, Readings, spoiled_start, stokes_trace
from qcalsim.io.logs.drift_columns import KNOWN, STOKES, Columns, find_columns
from qcalsim.io.logs.header_date import dated_by_header, header_clock
from qcalsim.io.logs.values import doubt_time_unit, fillers, in_per_cent, stokes_of_ellipse
from qcalsim.io.tables.table import Table, read_table
from qcalsim.io.tables.times import Calendar, Times, past_midnight
from qcalsim.notes import Note, code_of, option
from qcalsim.physics.werner import from_qber

DARK = 0.02
"""A reading with less than this share of the usual power is junk."""
HIGHEST_DOP = 1.2
"""Noise takes a polarimeter a few per cent above 100%, but not this far."""
_RANGES = {"fidelity": (-0.1, 1.1), "qber": (-0.1, 1.0), "visibility": (-1.1, 1.1)}

Rows = NDArray[np.intp]
Mask = NDArray[np.bool_]


class LogOptions(NamedTuple):
    """How to read a log, as `qcalsim fit` is told."""

    interval: float | None = None
    columns: Sequence[str] | None = None
    zone: tzinfo | None = None
    sheet: str | None = None


class LogFile(NamedTuple):
    """One file's readings, and what is needed to join it to others."""

    log: DriftLog
    kind: str
    """Of its times, as in ``Times``."""
    power: float
    """The usual power of its light; 0 if it does not say."""


def read_file(
    path: Path,
    options: LogOptions,
    calendar: Calendar,
    start: float = 0.0,
    alone: bool = True,
    power: float = 0.0,
) -> LogFile:
    """The readings from ``start`` seconds after the first one. Ages count from there. For a file
    that is not ``alone``, ``power`` is the whole log's usual power, by default the file's."""
    table = read_table(path, KNOWN, headerless=True, junk=True, sheet=options.sheet)
    reader = _Reader(table, find_columns(table, options.columns), calendar, alone, power)
    return reader.read(options.interval, start)


class NoGoodRow(InputError):
    """Every row of a file is junk."""


class _Reader:
    def __init__(
        self, table: Table, columns: Columns, calendar: Calendar, alone: bool, power: float
    ) -> None:
        self._calendar, self._alone, self._power = calendar, alone, power
        self.table, self.columns, self.at = table, columns, columns.at
        self.good = np.ones(len(table), bool)
        self.junk = {"too many cells": table.dropped} if table.dropped else {}
        self.warnings = list(columns.remarks)

    def read(self, interval: float | None, start: float) -> LogFile:
        self._trim_ends()
        counts_rows = interval is not None
        if interval is None and (
            "time" not in self.at or self.columns.format == "General Photonics"
        ):
            interval = self.columns.interval  # General Photonics' time column wraps
        self.table.load([c for role, c in self.at.items() if role != "time" or not interval])
        times, kind, zone = self._times(interval)
        polarimeter = self.columns.quantity == "stokes"
        values = self._stokes() if polarimeter else self._fidelities()
        groups = {name: self._ordered(rows, times) for name, rows in self._groups().items()}
        origin = min(times[rows[0]] for rows in groups.values())
        if not polarimeter and origin > 0 and times[0] == 0 and not interval:
            origin = 0.0  # the clock starts at the calibration, though that row's value is junk
        # A float holds a time since 1970 to the microsecond, and no better.
        ages = np.round(times - origin, 6 if kind == "dated" else 9) - start
        last = int(np.argmax(np.where(self.good, ages, -np.inf)))
        if ages[last] > LONGEST_TIME:
            cause = f"the log spans {ages[last]:.3g} s; name the unit, as in 'time [ns]'"
            raise self.table.error(cause, last)
        if not interval:
            doubt_time_unit(self.table, self.at["time"], times[self.good], polarimeter, self._alone)
        traces = {}
        for name, rows in groups.items():
            rows = rows[ages[rows] >= 0]
            if not len(rows):
                cause = f"is after the last reading{f' of {name}' if name else ''}"
                raise InputError(cause, ("start",), self.table.file)
            while polarimeter and spoiled_start(values[:, rows[:6]]):
                self._reject(rows[:1], "a first reading far from those that follow it")
                rows = rows[1:]
            make = stokes_trace if polarimeter else Readings
            whole = len(rows) == len(ages) and (rows[1:] > rows[:-1]).all()
            traces[name] = make(ages, values) if whole else make(ages[rows], values.take(rows, -1))
        counts_ages = self._alone and not (polarimeter or start or interval)
        if counts_ages and 0.01 < origin / max(ages[last], 1e-9) < 1:
            self.warnings.append(
                f"ages count from the first reading, at {origin:g} s; if the calibration was at "
                f"0 s, pass {option('start', -origin)}"
            )
        found = self.columns
        warnings = (*self._junk_report(), *self.table.warnings, *self.warnings)
        clock, begins = WallClock(origin + start, zone), None
        if kind != "dated":
            stated = header_clock(self.table, self._calendar.zone)
            clock = stated and stated.after(origin - np.nanmin(times) + start)  # type: ignore[assignment]
            begins = (
                None
                if counts_rows
                else _column_start(self.table, self.at, origin + start, interval)
            )
        described = self.table.file, found.format, found.quantity
        log = DriftLog(*described, traces, self.junk, warnings, clock, column_start=begins)
        return LogFile(log, kind, self._power)

    def _reject(self, which: Mask | Rows, cause: str) -> None:
        rows = np.flatnonzero(which) if which.dtype == bool else which
        rows = rows[self.good[rows]]
        if len(rows):
            self.good[rows] = False
            self.junk[cause] = sorted(self.junk.get(cause, []) + self.table.lines[rows].tolist())
            if not self.good.any():
                cause, line = f"no row can be used: this one has {cause}", self.table.lines[rows[0]]
                raise NoGoodRow(cause, file=self.table.file, line=int(line))

    def _junk_report(self) -> list[str]:
        causes = [
            f"{len(lines):,} with {cause} (line{'s' if len(lines) > 1 else ''} "
            f"{', '.join(map(str, lines[:3]))}{', …' if len(lines) > 3 else ''})"
            for cause, lines in self.junk.items()
        ]
        count = sum(map(len, self.junk.values()))
        rows = "1 junk row was" if count == 1 else f"{count:,} junk rows were"
        return [f"{rows} left out: {'; '.join(causes)}"] if count else []

    def _trim_ends(self) -> None:
        """Pass over an unknown header and a footer; refuse a row that is cut short."""
        table, last = self.table, len(self.table) - 1
        if (
            table.header_line is None
            and last
            and not any(re.match(r"[-+.]?\d", c) for c in table.row(0))
        ):
            self.good[0] = False
        while last > 0 and re.match(r"stop (date|time)", " ".join(table.row(last)), re.I):
            self.good[last] = False
            last -= 1
        if last == len(table) - 1 and last and _cut_short(table):
            cause = "the file is cut short in this row; delete the row to fit the rest"
            raise table.error(cause, last)
        stated = re.search(r"total sampling numbers:\s*(\d{1,12})", "\n".join(table.preamble), re.I)
        if self._alone and stated and int(stated[1]) > last + 1 + len(table.dropped):
            self.warnings.append(
                f"the file may be cut short: it announces {int(stated[1]):,} rows, but ends at "
                f"line {table.lines[last]} after {last + 1:,}"
            )

    def _times(self, interval: float | None) -> Times:
        table = self.table
        if interval:
            rows = np.arange(len(table)) + np.searchsorted(table.dropped, table.lines)
            return Times(interval * rows, "elapsed")
        if "time" not in self.at:
            raise table.error(
                "the log has no time column; give the time between rows with "
                f"{option('interval')}, such as "
                f"{option('interval', '10 ms')}. If a column holds the times, call it 'time'",
                None if table.header_line else 0,
            )
        column = self.at["time"]
        times = self._calendar.read(table, column)
        times.seconds[~self.good] = np.nan
        value = shown("".join(table.row(int(self.good.argmax()))[column : column + 1]))
        if np.isnan(times.seconds).all():
            cause = f"{value} is not a time; write seconds, h:mm:ss or 2026-03-14 09:00:00"
            raise NoGoodRow(cause, file=table.file, line=int(table.lines[self.good.argmax()]))
        self._reject(np.isnan(times.seconds), "a time that cannot be read")
        if times.kind == "clock" and np.nanmax(times.seconds) <= DAY:
            return dated_by_header(table, column, past_midnight(times.seconds), self._calendar)
        return times

    def _numbers(self, role: str) -> Floats:
        values = self.table.numbers(self.at[role])
        return values.clip(-1e100, 1e100, out=values)

    def _usual(self, values: Floats) -> float:
        step = len(values) // 10_000 | 1
        sample = values[::step][self.good[::step] & ~np.isnan(values[::step])]
        return float(np.median(sample)) if len(sample) else 0.0

    def _stokes(self) -> Floats:
        """Unit Stokes vectors, with components along axis 0."""
        stokes = np.array([self._numbers(role) for role in STOKES if role in self.at])
        if "azimuth" in self.at:
            stokes = stokes_of_ellipse(self.table, self.at["azimuth"], self.at["ellipticity"])
        stokes -= self.columns.zero
        length = np.sqrt(np.einsum("ij,ij->j", stokes, stokes))
        self._reject(np.isnan(length), "a value that is missing or not a number")
        if "power" in self.at:
            power = self._numbers("power")
            if self.table.unit(self.at["power"]) in ("dbm", "db", "dbw"):
                power = 10 ** (power.clip(-300, 300) / 10)
            self._power = self._power or self._usual(power)
            if self._power > 0:
                self._reject(power < DARK * self._power, "almost no light")
        self._reject(length <= DARK * self._usual(length), "almost no polarised light")
        if "dop" in self.at:
            dop = self._numbers("dop")
            dop /= 100 if self._usual(dop) > 2 else 1
            self._reject(dop > HIGHEST_DOP, f"a degree of polarisation above {HIGHEST_DOP:.0%}")
        self._reject(length > self._usual(length) / DARK, "a Stokes vector far too long")
        return np.divide(stokes, length, out=stokes, where=self.good)

    def _fidelities(self) -> Floats:
        quantity = self.columns.quantity
        values = self._numbers(quantity)
        self._reject(np.isnan(values), "a value that is missing or not a number")
        low, high = _RANGES[quantity]
        self.table.refuse_other_scale(self.at[quantity])
        marked = self.table.is_percent(self.at[quantity])
        if marked or in_per_cent(self.table, self.at[quantity], values[self.good], quantity):
            values = values / 100
            if not marked:
                self.warnings.append(f"the {quantity} column is taken to be in per cent")
        self._reject((values < low) | (values > high), f"an impossible {quantity}")
        (rows,) = self.good.nonzero()
        for value, own in fillers(values[rows]):
            self._reject(rows[own], f"the filler {value:g} in place of a {quantity}")
        if quantity == "qber":
            return from_qber(values)
        return (1 + 3 * values) / 4 if quantity == "visibility" else values

    def _groups(self) -> dict[str, Rows]:
        """The good rows of each input polarisation, H first."""
        if "projection" not in self.at:
            return {"": np.flatnonzero(self.good)}
        codes, labels = self.table.labels(self.at["projection"])
        counts = np.bincount(codes[self.good], minlength=len(labels))
        real = [label in tuple("HVDARL") for label in labels]
        usual = counts > counts.max() / 10
        kept = (counts > 0) & (real if sum(real) >= 6 else usual | real)
        self._reject(~kept[codes], "an unknown projection")
        if kept.sum() > 24:
            cause = f"has {kept.sum():,} different values, so it does not name input polarisations"
            raise self.table.error(cause, column=self.at["projection"])
        order = sorted(np.flatnonzero(kept).tolist(), key=lambda code: labels[code] != "H")
        return {labels[code]: np.flatnonzero(self.good & (codes == code)) for code in order}

    def _ordered(self, rows: Rows, times: Floats) -> Rows:
        """``rows`` in order of time. A clock that wraps or restarts is refused."""
        steps = np.diff(times[rows])
        if not (steps < 0).any():
            return rows
        if np.mean(steps < 0) < 0.1:
            far = 20 * np.median(steps[steps >= 0])
            into, out = steps[:-1], steps[1:]
            stray = (np.minimum(abs(into), abs(out)) > far) & (abs(into + out) <= far) & (far > 0)
            self._reject(rows[1:-1][stray], "a time far from its neighbours'")
            rows = rows[self.good[rows]]
            steps = np.diff(times[rows])
        own, back = times[rows], np.flatnonzero(steps < 0)
        if len(back) and (steps > 0).any():
            row = int(rows[back[0] + 1])
            shuffled = len(back) > 0.3 * len(steps) and len(np.unique(own)) > len(own) / 2
            if not shuffled and np.mean(own < np.maximum.accumulate(own)) > 0.1:
                raise self.table.error(
                    f"the time goes back by {-steps[back[0]]:.4g} s; if the clock wraps, give the "
                    f"time between rows with {option('interval')}, and if a new run starts, "
                    "split the file",
                    row,
                )
            if "sorted" not in map(code_of, self.warnings):
                line = self.table.lines[row]
                self.warnings.append(
                    Note(f"rows are out of order from line {line}, and were sorted", "sorted")
                )
        return rows[np.argsort(own, kind="stable")]


def _column_start(
    table: Table, at: dict[str, int], origin: float, interval: float | None
) -> float | None:
    """``DriftLog.column_start``. With an ``interval``, ``origin`` counts from the first row."""
    if "time" not in at or not interval:
        return origin if "time" in at else None
    try:
        return fields.seconds(f"{table.row(0)[at['time']]} {table.unit(at['time'])}") + origin
    except (ValueError, IndexError):
        return None


def _cut_short(table: Table) -> bool:
    """Whether the last row stops earlier than those above it."""
    *above, last = (table.row(i) for i in range(max(len(table) - 31, 0), len(table)))
    usual = sorted(map(len, above))[len(above) // 2]
    if len(last) < usual:
        begun = re.match(r"[-+.\d]", last[0]) or last[0] in [row[0] for row in above]
        return bool(begun) and len(last) < min(usual, table.width)
    cells = [row[-1] for row in above if len(row) == len(last)]
    if table.ended or not cells:
        return False
    if not last[-1]:
        return all(cells)
    *lengths, final = (len(re.sub(r"^[-+]?\d*", "", cell)) for cell in [*cells, last[-1]])
    margin = 1 if min(lengths) == max(lengths) else 5
    return len(cells) >= 5 and final <= min(lengths) - margin and last[-1][-1] in "0123456789.,-eE"
