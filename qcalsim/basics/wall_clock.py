"""Time zones, and the clock on the wall where the links are.

An *instant* is seconds since 1970 in UTC. A *reading* is what a clock in some zone shows, counted
in the same way, so it jumps by an hour when the clocks change.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from qcalsim.errors import shown, suggest

DAY = 86_400
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_YEAR, _QUARTER = 365 * DAY, 900  # clocks change on a quarter of an hour
_LATEST = 200 * _YEAR  # no change of the clocks is looked for after this


@cache
def to_zone(name: str) -> tzinfo:
    """From "Europe/Berlin", "UTC" or "UTC+01:00", in any letter case."""
    name = name.strip()
    if fixed := re.fullmatch(r"(?:utc|gmt)?(?:([-+])([01]?\d):?([0-5]\d)?)?", name.lower()):
        minutes = 60 * int(fixed[2] or 0) + int(fixed[3] or 0)
        return timezone(timedelta(minutes=-minutes if fixed[1] == "-" else minutes))
    known = {each.lower(): each for each in available_timezones()}
    if name.lower() not in known:
        hint = suggest(name, known.values()) or '; write one such as "Europe/Berlin" or "UTC+01:00"'
        raise ValueError(f"{shown(name)} is not a time zone{hint}")
    return ZoneInfo(known[name.lower()])


def _offset(zone: tzinfo, instant: float) -> float:
    moment = _EPOCH + timedelta(seconds=min(max(float(instant), 0), _LATEST))
    return (moment.astimezone(zone).utcoffset() or timedelta()).total_seconds()


@cache
def _changes_in(zone: tzinfo, year: int) -> list[int]:
    days = range(year * _YEAR, (year + 1) * _YEAR, DAY)
    days_with_one = [day for day in days if _offset(zone, day) != _offset(zone, day + DAY)]
    quarters = [t for day in days_with_one for t in range(day + _QUARTER, day + DAY + 1, _QUARTER)]
    return [t for t in quarters if _offset(zone, t - _QUARTER) != _offset(zone, t)]


def clock_changes(zone: tzinfo | None, since: float, until: float) -> list[int]:
    """The instants at which the zone's clocks change, after ``since`` and up to ``until``."""
    if zone is None or isinstance(zone, timezone):
        return []
    years = range(int(max(since, 0) // _YEAR), int(min(until, _LATEST) // _YEAR) + 1)
    return [t for year in years for t in _changes_in(zone, year) if since < t <= until]


def utc_offset(zone: tzinfo | None, instants: Any) -> Any:
    """The seconds by which the zone's clocks are ahead of UTC, at one instant or at many."""
    if zone is None or isinstance(zone, timezone):
        return _offset(zone, 0) if zone else 0.0
    first, last = np.nan_to_num([np.fmin.reduce(instants, None), np.fmax.reduce(instants, None)])
    changes = clock_changes(zone, first, last)
    offsets = np.array([_offset(zone, instant) for instant in (first, *changes)])
    return offsets[np.searchsorted(changes, instants, "right")]


def instants_of(readings: Any, zone: tzinfo | None) -> tuple[Any, Any]:
    """The first and the last instant at which the zone's clocks show each reading. The two differ
    in an hour that is repeated or skipped."""
    before, after = (readings - utc_offset(zone, readings + days * DAY) for days in (-1, 1))
    return readings - utc_offset(zone, before), readings - utc_offset(zone, after)


def unclear_reading(written: str, zone: tzinfo | None, first: float, last: float) -> str:
    """Why a date with these ``instants_of`` cannot be used."""
    how = "is skipped" if utc_offset(zone, first) < utc_offset(zone, last) else "comes twice"
    offset = WallClock(first, zone).date()[-6:]
    return f"{shown(written)} {how} in {zone}, as the clocks change; add its offset, as {offset}"


def zones_in_words(zones: Iterable[tzinfo | None]) -> str:
    """Such as "in Europe/Berlin and UTC", for the zones in which some files' dates were read."""
    if (distinct := [*dict.fromkeys(zones)]) == [None]:
        return "as they are written"
    return "in " + " and ".join(str(zone or "UTC where none is stated") for zone in distinct)


class WallClock(NamedTuple):
    """The local clock, against seconds from some time 0. By default time 0 is a midnight."""

    start: float = 0.0
    """The instant of time 0."""
    zone: tzinfo | None = None
    """None if no zone is stated. Dates are then as if in UTC."""

    @classmethod
    def starting(cls, date: str | datetime, zone: tzinfo | None = None) -> WallClock:
        """``zone`` is that of the clock, and of ``date`` unless that states its own."""
        given = datetime.fromisoformat(date) if isinstance(date, str) else date
        seconds = (given.replace(tzinfo=given.tzinfo or UTC) - _EPOCH).total_seconds()
        if given.tzinfo:
            return cls(seconds, zone or given.tzinfo)
        first, last = instants_of(seconds, zone)
        if first != last:
            raise ValueError(unclear_reading(str(date), zone, first, last))
        return cls(float(first), zone)

    def after(self, seconds: float) -> WallClock:
        """The same clock, with its time 0 so much later."""
        return WallClock(self.start + seconds, self.zone)

    def time_of_day(self, seconds: Any = 0.0) -> Any:
        """What it shows so long after time 0, in seconds from the midnight before time 0."""
        at_start = utc_offset(self.zone, self.start)
        moved = utc_offset(self.zone, self.start + seconds) - at_start
        return round(float(self.start + at_start) % DAY, 6) + seconds + moved

    def changes(self, since: float, until: float) -> list[float]:
        """When the clocks change, between so many seconds after time 0."""
        instants = clock_changes(self.zone, self.start + since, self.start + until)
        return [instant - self.start for instant in instants]

    def date(self, seconds: float = 0.0, timespec: str = "auto") -> str:
        """As `start_date` is written."""
        moment = _EPOCH + timedelta(seconds=round(self.start, 6)) + timedelta(seconds=seconds)
        local = moment.astimezone(self.zone) if self.zone else moment.replace(tzinfo=None)
        return local.isoformat(" ", timespec)
