"""The distributions of fidelity and of waiting time, as the page's charts want them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qcalsim.basics.plain_data import Row
from qcalsim.display.report.parts import Section
from qcalsim.display.words import printable
from qcalsim.saved.reader import SavedReader

MOST_CHOICES = 100
_TEXT = (
    "A pair's fidelity depends on how long its links have drifted; the longest waits are the "
    "times when a link on its path is down."
)


def read_histograms(saved: SavedReader, paths: int, pairs: int, **more: Any) -> dict[str, Any]:
    """The two saved tables. They must account for all the ``pairs``."""
    owners = {"path": range(paths), **more}
    tables = {name: saved.histogram(f"{name}.csv", **owners) for name in ("fidelity", "gaps")}
    if abs((found := tables["fidelity"]["count"].sum()) - pairs) > 1e-9 * pairs:
        cause = f"it counts {found:,.0f} pairs, and summary.json counts {pairs:,}"
        raise saved.damaged("fidelity.csv", cause)
    return tables


def choice(name: str, tables: dict[str, Any], paths: Sequence[Row]) -> dict[str, Any]:
    """One entry of the charts' menu: ``tables`` summed, as ``[low, high, count]`` for each bin."""
    thresholds = {path.get("min_fidelity") for path in paths}
    return {
        "name": printable(name),
        "threshold": thresholds.pop() if len(thresholds) == 1 else None,
        **{key: _bins(table) for key, table in tables.items()},
    }


def part(tables: dict[str, Any], column: str, value: object) -> dict[str, Any]:
    return {key: table[table[column] == value] for key, table in tables.items()}


def spread_section(delivered: bool, covered: str = "all the replications") -> Section:
    title = "Fidelity and waiting time"
    if not delivered:
        return Section("spreads", title, "No pair was delivered, so there is nothing to draw.")
    return Section("spreads", title, f"These cover {covered}. {_TEXT}", widget="spreads")


def _bins(table: Any) -> list[list[float]]:
    sums = table.groupby(["low", "high"])["count"].sum()
    return [[float(f"{x:.6g}") for x in (*edges, count)] for edges, count in sums.items() if count]
