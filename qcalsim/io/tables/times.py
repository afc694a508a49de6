"""Time stamps and clock readings as seconds.

Cells that differ only in their digits share a pattern. One regular expression reads each pattern,
and NumPy then reads the digits of all its cells at once.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcalsim.basics.arrays import Floats
from qcalsim.io.tables.numbers import CellError

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_NAME = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_CLOCK = (
    r"(?P<hour>0+):(?P<minute>00?)(?::(?P<second>00?))?(?:[.,:](?P<fraction>0+))?"
    r" ?(?P<half>[ap]m)?"
)
_ZONE = r" ?(?:z|utc|gmt)? ?(?:(?P<sign>[-+])(?P<zone_hour>00):?(?P<zone_minute>00)?)?"
_DATES = (
    r"(?P<year>0000)[-/.](?P<month>00?)[-/.](?P<day>00?)",
    r"(?P<one>00?)(?P<mark>[-/.]) ?(?P<two>00?)[-/.] ?(?P<year>0000|00)",
    rf"(?P<day>00?)\.?[- ](?P<name>{_NAME})[- ](?P<year>0000|00)",
    rf"(?P<name>{_NAME}) (?P<day>00?),? (?P<year>0000)",
)
_PATTERNS = [
    re.compile(rf"(?:(?P<days>0+)(?:\.| days?,? ))?{_CLOCK}"),
    *(re.compile(rf"{date}(?:(?:t|_|,? +){_CLOCK}{_ZONE})?") for date in _DATES),
]
_FIELDS = ("year", "month", "day", "one", "two")
_WIDEST = 48
_NUMERIC_DATE = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)[-/.] ?(\d{4}|\d\d)(?!\d)")

DAY = 86400
DATED = 1e8
"""Seconds. A time past this is a date, and no age or part of a run."""
DAY_OR_MONTH = (
    "is ambiguous: the day or the month may come first; write dates as YYYY-MM-DD, or add "
    "[dd/mm/yyyy] or [mm/dd/yyyy] to the column's name"
)


def is_stamp(cell: str) -> bool:
    """Whether the cell holds a calendar date."""
    pattern = re.sub(r"\d", "0", cell.strip().lower()[:_WIDEST])
    return any(date.fullmatch(pattern) for date in _PATTERNS[1:])


def order_in(unit: str) -> bool | None:
    """Whether a header's ``[dd/mm/yyyy]`` or the like puts the day first."""
    order = re.match(r"(dd?|tt|jj)\W?m|mm?\W?d", unit)
    return bool(order[1]) if order else None


def distinct_dates(cells: Sequence[str]) -> dict[str, int]:
    """Each date as it is written, without its clock reading, and the first row that has it."""
    rows: dict[str, int] = {}
    for row, cell in enumerate(cells):
        rows.setdefault(re.sub(r"[T_, ]*\d+:.*", "", cell), row)
    return {date: row for date, row in rows.items() if is_stamp(date)}


def date_order(dates: Iterable[str]) -> bool | None:
    """Whether these dates put the day before the month, if they show it."""
    found = [match for date in dates if (match := _NUMERIC_DATE.match(date))]
    days = sum(int(match[1]) > 12 or match[2] == "." for match in found)
    months = sum(int(match[3]) > 12 for match in found)
    return None if days == months else days > months


def is_either_way(date: str) -> bool:
    """Whether it is one day if the day comes first, and another if the month does."""
    match = _NUMERIC_DATE.match(date)
    return match is not None and int(match[1]) != int(match[3]) and date_order([date]) is None


def past_midnight(times: Floats) -> Floats:
    """Clock readings, taken in order, with a day added each time that they pass midnight."""
    return times + DAY * np.cumsum(np.diff(times, prepend=times[:1]) < -DAY / 2)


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
    latest = 12 if match["half"] else 24 if "year" in match.groupdict() else math.inf
    real = (hour <= latest) & ((minute < 60) | minutes_first) & (second < 61)
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "pm" else 0)
    fraction = _field(match, "fraction", digits) / 10 ** len(match["fraction"] or "")
    time = _field(match, "days", digits) * DAY + hour * 3600 + minute * 60 + second + fraction
    if sign := match.groupdict().get("sign"):
        offset = _field(match, "zone_hour", digits) * 60 + _field(match, "zone_minute", digits)
        time = time + (60 if sign == "-" else -60) * offset
    return np.where(real, time, math.nan)


def to_seconds(cells: Sequence[str], unit: str = "", day_first: bool | None = None) -> Floats:
    """Seconds since 1970 for a stamp, since midnight for a clock reading, and otherwise NaN."""
    seconds = np.full(len(cells), math.nan)
    dates: dict[str, NDArray[np.int32]] = {}
    for pattern, rows, digits in _groups(cells) if len(cells) else ():
        lead = len(pattern) - len(pattern.lstrip())
        matches = (p.fullmatch(pattern.rstrip(), lead) for p in _PATTERNS)
        if not (match := next(filter(None, matches), None)):
            continue
        found = match.groupdict()
        short = "year" not in found and not found["second"] and not found["half"]
        minutes_first = short and bool(found["fraction"] or unit.startswith("mm:"))
        if short and not minutes_first and not unit.startswith("h"):
            raise CellError(
                f"{cells[rows[0]].strip()!r} is ambiguous; write h:mm:ss, or add [hh:mm] or "
                "[mm:ss] to the column's name",
                int(rows[0]),
            )
        seconds[rows] = _clock(match, digits, minutes_first)
        if "year" in found:
            dates = dates or {name: np.zeros(len(cells), np.int32) for name in _FIELDS}
            for name in _FIELDS:
                dates[name][rows] = _field(match, name, digits)
            if len(found["year"]) == 2:
                dates["year"][rows] += 2000
            if found.get("name"):
                dates["month"][rows] = _MONTHS.index(found["name"][:3]) + 1
            if found.get("mark") == "." and day_first is None:
                day_first = True  # nobody writes month.day.year
    if dates:
        seconds += _days(dates, cells, day_first) * DAY
    return seconds


def _days(dates: dict[str, NDArray[np.int32]], cells: Sequence[str], first: bool | None) -> Floats:
    one, two = dates["one"], dates["two"]
    unsure = np.flatnonzero(one)
    if first is None and len(unsure):
        days, months = np.count_nonzero(one > 12), np.count_nonzero(two > 12)
        moved = (one[unsure] != one[unsure[0]]) | (two[unsure] != two[unsure[0]])
        if days == months and (one != two).any() and (moved.any() or dates["day"].any()):
            row = int(unsure[np.argmax(moved)])
            raise CellError(f"the date in {cells[row].strip()!r} {DAY_OR_MONTH}", row)
        first = bool(days >= months)
    day = dates["day"] + (one if first else two)
    month = dates["month"] + (two if first else one)
    count = (dates["year"] - 1970) * 12 + month - 1
    low = count.min()
    starts = np.arange(low, count.max() + 2).astype("M8[M]").astype("M8[D]").astype(float)
    start, following = starts[count - low], starts[count - low + 1]
    real = (month >= 1) & (month <= 12) & (day >= 1) & (start + day <= following)
    return np.where(real, start + day - 1, math.nan)
