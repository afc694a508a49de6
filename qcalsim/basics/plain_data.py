"""Rows of results as strict JSON data or as a DataFrame."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from qcalsim.basics.durations import duration_text, is_duration

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]
"""One line of a table, as JSON and CSV hold it."""

# The types of numbers in saved documents, which are checked when a folder is opened.
Real = Annotated[float, Field(allow_inf_nan=False)]
PositiveReal = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Index = Annotated[int, Field(ge=0)]


def plain(value: Any) -> Any:
    """Built-in types only, with None for anything infinite or undefined."""
    if value is None or type(value) in (str, int):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if is_duration(value):
        return duration_text(value)
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value


def frame(rows: Sequence[Mapping[str, Any]] | Mapping[str, Any]) -> pd.DataFrame:
    """A DataFrame from rows or from columns. pandas is slow to import, so it waits until here."""
    import pandas as pd

    return pd.DataFrame(rows)
