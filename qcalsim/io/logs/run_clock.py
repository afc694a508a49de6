"""One clock for a scenario's trace and operations log, whose times may be dates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.errors import shown
from qcalsim.io.tables.table import Table
from qcalsim.io.tables.times import (
    DATED,
    DAY,
    DAY_OR_MONTH,
    date_order,
    distinct_dates,
    is_either_way,
    order_in,
    to_seconds,
)

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LAST_DATE = 2.5e11  # in the year 9892


@dataclass(frozen=True)
class Timed:
    """A table, and its columns of times."""

    table: Table
    start: int
    stop: int | None = None

    @property
    def date(self) -> int | None:
        """A column of dates that goes with clock readings."""
        date = self.table.find("date")
        return date if self.table.is_clock(self.start) else None

    @property
    def columns(self) -> list[int]:
        return [column for column in (self.start, self.stop, self.date) if column is not None]


class RunClock:
    """Dates count from ``start_date``, or else from the earliest in any of the ``files``."""

    def __init__(self, files: Sequence[Timed], start_date: str | None) -> None:
        _settle_date_order(files, start_date)
        self._starts = {id(file): _read_starts(file) for file in files}
        dated = [first for times in self._starts.values() if (first := times.min()) >= DATED]
        self.start_date, self.origin = start_date, float(min(dated, default=0))
        if start_date:
            given = datetime.fromisoformat(start_date)
            self.origin = (given.replace(tzinfo=given.tzinfo or UTC) - _EPOCH).total_seconds()
        elif dated:
            self.start_date = str((_EPOCH + timedelta(seconds=self.origin)).replace(tzinfo=None))
        self.warnings = [
            f"{Path(file.table.file).name}: its clock readings have no date, so they are taken as "
            f"time since {self.start_date}, and not as the time of day."
            for file in files
            if self.start_date and file.table.is_clock(file.start) and not self._is_dated(file)
        ]

    def starts(self, file: Timed) -> Floats:
        """Seconds into the run."""
        times = self._into_run(file, self._starts[id(file)])
        if self._is_dated(file) and (early := times < 0).any():
            cause = f"this is before start_date, {self.start_date}; set an earlier one"
            raise file.table.error(cause, int(early.argmax()), file.start)
        return times

    def stops(self, file: Timed) -> Floats:
        """NaN where there is none. Beside a date, a stop before its start is on the next day."""
        table, stop = file.table, file.stop
        if stop is None:
            return np.full(len(table), np.nan)
        date = file.date if table.is_clock(stop) else None
        times = _as_dates(table, stop, table.seconds(stop, date))
        if date is not None:
            times += DAY * (times < self._starts[id(file)])
        if (unlike := (times >= DATED) != self._is_dated(file))[~np.isnan(times)].any():
            row = int((unlike & ~np.isnan(times)).argmax())
            raise table.error("the start and the stop must both have a date, or neither", row, stop)
        return self._into_run(file, times)

    def _is_dated(self, file: Timed) -> bool:
        return bool(self._starts[id(file)].min() >= DATED)

    def _into_run(self, file: Timed, times: Floats) -> Floats:
        # A float holds a time since 1970 to the microsecond, and no better.
        return np.round(times - self.origin, 6) if self._is_dated(file) else np.round(times, 9)


def _read_starts(file: Timed) -> Floats:
    table, column = file.table, file.start
    times = table.seconds(column, file.date)
    if np.isnan(times).any():
        raise table.error("the time is missing", int(np.isnan(times).argmax()), column)
    if times.max() > _LAST_DATE:
        raise table.error("this is too late to be a time or a date", int(times.argmax()), column)
    table.check_day_numbers(column, times)
    if table.is_clock(column) and file.date is None and (back := np.diff(times) < -DAY / 2).any():
        raise table.error(
            "the clock goes back by over 12 hours. If this is the next day, add a date column or "
            "count hours past 24; if not, sort the rows by time",
            int(back.argmax()) + 1,
            column,
        )
    return _as_dates(table, column, times)


def _as_dates(table: Table, column: int, times: Floats) -> Floats:
    """A spreadsheet counts its dates in days from 1900, and the rest are seconds from 1970."""
    serial = table.unit(column) in ("d", "day", "days") and (times >= 36_526 * DAY).any()
    return times - 25_569 * DAY if serial else times


def _settle_date_order(files: Sequence[Timed], start_date: str | None) -> None:
    """Tell each table whether the day or the month comes first: by its own header and dates, or
    else the other file's, or ``start_date``. With one date alone it makes no difference."""
    dates = [[distinct_dates(file.table.text(c)) for c in file.columns] for file in files]
    orders = []
    for file, own in zip(files, dates, strict=True):
        named = (order_in(file.table.unit(column)) for column in file.columns)
        found = [*named, date_order([date for column in own for date in column])]
        orders.append(next((order for order in found if order is not None), None))
    distinct = {date for own in dates for column in own for date in column}
    several = len(distinct) + bool(start_date) > 1
    if start_date and len(distinct) == 1:
        day = to_seconds([start_date[:10]])
        orders += [o for o in (True, False) if to_seconds([*distinct], day_first=o) == day]
    for file, own, order in zip(files, dates, orders, strict=False):
        file.table.day_first = next((o for o in (order, *orders) if o is not None), None)
        if file.table.day_first is not None or not several:
            continue
        for column, rows in zip(file.columns, own, strict=True):
            for date, row in rows.items():
                if is_either_way(date):
                    cause = f"the date in {shown(file.table.row(row)[column])} {DAY_OR_MONTH}"
                    raise file.table.error(cause, row, column)
