"""A log is one series of readings. One that mixes links, bases or detectors is refused."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from qcalsim.errors import shown
from qcalsim.io.tables.numbers import CellError, to_numbers
from qcalsim.io.tables.table import Table

LINK_COLUMNS = ("link", "fibre", "fiber", "edge", "channel", "ch", "port")
_BASIS_COLUMNS = ("basis", "bases", "measurement basis")
_JUDGED_ROWS, _MOST_SERIES, _FEWEST_EACH = 400, 8, 10


def refuse_several_series(table: Table, at: Mapping[str, int], quantity: str) -> None:
    """``at`` holds the columns that are used, by their roles."""
    if (link := table.find(*LINK_COLUMNS)) is not None:
        cause = "the log holds several links, and a second begins here; split the file by link"
        _refuse_second_label(table, link, cause)
    if "projection" in at:
        return
    if (basis := table.find(*_BASIS_COLUMNS)) is not None:
        cause = "the log mixes several bases, and a second begins here; keep the rows of one basis"
        _refuse_second_label(table, basis, cause)
    if quantity in at:
        _refuse_taking_turns(table, at, quantity)


def _refuse_second_label(table: Table, column: int, cause: str) -> None:
    codes, labels = table.labels(column)
    counts = np.bincount(codes)
    series = [code for code, label in enumerate(labels) if label and counts[code] > 2]  # not junk
    if len(series) > 1:
        raise table.error(cause, int(np.argmax(codes == series[1])), column)


def _refuse_taking_turns(table: Table, at: Mapping[str, int], quantity: str) -> None:
    """Whatever its name, a column tells series apart if its few labels take turns, and readings
    are much nearer to the last one with their label than to the row above."""
    rows = [row + [""] * table.width for row in map(table.row, range(len(table))[:_JUDGED_ROWS])]
    try:
        values = to_numbers([row[at[quantity]] for row in rows], None)
    except CellError:
        return  # reading the column will name the cell
    read = np.flatnonzero(~np.isnan(values))
    values = values[read].clip(-1e100, 1e100)
    for column, name in enumerate(table.names):
        if column in at.values() or not name:
            continue
        labels, codes = np.unique([rows[row][column] for row in read], return_inverse=True)
        if not 1 < len(labels) <= _MOST_SERIES or np.bincount(codes).min() < _FEWEST_EACH:
            continue
        turns = np.diff(codes) != 0
        within = np.concatenate([np.diff(values[codes == code]) for code in range(len(labels))])
        usual = np.median(np.abs(within))
        if turns.mean() > 0.25 and np.median(np.abs(np.diff(values)[turns])) > 3 * usual > 0:
            cause = (
                f"the log mixes {len(labels)} series that take turns, and a second begins here; "
                f"keep the rows of one, such as {shown(str(labels[codes[0]]))}"
            )
            raise table.error(cause, int(read[turns.argmax() + 1]), column)
