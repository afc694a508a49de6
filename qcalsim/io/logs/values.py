"""What the numbers in a log's column stand for: their unit, and which of them are no readings."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qcalsim.basics.arrays import Flags, Floats
from qcalsim.basics.wall_clock import DAY
from qcalsim.errors import shown
from qcalsim.io.tables.layout import is_number
from qcalsim.io.tables.table import Table
from qcalsim.io.tables.time_headings import time_heading
from qcalsim.notes import option

_FILLERS = (0.0, 0.25, 0.5, 1.0)
_FEWEST_TO_JUDGE = 10
_SINCE_2001 = 1e9  # Unix times from here on are seconds, however long the log


def doubt_time_unit(
    table: Table, column: int, times: Floats, polarimeter: bool, alone: bool
) -> None:
    """Bare numbers are seconds, unless that makes the log absurdly short or long. Only a
    polarimeter reads a thousand times a second. A file that is not ``alone`` may be brief."""
    stated = time_heading(table, column).unit
    if stated or len(times) < _FEWEST_TO_JUDGE or not table.mostly(column, is_number):
        return
    span = float(np.ptp(times))
    step = span / (len(times) - 1)
    short = span > 0 and ((alone and span < 1) or (not polarimeter and step < 1e-3))
    long = times.min() < _SINCE_2001 and span > (30 if step > 3600 else 366) * DAY
    if short or long:
        lasts, other = (f"{span:.3g} s", "d") if short else (f"{span / DAY:,.0f} days", "ms")
        raise table.error(
            f"as seconds, these times make {len(times):,} readings span {lasts}. Name their unit "
            f"in the header, as 'time [{other}]' or 'time [s]', or with {option('columns')}",
            column=column,
        )


def in_per_cent(table: Table, column: int, values: Floats, quantity: str) -> bool:
    """Whether a column that states no unit is in per cent. A link whose best QBER is over a third
    has no entanglement, so that is per cent too. From a ninth it could be either, and is refused.
    """
    values = values[~np.isnan(values) & ~np.isin(values, _FILLERS)]
    if table.unit(column) in ("1", "fraction") or not len(values):
        return False
    if np.mean(values > (0.75 if quantity == "qber" else 2)) > 0.25:
        return True
    best = (
        np.quantile(values, 0.02) if quantity == "qber" and len(values) >= _FEWEST_TO_JUDGE else 0
    )
    if 1 / 9 < best <= 1 / 3:
        cause = f"a QBER of {best:.3g} at best may be a fraction, or in per cent"
        raise table.error(f"{cause}; name it 'QBER [fraction]' or 'QBER [%]'", column=column)
    return bool(best > 1 / 3)


def fillers(values: Floats) -> Iterator[tuple[float, Flags]]:
    """Each round value that a logger wrote while it had nothing to read, and where. It stands apart
    from the readings on both sides, or else it stays put while they never do."""
    steps = np.abs(np.diff(values))
    for value in _FILLERS:
        own = values == value
        enters, leaves = own[1:] & ~own[:-1], own[:-1] & ~own[1:]
        others = steps[~own[1:] & ~own[:-1]]
        if not (enters.any() and leaves.any() and others.any()):
            continue
        apart = min(np.median(steps[enters]), np.median(steps[leaves]))
        usual = np.median(others[others > 0])
        stays = own.sum() >= 2.5 * enters.sum() and np.mean(others == 0) < 0.1
        if apart > (1.5 if stays else 4) * usual:
            yield value, own


def stokes_of_ellipse(table: Table, azimuth: int, ellipticity: int) -> Floats:
    """Unit Stokes vectors, with components along axis 0, from the polarisation's two angles."""
    angles = []
    for column in (azimuth, ellipticity):
        unit = table.unit(column)
        if not unit.startswith(("deg", "°", "rad")):
            name = table.names[column].partition("[")[0].strip()
            cause = f"it needs its unit, as {shown(name + ' [deg]')} or {shown(name + ' [rad]')}"
            raise table.error(cause, column=column)
        angles.append(2 * table.numbers(column) * (1 if unit.startswith("rad") else np.pi / 180))
    psi, chi = angles
    return np.array([np.cos(chi) * np.cos(psi), np.cos(chi) * np.sin(psi), np.sin(chi)])
