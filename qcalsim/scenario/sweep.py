"""The `[sweep]` table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from qcalsim.basics.durations import duration_text, is_duration
from qcalsim.basics.fields import AnyCase, Count, Flag, Number, Section, seconds
from qcalsim.basics.frames import is_frame, named
from qcalsim.errors import InputError, shown, suggest

_End = Annotated[
    Number, BeforeValidator(lambda x: seconds(x) if isinstance(x, str) or is_duration(x) else x)
]


class Span(Section):
    """Evenly spaced values for a swept key, in place of a list."""

    first: _End
    """The first value: a number, or a time such as "10 ms"."""
    last: _End
    """The last value."""
    count: Count
    """How many values."""
    scale: Annotated[Literal["linear", "log"], AnyCase] = "linear"
    """Equal steps (linear, the default) or equal ratios (log)."""

    @model_validator(mode="after")
    def _positive(self) -> Span:
        if self.scale == "log" and min(self.first, self.last) <= 0:
            raise ValueError("a log scale needs first and last above 0")
        return self

    def values(self) -> tuple[float, ...]:
        """Rounded, so that a finer span meets a coarser one's values exactly."""
        spaced = np.geomspace if self.scale == "log" else np.linspace
        return tuple(float(f"{x:.12g}") for x in spaced(self.first, self.last, self.count))


class Sweep(Section):
    """`[sweep]`: what `qcalsim sweep` varies. A dotted key with a list belongs to `grid`."""

    model_config = ConfigDict(json_schema_extra={"additionalProperties": True})

    grid: dict[str, tuple[Any, ...]] = Field(default_factory=dict)
    """Scenario keys, each with a list of values. Every combination is run."""
    spans: dict[str, Span] = Field(default_factory=dict)
    """Keys of the grid whose values are given as `{ first, last, count, scale }`."""
    points: tuple[dict[str, Any], ...] = ()
    """A list of points, each a table of keys and values. Each is combined with the grid."""
    simulate: Flag = True
    """Simulate every point (the default), or give predictions only."""
    same_seed: Flag = False
    """Give every point the scenario's seed. By default each has one made from its values.
    If `seed` is swept, every point has the seed listed, so that methods meet the same instances."""

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        return arranged(data) if isinstance(data, Mapping) else data


def arranged(table: Mapping[str, Any]) -> dict[str, Any]:
    """A `[sweep]` table as written, with its swept keys gathered under `grid` and `spans`."""
    own: dict[str, Any] = {}
    swept: list[tuple[str, Any]] = []
    for given, value in table.items():
        key = str(given).strip().lower()
        if key in ("grid", "spans") and isinstance(value, Mapping):
            swept += value.items()
        elif key in Sweep.model_fields:
            own[key] = _data(value)
        else:
            swept.append((key, value))
    axes: dict[str, dict[str, Any]] = {"grid": {}, "spans": {}}
    for key, values in _axes(swept):
        if key in axes["grid"] or key in axes["spans"]:
            raise InputError("is given twice", (key,))
        axes["spans" if isinstance(values, Mapping) else "grid"][key] = values
    return axes | own


def _axes(items: Iterable[tuple[str, Any]], prefix: str = "") -> Iterable[tuple[str, Any]]:
    """TOML reads an unquoted dotted key as nested tables; this joins it up again."""
    for given, value in items:
        key, value = prefix + str(given).strip().lower(), _data(value)
        if isinstance(value, Mapping):
            parts = {str(part).lower() for part in value}
            if parts & {"first", "last"}:
                yield key, value
            else:
                yield from _axes(value.items(), f"{key}.")
        elif not isinstance(value, list):
            hint = suggest(key, Sweep.model_fields) or "; or write { first, last, count }"
            raise InputError(f"must be a list of values, not {shown(value)}{hint}", (key,))
        elif not value:
            raise InputError("has no values", (key,))
        else:
            yield key, value


def _data(value: Any) -> Any:
    """Arrays, ranges, durations and typed tables as plain data."""
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", exclude_none=True)
    if is_frame(value) and value.ndim == 2:
        return named(value)
    if is_duration(value):
        return duration_text(value)
    if isinstance(value, np.datetime64):
        return str(value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "mM":  # tolist gives nanoseconds
        return [_data(item) for item in value] if value.ndim else _data(value[()])
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _data(item) for key, item in value.items()}
    return [_data(item) for item in value] if isinstance(value, list | tuple | range) else value
