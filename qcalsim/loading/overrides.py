"""Changing a scenario's keys from outside, as ``--set`` does."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import BaseModel

from qcalsim.basics.durations import duration_text
from qcalsim.errors import InputError, Key, shown
from qcalsim.io.documents import max_nesting, parse_toml, too_deep
from qcalsim.notes import quoted
from qcalsim.scenario.sweep import Span, Sweep, arranged


def parse_settings(settings: Iterable[str], flag: str = "--set") -> dict[str, Any]:
    """``KEY=VALUE`` texts. A value is read as TOML, or else taken as plain text."""
    overrides: dict[str, Any] = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not key or not equals:
            raise InputError(f"expected KEY=VALUE, not {shown(setting)}", file=flag)
        overrides.pop(key, None)  # the last one given is applied last
        overrides[key] = _value(text)
    return overrides


def _value(text: str) -> Any:
    if re.fullmatch(r"\d+_\d\d?", text):  # a node of a grid, though TOML reads 1_2 as twelve
        return text
    try:
        table = parse_toml(f"value = {text}", "--set")
    except InputError:
        return None if text.lower() == "null" else text
    return table["value"] if len(table) == 1 else text


def split_key(name: str) -> Key:
    """``demands[0].source``, or ``demands.0.source``, as its parts."""
    parts = re.findall(r"[^.\[\]]+", name.strip().lower())
    if len(parts) > max_nesting():
        raise too_deep(None, None)
    if not parts:
        raise InputError(f"{shown(name)} is not a key")
    return tuple(int(part) if part.isdecimal() else part for part in parts)


def override(data: Any, key: Key, value: Any, done: Key = ()) -> Any:
    """A copy of ``data`` with ``key`` set. None removes a key or an item. In a list, ``*`` is every
    item, and the number after the last adds one."""
    if not key:
        return duration_text(value)
    part, rest, here = key[0], key[1:], (*done, key[0])
    if isinstance(data, BaseModel):
        data = data.model_dump(exclude_none=True)
    if done == ("sweep",) and part not in Sweep.model_fields and isinstance(data, Mapping | None):
        return _override_axis(arranged(data or {}), key, value)
    if data is None and part in (0, "*") and not rest:
        data = []
    if isinstance(data, list | tuple):
        if part == len(data) and not rest and value is not None:
            return [*data, value]
        if part != "*" and not (isinstance(part, int) and part < len(data)):
            raise InputError(f"no such item: the list has {len(data)}, counted from 0", here)
        if value is None and not rest:
            return [item for i, item in enumerate(data) if part not in ("*", i)]
        return [
            override(item, rest, value, here) if part in ("*", i) else item
            for i, item in enumerate(data)
        ]
    if not isinstance(data, Mapping | None):
        raise InputError(f"is {shown(data)}, which has no key {part!r}", done)
    if isinstance(part, int):
        raise InputError("is not a list in this scenario", done)
    table = {(part if str(k).lower() == part else k): v for k, v in (data or {}).items()}
    table[part] = override(table.get(part), rest, value, here)
    if table[part] is None:
        del table[part]
    return table


def _override_axis(sweep: dict[str, Any], key: Key, value: Any) -> dict[str, Any]:
    """Under `sweep`, the rest of a key is itself one key: the one that is swept."""
    axes = {**sweep.pop("grid"), **sweep.pop("spans")}
    names = {split_key(name): name for name in axes}
    if key[-1] in Span.model_fields and isinstance(axes.get(names.get(key[:-1])), Mapping):
        key, value = key[:-1], {**axes[names[key[:-1]]], key[-1]: value}
    axes[names.get(key, ".".join(map(str, key)))] = value
    return {**sweep, "grid": {name: axis for name, axis in axes.items() if axis is not None}}


def as_flags(overrides: Mapping[str, Any]) -> str:
    """The ``--set`` flags that give these overrides, quoted for any shell where that can be."""
    flags = []
    for key, value in overrides.items():
        text = f"{key}={value if isinstance(value, str) else _toml(value)}"
        flags.append(f"--set {quoted(text)}")
    return " ".join(flags)


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        parts = (f"{_toml(k)} = {_toml(v)}" for k, v in value.items() if v is not None)
        return f"{{{', '.join(parts)}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    text = json.dumps(duration_text(value), ensure_ascii=False, default=str)
    # Shells disagree on double quotes within a word, and TOML's literal strings need none.
    return f"'{text[1:-1]}'" if re.fullmatch(r'"[^\'\\]*"', text) else text
