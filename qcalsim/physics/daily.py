"""A pace of drift that follows the time of day."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, WithJsonSchema

from qcalsim.basics.arrays import Floats
from qcalsim.basics.fields import number
from qcalsim.basics.wall_clock import DAY, WallClock
from qcalsim.errors import shown

_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3])(?::([0-5]\d))?")
_SLOWEST, _FASTEST = 1e-6, 1e6


class DailyPace(dict[str, float]):
    """A table of paces: how many times as fast the drift runs from each "HH:MM" on. The last pace
    of the day holds past midnight, until the first."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.items()))

    @property
    def starts(self) -> list[int]:
        """When each pace begins, in seconds after midnight."""
        return [3600 * int(time[:2]) + 60 * int(time[3:]) for time in self]

    def at(self, time_of_day: float) -> float:
        """The pace at that many seconds after a midnight."""
        return list(self.values())[bisect_right(self.starts, time_of_day % DAY) - 1]

    def at_each(self, times_of_day: Floats) -> Floats:
        places = np.searchsorted(self.starts, times_of_day % DAY, "right") - 1
        return np.array(list(self.values()))[places]

    def shares(self, clock: WallClock, seconds: float) -> tuple[Floats, Floats]:
        """The paces that occur in a run of ``seconds``, and the share of the run at each."""
        moments = clock.time_of_day(seconds * (np.arange(14_400) + 0.5) / 14_400)
        paces, counts = np.unique(self.at_each(moments), return_counts=True)
        return paces, counts / counts.sum()

    def shares_since(self, clock: WallClock, seconds: float, age: float) -> tuple[Floats, Floats]:
        """Like ``shares``, for the root mean square pace over the last ``age`` seconds, which sets
        how far a fibre of that age has turned. Values within a tenth of each other are merged."""
        edges = np.array([0.0, *self.starts, DAY])
        summed = np.append(0.0, np.cumsum(self.at_each(edges[:-1]) ** 2 * np.diff(edges)))
        moments = clock.time_of_day(seconds * (np.arange(2880) + 0.5) / 2880)
        days, rest = np.divmod([moments - age, moments], DAY)
        before, after = np.interp(rest, edges, summed)
        squares = (after - before + (days[1] - days[0]) * summed[-1]) / age
        squares = np.maximum(squares, min(self.values()) ** 2)  # against rounding
        _, group, counts = np.unique(np.rint(5 * np.log(squares)), False, True, True)
        return np.sqrt(np.bincount(group, squares) / counts), counts / counts.sum()

    def changes(self, clock: WallClock, until: float, since: float = 0.0) -> list[float]:
        """The times at which the pace changes, from ``since`` to ``until`` seconds into a run."""
        jumps = clock.changes(since, until)
        times, offsets = set(jumps), {round(clock.time_of_day(t) - t, 6) for t in (since, *jumps)}
        for offset in offsets:
            days = range(int((since + offset) // DAY), int((until + offset) // DAY) + 1)
            times |= {day * DAY + start - offset for day in days for start in self.starts}
        moments = np.array(sorted(time for time in times if since < time < until))
        if not len(moments):
            return []
        before, after = (self.at_each(clock.time_of_day(moments + side)) for side in (-0.5, 0.5))
        return moments[before != after].tolist()  # type: ignore[no-any-return]


def _paces(given: Any) -> dict[str, float]:
    """Read a table of paces by time of day, or a list of paces for equal parts of the day."""
    if isinstance(given, Sequence) and not isinstance(given, str) and given:
        minutes, rest = divmod(24 * 60, len(given))
        if rest:
            raise ValueError(
                f"has {len(given)} paces, which do not divide a day into whole minutes"
            )
        given = {f"{i * minutes // 60}:{i * minutes % 60:02}": p for i, p in enumerate(given)}
    if not isinstance(given, Mapping) or not given:
        example = '{ "07:00" = 1, "19:00" = 0.2 }'
        raise ValueError(f"must be a table such as {example}, or a list, not {shown(given)}")
    paces = {}
    for written, pace in given.items():
        if not (match := _TIME_OF_DAY.fullmatch(str(written).strip())):
            raise ValueError(f'{shown(written)} is not a time of day from "00:00" to "23:59"')
        time = f"{int(match[1]):02}:{match[2] or '00'}"
        if time in paces:
            raise ValueError(f"gives {time} twice")
        if not _SLOWEST <= number(pace) <= _FASTEST:
            raise ValueError(f"the pace at {time} must be from 1e-6 to 1e6, not {shown(pace)}")
        paces[time] = number(pace)
    return dict(sorted(paces.items()))


Daily = Annotated[
    dict[str, float],
    BeforeValidator(_paces),
    AfterValidator(DailyPace),
    WithJsonSchema({"type": ["object", "array"]}),
]
"""The type of a `daily` key. Its value is a ``DailyPace``."""
