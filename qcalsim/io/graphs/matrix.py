"""Distance matrices: a row and a column for each node, with or without labels."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from qcalsim.errors import InputError, shown, suggest
from qcalsim.io.graphs.listing import KM, Listing, tidy
from qcalsim.io.tables.columns import SOURCES, TARGETS, as_number, heading, is_blank
from qcalsim.io.tables.layout import SPACE, is_comment, is_number, split
from qcalsim.io.tables.layout import is_blank as is_blank_line
from qcalsim.io.tables.numbers import CellError, decimal_mark, to_numbers

_SEPARATORS = ("\t", ";", ",", "|", SPACE)
_NO_LINK = re.compile(r"0*[.,]?0+(?:e[-+]?0+)?(?: ?(?:km|mi|m))?|\+?inf(?:inity)?|[∞x—]|-+")
_MOST_TITLES = 10


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]
    """Without the empty ones at the end."""


@dataclass(frozen=True)
class Matrix:
    row_names: list[str]
    column_names: list[str]
    rows: list[_Row]
    """Without their labels."""
    captions: list[str]
    """The corner cell and any titles, which may state a unit."""

    def cell(self, row: int, column: int) -> str:
        """Empty where it stands for no link."""
        cells = self.rows[row].cells
        text = unicodedata.normalize("NFKC", cells[column]) if column < len(cells) else ""
        return "" if _is_no_link(text) else text

    def has_empty_diagonal(self) -> bool:
        return not any(self.cell(i, i) for i in range(len(self.rows)))

    def is_undirected(self) -> bool:
        """Whether it is symmetric, or only one triangle is filled in."""
        pairs = [(i, j) for i in range(len(self.rows)) for j in range(i)]
        lower, upper = [self.cell(i, j) for i, j in pairs], [self.cell(j, i) for i, j in pairs]
        return all(map(_same_distance, lower, upper)) or not any(lower) or not any(upper)


def _same_distance(one: str, other: str) -> bool:
    number = as_number(one.replace(",", "."))
    return one == other or (number is not None and number == as_number(other.replace(",", ".")))


def find_matrix(text: str, file: str) -> Matrix | None:
    """The matrix that a table is, if its shape, labels and diagonal show it to be one."""
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if not is_blank_line(line) and not is_comment(line)
    ]
    longest = max((len(line) for _, line in lines), default=0)
    if len(lines) > longest + _MOST_TITLES:  # too narrow to be square
        return None
    for separator in _SEPARATORS:
        rows = [_Row(number, _trimmed(split(line, separator))) for number, line in lines]
        titles: list[str] = []
        while rows and len(titles) < _MOST_TITLES and _is_title(rows[0]):
            titles.append(" ".join(rows.pop(0).cells).strip())
        for shifted in _without_margin(rows):
            if matrix := _as_matrix(shifted, titles):
                before, last = (len(split(line, separator)) for _, line in lines[-2:])
                if last < before and not text.endswith("\n"):
                    cause = "the file is cut short: its last row is shorter than the one above"
                    raise InputError(cause, file=file, line=lines[-1][0])
                return matrix
        _refuse_misspelt_label(rows, file)
    return None


def _refuse_misspelt_label(rows: list[_Row], file: str) -> None:
    """For a table that would be a matrix, if all of its rows were named as its columns are."""
    names, body = _labels_apart(rows[1:])
    columns = rows[0].cells[-len(names) :] if len(names) > 2 else []
    known = {tidy(name).casefold() for name in columns}
    odd = [i for i, name in enumerate(names) if tidy(name).casefold() not in known]
    is_square = len(known) == len(set(names)) == len(names)
    if (
        odd
        and is_square
        and 2 * len(odd) < len(names)
        and _is_plausible(Matrix(names, columns, body, []))
    ):
        name = names[odd[0]]
        cause = f"{shown(name)} is not among the columns{suggest(name, columns)}"
        raise InputError(cause, file=file, line=body[odd[0]].line)


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_title(row: _Row) -> bool:
    filled = [cell for cell in row.cells if cell]
    return len(filled) == 1 and any(map(str.isalpha, filled[0])) and not is_number(filled[0])


def _without_margin(rows: list[_Row]) -> Iterator[list[_Row]]:
    """The rows, and then the rows less each empty column on their left."""
    yield rows
    while rows and all(row.cells[:1] == [""] for row in rows):
        rows = [_Row(row.line, row.cells[1:]) for row in rows]
        yield rows


def _as_matrix(rows: list[_Row], titles: list[str]) -> Matrix | None:
    if len(rows) < 2:
        return None
    top = rows[0].cells
    words = {heading(cell)[0] for cell in top}
    if words & set(SOURCES) and words & set(TARGETS):
        return None
    if labelled := _fully_labelled(top, rows[1:], titles):
        return labelled
    numbered = [str(i) for i in range(len(rows))]
    candidates = [Matrix(numbered, numbered, rows, titles)]
    if len(rows) > 2:  # a smaller one with labels on one side cannot be told from an edge list
        names, body = _labels_apart(rows)
        candidates.append(Matrix(names, names, body, titles))
    if len(top) == len(rows) - 1 > 2:
        candidates.append(Matrix(top, top, rows[1:], titles))
    return next(filter(_is_plausible, candidates), None)


def _labels_apart(rows: list[_Row]) -> tuple[list[str], list[_Row]]:
    names = [row.cells[0] if row.cells else "" for row in rows]
    return names, [_Row(row.line, row.cells[1:]) for row in rows]


def _fully_labelled(top: list[str], below: list[_Row], titles: list[str]) -> Matrix | None:
    """The same names stand above the columns and beside the rows. R leaves out the corner."""
    size = len(below)
    corner, columns = top[:-size], top[-size:]
    names, body = _labels_apart(below)
    same_names = sorted(tidy(x).casefold() for x in names) == sorted(
        tidy(x).casefold() for x in columns
    )
    if size < 2 or len(corner) > 1 or not same_names or not all(names):
        return None
    spelling = {tidy(name).casefold(): name for name in names}
    columns = [name if name in names else spelling[tidy(name).casefold()] for name in columns]
    matrix = Matrix(names, columns, body, [*corner, *titles])
    if not corner:
        return matrix if _is_plausible(matrix) else None
    return matrix if _is_corner(corner[0], matrix) else None


def _is_corner(cell: str, matrix: Matrix) -> bool:
    """Whether the first cell is a corner between labels, and not the first of the diagonal.

    The first row of a symmetric matrix with no labels also repeats its first column.
    """
    names = matrix.column_names
    if any(name[0].isalpha() and not _is_no_link(name) for name in names):
        return True
    if is_number(cell) or (cell and _is_no_link(cell)) or any(map(_is_measured, names)):
        return False
    counted = names in ([str(i + first) for i in range(len(names))] for first in (0, 1))
    next_on_diagonal = "".join(matrix.rows[0].cells[:1])
    return counted or cell != next_on_diagonal


def _is_measured(cell: str) -> bool:
    return is_number(cell) and not cell.isdecimal()


def _is_no_link(cell: str) -> bool:
    return is_blank(cell) or _NO_LINK.fullmatch(cell.lower()) is not None


def _is_plausible(matrix: Matrix) -> bool:
    """Square, with numbers off the diagonal and none on it."""
    size = len(matrix.rows)
    if max(len(row.cells) for row in matrix.rows) != size or not matrix.has_empty_diagonal():
        return False
    cells = (matrix.cell(i, j) for i in range(size) for j in range(size))
    return all(matrix.row_names) and all(re.match(r"$|[-+.,\d]", cell) for cell in cells)


def may_be_edge_list(matrix: Matrix) -> bool:
    """Three rows of three numbers that are not symmetric could as well be three links."""
    return matrix.row_names == ["0", "1", "2"] and not (matrix.captions or matrix.is_undirected())


def read_matrix(matrix: Matrix, listing: Listing) -> None:
    size = len(matrix.rows)
    for name, row in zip(matrix.row_names, matrix.rows, strict=True):
        if len(row.cells) > size:
            cause = f"this row has {len(row.cells)} distances, but the matrix has {size} nodes"
            raise listing.error(cause, row.line)
        listing.add_node(name, {}, row.line)
    entries = _entries(matrix, listing)
    unit = _stated_unit(matrix.captions)
    only_ones = all(value == 1 for value in entries.values())
    adjacency = only_ones and not (unit or listing.length_unit)
    listed: dict[frozenset[str], Any] = {}
    for (i, j), value in entries.items():
        ends = matrix.row_names[i], matrix.column_names[j]
        if listed.get(frozenset(ends)) != value:  # its mirror image is not a parallel link
            listed[frozenset(ends)] = value
            attributes = {} if adjacency else {f"length ({unit})" if unit else "length": value}
            listing.add_link(*ends, attributes, matrix.rows[i].line)
    if adjacency:
        listing.warnings.append(
            "the matrix holds only 0 and 1, so it gives links but no lengths; "
            "if they are lengths, set network.length_unit."
        )
    elif listing.used_length_unit and not listing.length_unit:
        listing.warnings.append(
            "this is read as a matrix of link lengths in km, where 0 or an empty cell is no link; "
            "network.length_unit confirms or changes the unit."
        )


def _entries(matrix: Matrix, listing: Listing) -> dict[tuple[int, int], Any]:
    """The cells that are links: numbers, or else text such as ``350 m``."""
    indices = range(len(matrix.rows))
    cells = {(i, j): text for i in indices for j in indices if (text := matrix.cell(i, j))}
    places, texts = list(cells), list(cells.values())
    try:
        numbers = to_numbers(texts, decimal_mark(texts)).tolist()
    except CellError as error:
        row, column = places[error.row]
        cause = f"column {shown(matrix.column_names[column])}: {error.cause}"
        raise listing.error(cause, matrix.rows[row].line) from None
    return {
        place: text if is_blank(number) or "%" in text else number
        for place, text, number in zip(places, texts, numbers, strict=True)
    }


def _stated_unit(captions: list[str]) -> str:
    """From a corner or a title such as ``km``, ``Distance (m)`` or ``Distances in miles``."""
    for caption in captions:
        for name in (caption, f"length in {caption}"):
            if (unit := heading(name)[1]) in KM:
                return unit
    return ""
