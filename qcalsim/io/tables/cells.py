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
from qcalsim.io.tables.layout import SPACE, is_blank, is_comment, split

LARGE = 20_000
"""Above this many rows pandas reads the columns; below it, it is not worth importing."""
_BLOCK = 1 << 18  # bytes that stay in the cache
_PLAIN = "\x1f"


class Grid:
    """Lines cut at one separator. NumPy finds the lines, so that a million cost little."""

    def __init__(self, text: str, start: int, separator: str, file: str) -> None:
        """The rows begin at character ``start``. Large copies are avoided: they cost the most."""
        text = text if text.endswith("\n") else text + "\n"
        above, body = text.count("\n", 0, start), ""
        if separator == SPACE or text.find('"', start) >= 0 or not separator.isascii():
            body = text[start:] or "\n"
            quick = _quickly_unquoted(body.encode(), separator) if separator.isascii() else None
            rows = quick or (_unquoted(body, separator, above + 1, file) + "\n").encode()
            self._data, separator = b"\n" * above + rows, _PLAIN
        else:
            self._data = text.encode()
        self.separator = separator
        codes = np.frombuffer(self._data, np.uint8)
        blocks = range(0, len(codes), _BLOCK)
        self._ends = np.concatenate(
            [np.flatnonzero(codes[i : i + _BLOCK] == 10) + i for i in blocks]
        )
        self._starts = np.concatenate([[0], self._ends[:-1] + 1])
        self._widths = _widths(codes, self._starts, ord(separator))
        first = codes[self._starts]
        doubtful = np.isin(np.arange(256), list(b"\n \t,;|#%/\x1f\xc2"))[first]
        if np.count_nonzero(doubtful) > LARGE:  # padded: a row ends in a digit, with no # % or /
            marks = np.flatnonzero((codes == 35) | (codes == 37) | (codes == 47))
            suspect = codes[self._ends - 1] - np.uint8(48) > 9
            suspect[np.searchsorted(self._ends, marks)] = True
            doubtful &= suspect
        keep = np.ones(len(first), bool)
        doubtful[:above] = False
        written: list[str] = []  # the lines with their quotes, which tell a name from a comment
        self.comments: dict[int, str] = {}
        """The comments among the rows, by their lines."""
        for i in np.flatnonzero(doubtful).tolist():
            line = self._line(i).replace(_PLAIN, " ")
            keep[i] = not is_blank(line)
            if body and (not keep[i] or is_comment(line)):
                written = written or body.split("\n")
                line = written[i - above]
            if is_comment(line):
                keep[i], self.comments[i + 1] = False, line
        keep[:above] = False
        self._kept = np.flatnonzero(keep)
        self._initials = first

    def __len__(self) -> int:
        return len(self._kept)

    @property
    def lines(self) -> NDArray[np.intp]:
        return self._kept + 1

    @property
    def widths(self) -> NDArray[np.intp]:
        return self._widths if len(self) == len(self._widths) else self._widths[self._kept]

    def _line(self, index: int) -> str:
        return self._data[self._starts[index] : self._ends[index]].decode()

    def row(self, row: int) -> list[str]:
        return [cell.strip() for cell in self._line(self._kept[row]).split(self.separator)]

    def overflowing(self, width: int) -> list[int]:
        """The rows that have something beyond their first ``width`` cells."""
        extra = self.widths - width
        if extra.max() <= 0:
            return []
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
        width, first_width = max(columns) + 1, int(self._widths[self._kept[0]])
        if len(breaks) or width > first_width:
            width = max(width, first_width)
            header = self.separator.join(map(str, range(width))) + "\n"
            view = memoryview(self._data)
            runs = (view[a:b] for a, b in zip(firsts, lasts, strict=True))
            stream = io.BytesIO(b"".join([header.encode(), *runs]))
        else:  # one unbroken run is read where it lies
            stream = io.BytesIO(self._data)
            stream.seek(firsts[0])
            options |= {"header": None, "names": list(map(str, range(first_width)))}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                stream,
                nrows=len(self),
                sep=self.separator,
                usecols=sorted(set(columns)),
                index_col=False,
                quoting=csv.QUOTE_NONE,
                skip_blank_lines=False,
                **options,
            )
        return [np.asarray(frame[str(column)].array) for column in columns]


def _widths(codes: NDArray[np.uint8], starts: NDArray[np.intp], separator: int) -> NDArray[np.intp]:
    """How many cells each line holds. Usually all hold as many, which is quick to check."""
    edges, widths = np.append(starts, len(codes)), np.ones(len(starts), np.intp)
    for first in range(0, len(starts), 4096):
        bounds = edges[first : first + 4097] - edges[first]
        cuts = np.flatnonzero(codes[edges[first] :][: bounds[-1]] == separator)
        each, rest = divmod(len(cuts), len(bounds) - 1)
        even = each and not rest and (cuts[::each] >= bounds[:-1]).all()
        even = even and (cuts[each - 1 :: each] < bounds[1:]).all()
        widths[first : first + 4096] += each if even else np.diff(np.searchsorted(cuts, bounds))
    return widths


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
