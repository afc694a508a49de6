"""The one reader of a table's times: instants, elapsed times or bare clock readings."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, timedelta, timezone, tzinfo
from functools import partial
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from qcalsim.basics import fields
from qcalsim.basics.arrays import Floats
from qcalsim.basics.durations import TIME_UNITS
from qcalsim.basics.wall_clock import DAY, instants_of, unclear_reading, utc_offset
from qcalsim.errors import InputError, shown
from qcalsim.io.tables.layout import fold
from qcalsim.io.tables.stamps import day_comes_first, is_stamp, midnight, read_stamps
from qcalsim.io.tables.summer_time import check_summer_time
from qcalsim.io.tables.table import Table
from qcalsim.io.tables.time_headings import time_heading
from qcalsim.notes import option

Read = TypeVar("Read")

_DATED, _LATEST = 1e8, 1e11  # seconds: a number between these is a Unix time
_YEARS_2000_TO_2099 = 10_957, 47_482  # days since 1970
_DAY_ZEROS = 25_569, 719_529  # the day numbers of 1970-01-01 in a spreadsheet, and in MATLAB
_JULIAN_ZERO = 2_440_587.5  # Julian days count in UTC


class Times(NamedTuple):
    """One column, with NaN where a cell is empty or junk."""

    seconds: Floats
    kind: Literal["elapsed", "clock", "dated"]
    """A ``clock`` is ``h:mm:ss`` with no date. ``dated`` times are instants."""
    zone: tzinfo | None = None
    """That of the time of day: the one asked for, or else the one that the table states. None if
    nothing states one, and dates are as if in UTC."""


def is_clock(table: Table, column: int) -> bool:
    return table.mostly(column, lambda cell: ":" in cell and not is_stamp(cell))


def date_column(table: Table, column: int) -> int | None:
    """The column of dates that goes with a column of clock readings."""
    return table.find("date") if is_clock(table, column) else None


def past_midnight(times: Floats) -> Floats:
    """Clock readings, taken in order, with a day added each time that they pass midnight."""
    known, later = ~np.isnan(times), times.copy()
    later[known] += DAY * np.cumsum(np.diff(times[known], prepend=0) < -DAY / 2)
    return later


class Calendar:
    """Reads the times of files that belong together, in one zone and one order of day and month."""

    def __init__(self, zone: tzinfo | None = None) -> None:
        self.zone = zone
        self.days: set[float] = set()
        """The midnights of the dates that can be read in one way only."""
        self._day_first: bool | None = None
        self._guesses: dict[str, InputError] = {}

    def settled(self, read: Callable[[], Read]) -> Read:
        """What ``read`` gives. A date such as 01/03/2025 is taken to have its day first until some
        file shows the order. If none does, that is refused, unless it is the only date."""
        try:
            result = read()
        except InputError:
            if not self._guesses:
                raise
        if len(self._guesses) == 1 and self._day_first is None:
            (date,) = self._guesses
            orders = [order for order in (True, False) if midnight(date, order) in self.days]
            self._day_first = orders[0] if orders else None if self.days else True
        if self._guesses and self._day_first is None:
            raise list(self._guesses.values())[:2][-1]
        return read() if self._guesses else result

    def read(self, table: Table, column: int) -> Times:
        """A cell is a number in the header's unit, text such as ``130 ms``, ``h:mm:ss``, or a date.
        A zone in the header, as in ``time [Europe/Berlin]``, is that column's own."""
        unit, zone = time_heading(table, column)
        if (date := date_column(table, column)) is not None:
            unit, zone_of_dates = time_heading(table, date)
            zone = zone or zone_of_dates
        zone = zone or self.zone
        counts = float(TIME_UNITS.get(unit, 1)) < 1  # fourteen digits could pass for a date
        if table.mostly(column, lambda cell: ":" in cell or (not counts and is_stamp(cell))):
            times = self._stamps(table, column, unit, zone)
        else:
            times = self._numbers(table, column, unit, zone)
        unread = np.flatnonzero(np.isnan(times.seconds)).tolist() if times.kind != "dated" else []
        for row, cell in table.cells(column, unread):
            comma = table.separator == ";" or not re.search(r",\d{3}(?!\d)", cell)
            with suppress(ValueError):
                times.seconds[row] = fields.seconds(cell.replace(",", ".") if comma else cell)
        table.refuse_unread(column, times.seconds, "a time, such as 90 or 2026-03-14 09:00:00")
        return times._replace(zone=times.zone and (self.zone or times.zone))

    def _numbers(self, table: Table, column: int, unit: str, zone: tzinfo | None) -> Times:
        try:
            scale = fields.seconds(f"1 {unit}")
        except ValueError:
            cause = f"{shown(unit)} is not a unit of time; use ns, us, ms, s, min, h or d"
            raise table.error(cause, column=column) from None
        seconds = table.numbers_or_nan(column) * scale
        sample = seconds[:: len(seconds) // 10_000 | 1] / scale
        if np.isnan(sample).all():
            return Times(seconds, "elapsed")
        low, high = np.nanquantile(sample, [0.05, 0.95], method="nearest")  # a log may hold junk
        first, last = _YEARS_2000_TO_2099
        zero = next((day for day in _DAY_ZEROS if first < low - day <= high - day < last), None)
        if zero and scale == DAY:
            return self.localised(table, column, np.round(seconds - zero * DAY, 3), zone)
        if scale == DAY and first < low - _JULIAN_ZERO <= high - _JULIAN_ZERO < last:
            return Times(np.round(seconds - _JULIAN_ZERO * DAY, 3), "dated", zone or UTC)
        if zero and not unit:
            doubt = (
                f"{low:.12g} may be seconds, or one of a spreadsheet's dates or MATLAB's, which "
                "count days. Say which in the header, as 'time [s]' or 'time [d]'"
            ) + f", or with {option('columns')}" * table.junk
            named = "date" in fold(table.names[column] if table.names else "")
            if named or ((sample % 1 > 0).any() and high - low < 366):
                raise table.error(doubt, column=column)
            table.warnings.append(f"the times are taken as seconds, but {doubt}")
        if low * scale > _LATEST:
            advice = "Name the unit, as in 'time [ms]', or write dates as 2026-03-14 09:00:00"
            raise table.error(f"{low:.15g} is too large to be seconds. {advice}", column=column)
        return (
            Times(seconds, "dated", zone or UTC)
            if low * scale > _DATED
            else Times(seconds, "elapsed")
        )

    def _stamps(self, table: Table, column: int, unit: str, zone: tzinfo | None) -> Times:
        cells = table.strings(column)
        if (date := date_column(table, column)) is not None:
            cells = [c and f"{d} {c}" for d, c in zip(table.strings(date), cells, strict=True)]
        with table.blaming(column):
            stamps = read_stamps(cells, unit)
        if date is None and is_clock(table, column):
            return Times(np.where(stamps.date < 0, stamps.clock, math.nan), "clock")
        shown_by = [order for order in map(day_comes_first, stamps.dates) if order is not None]
        if stated := re.match(r"(dd?|tt|jj)\W?m|mm?\W?d", unit):
            shown_by = [bool(stated[1])]
        order = 2 * sum(shown_by) >= len(shown_by) if shown_by else self._day_first
        self._day_first = order if self._day_first is None else self._day_first
        for text, row in stamps.dates.items():
            if order is None and abs(midnight(text, True) - midnight(text, False)) > 0:
                cause = (
                    f"the date in {shown(cells[row].strip())} is ambiguous: the day or the month "
                    "may come first; write dates as YYYY-MM-DD, or add [dd/mm/yyyy] or "
                    "[mm/dd/yyyy] to the column's name"
                )
                self._guesses.setdefault(text, table.error(cause, row, column))
            elif not math.isnan(day := midnight(text, order is not False)):
                self.days.add(day)
        days = np.array([*(midnight(text, order is not False) for text in stamps.dates), math.nan])
        readings, bare = days[stamps.date] + stamps.clock, np.isnan(stamps.offset)
        local = self.localised(table, column, np.where(bare, readings, math.nan), zone)
        if bare.all():
            return local
        first = timezone(timedelta(seconds=stamps.offset[~bare][0].clip(-DAY + 1, DAY - 1)))
        if zone is None and first != UTC and (lacking := bare & ~np.isnan(readings)).any():
            cause = "this date has no offset, and others have; add it, or give the timezone"
            raise table.error(cause, int(lacking.argmax()), column)
        return Times(
            np.where(bare, local.seconds, readings - stamps.offset), "dated", zone or first
        )

    def localised(self, table: Table, column: int, readings: Floats, zone: tzinfo | None) -> Times:
        """Readings of a local clock as instants. In the hour that is repeated when summer time
        ends, the place at which the clock goes back tells the first pass from the second."""
        if zone is None:
            table.warnings += check_summer_time(readings, partial(table.error, column=column))
            return Times(readings, "dated")
        first, last = instants_of(readings, zone)
        (unclear,) = (np.abs(last - first) > 0).nonzero()
        for rows in np.split(unclear, 1 + np.flatnonzero(np.abs(np.diff(first[unclear])) > DAY)):
            (back,) = (np.diff(readings[rows]) < 0).nonzero()
            if len(rows) and (
                len(back) != 1 or np.diff(utc_offset(zone, [first[rows[0]], last[rows[0]]])) > 0
            ):
                ((row, cell),) = table.cells(column, rows[:1].tolist())
                raise table.error(unclear_reading(cell, zone, first[row], last[row]), row, column)
            second_pass = rows[back[0] + 1 :] if len(rows) else rows
            first[second_pass] = last[second_pass]
        return Times(first, "dated", zone)


def read_times(table: Table, column: int, zone: tzinfo | None = None) -> Times:
    """For a table that stands alone."""
    calendar = Calendar(zone)
    return calendar.settled(lambda: calendar.read(table, column))
