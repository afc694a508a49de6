"""The one reader of tables, as instruments, spreadsheets and people save them.

    table = read_table(path, known=["source", "target", "length"])
    sources = table.text(table.require("source", "from"))
    if (column := table.find("length", "distance")) is not None:
        lengths, unit = table.numbers(column), table.unit(column)

A column is its index. Names match whatever their letter case, spaces, punctuation and unit.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcalsim.basics.arrays import Floats
from qcalsim.errors import InputError, shown, some
from qcalsim.io.tables import cells as table_cells
from qcalsim.io.tables.cells import Grid
from qcalsim.io.tables.layout import (
    SEARCHED_LINES,
    SPELLINGS,
    Layout,
    find_layout,
    fold,
    is_blank,
    is_comment,
    is_number,
    is_units,
    readings,
    split,
)
from qcalsim.io.tables.numbers import MISSING, CellError, decimal_mark, to_numbers
from qcalsim.io.tables.stamps import is_stamp
from qcalsim.io.text import AS_FRAME, file_name, read_table_text

_OTHER_KINDS = {
    "XML or HTML": r"<[?!a-zA-Z]",
    "JSON": r'\{\s*["}]|\[\s*[\[{"\]]',
    "a PDF document": r"%PDF-",
}
_OTHER_SCALE = re.compile(r"pp[mbt]|‰|per ?mill?e?|promille|dbm?|log.*|.*10 ?[-−^⁻].*|.*\de-?\d+")


def read_table(
    path: Path,
    known: Collection[str],
    *,
    headerless: bool = False,
    junk: bool = False,
    sheet: str | None = None,
) -> Table:
    """The table in a file, or in that ``sheet`` of a workbook.

    ``known`` holds every name that a column may have.

    With ``headerless``, a file that names no known column is read as bare rows. With ``junk``,
    rows with too many cells and cells that cannot be read are the caller's to count: see
    ``Table.dropped``.
    """
    text, warnings = read_table_text(path, known, sheet)
    table = parse_table(text, file_name(path), known, headerless=headerless, junk=junk)
    table.warnings += warnings
    return table


def parse_table(
    text: str, file: str, known: Collection[str], *, headerless: bool = False, junk: bool = False
) -> Table:
    """As ``read_table``, for text that ``read_text`` gave."""
    top = text[:1_000_000].split("\n", SEARCHED_LINES)[:SEARCHED_LINES]
    first = next((i for i, line in enumerate(top) if not is_blank(line)), 0)
    for kind, pattern in _OTHER_KINDS.items():
        if re.match(pattern, text[:1000].lstrip()):
            advice = f"; {AS_FRAME.format('pandas.read_json')}" if kind == "JSON" else ""
            raise InputError(f"this is {kind}, not a table{advice}", file=file, line=first + 1)
    layout = find_layout(top, known, headerless)
    if layout is None:
        cause = f"no header names a column such as {', '.join(list(known)[:6])}"
        raise InputError(f"{cause}; the file begins {shown(top[first])}", (), file, first + 1)
    start = sum(len(line) + 1 for line in top[: layout.start])
    grid = Grid(text, start, layout.separator, file)
    return Table(file, layout, grid, top, text.endswith("\n"), junk)


class Table:
    """Rows of cells, without the blank rows and comments."""

    def __init__(
        self, file: str, layout: Layout, grid: Grid, top: list[str], ended: bool, junk: bool
    ) -> None:
        self.file, self._grid, self.junk = file, grid, junk
        self.separator = layout.separator
        self._guessed: dict[int, NDArray[Any]] = {}
        self.names = layout.names
        """The header's cells as written; empty if there is no header."""
        self.header_line = None if layout.header is None else layout.header + 1
        above = top[: layout.start if layout.header is None else layout.header]
        self.preamble = [line for line in above if not is_blank(line)]
        """The lines above the table: titles, comments and settings."""
        self.ended = ended
        """Whether the last line has its line end."""
        self.dropped: list[int] = []
        """With ``junk``, the lines of the rows left out for having too many cells."""
        self.warnings: list[str] = []
        """What was left unread or in doubt, for the caller to pass on."""
        if self.names:
            grid.drop(grid.copies(self.names))
            self._take_units()
        if not len(grid):
            cause = "there are no rows below the header: the file is empty or cut short"
            cause += ", or its rows begin as comments do" * bool(grid.comments)
            raise InputError(cause, file=file, line=self.header_line)
        usual = int(np.bincount(grid.widths).argmax())
        self.width = len(self.names) or (usual if junk else int(grid.widths.max()))
        self._check_rows()
        if junk and not self.names:
            self._trim_width()
        self.lines = grid.lines
        """Each row's line in the file, from 1."""
        self._unname_empty_repeats()
        comments = {} if self.names else dict(enumerate(above, 1))
        self._count_commented_rows(comments | grid.comments)

    def _count_commented_rows(self, lines: dict[int, str]) -> None:
        """A comment with a row's cells may be a row whose first name begins with ``#``."""

        def is_row(line: str) -> bool:
            cells = split(line.strip(), self.separator)
            if len(cells) < max(self.width, 2) or not cells[1] or any(cells[self.width :]):
                return False
            if self.names and fold(cells[0]) == fold(self.names[0]):
                return False
            named = re.match(r"(?:#|%|//)\w", cells[0])
            return bool(named and self.names) or (
                is_number(cells[self.width - 1]) and bool(named or self.separator != " ")
            )

        if rows := [str(n) for n, line in lines.items() if is_comment(line) and is_row(line)]:
            counted = f"{len(rows):,} rows were" if len(rows) > 1 else "1 row was"
            self.warnings.append(
                f"{counted} left out for beginning as a comment does (line{'s' * (len(rows) > 1)} "
                f"{some(rows)}); to keep a name such as #1, put it in quotes or in a later column"
            )

    def _trim_width(self) -> None:
        """Separators that end every row make no column."""
        rows = [self.row(i) for i in range(0, len(self._grid), len(self._grid) // 200 + 1)]
        while self.width > 1 and not any(any(row[self.width - 1 :]) for row in rows):
            self.width -= 1

    def _unname_empty_repeats(self) -> None:
        """Where columns share a name, as on a form, the name goes to those that are filled in. One
        that only repeats the first, as for a link's other direction, loses it too."""
        columns: dict[str, list[int]] = {}
        for column, name in enumerate(self.names):
            columns.setdefault(name.casefold(), []).append(column)
        names = list(self.names)
        for name, repeats in columns.items():
            if name and len(repeats) > 1:
                kept = [column for column in repeats if self.has_values(column)] or repeats[:1]
                copies = [column for column in kept[1:] if self._repeats(column, kept[0])]
                for column in {*repeats} - {*kept} | {*copies}:
                    names[column] = ""
        self.names = tuple(names)

    def _repeats(self, column: int, other: int) -> bool:
        cells = zip(self.text(column), self.text(other), strict=True)
        return all(own in ("", theirs) for own, theirs in cells)

    def _take_units(self) -> None:
        """Move a row of units, if numbers stand below it, into the header."""
        grid = self._grid
        if len(grid) > 1 and is_units(units := grid.row(0)):
            pairs = zip(units, grid.row(1), strict=False)
            if any(unit and (is_number(cell) or is_stamp(cell)) for unit, cell in pairs):
                units = [unit.strip("[](){}-") for unit in units] + [""] * len(self.names)
                named = zip(self.names, units, strict=False)
                self.names = tuple(self._with_unit(name, unit) for name, unit in named)
                grid.drop([0])

    def _with_unit(self, name: str, unit: str) -> str:
        own = list(readings(name))[-1][1]
        if not own:
            return f"{name} [{unit}]" if unit else name
        if unit and SPELLINGS.get(unit.casefold(), unit.casefold()) != SPELLINGS.get(own, own):
            cause = f"column {shown(name)} has another unit in the row below it, {shown(unit)}"
            raise self.error(cause)
        return name

    def _check_rows(self) -> None:
        grid, widths = self._grid, self._grid.widths
        others = widths[-21:-1].min() if len(grid) > 1 else self.width
        footer = self.junk and not re.match(r"[-+.\d]", grid.row(-1)[0])
        if not self.ended and widths[-1] < min(others, self.width) and not footer:
            cause = f"the file is cut short: its last row has {widths[-1]} of {self.width} cells"
            raise InputError(cause, file=self.file, line=int(grid.lines[-1]))
        long = grid.overflowing(self.width)
        if long and (not self.junk or len(long) * 2 > len(grid)):
            cause = f"this row has {widths[long[0]]} cells, but the header has {self.width}"
            if self.separator == ",":
                cause += "; if numbers have decimal commas, separate the cells with ';' or tabs"
            elif self.separator == " ":
                cause += "; put quotes round a cell that holds a space"
            raise InputError(cause, file=self.file, line=int(grid.lines[long[0]]))
        self.dropped = grid.lines[long].tolist()
        grid.drop(long)

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, cause: str, row: int | None = None, column: int | None = None) -> InputError:
        """An error to raise, at a row (counted from 0) or else at the header."""
        if column is not None:
            cause = f"column {shown(self.names[column]) if self.names else column + 1}: {cause}"
        line = self.header_line if row is None else int(self.lines[row])
        return InputError(cause, file=self.file, line=line)

    def find(self, *aliases: str) -> int | None:
        """The column with the earliest of these names that the header has."""
        for alias in map(fold, aliases):
            for depth in (1, 2):  # "success" before "success_pct"
                found = [
                    column
                    for column, name in enumerate(self.names)
                    if alias in [word for word, _ in readings(name)][:depth]
                ]
                if len({fold(self.names[column]) for column in found}) < len(found):
                    raise self.error(f"two columns are named {shown(self.names[found[-1]])}")
                if found:
                    return found[0]
        return None

    def require(self, *aliases: str) -> int:
        column = self.find(*aliases)
        if column is None:
            have = ", ".join(map(shown, self.names[:12])) or "not named"
            raise self.error(f"there is no column {aliases[0]!r}; the columns are {have}")
        return column

    def unit(self, column: int) -> str:
        """``"km"`` for ``Length [km]``, ``length (km)`` or ``length_km``; in lower case."""
        return list(readings(self.names[column]))[-1][1] if self.names else ""

    def row(self, row: int) -> list[str]:
        return self._grid.row(row)

    def text(self, column: int) -> list[str]:
        """The cells, trimmed. One that is missing is empty."""
        return self._grid.text(column)

    def has_values(self, column: int) -> bool:
        return any(cell.casefold() not in MISSING for cell in self.text(column))

    def labels(self, column: int) -> tuple[NDArray[np.intp], list[str]]:
        """A column of a few repeated words: the words in capitals, and each row's index in them."""
        cells = self.strings(column)
        words = {cell: cell.strip().upper() for cell in dict.fromkeys(cells)}
        index = {word: i for i, word in enumerate(dict.fromkeys(words.values()))}
        codes = {cell: index[word] for cell, word in words.items()}
        return np.fromiter(map(codes.__getitem__, cells), np.intp, len(cells)), list(index)

    def load(self, columns: Sequence[int]) -> None:
        """Optional: name the number and time columns first, and a large file is read once."""
        wanted = [column for column in columns if column not in self._guessed]
        if wanted and len(self) > table_cells.LARGE:
            mark = "," if self._decimal == "," else "."
            self._guessed.update(zip(wanted, self._grid.guessed(wanted, mark), strict=True))

    def numbers(self, column: int) -> Floats:
        """The cells as finite numbers, with NaN for an empty one. ``5%`` is 0.05."""
        values = self.numbers_or_nan(column)
        self.refuse_unread(column, values, "a number")
        return values

    def sampled_numbers(self, column: int) -> Floats:
        """Up to 200 of ``numbers`` from all along the column, which are quick to read."""
        cells = [row[column] if column < len(row) else "" for row in self._sampled]
        try:
            return to_numbers(cells, self._decimal)
        except CellError:
            return self.numbers_or_nan(column)[
                :: len(self) // 200 + 1
            ]  # which blames the right line

    def shares(self, column: int) -> Floats:
        """As ``numbers``, and a column headed ``[%]`` is in hundredths too."""
        self.refuse_other_scale(column)
        return self.numbers(column) / (100 if self.is_percent(column) else 1)

    def is_percent(self, column: int) -> bool:
        return re.search(r"%|\b(?:per ?cent|pct)\b", self.unit(column)) is not None

    def refuse_other_scale(self, column: int) -> None:
        """For a column of shares. Other words in brackets, as in ``QBER (Z)``, are no units."""
        if _OTHER_SCALE.fullmatch(unit := self.unit(column)):
            cause = f"{shown(unit)} is not a unit that is read; give fractions, or per cent as [%]"
            raise self.error(cause, column=column)

    def spare(self, used: Collection[int | None]) -> str:
        """The other columns, for a warning: those with a name, and those with values alone."""
        named = [shown(name) for i, name in enumerate(self.names) if name and i not in used]
        return ", ".join(named + [f"column {i + 1} (no name)" for i in self.nameless()])

    def nameless(self) -> list[int]:
        """The columns with values under an empty heading, but for one that numbers the rows."""
        columns = [i for i, name in enumerate(self.names) if not name and self.has_values(i)]
        if 0 in columns:
            counting = [str(number) for number in range(len(self) + 1)]
            if self.text(0) in (counting[:-1], counting[1:]):
                columns.remove(0)
        return columns

    def mostly(self, column: int, test: Callable[[str], bool]) -> bool:
        """Whether most of a sample of the column's cells that hold a digit pass the test."""
        cells = [row[column] for row in self._sampled if column < len(row)]
        cells = [cell for cell in cells if cell[:1].isdigit() or is_stamp(cell)]
        return sum(map(test, cells)) * 2 > len(cells)

    def file_warnings(self) -> list[str]:
        """``warnings`` as sentences that name the file."""
        return [f"{Path(self.file).name}: {warning}." for warning in self.warnings]

    @cached_property
    def _sampled(self) -> list[list[str]]:
        return [self.row(i) for i in range(0, len(self), len(self) // 200 + 1)]

    @cached_property
    def _decimal(self) -> str | None:
        cells = [cell for row in self._sampled for cell in row]
        commas = self.separator == ";" and any(re.fullmatch(r"-?\d+,\d+", c) for c in cells)
        return decimal_mark(cells) or ("," if commas else None)

    def strings(self, column: int) -> Sequence[str]:
        """As ``text``, but perhaps untrimmed, and quicker after ``load``."""
        cells = self._guessed.get(column)
        if cells is None or cells.dtype != object:
            return self.text(column)
        return [c if type(c) is str else "" if c != c else f"{c:.15g}" for c in cells.tolist()]

    def cells(self, column: int, rows: list[int]) -> Iterator[tuple[int, str]]:
        for row in rows:
            cells = self.row(row)
            yield row, cells[column] if column < len(cells) else ""

    def numbers_or_nan(self, column: int) -> Floats:
        """As ``numbers``, with NaN for a cell that is no number."""
        self.load([column])
        percent = 1.0 if self.is_percent(column) else 0.01
        guessed = self._guessed.get(column)
        if guessed is None or guessed.dtype == bool:
            with self.blaming(column):
                # Where commas cannot separate cells, a lone 12.000 is as likely twelve thousand.
                usual = self._decimal or ("" if self.separator == ";" else None)
                return to_numbers(self.text(column), usual, percent)
        if guessed.dtype == object:  # pandas gives up on a whole block for one odd cell
            read = np.fromiter(map(isinstance, guessed, repeat(float)), bool, len(guessed))
            rows, values = np.flatnonzero(~read), np.empty(len(guessed))
            values[read] = guessed[read]
            with self.blaming(column, rows):
                values[rows] = to_numbers(list(map(str, guessed[rows])), self._decimal, percent)
        else:
            values = guessed.astype(float)
        values[np.isinf(values)] = math.nan
        return values

    @contextmanager
    def blaming(self, column: int, rows: NDArray[np.intp] | None = None) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            row = error.row if rows is None else int(rows[error.row])
            raise self.error(error.cause, row, column) from None

    def refuse_missing(self, column: int, times: Floats) -> None:
        if (missing := np.isnan(times)).any():
            raise self.error("the time is missing", int(missing.argmax()), column)

    def refuse_unread(self, column: int, values: Floats, kind: str) -> None:
        if not self.junk:
            for row, cell in self.cells(column, np.flatnonzero(np.isnan(values)).tolist()):
                if cell.casefold() not in MISSING:
                    raise self.error(f"{shown(cell)} is not {kind}", row, column)
