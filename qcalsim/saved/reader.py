"""Reading what a saved folder recorded, in order to show it. Nothing is run again."""

from __future__ import annotations

import copy
import io
import json
import warnings
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from qcalsim.errors import InputError, shown
from qcalsim.io.folders import read_document, read_manifest
from qcalsim.io.text import read_text
from qcalsim.loading.scenarios import read_scenario
from qcalsim.saved.inputs import with_saved_inputs
from qcalsim.scenario.scenario import Scenario
from qcalsim.simulation.history import STATES
from qcalsim.simulation.timeline import FIDELITY_COLUMNS

if TYPE_CHECKING:
    import pandas as pd

_AGAIN = "save the results again"
_checker = cache(TypeAdapter)
_TEXT_COLUMNS = ("source", "destination", "outcome", "state", "route")
_TEXT = (str, str | None)
_GUARD = r"^'(?= *[-=+@\t\r])"  # what keeps a spreadsheet from taking a cell for a formula


class SavedReader:
    """A saved folder's documents and tables, each checked as it is read."""

    def __init__(self, folder: Path) -> None:
        manifest = read_manifest(folder)
        self.folder, self.kind, self._files = folder, manifest["kind"], manifest["files"]
        self._read: dict[tuple[str, ...], pd.DataFrame] = {}
        self._method: str | None = None

    def of_method(self, method: str) -> SavedReader:
        """A comparison's records, with tables that hold only this method's rows."""
        part = copy.copy(self)
        part._method = method
        return part

    def __contains__(self, name: str) -> bool:
        return name in self._files

    def damaged(self, name: str, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{cause}; {_AGAIN}", file=str(self.folder / name), line=line)

    def scenario(self, name: str = "scenario.json") -> Scenario:
        """A saved scenario, whose plug-ins are looked for among the folder's inputs."""
        path = self._present(name)
        try:
            scenario = read_scenario(path)
        except InputError as error:
            raise InputError(f"{error.cause}; {_AGAIN}", error.key, str(path), error.line) from None
        return with_saved_inputs(scenario, self.folder)

    def document(self, name: str, shape: Any) -> dict[str, Any]:
        """A JSON file that has at least the fields of ``shape``, a ``TypedDict``."""
        path = self._present(name)
        document = read_document(path, {})
        try:
            _checker(shape).validate_python(document, strict=True)
        except ValidationError as error:
            first = error.errors()[0]
            fault = "is missing" if first["type"] == "missing" else "is damaged"
            raise InputError(f"{fault}; {_AGAIN}", first["loc"], str(path)) from None
        return dict(document)

    def table(self, name: str, columns: Mapping[str, Any]) -> pd.DataFrame:
        """The given columns of a CSV file. Each is ``str`` or ``float``, perhaps ``| None``, or
        the range of the row numbers that it may refer to."""
        import pandas as pd

        if self._method is not None:
            columns = {"method": str, **columns}
        table = self._cells(name, *(key for key, kind in columns.items() if kind in _TEXT))
        for key in columns:
            if list(table).count(key) != 1:
                raise self.damaged(name, f"it must have one column named {key}", 1)
        if self._method is not None:
            table = table[table["method"].isin([self._method, f"'{self._method}"])]
        table = table[list(columns)].copy()
        for key, kind in columns.items():
            cells = table[key]
            if kind in _TEXT:
                self.require(name, cells, cells.notna() | (kind is not str))
                table[key] = cells.astype(object).replace(_GUARD, "", regex=True)
                continue
            numbers = pd.to_numeric(cells, errors="coerce").astype(float)
            if kind == float | None:
                numbers = numbers.replace(np.inf, np.nan)  # an endless activation
                cells = cells.replace(np.inf, np.nan)
            good = np.isfinite(numbers) & (numbers >= 0)
            if isinstance(kind, range):
                good &= (numbers % 1 == 0) & (numbers < len(kind))
            self.require(name, cells, good | (cells.isna() & (kind == float | None)))
            table[key] = numbers.astype(int) if isinstance(kind, range) else numbers
        return table

    def whole_table(self, name: str) -> pd.DataFrame | None:
        """A CSV file as it was saved; None if the folder has no such table."""
        if name not in self:
            return None
        table = self._cells(name, *_TEXT_COLUMNS).copy()
        for key in set(_TEXT_COLUMNS) & set(table):
            table[key] = table[key].replace(_GUARD, "", regex=True)
        if "route" in table:
            table["route"] = [tuple(json.loads(cell)) for cell in table["route"]]
        return table

    def _cells(self, name: str, *words: str) -> pd.DataFrame:
        """A CSV file, read once. The columns in ``words`` stay text."""
        import pandas as pd

        if (name, *words) in self._read:
            return self._read[name, *words]
        text = read_text(self._present(name))
        separator = max(",;\t", key=text[: text.find("\n")].count)
        # pandas reads every digit of a float by default from version 3.1.
        old_pandas = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
        exact: dict[str, Any] = {"float_precision": "round_trip"} if old_pandas else {}
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                table = pd.read_csv(
                    io.StringIO(text),
                    sep=separator,
                    decimal="," if separator == ";" and "." not in text else ".",
                    dtype=dict.fromkeys(words, object),
                    keep_default_na=False,
                    na_values=[""],
                    **exact,
                ).dropna(how="all")
        except ValueError as error:
            raise self.damaged(name, f"it is not a table ({str(error).strip()})") from None
        table.columns = table.columns.str.strip().str.lower()
        self._read[name, *words] = table
        return table

    def require(self, name: str, cells: pd.Series, good: Any) -> None:
        """Refuse the first of a column's cells that is not ``good``."""
        if len(bad := cells[~good]):
            what = "empty" if bad.isna().iloc[0] else shown(bad.tolist()[0])
            line = bad.index[0] + 2 if isinstance(bad.index[0], int | np.integer) else None
            raise self.damaged(name, f"{cells.name} cannot be {what}", line and int(line))

    def histogram(self, name: str, **owners: Any) -> pd.DataFrame:
        """``owners`` are the columns that say whose each bin is."""
        table = self.table(name, {**owners, "low": float, "high": float, "count": float})
        self.require(name, table["high"], table["high"] > table["low"])
        if name == "gaps.csv":  # drawn on a logarithmic axis
            self.require(name, table["low"], table["low"] > 0)
        return table

    def link_states(self, links: int, end: float) -> pd.DataFrame:
        """``timeline_links.csv``, which must give each link one state at every time."""
        name = "timeline_links.csv"
        columns = {"link": range(links), "state": str, "start": float, "end": float}
        table = self.table(name, columns | dict.fromkeys(FIDELITY_COLUMNS, float | None))
        self.require(name, table["state"], table["state"].isin(STATES))
        for key in FIDELITY_COLUMNS:
            self.require(name, table[key], (table[key] <= 1.0001) | (table["state"] != "active"))
        table = table.sort_values(["link", "start"], kind="stable")
        by_link = table.groupby("link")["end"]
        self.require(name, table["start"], np.isclose(table["start"], by_link.shift(fill_value=0)))
        reached = by_link.last().reindex(range(links), fill_value=0)
        if len(short := reached[~np.isclose(reached, end)]):
            cause = f"link {short.index[0]} stops at {short.iloc[0]:g} s, not at {end:g} s"
            raise self.damaged(name, f"it is incomplete: {cause}")
        return table

    def path_spans(self, paths: int, hops: set[frozenset[str]], up: float | None) -> pd.DataFrame:
        """``timeline_paths.csv``, with each route as a tuple of nodes joined by ``hops``. ``up`` is
        the seconds that its spans must add up to, if that is known."""
        name = "timeline_paths.csv"
        table = self.table(name, {"path": range(paths), "start": float, "end": float, "route": str})
        routes = {cell: _route(cell, hops) for cell in table["route"].unique()}
        parsed = table["route"].map(routes.get)
        self.require(name, table["route"], parsed.notna())
        self._add_up(name, (table["end"] - table["start"]).sum(), up, "seconds of uptime")
        return table.assign(route=parsed).sort_values(["path", "start"], kind="stable")

    def deliveries(self, paths: int, pairs: float | None) -> pd.DataFrame:
        """``timeline_deliveries.csv``, which must hold ``pairs``, if that is known."""
        name = "timeline_deliveries.csv"
        numbers = dict.fromkeys(("time", "fidelity", "pairs"), float)
        table = self.table(name, {"path": range(paths), **numbers})
        self._add_up(name, table["pairs"].sum(), pairs, "pairs")
        return table.sort_values(["path", "time"], kind="stable")

    def first_replication(self) -> pd.Series:
        """Its ``pairs`` and ``availability``, summed over paths."""
        columns = dict.fromkeys(("replication", "pairs", "availability"), float)
        return self.table("replications.csv", columns).query("replication == 0").sum()

    def _add_up(self, name: str, found: float, wanted: float | None, what: str) -> None:
        if wanted is not None and not np.isclose(found, wanted, rtol=1e-7, atol=1e-6):
            counts = f"it has {found:,.10g} {what}, and replications.csv has {wanted:,.10g}"
            raise self.damaged(name, f"it is incomplete or altered: {counts}")

    def _present(self, name: str) -> Path:
        if not (self.folder / name).exists():
            raise self.damaged(name, "the saved folder is incomplete: this file is missing")
        return self.folder / name


def _route(cell: str, hops: set[frozenset[str]]) -> tuple[str, ...] | None:
    try:
        nodes = tuple(json.loads(cell))
        known = all(frozenset(nodes[i : i + 2]) in hops for i in range(len(nodes) - 1))
    except (ValueError, TypeError):
        return None
    return nodes if known and len(nodes) > 1 else None
