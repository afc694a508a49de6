"""Where two documents, or a saved file and a fresh one, first differ."""

from __future__ import annotations

import io
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qcalsim.errors import InputError, Key, dotted, shown
from qcalsim.io.folders import read_document
from qcalsim.io.text import decode, read_text

_PROSE = ("warnings", "notes", "note", "reason", "refused", "effort_note")
"""Wording is not a result."""
_RELATIVE, _ABSOLUTE = 1e-9, 1e-12  # rounding; the second is for a difference of equal numbers


@dataclass(frozen=True)
class Difference:
    file: str
    place: str
    saved: Any
    now: Any

    def __str__(self) -> str:
        return f"{self.file}: {self.place} was {_said(self.saved)} and is now {_said(self.now)}"


def _said(value: Any) -> str:
    if isinstance(value, list) and len(repr(value)) > 60:
        return f"a list of {len(value):,}"
    return "empty" if value is None or value == "" else shown(value)


def first_difference(
    old: Any, new: Any, key: Key = (), *, results: bool = False
) -> tuple[Key, Any, Any] | None:
    """The place and both values; a missing key counts as None.

    In ``results``, prose is passed over, and so are keys that only ``new`` has: a later version
    may report more than an earlier one saved. Nor does rounding count there.
    """
    if old == new or (results and _is_rounding(old, new)):
        return None
    if isinstance(old, dict) and isinstance(new, dict):
        names = [name for name in old if name not in _PROSE] if results else old | new
        parts = [(name, old.get(name), new.get(name)) for name in names]
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        parts = [(i, *pair) for i, pair in enumerate(zip(old, new, strict=True))]
    else:
        return key, old, new
    found = (first_difference(a, b, (*key, part), results=results) for part, a, b in parts)
    return next(filter(None, found), None)


def _is_rounding(old: Any, new: Any) -> bool:
    """Whether two numbers differ only as another order of sums, or another processor, makes them.
    Two whole numbers may be counts, and never do."""
    if not all(type(each) in (int, float) for each in (old, new)):
        return False
    if old % 1 == 0 and new % 1 == 0:
        return False
    both_nan = math.isnan(old) and math.isnan(new)
    return both_nan or math.isclose(old, new, rel_tol=_RELATIVE, abs_tol=_ABSOLUTE)


def file_difference(folder: Path, name: str, fresh: str | bytes) -> Difference | None:
    """Between a saved JSON or CSV file of results and what would be saved now."""
    data = fresh.encode(errors="replace") if isinstance(fresh, str) else fresh
    path = folder / name
    if path.is_file() and path.read_bytes() == data:
        return None
    if name.endswith(".csv"):
        return _table_difference(path, name, decode(data, name))
    saved = read_document(path, {})
    del saved["format_version"]
    if not saved:
        raise InputError("it holds no results", file=str(path))
    found = first_difference(saved, json.loads(data), results=True)
    return found and Difference(name, dotted(found[0]), *found[1:])


def _table_difference(path: Path, name: str, fresh: str) -> Difference | None:
    import pandas as pd

    def read(text: str) -> Any:
        return pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)

    saved = read_text(path)
    try:
        old, new = read(saved), read(fresh)
    except ValueError as error:
        raise InputError(f"the table is damaged: {str(error).strip()}", file=str(path)) from None
    columns = [column for column in old if column not in _PROSE]
    if lost := [column for column in columns if column not in new]:
        return Difference(name, f"column {shown(lost[0])}", "present", "missing")
    if len(old) != len(new):
        return Difference(name, "the number of rows", len(old), len(new))
    rows, places = (old[columns].to_numpy() != new[columns].to_numpy()).nonzero()
    for row, place in zip(rows, places, strict=True):
        was, now = (table[columns[place]].iloc[row] for table in (old, new))
        if first_difference(_cell(was), _cell(now), results=True):
            return Difference(name, f"{columns[place]} in row {row + 1}", was, now)
    return None


def _cell(text: str) -> Any:
    """The number, list or table that a cell holds, or else its text."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text
