"""When a drift log begins, by a clock on the spot. The fibre's day follows that clock."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from datetime import datetime, timedelta

from qcalsim.io.tables.numbers import CellError
from qcalsim.io.tables.table import Table
from qcalsim.io.tables.times import DATED, to_seconds

_ZONE = re.compile(r":\d\d(?:[.,]\d+)? ?(?:utc|gmt)? ?([-+])(\d\d):?(\d\d)?$", re.IGNORECASE)


def local_date(table: Table, column: int | None, first: float, into_file: float) -> float | None:
    """Of the first good reading, as seconds since 1970. Its time is ``first``, which is
    ``into_file`` after the first row's."""
    if column is not None and first >= DATED:
        cells = table.row(len(table) // 2)
        zone = _ZONE.search(cells[column]) if column < len(cells) else None
        if not zone:
            return float(first)
        return first + int(f"{zone[1]}60") * (60 * int(zone[2]) + int(zone[3] or 0))
    preamble = "\n".join(table.preamble)
    day, time = (
        re.search(rf"start {word}\W+(\d[\w/.: -]*)", preamble, re.IGNORECASE)
        for word in ("date", "time")
    )
    if day and time:
        with suppress(CellError):
            stamp = f"{day[1].strip()} {time[1].strip()}"
            (date,) = to_seconds([stamp], day_first="." in day[1]).tolist()
            return None if math.isnan(date) else float(date + into_file)
    return None


def as_start_date(date: float) -> str:
    """As a scenario's `start_date` is written."""
    return str(datetime(1970, 1, 1) + timedelta(seconds=round(date, 3)))
