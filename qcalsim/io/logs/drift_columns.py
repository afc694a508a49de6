"""Which column of a drift log holds what, and which instrument wrote it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from qcalsim.basics import fields
from qcalsim.basics.arrays import Floats
from qcalsim.errors import InputError, shown
from qcalsim.io.logs.series import LINK_COLUMNS, refuse_several_series
from qcalsim.io.tables.layout import is_number
from qcalsim.io.tables.table import Table
from qcalsim.io.tables.times import date_column, read_times
from qcalsim.notes import option

_STAMPS = ("timestamp", "t stamp", "datetime", "date")
_ALIASES = {
    "time": ("elapsed time", "elapsed", "t", "time", "age", "seconds", "zeit", "x value", *_STAMPS),
    "fidelity": ("fidelity", "f", "fid", "mean fidelity", "average fidelity"),
    "qber": ("qber", "error rate", "quantum bit error rate"),
    "visibility": ("visibility", "vis"),
    # Thorlabs rounds its normalised columns to two decimals, so the plain ones come first.
    **{
        f"s{i}": (f"s{i}", f"stokes {i}", f"normalized s{i}", f"normalised s{i}", f"s{i} norm")
        for i in (1, 2, 3)
    },
    "azimuth": ("azimuth", "orientation"),
    "ellipticity": ("ellipticity", "ellipticity angle"),
    "projection": ("proj", "projection", "input", "input state", "polarisation", "polarization"),
    "power": ("s0", "power", "intensity", "i"),
    "dop": ("dop", "degree of polarisation", "degree of polarization"),
}
KNOWN = [*_ALIASES, *(alias for aliases in _ALIASES.values() for alias in aliases)]
STOKES = ("s1", "s2", "s3")
_ANGLES = ("azimuth", "ellipticity")
_NOVOPTEL = "Novoptel PM1000"
_TAKEN_AS_NOVOPTEL = (
    "there is no header, so the rows are taken to be Novoptel's: 16-bit Stokes components, with "
    "nanoseconds in the first of five columns"
)
_MIDDLE = 2.0**15
_INTERVAL = re.compile(
    r"(?:time ?interval|sample ?period)[ _(\[]*([nuµm]?s)[)\]]?\s*[:=]\s*(\d+(?:[.,]\d+)?)", re.I
)


@dataclass(frozen=True)
class Columns:
    format: str
    quantity: str
    at: dict[str, int]
    """The index of each column that is used, by its role."""
    interval: float | None = None
    """The seconds between rows, if the preamble says."""
    zero: float = 0.0
    """The reading that stands for a Stokes component of 0."""
    remarks: tuple[str, ...] = ()


def find_columns(table: Table, names: Sequence[str] | None = None) -> Columns:
    preamble = "\n".join(table.preamble)
    interval = None
    if stated := _INTERVAL.search(preamble):
        with suppress(ValueError):
            interval = fields.seconds(f"{stated[2].replace(',', '.')} {stated[1]}") or None
    if names is not None:
        if len(names) > table.width:
            cause = f"names {len(names)} columns, but the table has {table.width}"
            raise InputError(cause, ("columns",), table.file)
        table.names = (*names, *[""] * (table.width - len(names)))
    novoptel = "sampleperiod_ns" in preamble.lower()
    if not table.names:
        return _by_position(table, interval, novoptel)
    found = {role: table.find(*aliases) for role, aliases in _ALIASES.items()}
    at = {role: column for role, column in found.items() if column is not None}
    state = next((roles for roles in (STOKES, _ANGLES) if all(role in at for role in roles)), ())
    stokes = bool(state)
    given = [role for role in ("fidelity", "qber", "visibility") if role in at]
    if not stokes and not given:
        raise table.error(
            "a drift log needs the columns S1, S2 and S3, or one called fidelity, QBER or "
            f"visibility, but these are {', '.join(map(shown, table.names[:12]))}; {_name_them()}"
        )
    quantity = "stokes" if stokes else given[0]
    used = ("time", "projection", *((*state, "power", "dop") if stokes else (quantity,)))
    at = {role: column for role, column in at.items() if role in used}
    if "time" in at and (date := date_column(table, at["time"])) is not None:
        at["date"] = date
    refuse_several_series(table, at, quantity)
    link = table.find(*LINK_COLUMNS)
    zero = _stokes_zero(table, at, novoptel) if state == STOKES else 0.0
    if novoptel and zero and at.get("time") == 0:
        _count_nanoseconds(table)
    name = _NOVOPTEL if novoptel and zero else _format(preamble, at, quantity)
    unused = given if stokes else given[1:]
    remarks = [
        f"the {role} column is not used; to fit it, name it alone with {option('columns')}"
        for role in unused
    ]
    # An instrument's other columns restate its readings, and --columns skips others on purpose.
    if names is None and name.endswith(" table"):
        told = [found[role] for role in unused]
        if spare := table.spare({*at.values(), *told, link, at.get("date")}):
            remarks.append(
                f"these columns are not used: {spare}; {option('columns')} can choose another"
            )
    return Columns(name, quantity, at, interval, zero, tuple(remarks))


def _sampled_stokes(table: Table, at: dict[str, int]) -> Floats:
    """A sample of the vectors that can be read, with components along axis 0."""
    stokes = np.array([table.sampled_numbers(at[role]) for role in STOKES])
    return stokes[:, np.isfinite(stokes).all(axis=0)].clip(-1e9, 1e9)


def _stokes_zero(table: Table, at: dict[str, int], novoptel: bool) -> float:
    """2¹⁵ if the components are unsigned 16-bit numbers, as Novoptel's are, and otherwise 0."""
    stokes = _sampled_stokes(table, at)
    unsigned = ((stokes % 1 == 0) & (stokes >= 0) & (stokes < 2 * _MIDDLE)).all(axis=0)
    if not unsigned.size or unsigned.mean() < 0.9 or stokes.max() <= 1:
        return 0.0
    lengths = np.linalg.norm(stokes / _MIDDLE - 1, axis=0)
    return _MIDDLE if novoptel or np.mean(np.abs(lengths - 1) < 0.05) > 0.9 else 0.0


def _count_nanoseconds(table: Table) -> None:
    """Novoptel's first column of five is a time in nanoseconds, unless its name says otherwise."""
    if table.width == 5 and not table.unit(0):
        table.names = ("time [ns]", *(table.names[1:] or ("power", *STOKES)))


def _format(preamble: str, at: dict[str, int], quantity: str) -> str:
    if quantity != "stokes":
        return f"{quantity.replace('qber', 'QBER')} table"
    if "PAX1000" in preamble.upper():
        return "Thorlabs PAX1000"
    if re.search(r"general ?photonics", preamble, re.I):
        return "General Photonics"
    return "projection records" if "projection" in at else "Stokes table"


def _by_position(table: Table, interval: float | None, novoptel: bool) -> Columns:
    """The layouts that come with no header, told apart by their width and their values."""
    width, first, middle = table.width, table.row(0), table.row(len(table) // 2)
    if width >= 14 and middle[0].upper() in tuple("HVDARL"):
        # Counted from the end, since a space may cut the time stamp in two.
        back = {"time": 12, "s1": 7, "s2": 6, "s3": 5, "dop": 2, "power": 1}
        at = {"projection": 0} | {role: width - i for role, i in back.items()}
        return Columns("projection records", "stokes", at, interval)
    numeric = is_number(middle[:width][-1]) and any(
        cell[:1].isdigit() or is_number(cell) for cell in first
    )
    if numeric and 3 <= width <= 5:
        table.load(range(width))
        at = {role: width - 3 + i for i, role in enumerate(STOKES)}
        if zero := _stokes_zero(table, at, novoptel):
            if width > 3:
                at["power"] = width - 4
            if width == 5 and np.ptp(np.nan_to_num(table.numbers(0))) > 0:
                at["time"] = 0
                _count_nanoseconds(table)
            remarks = () if novoptel else (_TAKEN_AS_NOVOPTEL,)
            return Columns(_NOVOPTEL, "stokes", at, interval, zero, remarks)
        stokes = np.array([table.numbers(column)[:1000] for column in at.values()])
        lengths = np.linalg.norm(stokes.clip(-1e9, 1e9), axis=0)
        if np.mean(np.abs(lengths - 0.85) < 0.3) > 0.5:
            if width == 5:
                at |= {"time": 0, "power": 1}
            elif width == 4:
                steps = np.diff(read_times(table, 0).seconds[:1000])
                at["time" if np.sum(steps > 0) > 9 * np.sum(steps < 0) else "power"] = 0
            if novoptel and width == 5:
                _count_nanoseconds(table)
            return Columns("Stokes table", "stokes", at, interval)
    elif numeric and width <= 2 and np.mean(np.abs(table.numbers(width - 1)[:5] - 0.8) < 0.3) > 0.5:
        at = {"time": 0, "fidelity": 1} if width == 2 else {"fidelity": 0}
        remark = f"there is no header, so the columns are taken to be {' and '.join(at)}"
        return Columns("fidelity table", "fidelity", at, interval, remarks=(remark,))
    raise table.error(
        "this does not look like a drift log: no header names S1, S2 and S3, fidelity, QBER or "
        f"visibility, and the first row is {shown(' '.join(first))}; if it is one, {_name_them()}",
        0,
    )


def _name_them() -> str:
    return f"name the columns in order, as in {option('columns', 'time,fidelity')}"
