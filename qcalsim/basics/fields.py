"""The value types of scenario keys, and the base class of every scenario table."""

from __future__ import annotations

import math
import numbers
import os
import re
from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    WithJsonSchema,
    model_validator,
)

from qcalsim.basics.durations import TIME_UNITS, duration_text, is_duration
from qcalsim.basics.frames import named
from qcalsim.basics.ticks import LONGEST_TIME
from qcalsim.basics.wall_clock import to_zone
from qcalsim.errors import InputError, shown, suggest

_UNITS = {"": "1", **TIME_UNITS}
_TIME = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,3})?)\s*([^\W\d]*)")


def number(value: Any) -> float:
    if isinstance(value, bool) or is_duration(value) or not isinstance(value, numbers.Real):
        raise ValueError(f"must be a number, not {shown(value)}")
    size: Any = abs(value if isinstance(value, numbers.Rational) else float(value))
    if not size < 1e300:  # a whole number may be too large to become a float
        raise ValueError(f"must be a finite number, not {shown(value)}")
    return float(value)


def whole(value: Any) -> int:
    if number(value) != math.floor(number(value)):
        raise ValueError(f"must be a whole number, not {shown(value)}")
    return int(value)


def seconds(value: Any) -> float:
    """A number of seconds, a duration, or text such as ``"130 ms"`` or ``"1.5 h"``."""
    value = duration_text(value)
    if isinstance(value, str):
        match = _TIME.fullmatch(value.strip().lower())
        if not match or match[2] not in _UNITS:
            raise ValueError(
                f'{shown(value)} is not a time; write seconds, or a value such as "130 ms" '
                "(units: ns, us, ms, s, min, h, d)"
            )
        value = float(Decimal(match[1]) * Decimal(_UNITS[match[2]]))
    if number(value) > LONGEST_TIME:
        raise ValueError(f"must be at most {LONGEST_TIME:g} s, not {shown(value)}")
    return float(value)


def duration_as_seconds(value: Any) -> Any:
    """For an argument that is in seconds: a duration becomes those, and anything else stays."""
    try:
        return seconds(value) if is_duration(value) else value
    except ValueError as error:
        raise InputError(str(error)) from None


def _name(value: Any) -> str:
    if isinstance(value, tuple) and value:  # a node of one of networkx's grids
        return "_".join(map(_name, value))
    if isinstance(value, bool) or not isinstance(value, str | numbers.Integral) or value == "":
        raise ValueError(f"must be a node's name, not {shown(value)}")
    return str(value)


def _date(value: Any) -> str:
    try:
        return str(datetime.fromisoformat(str(value).strip() if not isinstance(value, int) else ""))
    except ValueError:
        raise ValueError(f'must be a date such as "2025-03-01 22:00", not {shown(value)}') from None


def _zone(value: Any) -> str:
    return str(to_zone(str(value)))


def _path(value: Any) -> Any:
    value = os.fspath(value) if isinstance(value, os.PathLike) else named(value)
    if isinstance(value, str) and (not value.strip() or "\0" in value):
        raise ValueError(f"must be a file's path, not {value!r}")
    return value


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


_TIME_SCHEMA = WithJsonSchema({"type": ["number", "string"]})

Number = Annotated[float, BeforeValidator(number)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(number)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(number)]
Probability = Annotated[float, Field(ge=0, le=1), BeforeValidator(number)]
Whole = Annotated[int, Field(ge=0), BeforeValidator(whole)]
Count = Annotated[int, Field(ge=1), BeforeValidator(whole)]
Time = Annotated[float, Field(ge=0), BeforeValidator(seconds), _TIME_SCHEMA]
Period = Annotated[float, Field(ge=1e-9), BeforeValidator(seconds), _TIME_SCHEMA]
Name = Annotated[str, BeforeValidator(_name), WithJsonSchema({"type": ["string", "integer"]})]
Date = Annotated[str, BeforeValidator(_date)]
Zone = Annotated[str, BeforeValidator(_zone)]
FilePath = Annotated[str, BeforeValidator(_path), AfterValidator(named)]
"""In Python, a DataFrame may stand for a table file."""
Flag = StrictBool
AnyCase = BeforeValidator(_lower)
"""Annotates a ``Literal`` so that its words are accepted in any letter case."""


def tagged(tag: str, default: str | None = None) -> BeforeValidator:
    """Annotates a union of tables told apart by ``tag``, so that the tag may be in any case."""

    def fold(value: Any) -> Any:
        if not isinstance(value, Mapping):
            return value
        table = {(tag if _lower(key) == tag else key): item for key, item in value.items()}
        names_a_plugin = default is not None and "plugin" in map(_lower, table)
        chosen = _lower(table.get(tag, "plugin" if names_a_plugin else default))
        return table if chosen is None else {**table, tag: chosen}

    return BeforeValidator(fold)


class Section(BaseModel):
    """A table of a scenario: immutable, with keys in any letter case and no unknown key."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", use_attribute_docstrings=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        known, table = cls.model_fields, {}
        for given, value in data.items():
            key = _lower(str(given))
            if key not in known:
                hint = suggest(key, known) or f"; the keys here are {', '.join(known)}"
                raise InputError(f"unknown key{hint}", (str(given),))
            if key in table:
                raise InputError("is given twice", (str(given),))
            table[key] = value
        return table

    def given(self) -> dict[str, Any]:
        """The keys that have a value."""
        return {key: value for key, value in self if value is not None}
