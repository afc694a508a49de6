"""Which link key a column or an edge attribute sets, however a program has spelt its name."""

from __future__ import annotations

from typing import Any, get_args

from qcalsim.basics.fields import Section
from qcalsim.io.tables.columns import Column, column, heading
from qcalsim.io.tables.layout import fold
from qcalsim.physics.link import LinkSettings

TOTAL_LOSS = ("total_loss",)
"""Stands for the loss of a whole link in dB, for which a scenario has no key."""

_ALIASES = {
    **dict.fromkeys(["dist", "distance", "len", "km", "fibre_length", "fiber_length"], "length"),
    "link_length": "length",
    "attenuation": "loss",
}
_WHOLE_LINK = ("totalloss", "totalattenuation", "spanloss", "linkloss", "losstotal")
_LOSSES = ("loss", "attenuation", "fibreloss", "fiberloss", *_WHOLE_LINK)
# Each unit as it ends a name that has lost its punctuation.
_LENGTH_UNITS = {"km": "km", "m": "m", "mi": "mi", "miles": "mi", "metres": "m", "meters": "m"}
_LOSS_UNITS = {"db": "db", "dbkm": "db/km", "dbperkm": "db/km", "dbperm": "db/m"}
_TIME_UNITS = {unit: unit for unit in ("ns", "us", "ms", "s", "min", "h")}
_RATE_UNITS = {f"per{unit}": unit for unit in _TIME_UNITS} | {"hz": "hz"}


def link_column(name: str) -> Column | None:
    """The key that ``name`` sets, with the unit that it states."""
    word, unit = heading(name)
    if (word, unit) == ("km", ""):
        return Column(("length",), "km")
    found = column(name, LinkSettings, _ALIASES) or _RUN_TOGETHER.get(fold(word))
    if found is None and unit and fold(word) in _LOSSES:
        found = Column(("loss",))
    if found is None:
        return None
    unit = unit or found.unit
    if found.key in (("loss",), TOTAL_LOSS) and unit:
        return Column(TOTAL_LOSS if unit == "db" else ("loss",), unit)
    return Column(found.key, unit)


def _part_names(annotation: Any) -> set[str]:
    """The keys of every table that a field may hold."""
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return set(annotation.model_fields)
    return {name for inner in get_args(annotation) for name in _part_names(inner)}


def _run_together() -> dict[str, Column]:
    """Names without punctuation: igraph saves ``drift_rate`` as ``driftrate``."""
    keys: dict[str, tuple[str, ...]] = {fold(alias): (key,) for alias, key in _ALIASES.items()}
    for name, field in LinkSettings.model_fields.items():
        keys[fold(name)] = (name,)
        keys |= {fold(name + part): (name, part) for part in _part_names(field.annotation)}
    names = {word: Column(key) for word, key in keys.items()}
    for word, key in keys.items():
        names |= {word + ending: Column(key, unit) for ending, unit in _units(key).items()}
    for word in _LOSSES:
        names |= {word + ending: Column(("loss",), unit) for ending, unit in _LOSS_UNITS.items()}
    return names | {word: Column(TOTAL_LOSS) for word in _WHOLE_LINK}


def _units(key: tuple[str, ...]) -> dict[str, str]:
    if key == ("length",):
        return _LENGTH_UNITS
    if key[-1] == "rate":
        return _RATE_UNITS
    return _TIME_UNITS if Column(key).is_time else {}


_RUN_TOGETHER = _run_together()
