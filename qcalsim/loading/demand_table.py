"""Demands from a table whose columns are named like the keys of `[[demands]]`."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qcalsim.basics.validation import checked
from qcalsim.errors import InputError
from qcalsim.io.tables import columns
from qcalsim.io.tables.table import Table, read_table
from qcalsim.io.tables.times import read_times
from qcalsim.notes import setting
from qcalsim.scenario.demand import Demand
from qcalsim.scenario.demand_sources import DemandFile

_ALIASES = {"fidelity": "min_fidelity", "threshold": "min_fidelity", "path": "route"}


def read_demands(
    path: Path, spec: DemandFile, most: int, warnings: list[str]
) -> Iterator[tuple[int, Demand]]:
    """Each row's line and demand. Its nodes are still as the file names them."""
    known = [*Demand.model_fields, *columns.SOURCES, *columns.TARGETS, *_ALIASES]
    table = read_table(path, known, headerless=True, sheet=spec.sheet)
    if len(table) > most:
        raise table.error(
            f"there are {len(table):,} demands, past the limit of {most:,}; "
            f"to raise it, use {setting('limits.demands', len(table))}",
            most,
        )
    source, destination, keyed = _layout(table, warnings)
    ends = zip(table.text(source), table.text(destination), strict=True)
    values = {
        i: table.text(i) if sets.key == ("route",) else columns.cells(table, i)
        for i, sets in keyed.items()
    }
    for i in [i for i, sets in keyed.items() if sets.key == ("start",)]:
        if read_times(table, i).kind == "dated":
            raise table.error("these are dates; give them as [requests], which takes dates", 0, i)
    warnings += table.file_warnings()
    for row, pair in enumerate(ends):
        line = int(table.lines[row])
        given: dict[str, Any] = dict(zip(("source", "destination"), pair, strict=True))
        for i, sets in keyed.items():
            if not columns.is_blank(cell := values[i][row]):
                try:
                    value = _route(cell) if sets.key == ("route",) else cell
                    columns.put(given, sets.key, sets.value(value))
                except InputError as error:
                    raise table.error(error.cause, row, i) from None
        try:
            demand = checked(Demand, {"min_fidelity": spec.min_fidelity, **given})
        except InputError as error:
            raise InputError(error.cause, error.key, table.file, line) from None
        yield line, demand


def _layout(table: Table, warnings: list[str]) -> tuple[int, int, dict[int, columns.Column]]:
    """The columns of the two ends, and the key that each other column sets."""
    if not table.names:
        if (width := columns.bare_width(table)) not in (2, 3):
            raise table.error(
                "with no header, a row is source, destination and perhaps min_fidelity; "
                "add a header that names the columns",
                0,
            )
        return 0, 1, {2: columns.Column(("min_fidelity",))} if width == 3 else {}
    ends = table.require(*columns.SOURCES), table.require(*columns.TARGETS)
    others = {i: name for i, name in enumerate(table.names) if i not in ends and name}
    found = {i: columns.column(name, Demand, _ALIASES) for i, name in others.items()}
    if unused := [others[i] for i, sets in found.items() if sets is None]:
        keys = [key for key in Demand.model_fields if key not in ("source", "destination")]
        warnings.append(f"demand columns {columns.unused_warning(unused, keys)}")
    if nameless := table.spare(range(table.width)):
        table.warnings.append(f"these columns are not used: {nameless}")
    return *ends, {i: sets for i, sets in found.items() if sets}


def _route(cell: str) -> Any:
    """``A > B > C``, or the same with ``;``, ``|``, commas or spaces, or a JSON list."""
    if cell.startswith("["):
        return cell
    marks = (mark for mark in ("->|>|→", r"\|", ";", ",") if re.search(mark, cell))
    return [name.strip() for name in re.split(next(marks, r"\s+"), cell)]
