"""Numbers as people write them: decimal commas, grouped thousands, per cent signs."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.io.tables.layout import HALF_WIDTH

MISSING = frozenset(["", "-", "--", "---", "na", "n/a", "#n/a", "nan", "null", "none"])
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_PLAIN = re.compile(r"[-+]?(?:\d+([.,])\d*|([.,])\d+|\d+)(?:[eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_BLOCK = 64
_TIDY = HALF_WIDTH | str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " "})


class CellError(Exception):
    """A cell that cannot be read. Its table adds the file, the line and the column."""

    def __init__(self, cause: str, row: int) -> None:
        super().__init__(cause, row)
        self.cause, self.row = cause, row


def _tidy(cell: str) -> str:
    return cell.translate(_TIDY).removesuffix("%").strip() if len(cell) < 400 else ""


def decimal_mark(cells: Iterable[str]) -> str | None:
    """``.`` or ``,``, by the cells that can be read in one way only. None if there are none."""
    votes = {".": 0, ",": 0}
    for cell in map(_tidy, cells):
        if _EITHER.fullmatch(cell):
            continue
        if plain := _PLAIN.fullmatch(cell):
            mark = plain[1] or plain[2]
        elif grouped := _GROUPED.fullmatch(cell):
            mark = grouped[2] or {".": ",", ",": "."}.get(grouped[1], "")
        else:
            continue
        if mark:
            votes[mark] += 1
            if votes[mark] > 50:
                break
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def _fill_plain(values: Floats, cells: Sequence[str], mark: str | None) -> Iterator[int]:
    """Read the blocks that hold only plain numbers, and yield the rows of the others."""
    for start in range(0, len(cells), _BLOCK):
        block = cells[start : start + _BLOCK]
        joined = "\n".join(block)
        if "_" not in joined and (mark in (".", None) or "." not in joined):
            with suppress(ValueError):
                plain = joined.replace(",", ".").split("\n") if mark == "," else block
                values[start : start + _BLOCK] = list(map(float, plain))
                continue
        yield from range(start, start + len(block))


def to_numbers(cells: Sequence[str], usual: str | None, percent: float = 0.01) -> Floats:
    """NaN where a cell is no finite number. ``usual`` is the rest of the table's decimal mark:
    None if a point is to be assumed, and empty if nothing is."""
    own = decimal_mark(cells[:5000])
    mark = own or usual
    values = np.full(len(cells), math.nan)
    for row in _fill_plain(values, cells, mark):
        cell = cells[row]
        text = _tidy(cell)
        if either := _EITHER.fullmatch(text):
            if not own and either[1] != ("." if usual is None else usual):
                raise CellError(
                    f"{text!r} is ambiguous: {either[1]!r} may mark decimals or thousands; write "
                    f"{text.replace(either[1], '')} or {text}0",
                    row,
                )
            text = text.replace(either[1], "." if either[1] == (mark or ".") else "")
        elif not _PLAIN.fullmatch(text):
            if not (grouped := _GROUPED.fullmatch(text)):
                continue
            text = text.replace(grouped[1], "")
        values[row] = float(text.replace(",", ".")) * (
            percent if "%" in cell or "％" in cell else 1
        )
    values[np.isinf(values)] = math.nan
    return values
