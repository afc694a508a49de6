"""A DataFrame in the place of a table file.

It is written out as CSV at once, and kept in memory under a name made from its content. A scenario
holds that name as it would a path, so it stays plain data, and a saved folder gets the CSV file.
"""

from __future__ import annotations

import hashlib
import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from qcalsim.errors import InputError

FRAMES: dict[str, bytes] = {}
"""The CSV file of each DataFrame that this process has been given, by its name."""


class FrameName(str):
    """The name of one of ``FRAMES``. Pickled, as for a worker, it takes the content along."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _keep, (FRAMES[self],)

    def __deepcopy__(self, memo: object) -> FrameName:
        return self


def is_frame(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.DataFrame | pandas.Series)


def named(value: Any) -> Any:
    """A ``FrameName`` for a DataFrame or for its name; anything else as it is."""
    if is_frame(value):
        return _keep(_as_csv(value).encode())
    return FrameName(value) if isinstance(value, str) and value in FRAMES else value


@contextmanager
def frames_forgotten() -> Iterator[None]:
    """For DataFrames that are read once, and that no scenario will name."""
    before = set(FRAMES)
    try:
        yield
    finally:
        for name in FRAMES.keys() - before:
            del FRAMES[name]


def _keep(content: bytes) -> FrameName:
    name = FrameName(f"DataFrame-{hashlib.sha256(content).hexdigest()[:12]}.csv")
    FRAMES[name] = content
    return name


def _as_csv(given: Any) -> str:
    import pandas as pd

    table, index = pd.DataFrame(given), given.index
    if table.empty:
        raise InputError("the DataFrame is empty")
    headed = not (isinstance(table.columns, pd.RangeIndex) and isinstance(index, pd.RangeIndex))
    if index.dtype.kind in "Mm" or (index.dtype.kind == "f" and index.name is None):
        table = table.drop(columns="time", errors="ignore").rename_axis("time").reset_index()
    elif any(index.names):
        table = table.reset_index(drop=set(index.names) <= set(table.columns))
    elif index.dtype.kind not in "iu":  # the labels of a distance matrix
        table = table.rename_axis("").reset_index()
    names, columns = zip(*(_column(*each) for each in table.items()), strict=True)
    written = pd.DataFrame(dict(enumerate(columns)))
    return str(written.to_csv(index=False, header=headed and list(names), lineterminator="\n"))


def _column(label: Any, values: Any) -> tuple[str, Any]:
    """Times go as seconds, with their unit or their zone in the name."""
    import pandas as pd

    name = " ".join(map(str, label)) if isinstance(label, tuple) else str(label)
    if values.dtype.kind == "m":
        return f"{name} [s]", values.dt.total_seconds()
    if zone := getattr(values.dtype, "tz", None):
        stated = getattr(zone, "key", None) or getattr(zone, "zone", None)
        if not stated and values.notna().any():
            stated = f"UTC{values.dropna().iloc[0]:%z}"
        return f"{name} [{stated}]", (values - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    if values.dtype == object:
        return name, values.map(
            lambda x: json.dumps(x, default=str) if isinstance(x, dict | list) else x
        )
    return name, values
