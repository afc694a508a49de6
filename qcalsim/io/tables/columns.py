"""Columns and attributes of users' files as the keys of a scenario table."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, get_args

from qcalsim.basics.durations import is_duration
from qcalsim.basics.fields import Section, seconds
from qcalsim.errors import InputError, shown, some, suggest
from qcalsim.io.documents import parse_json, parse_toml
from qcalsim.io.tables.layout import HALF_WIDTH
from qcalsim.io.tables.numbers import CellError
from qcalsim.io.tables.stamps import read_stamps
from qcalsim.io.tables.table import Table

SOURCES = (
    *("source", "src", "from", "origin", "node1", "node_1", "node_a"),
    *("site_a", "site_1", "a_end", "end_a", "a_site"),
)
TARGETS = (
    *("destination", "target", "dst", "dest", "to", "node2", "node_2", "node_b", "node_z"),
    *("site_b", "site_z", "site_2", "z_end", "b_end", "end_b", "end_z", "z_site", "b_site"),
)

_BLANK = {"", "na", "n/a", "#n/a", "nan", "none", "null", "-", "–"}
_NUMBER = re.compile(r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?", re.IGNORECASE)
_SPELLINGS = {
    **dict.fromkeys(["meters", "metres", "meter", "metre"], "m"),
    **dict.fromkeys(["kilometers", "kilometres", "kilometer", "kilometre"], "km"),
    **dict.fromkeys(["percent", "pct"], "%"),
    **dict.fromkeys(["miles", "mile"], "mi"),
}
_SUFFIXES = "|".join(
    [*_SPELLINGS, "k?m|mi|[nuμm]?s|sec|seconds?|min|minutes?|h|hours?|days?|%|db(?:_per_|[_/])k?m"]
)
_UNIT = re.compile(rf"[(\[]([^()\[\]]*+)[)\]]$|(?:_in_|_per_|[_/])({_SUFFIXES})$")
_HERTZ = {"hz": "s", "khz": "ms"}
_TIMES = ("time", "time1", "time2", "spread", "offset", "start", "stop")  # the ends of keys
_DECIMAL_COMMA = re.compile(r"\d+,(?!\d{3}\D)\d+ ?[^\W\d]+")


@dataclass(frozen=True)
class Column:
    key: tuple[str, ...]
    """The scenario key that it sets, such as ``("drift", "rate")``."""
    unit: str = ""

    @property
    def is_time(self) -> bool:
        return self.key[-1].endswith(_TIMES)

    def value(self, cell: Any) -> Any:
        """The cell, in the key's own unit. ``x/h`` is hours of a time, and per hour of a rate."""
        value, unit = typed(cell), self.unit
        if self.is_time and isinstance(value, str) and ":" in value:
            return _duration(value, unit)
        if not isinstance(value, float) or not unit or str(cell).strip().endswith("%"):
            return value
        with suppress(ValueError):
            if self.key[-1].endswith("rate"):
                # Not mHz or MHz, which headers read in any letter case cannot tell apart.
                per = re.sub(r"^(?:1|pairs|requests)?/|^per/?", "", _HERTZ.get(unit, unit))
                return value / seconds(f"1 {per}")
            if self.is_time:
                return seconds(f"{value!r} {unit}")
            if unit == "%":
                return typed(f"{value!r}%")
        raise InputError(f"{'.'.join(self.key)} cannot be in the unit {shown(unit)}")


def _duration(text: str, unit: str) -> float | str:
    """``h:mm:ss`` as seconds. Other text is left for the key to refuse."""
    try:
        stamps = read_stamps([text], unit)
    except CellError as error:
        raise InputError(error.cause) from None
    return text if stamps.dates or math.isnan(stamps.clock[0]) else round(float(stamps.clock[0]), 9)


@lru_cache(maxsize=1024)
def heading(name: str) -> tuple[str, str]:
    """``"Calibration time (ms)"`` as ``("calibration_time", "ms")``."""
    name, unit = "_".join(name.translate(HALF_WIDTH).casefold().replace("-", " ").split()), ""
    if found := _UNIT.search(name):
        name, unit = name[: found.start()], (found[1] or found[2] or "").strip("_")
    return name.strip("_/"), _SPELLINGS.get(unit, re.sub(r"_per_|_?/_?|_", "/", unit))


def usual_spelling(unit: str) -> str:
    """``"m"`` for ``"metres"``."""
    return _SPELLINGS.get(unit, unit)


def column(name: str, table: type[Section], aliases: Mapping[str, str]) -> Column | None:
    """The key of ``table`` that a column sets. ``drift.rate`` and ``drift_rate`` set a part."""
    word, unit = heading(name)
    for key, field in table.model_fields.items():
        if aliases.get(word, word).replace("_", "") == key.replace("_", ""):
            return Column((key,), unit)
        part = word[len(key) + 1 :]
        if word.startswith((f"{key}.", f"{key}_")) and part in _parts(field.annotation):
            return Column((key, part), unit)
    return None


def _parts(annotation: Any) -> set[str]:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return set(annotation.model_fields)
    return {part for inner in get_args(annotation) for part in _parts(inner)}


def cells(table: Table, index: int) -> list[Any]:
    """A column's cells: numbers if it holds nothing else, by the table's own decimal mark."""
    text = table.text(index)
    if all(is_blank(cell) or re.fullmatch(r"[-+−\d.．,'’\s%％eE]+", cell) for cell in text):
        return list(table.numbers(index).tolist())
    return [cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell for cell in text]


def bare_width(table: Table) -> int:
    """The columns of a table with no header, less any empty ones that trailing separators make."""
    width = table.width
    if width > 3 and not any(any(table.row(row)[3:]) for row in range(len(table))):
        width = 3
    return 2 if width == 3 and not any(table.text(2)) else width


def is_blank(value: Any) -> bool:
    if isinstance(value, str):
        return value.strip().casefold() in _BLANK
    return value is None or (isinstance(value, float) and math.isnan(value))


def as_number(value: Any) -> float | None:
    """A number, or the text of one; else None."""
    if type(value) is float:
        return value
    if isinstance(value, str):
        return float(value) if _NUMBER.fullmatch(value.strip()) else None
    if isinstance(value, bool) or is_duration(value) or not isinstance(value, numbers.Real):
        return None
    return math.inf if isinstance(value, int) and abs(value) > 1e300 else float(value)


def typed(value: Any) -> Any:
    """A cell as the value that a scenario would hold: a number, a table, a list or text."""
    if isinstance(value, Mapping):
        return {key: typed(item) for key, item in value.items()}
    if isinstance(value, str):
        value = value.strip()
        if value.startswith(("{", "[")):
            return _structure(value)
        if value.endswith("%") and (share := as_number(value[:-1])) is not None:
            return float(f"{share / 100:.15g}")
    return value if (number := as_number(value)) is None else number


def _structure(text: str) -> Any:
    try:
        return parse_json(text, "")
    except InputError:
        try:
            return parse_toml(f"value = {text}", "")["value"]
        except InputError:
            raise InputError(f"{shown(text)} is neither JSON nor TOML") from None


def put(settings: dict[str, Any], key: tuple[str, ...], value: Any) -> None:
    """Set a key, or a part of one, that no other column has set to something else."""
    table = settings.setdefault(key[0], {}) if len(key) > 1 else settings
    if not isinstance(table, dict) or table.setdefault(key[-1], value) != value:
        raise InputError(f"{'.'.join(key)} is given twice, with different values")


def unused_warning(names: Iterable[str], known: Collection[str]) -> str:
    def hinted(name: str) -> str:
        hint = suggest(heading(name)[0], known).removeprefix("; ")
        return shown(name) + (f" ({hint})" if hint else "")

    return f"not used, since no key has that name: {some(map(hinted, names))}."
