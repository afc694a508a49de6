"""What the heading of a column of times states: a unit, a format or a zone."""

from __future__ import annotations

import re
from datetime import tzinfo
from typing import NamedTuple

from qcalsim.basics.durations import TIME_UNITS
from qcalsim.basics.wall_clock import to_zone
from qcalsim.errors import shown
from qcalsim.io.tables.layout import bracketed
from qcalsim.io.tables.table import Table

_UNIX = ("unix", "epoch", "posix")
_FORMAT = re.compile(r"(?=.*(?:[-:./]|(.)\1))[ymdhsfjtnzb][-:./_+ymdhsfjtnzbxia0]*")
# These say nothing that the cells do not show.
_DESCRIPTION = re.compile(
    r"local|date|time|datetime|timestamp|clock|in|(?:iso|rfc)?-?(?:8601|3339)?|[12][24]h|am/pm|p|tt"
)


class TimeHeading(NamedTuple):
    unit: str
    """A unit of time, or a format such as ``dd/mm/yyyy``, in lower case; or empty."""
    zone: tzinfo | None


def time_heading(table: Table, column: int) -> TimeHeading:
    """From ``t_ms``, ``time [CET]`` or ``time [ms, UTC]``. A word that means nothing is refused."""
    stated = " ".join(bracketed(table.names[column])) if table.names else ""
    stated = re.sub(r"(?i)(?<=utc|gmt) +(?=[-+])|%", "", stated) or table.unit(column)
    units: list[str] = []
    zones: set[tzinfo] = set()
    for written in re.split(r"[,;\s]+", stated):
        word = written.casefold()
        if _DESCRIPTION.fullmatch(word):
            continue
        if word in TIME_UNITS or word in _UNIX or _FORMAT.fullmatch(word):
            units.append(word)
            continue
        try:
            zones.add(to_zone("UTC" if word == "z" else written))
        except ValueError as error:
            cause = f"{shown(written)} is not a unit of time (ns, us, ms, s, min, h or d), and "
            cause = str(error) if "/" in word else cause + str(error).split(" ", 1)[1]
            raise table.error(cause, column=column) from None
    if len(zones) > 1:
        raise table.error("it names two time zones; keep one", column=column)
    unit = " ".join([word for word in units if word not in _UNIX] or ["s"] * bool(units))
    return TimeHeading(unit, zones.pop() if zones else None)
