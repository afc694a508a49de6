"""The date and time at which a log says, above its table, that it began."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from datetime import tzinfo

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.basics.wall_clock import DAY, WallClock
from qcalsim.io.tables.numbers import CellError
from qcalsim.io.tables.stamps import day_comes_first, midnight, read_stamps
from qcalsim.io.tables.table import Table
from qcalsim.io.tables.time_headings import time_heading
from qcalsim.io.tables.times import Calendar, Times

_SOON_AFTER = 600  # seconds from the start time to the first reading


def _stated(table: Table) -> tuple[float, float]:
    """The date's midnight and the time of day; NaN for what it does not say."""
    date, time = (
        re.search(rf"(?:start |^){word}\W+(\d[\w/.: -]*)", "\n".join(table.preamble), re.I | re.M)
        for word in ("date", "time")
    )
    day = date[1].strip() if date else ""
    begins = midnight(day, bool(day_comes_first(day))) if day else math.nan
    with suppress(CellError):
        return begins, float(
            read_stamps([time[1] if time else ""], "h").clock[0] if time else math.nan
        )
    return begins, math.nan


def header_clock(table: Table, zone: tzinfo | None) -> WallClock | None:
    """The local clock from the log's first row."""
    if math.isnan(reading := sum(_stated(table))):
        return None
    try:
        return WallClock.starting(WallClock(reading).date(), zone)
    except ValueError as error:
        raise table.error(f"its start time: {error}") from None


def dated_by_header(table: Table, column: int, readings: Floats, calendar: Calendar) -> Times:
    """Readings such as ``22:00:00`` are on the header's date, unless its start time shows that they
    are elapsed times."""
    day, time = _stated(table)
    if math.isnan(day) or (np.nanmin(readings) - time + 60) % DAY > _SOON_AFTER:
        return Times(readings, "clock")
    day += DAY * (np.nanmin(readings) < time - DAY / 2)
    zone = time_heading(table, column).zone or calendar.zone
    times = calendar.localised(table, column, day + readings, zone)
    return times._replace(zone=calendar.zone or zone)
