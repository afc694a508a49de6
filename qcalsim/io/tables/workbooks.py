"""The table in an Excel workbook, as tab-separated text with a line for each row."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Collection
from datetime import datetime, time, timedelta
from typing import Any, NamedTuple

from qcalsim.errors import InputError, shown, some, suggest
from qcalsim.io.packing import check_unpacked_size
from qcalsim.io.tables.layout import SEARCHED_LINES, count_known, fold, is_units, readings
from qcalsim.io.tables.number_formats import is_per_cent, shown_unit
from qcalsim.notes import option

Rows = list[list[str]]

_MOST_CELLS = 20_000_000
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')
_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_EPOCHS = {1900: datetime(1899, 12, 31), 1904: datetime(1904, 1, 1)}


class _Traits(NamedTuple):
    """What a workbook holds that takes extra work to read."""

    formulas: bool
    never_calculated: bool


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


def workbook_text(
    data: bytes, name: str, known: Collection[str], sheet: str | None
) -> tuple[str, list[str]]:
    """The text of the sheet that holds the table, and a warning if other sheets hold values.

    ``known`` holds the names that the table's columns may have.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns of styles that it does not keep
            sheets = _read_sheets(data, name)
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib, the XML parser and openpyxl each have their own
        cause = f"the workbook is damaged or cut short: {shown(str(error))}"
        raise InputError(cause, file=name) from None
    if not sheets:
        raise InputError("the workbook is empty: no visible sheet holds a value", file=name)
    if sheet is not None:
        return _as_text(_named_sheet(sheets, sheet, name), name), []
    title = _choose_sheet(sheets, known, name)
    others = ", ".join(shown(other) for other in sheets if other != title)
    remarks = [f"only the sheet {shown(title)} is read, and not {others}"] if others else []
    return _as_text(sheets[title], name), remarks


def _traits(data: bytes, name: str) -> _Traits:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_unpacked_size(sum(part.file_size for part in archive.infolist()), name)
        if b"purl.oclc.org/ooxml" in archive.read("xl/workbook.xml"):
            cause = "this is a Strict Open XML workbook; save it as a plain Excel Workbook, or CSV"
            raise InputError(cause, file=name)
        sheets = [archive.read(part) for part in archive.namelist() if "worksheets/" in part]
        return _Traits(
            formulas=any(map(_FORMULA.search, sheets)),
            never_calculated=bool(_NEVER_CALCULATED.search(archive.read("xl/workbook.xml"))),
        )


def _read_sheets(data: bytes, name: str) -> dict[str, Rows]:
    """The visible sheets that hold a value, by their titles."""
    from openpyxl import load_workbook

    traits = _traits(data, name)
    results = load_workbook(io.BytesIO(data), True, data_only=True, keep_links=False)
    formulas = load_workbook(io.BytesIO(data), True, keep_links=False) if traits.formulas else None
    sheets = {}
    for sheet in results.worksheets:
        if sheet.sheet_state != "visible":
            continue
        sheet.reset_dimensions()  # some programs state a size that is too small
        rows, without_result = _read_rows(sheet, traits, name)
        if formulas and without_result:
            _refuse_formulas(formulas[sheet.title], without_result, name)
        _fill_merged_rows(sheet, rows)
        if any(map(any, rows)):
            sheets[sheet.title] = rows
    return sheets


def _read_rows(sheet: Any, traits: _Traits, name: str) -> tuple[Rows, set[tuple[int, int]]]:
    """The cells as text, and the places at which a formula would have no stored result."""
    rows, without_result, count = [], set(), 0
    units: dict[int, str] = {}  # those that the columns' headings state
    for row, cells in enumerate(sheet.iter_rows(), 1):
        count += len(cells)
        _check_cell_count(count, name)
        rows.append([_cell_text(cell, units.get(i, "")) for i, cell in enumerate(cells)])
        for i, cell in enumerate(cells if row <= SEARCHED_LINES else ()):
            if isinstance(cell.value, str) and not cell.value[:1].isdigit():
                units[i] = list(readings(cell.value))[-1][1]
        for column, cell in enumerate(cells if traits.formulas else (), 1):
            # A program that cannot calculate stores nothing, or else 0.
            stand_in = cell.value is None or (traits.never_calculated and cell.value == 0)
            if stand_in and cell.data_type == "n":
                without_result.add((row, column))
    return rows, without_result


def _check_cell_count(count: int, name: str) -> None:
    if count > _MOST_CELLS:
        cause = f"a sheet spans more than {_MOST_CELLS:,} cells; save the table as CSV"
        raise InputError(cause, file=name)


def _refuse_formulas(sheet: Any, places: set[tuple[int, int]], name: str) -> None:
    sheet.reset_dimensions()
    for cells in sheet.iter_rows():
        for cell in cells:
            if cell.data_type == "f" and (cell.row, cell.column) in places:
                raise InputError(
                    f"the formula in cell {cell.coordinate} of sheet {shown(sheet.title)} has no "
                    "stored result; recalculate the workbook in a spreadsheet program and save it",
                    file=name,
                    line=cell.row,
                )


def _fill_merged_rows(sheet: Any, rows: Rows) -> None:
    """A cell that is merged down several rows gives its value to each of them, but for a row of
    units. openpyxl would make an object of every cell in a range, so the ranges are read here."""
    from openpyxl.utils import column_index_from_string

    with sheet._get_source() as source:
        ranges = _MERGED.findall(source.read())
    for letters, first, last in ranges:
        column, top = column_index_from_string(letters.decode()) - 1, int(first) - 1
        value = "".join(rows[top][column : column + 1]) if top < len(rows) else ""
        for row in rows[top + 1 : int(last)] if value else ():
            if not is_units(row):
                row += [""] * (column + 1 - len(row))
                row[column] = value


def _cell_text(cell: Any, unit_of_column: str) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        if is_per_cent(cell.number_format):
            return _number_text(float(f"{value * 100:.15g}")) + "%"
        unit, divisor = shown_unit(cell.number_format, value)
        number = _number_text(value / divisor if unit else value)
        repeats = unit.casefold() == unit_of_column and unit_of_column != "%"
        return number if not unit or repeats else f"{number} {unit}"
    if isinstance(value, datetime) and value.year in _EPOCHS:  # a clock reading past 24 hours
        value = value - _EPOCHS[value.year]
    if isinstance(value, timedelta):
        minutes, seconds = divmod(abs(value).total_seconds(), 60)
        sign = "-" if value < timedelta(0) else ""
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, datetime) and value.time() == time():  # its clock may be in another cell
        return str(value.date())
    return " ".join(str(value).split())


def _number_text(number: float) -> str:
    """Every digit, and never three decimals, which could pass for grouped thousands."""
    text = repr(number).removesuffix(".0")
    return text + "0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text


def _named_sheet(sheets: dict[str, Rows], title: str, name: str) -> Rows:
    for own, rows in sheets.items():
        if own.strip().casefold() == title.strip().casefold():
            return rows
    hint = suggest(title, sheets) or f"; there are {some(map(shown, sheets), 8)}"
    raise InputError(
        f"no visible sheet with values is called {shown(title)}{hint}", ("sheet",), name
    )


def _choose_sheet(sheets: dict[str, Rows], known: Collection[str], name: str) -> str:
    """The only sheet with several columns, or else the one whose header names the most known."""
    words = {fold(column) for column in known}
    tables = [title for title, rows in sheets.items() if any(sum(map(bool, r)) > 1 for r in rows)]
    named = {
        title: max(count_known(set(row), words) for row in sheets[title][:SEARCHED_LINES])
        for title in tables
    }
    headed = [title for title in tables if named[title] == max(2, *named.values())]
    candidates = headed or tables or list(sheets)
    if len(candidates) > 1:
        raise InputError(
            f"several sheets could hold the table: {some(map(shown, candidates), 8)}; choose one "
            f'with the key sheet = "{candidates[0]}" beside its path, '
            f"or with {option('sheet')} for a fit",
            file=name,
        )
    return candidates[0]


def _as_text(rows: Rows, name: str) -> str:
    """The rows, without the empty columns on either side of the table."""
    filled = {column for row in rows for column, cell in enumerate(row) if cell}
    first, end = min(filled), max(filled) + 1
    _check_cell_count(len(rows) * (end - first), name)
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows((row + [""] * (end - len(row)))[first:end] for row in rows)
    return text.getvalue()
