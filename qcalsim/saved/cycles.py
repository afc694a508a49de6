"""The cycles of links and routines, from the tables of a comparison, whose JSON has none."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from typing import Any

from qcalsim.basics.plain_data import Row
from qcalsim.saved.reader import SavedReader

_MEASURED = ("calibrations", "probes", "time_active", "time_waiting", "time_failed")
_OF_A_CYCLE = (
    {"clock": str | None}
    | dict.fromkeys(("calibration_time", *_MEASURED), float)
    | dict.fromkeys(("activation_time", "offset", "copy_for"), float | None)
)


def saved_links(saved: SavedReader, nodes: set[str]) -> list[Row]:
    columns = {"ends": str, "success": float}
    return _rows(saved, "links.csv", columns, {"ends": lambda cell: _ends(cell, nodes)})


def saved_routines(saved: SavedReader, nodes: set[str]) -> list[Row]:
    name = "routines.csv"
    if name not in saved:
        return []
    columns = {"name": str, "link": str | None, "node": str | None, "last_fidelity": float}
    rows = _rows(saved, name, columns, {"link": lambda cell: _ends(cell, nodes)})
    if not all(row["link"] or row["node"] in nodes for row in rows):
        raise saved.damaged(name, "a routine has neither a link nor a node of the network")
    return rows


def _rows(
    saved: SavedReader,
    name: str,
    columns: Mapping[str, Any],
    lists: dict[str, Callable[[str], Any]],
) -> list[Row]:
    """``lists`` has a reader for each column of JSON, which gives None for a damaged cell."""
    present = list(whole if (whole := saved.whole_table(name)) is not None else ())
    if "setting" in present:
        columns = {**columns, "setting": float | None}
    if "pattern" in present:
        columns, lists = {**columns, "pattern": str | None}, lists | {"pattern": _times}
    table = saved.table(name, {**columns, **_OF_A_CYCLE})
    for key, read in lists.items():
        values = table[key].map(read, na_action="ignore")
        saved.require(name, table[key], values.notna() | table[key].isna())
        table[key] = values
    table["copy_for"] = table["copy_for"].round().astype("Int64")
    rows: list[Any] = table.astype(object).where(table.notna(), None).to_dict("records")
    return rows


def _ends(cell: str, nodes: set[str]) -> list[str] | None:
    try:
        one, other = json.loads(cell)
    except (ValueError, TypeError):
        return None
    ends = [str(one), str(other)]
    return ends if nodes.issuperset(ends) else None


def _times(cell: str) -> list[float] | None:
    try:
        times = [float(time) for time in json.loads(cell)]
    except (ValueError, TypeError):
        return None
    return times if all(time >= 0 for time in times) else None
