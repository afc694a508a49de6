"""Noticing a change of the clocks among dates that state no zone."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.basics.wall_clock import DAY, WallClock, clock_changes, to_zone, utc_offset
from qcalsim.errors import InputError

_ZONES = ["Europe/Berlin", "Europe/London", "Europe/Athens"]
_ZONES += ["America/New_York", "Australia/Sydney", "Pacific/Auckland"]
_DENSE = 600  # seconds between readings, under which an hour more or less stands out


def check_summer_time(
    readings: Floats, error: Callable[[str, int], InputError], usual: float | None = None
) -> list[str]:
    """Raises ``error(cause, row)`` if the readings jump as some zone's clocks did. Returns a
    warning if they are too far apart to show whether they do. ``usual`` is the seconds between
    readings, if those given are only some."""
    (rows,) = (~np.isnan(readings)).nonzero()
    own, steps = readings[rows], np.diff(readings[rows])
    if not ((steps < 0) | (steps > 3 * _DENSE)).any():
        return []
    usual, warnings = usual or float(np.median(np.abs(steps))), []
    since, until = np.quantile(own, [0.001, 0.999])
    for zone in map(to_zone, _ZONES):
        for change in clock_changes(zone, since - DAY, min(until, since + 2000 * DAY) + DAY):
            before, after = (change + utc_offset(zone, t) for t in (change - 1, change))
            for i in np.flatnonzero((own[:-1] < before) & (own[1:] >= after)).tolist():
                dates = " to ".join(WallClock(reading).date() for reading in own[i : i + 2])
                said = (
                    f"the time goes from {dates}, when summer time "
                    f"{'began' if after > before else 'ended'} in {zone}. If the log keeps local "
                    f"time, give its zone: timezone {zone}, as a fit's option or a scenario's key; "
                    "if its "
                    "clock did not change, give UTC"
                )
                if usual < _DENSE and 0 <= steps[i] - (after - before) < 2 * _DENSE:
                    raise error(said, int(rows[i + 1]))
                if not 0 <= steps[i] <= 3 * _DENSE:
                    warnings.append(said)
    return warnings[:1]
