"""A DataFrame in the place of a table file.

It is kept in memory as a CSV file, under a name made from its content. A scenario holds that name
as it would a path, so it stays plain data, and a saved folder gets the file. The type of a column
of dates or durations sets the unit or zone in its heading, whatever its name said.
"""

from __future__ import annotations

import csv
import hashlib
import json
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from qcalsim.basics.durations import TIME_UNITS
from qcalsim.errors import InputError, shown

FRAMES: dict[str, bytes] = {}
"""The CSV file of each DataFrame that this process has been given, by its name."""

_UNITS = "|".join([*TIME_UNITS, "unix", "epoch", "posix"])
_UNIT_IN_NAME = re.compile(rf"(?i)\s*[\[({{](?:{_UNITS})[\])}}]|(?:[_ /]+in)?[_ /]+(?:{_UNITS})$")
_BRACKETS = re.compile(r"\s*[\[({][^\[\](){}]*[\])}]|[_ ](?i:utc)$")
_LIKE_A_COMMENT = re.compile(r"^[ \t\",]*(?:#|%|//)", re.MULTILINE)
_STILL_READINGS = ("mean", "median", "first", "last")  # of the statistics that `agg` takes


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
    library = type(value).__module__.partition(".")[0]
    if library in ("polars", "pyarrow", "xarray"):
        collect = ".collect()" if type(value).__name__ == "LazyFrame" else ""
        raise InputError(
            f"this {type(value).__name__} is from {library}, and qcalsim reads those of pandas; "
            f"convert it with {collect}.to_pandas()"
        )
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
    table = table.set_axis(_names(table.columns), axis="columns")
    if index.nlevels == 1 and (
        _typed(index.to_series()).dtype.kind in "Mm"
        or (index.dtype.kind == "f" and index.name is None)
    ):
        table = table.drop(columns="time", errors="ignore").rename_axis("time").reset_index()
    elif any(index.names):
        table = table.reset_index(drop=set(index.names) <= set(table.columns))
    elif index.dtype.kind not in "iu":  # the labels of a distance matrix
        table = table.rename_axis("").reset_index()
    typed = [(str(name), _typed(values)) for name, values in table.items()]
    if "time" not in table.columns:  # reset_index calls an index with no name "index"
        typed = [
            ("time" if name in ("index", "level_0") and values.dtype.kind in "Mm" else name, values)
            for name, values in typed
        ]
    names, columns = zip(*(_column(*each) for each in typed), strict=True)
    written = pd.DataFrame(dict(enumerate(columns)))
    options = {"index": False, "header": headed and list(names), "lineterminator": "\n"}
    text = str(written.to_csv(**options))
    if any(mark in text for mark in ("#", "%", "//")) and _LIKE_A_COMMENT.search(text):
        return str(written.to_csv(quoting=csv.QUOTE_ALL, **options))
    return text


def _names(labels: Any) -> list[str]:
    """One name for each column. ``("QBER", "mean")``, as ``agg`` makes it, is the QBER."""
    names: list[str] = []
    for label in labels:
        parts = [str(part) for part in (label if isinstance(label, tuple) else [label])]
        if len(parts) == 2 and parts[1] in _STILL_READINGS and parts[0] not in names:
            del parts[1]
        names.append(" ".join(filter(None, parts)))
    return names


def _typed(values: Any) -> Any:
    """The column with any dates or durations in pandas' own types, however they were held."""
    import pandas as pd

    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    if values.dtype == object and (inferred := values.infer_objects()).dtype.kind in "Mm":
        return inferred
    if isinstance(values.dtype, pd.PeriodDtype):
        return values.dt.to_timestamp()
    if isinstance(values.dtype, pd.ArrowDtype) and values.dtype.kind in "Mm":
        if zone := getattr(values.dtype.pyarrow_dtype, "tz", None):
            return values.astype(pd.DatetimeTZDtype(values.dtype.pyarrow_dtype.unit, zone))
        return values.astype(values.dtype.numpy_dtype)
    return values


def _column(name: str, values: Any) -> tuple[str, Any]:
    """Durations and instants go as seconds, with that unit or their zone in the name."""
    import pandas as pd

    if values.dtype.kind in "Mm":
        name = _UNIT_IN_NAME.sub("", name)
        bare = _BRACKETS.sub("", name)
        if values.dtype.kind == "m":
            return f"{bare} [s]", values.dt.total_seconds()
        if values.dt.tz is not None:
            since_1970 = (values - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
            return f"{bare} [{_zone_name(name, values)}]", since_1970
    if values.dtype == object:
        return name, values.map(
            lambda x: json.dumps(x, default=str) if isinstance(x, dict | list) else x
        )
    return name, values


def _zone_name(name: str, dates: Any) -> str:
    zone = dates.dt.tz
    if key := getattr(zone, "key", None) or getattr(zone, "zone", None):  # zoneinfo's, or pytz's
        return str(key)
    if file := re.search(r"tzfile\('(?:.*zoneinfo/)?([A-Z][\w/+-]*)'", repr(zone)):  # dateutil's
        return file[1]
    dates = dates.dropna()
    if (dates.dt.tz_localize(None) - dates.dt.tz_convert(None)).nunique() > 1:
        raise InputError(
            f"the zone of column {shown(name)} changes its clocks, but has no name; give it one, "
            'as with tz_convert("Europe/Berlin")'
        )
    return f"UTC{dates.iloc[0]:%z}" if len(dates) else "UTC"
