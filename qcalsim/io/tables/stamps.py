"""Cells such as ``2026-03-14 09:00:00+01:00`` or ``1:30:00``, taken apart.

Cells that differ only in their digits share a pattern. A regular expression finds the clock reading
in each pattern, and NumPy reads its digits in all those cells at once. What is left is the date,
which dateutil reads once for each day.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.basics.wall_clock import DAY
from qcalsim.io.tables.numbers import CellError

_FRACTION = r"(?:[.,:](?P<fraction>0+))? ?(?P<half>[ap]m)?"
_CLOCK = rf"(?P<hour>0+):(?P<minute>00?)(?::(?P<second>00?))?{_FRACTION}"
_PACKED_CLOCK = rf"(?P<hour>00)[-.]?(?P<minute>00)[-.]?(?P<second>00){_FRACTION}"
_ZONE = r" ?(?P<utc>z|utc|gmt)? ?(?:(?P<sign>[-+])(?P<zone_hour>00):?(?P<zone_minute>00)?)?"
_PATTERNS = (
    rf"(?:(?P<days>0+)(?:\.| days?,? ))?{_CLOCK}",
    rf"(?P<date>[^:]+?)(?:[t_-]|,? +){_CLOCK}{_ZONE}(?P<year> 0000)?",
    rf"(?P<date>0000-?00-?00)[-t_ ]?{_PACKED_CLOCK}{_ZONE}",
    r"(?P<date>[^:]+)",
)
_DAY_OR_MONTH_FIRST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)[-/.] ?(?:\d{4}|\d\d)")
_OTHER_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?|(?:19|20)\d{6}|.*[a-zA-Z]{3}.*")
_WIDEST = 48


class Stamps(NamedTuple):
    """Each array has a value for each cell."""

    clock: Floats
    """Seconds after midnight, or of elapsed time. NaN if the cell cannot be read."""
    offset: Floats
    """The seconds ahead of UTC that it states; else NaN."""
    date: Ints
    """The place of its date in ``dates``; −1 if it has none."""
    dates: dict[str, int]
    """Each date as it is written, and a row that has it."""


@lru_cache(maxsize=4096)
def midnight(date: str, day_first: bool = True) -> float:
    """The start of a date, in seconds since 1970; NaN if it is no date in that order."""
    from dateutil.parser import parse

    numbers = _DAY_OR_MONTH_FIRST.fullmatch(date)
    day_first = bool(numbers) and day_first
    try:
        # With a part missing, dateutil would take it from the default.
        one, other = (parse(date, dayfirst=day_first, default=datetime(n, n, n)) for n in (1, 3))
    except (ValueError, OverflowError):
        return math.nan
    in_order = (
        int(numbers[1 if day_first else 3]) == one.day if numbers else _OTHER_DATE.match(date)
    )
    return (one - datetime(1970, 1, 1)).total_seconds() if in_order and one == other else math.nan


def day_comes_first(date: str) -> bool | None:
    """Whether the date puts its day before its month, if it shows that by itself."""
    if not (numbers := _DAY_OR_MONTH_FIRST.fullmatch(date)):
        return None
    if int(numbers[3]) > 12:
        return False
    return int(numbers[1]) > 12 or numbers[2] == "." or None  # nobody writes month.day.year


@lru_cache(maxsize=4096)
def _match(pattern: str) -> re.Match[str] | None:
    lead = len(pattern) - len(pattern.lstrip())
    matches = (re.compile(each).fullmatch(pattern.rstrip(), lead) for each in _PATTERNS)
    return next(filter(None, matches), None)


def _date_in(cell: str, match: re.Match[str]) -> str:
    spans = (match.span(name) for name in ("date", "year") if match.groupdict().get(name))
    return " ".join("".join(cell[start:stop] for start, stop in spans).split())


def is_stamp(cell: str) -> bool:
    """Whether the cell holds a calendar date. Eight digits alone are a number."""
    match = _match(re.sub(r"\d", "0", cell.lower()[:_WIDEST]))
    date = _date_in(cell, match) if match else ""
    looks_like_one = _DAY_OR_MONTH_FIRST.fullmatch(date) or _OTHER_DATE.fullmatch(date)
    if not looks_like_one or (cell.isdecimal() and len(cell) == 8):
        return False
    return not (math.isnan(midnight(date, True)) and math.isnan(midnight(date, False)))


def read_stamps(cells: Sequence[str], unit: str = "") -> Stamps:
    """``unit`` is the header's, which may say what a reading such as ``01:30`` means."""
    clock, offset = np.full((2, len(cells)), math.nan)
    places, dates, numbers = np.full(len(cells), -1), {}, {}  # type: ignore[var-annotated]
    for pattern, rows, digits in _groups(cells) if len(cells) else ():
        if not (match := _match(pattern)):
            continue
        found = match.groupdict()
        short = "date" not in found and not found["second"] and not found["half"]
        minutes_first = short and bool(found["fraction"] or unit.startswith("mm:"))
        if short and not minutes_first and not unit.startswith("h"):
            advice = "write h:mm:ss, or add [hh:mm] or [mm:ss] to the column's name"
            raise CellError(f"{cells[rows[0]].strip()!r} is ambiguous; {advice}", int(rows[0]))
        clock[rows] = _clock(match, digits, minutes_first)
        if found.get("sign") or found.get("utc"):
            ahead = 60 * _field(match, "zone_hour", digits) + _field(match, "zone_minute", digits)
            offset[rows] = ahead * (-60 if found["sign"] == "-" else 60)
        if "date" in found:
            own = digits[:, slice(*match.span("date")) if not found.get("year") else slice(None)]
            (firsts,) = np.append(True, (own[1:] != own[:-1]).any(axis=1)).nonzero()
            written = [(_date_in(cells[row], match), row) for row in rows[firsts].tolist()]
            dates = dict(reversed(written)) | dates
            runs = [numbers.setdefault(date, len(numbers)) for date, _ in written]
            places[rows] = np.repeat(runs, np.diff(firsts, append=len(rows)))
    return Stamps(clock, offset, places, {date: dates[date] for date in numbers})


def _groups(cells: Sequence[str]) -> Iterator[tuple[str, NDArray[np.intp], NDArray[np.uint8]]]:
    """Each pattern, its rows, and their digits."""
    width = max(1, min(max(map(len, cells)), _WIDEST))
    try:
        texts = np.array(cells, f"S{width}")
    except UnicodeEncodeError:
        spaced = [re.sub(r"\s", " ", cell).encode("ascii", "replace") for cell in cells]
        texts = np.array(spaced, f"S{width}")
    codes = texts.view(np.uint8).reshape(-1, width)
    digits = codes - np.uint8(48)
    patterns = (codes - digits * (digits < 10)).view(texts.dtype).ravel()
    common = patterns == patterns[len(patterns) // 2]
    rest = np.flatnonzero(~common)
    rest = rest[np.argsort(patterns[rest], kind="stable")]
    others = np.split(rest, np.flatnonzero(patterns[rest][1:] != patterns[rest][:-1]) + 1)
    for rows in [np.flatnonzero(common), *others]:
        if len(rows):
            yield patterns[rows[0]].decode().lower(), rows, digits[rows]


def _field(match: re.Match[str], name: str, digits: NDArray[np.uint8]) -> Any:
    if not match.groupdict().get(name):
        return 0
    start, stop = match.span(name)
    value = digits[:, start].astype(float)
    for place in range(start + 1, stop):
        value = value * 10 + digits[:, place]
    return value


def _clock(match: re.Match[str], digits: NDArray[np.uint8], minutes_first: bool) -> Any:
    hour, minute, second = (_field(match, name, digits) for name in ("hour", "minute", "second"))
    if minutes_first:
        hour, minute, second = 0, hour, minute
    half, dated = match.groupdict().get("half"), "date" in match.groupdict()
    latest = 12 if half else 24 if dated else math.inf
    real = (hour <= latest) & ((minute < 60) | minutes_first) & (second < 61)
    if half:
        hour = hour % 12 + (12 if half == "pm" else 0)
    fraction = _field(match, "fraction", digits) / 10 ** len(
        match.groupdict().get("fraction") or ""
    )
    time = _field(match, "days", digits) * DAY + hour * 3600 + minute * 60 + second + fraction
    return np.where(real, time, math.nan)
