"""The rows of a table as a grid of cells, in which every row remembers its line."""

from __future__ import annotations

import csv
import io
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcalsim.errors import InputError
from qcalsim.files.table_layout import SPACE, is_blank, is_comment, split

LARGE = 20_000
"""Above this many rows pandas reads the columns; below it, it is not worth importing."""
_PLAIN = "\x1f"


class Grid:
    """Lines cut at one separator. NumPy finds the lines, so that a million cost little."""

    def __init__(self, body: str, separator: str, first_line: int, file: str) -> None:
        self._data = body.encode() if body.endswith("\n") else (body + "\n").encode()
        if separator == SPACE or '"' in body or not separator.isascii():
            quick = _quickly_unquoted(self._data, separator) if separator.isascii() else None
            self._data = quick or (_unquoted(body, separator, first_line, file) + "\n").encode()
            separator = _PLAIN
        self.separator, self.first_line = separator, first_line
        codes = np.frombuffer(self._data, np.uint8)
        self._ends = np.flatnonzero(codes == 10)
        self._starts = np.concatenate([[0], self._ends[:-1] + 1])
        cuts = np.flatnonzero(codes == ord(separator))
        self._widths = _counts(cuts, self._starts, self._ends) + 1
        first = codes[self._starts]
        doubtful = np.isin(first, list(b"\n \t,;|#%/\x1f\xc2"))
        if np.count_nonzero(doubtful) > LARGE:  # padded: a row ends in a digit, with no # % or /
            marks = np.flatnonzero((codes == 35) | (codes == 37) | (codes == 47))
            suspect = codes[self._ends - 1] - np.uint8(48) > 9
            suspect[np.searchsorted(self._ends, marks)] = True
            doubtful &= suspect
        keep = np.ones(len(first), bool)
        for i in np.flatnonzero(doubtful).tolist():
            line = self._line(i).replace(_PLAIN, " ")
            keep[i] = not (is_blank(line) or is_comment(line))
        self._kept = np.flatnonzero(keep)
        self._initials = first

    def __len__(self) -> int:
        return len(self._kept)

    @property
    def lines(self) -> NDArray[np.intp]:
        return self._kept + self.first_line

    @property
    def widths(self) -> NDArray[np.intp]:
        return self._widths[self._kept]

    def _line(self, index: int) -> str:
        return self._data[self._starts[index] : self._ends[index]].decode()

    def row(self, row: int) -> list[str]:
        return [cell.strip() for cell in self._line(self._kept[row]).split(self.separator)]

    def overflowing(self, width: int) -> list[int]:
        """The rows that have something beyond their first ``width`` cells."""
        extra = self.widths - width
        codes, ends = np.frombuffer(self._data, np.uint8), self._ends[self._kept]
        trailing = (extra == 1) & (codes[ends - 1] == ord(self.separator))
        return [
            i for i in np.flatnonzero((extra > 0) & ~trailing).tolist() if any(self.row(i)[width:])
        ]

    def copies(self, cells: Sequence[str]) -> list[int]:
        """The rows that say just this, as a header does where two files were joined."""
        if not cells[0]:
            return []
        rows = np.flatnonzero(self._initials[self._kept] == cells[0].encode()[0]).tolist()
        return [i for i in rows if self.row(i)[: len(cells)] == list(cells)]

    def drop(self, rows: Sequence[int]) -> None:
        if len(rows):
            self._kept = np.delete(self._kept, rows)
            self.__dict__.pop("_rows", None)

    @cached_property
    def _rows(self) -> list[list[str]]:
        return [self.row(i) for i in range(len(self))]

    def text(self, column: int) -> list[str]:
        if len(self) <= LARGE:
            return [row[column] if column < len(row) else "" for row in self._rows]
        (cells,) = self._read([column], dtype=object, na_filter=False)
        return [cell.strip() for cell in cells]

    def guessed(self, columns: Sequence[int], decimal: str) -> list[NDArray[Any]]:
        """Columns in one pass: numbers where pandas sees nothing else, and otherwise objects."""
        return self._read(columns, decimal=decimal, keep_default_na=False, na_values=[""])

    def _read(self, columns: Sequence[int], **options: Any) -> list[NDArray[Any]]:
        import pandas as pd

        # Cut out the dropped lines, and lead with a line as wide as any column asked for.
        breaks = np.flatnonzero(np.diff(self._kept) > 1)
        firsts = self._starts[self._kept[np.concatenate([[0], breaks + 1])]]
        lasts = self._ends[self._kept[np.concatenate([breaks, [-1]])]] + 1
        width = max(max(columns) + 1, int(self.widths[0]))
        header = self.separator.join(map(str, range(width))) + "\n"
        view = memoryview(self._data)
        data = b"".join([header.encode(), *(view[a:b] for a, b in zip(firsts, lasts, strict=True))])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                io.BytesIO(data),
                sep=self.separator,
                usecols=sorted(set(columns)),
                index_col=False,
                quoting=csv.QUOTE_NONE,
                skip_blank_lines=False,
                **options,
            )
        return [np.asarray(frame[str(column)].array) for column in columns]


def _counts(places: NDArray[np.intp], starts: NDArray[np.intp], ends: NDArray[np.intp]) -> Any:
    """How many of ``places`` each line holds. Usually all hold as many, which is quick to check."""
    each, rest = divmod(len(places), len(ends))
    if each and not rest and ((places[::each] >= starts) & (places[each - 1 :: each] < ends)).all():
        return np.full(len(ends), each)
    return np.diff(np.searchsorted(places, ends), prepend=0)


def _quickly_unquoted(data: bytes, separator: str) -> bytes | None:
    """``_unquoted`` for runs of spaces, or for quotes round whole cells. None for anything else."""
    if _PLAIN.encode() in data or (separator == SPACE and b'"' in data):
        return None
    if separator == SPACE:
        data = data.translate(bytes.maketrans(b" \t", 2 * _PLAIN.encode()))
        codes = np.frombuffer(data, np.uint8)
        gap, end = codes == ord(_PLAIN), codes == 10
        codes = codes[~(gap & np.roll(gap | end, 1))]  # the first of each run, unless it leads
        return codes[(codes != ord(_PLAIN)) | np.roll(codes != 10, -1)].tobytes()
    codes = np.frombuffer(data, np.uint8)
    quote, end, cut = codes == 34, codes == 10, codes == ord(separator)
    inside, edge = np.logical_xor.accumulate(quote), end | cut
    tidy = np.where(inside, np.roll(edge, 1), np.roll(edge, -1))
    if (inside & end).any() or (quote & ~tidy).any():
        return None
    return np.where(cut & ~inside, np.uint8(ord(_PLAIN)), codes).tobytes().replace(b'"', b"")


def _unquoted(body: str, separator: str, first_line: int, file: str) -> str:
    """The same lines with no quotes, and a separator that no cell holds."""
    lines = body.replace(_PLAIN, " ").split("\n")
    if separator == SPACE:
        return "\n".join([_PLAIN.join(split(line, SPACE)) for line in lines])
    source = ("\n" if "#" in line[:3] and is_comment(line) else line + "\n" for line in lines)
    reader = csv.reader([*source, "end"], delimiter=separator, skipinitialspace=separator != "\t")
    rows: list[str] = []
    try:
        for cells in reader:
            if reader.line_num > len(lines):
                if len(rows) == len(lines):
                    break
                raise csv.Error
            rows.append(_PLAIN.join(cells).replace("\n", " "))
            rows += [""] * (reader.line_num - len(rows))  # a quoted cell may span lines
    except csv.Error:
        cause = "a quotation mark is never closed: the file is cut short or damaged"
        raise InputError(cause, file=file, line=first_line + len(rows)) from None
    return "\n".join(rows)
