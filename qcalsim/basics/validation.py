"""Checking data against a table's keys, with pydantic's faults put in plain words."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from qcalsim.errors import InputError, Key, shown, suggest

Table = TypeVar("Table", bound=BaseModel)

_RULES = {
    "greater_than": "must be above {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be below {lt:g}",
    "less_than_equal": "must be at most {le:g}",
    "literal_error": "must be {expected}",
    "string_type": "must be text",
    "bool_type": "must be true or false",
    "tuple_type": "must be a list",
    "too_long": "must have {max_length} items",
    "too_short": "must have at least {min_length} items",
    "model_type": "must be a table",
    "model_attributes_type": "must be a table",
    "dict_type": "must be a table",
}


def checked(kind: type[Table], data: Any) -> Table:
    """``data`` as a ``kind``, or an ``InputError`` for its first fault."""
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        # A misspelt key is the cause of the required one that then goes missing.
        fault = min(error.errors(), key=lambda fault: fault["type"] == "missing")
        raise _explain(dict(fault), data) from None


def _explain(fault: dict[str, Any], data: Any) -> InputError:
    kind, context, value = fault["type"], fault.get("ctx", {}), fault["input"]
    key = _real_key(fault["loc"], data, kind == "missing")
    if isinstance(inner := context.get("error"), InputError):
        return InputError(inner.cause, key + inner.key, inner.file, inner.line)
    if inner is not None:
        return InputError(str(inner), key)
    if kind == "missing":
        if isinstance(key[-1], int):
            return InputError(f"has too few items: {shown(value)}", key[:-1])
        return InputError("is required", key)
    if kind.startswith("union_tag"):
        key = (*key, context["discriminator"].strip("'"))
        if kind == "union_tag_not_found":
            return InputError("is required", key)
        tags = context["expected_tags"]
        hint = suggest(context["tag"], tags.replace("'", "").split(", "))
        return InputError(f"must be one of {tags}, not {shown(context['tag'])}{hint}", key)
    rule = _RULES[kind].format(**context) if kind in _RULES else fault["msg"].lower()
    return InputError(f"{rule}, not {shown(value)}", key)


def _real_key(location: Key, data: Any, missing: bool) -> Key:
    """pydantic's location without the names that it gives to the members of a union."""
    key: list[str | int] = []
    skipped_tag = False
    for depth, part in enumerate(location, 1):
        if isinstance(data, Mapping):
            data = {str(name).strip().lower(): value for name, value in data.items()}
            tags = [str(data[tag]).strip().lower() for tag in ("kind", "model") if tag in data]
            # A member's name can also be one of its keys, as with `kind = "drift"`.
            if not skipped_tag and part in tags:
                skipped_tag = True
                continue
        skipped_tag = False
        there = part in data if isinstance(data, dict) else isinstance(part, int)
        if there or (missing and depth == len(location)):
            key.append(part)
            try:
                data = data[part]
            except (LookupError, TypeError):
                data = None
    return tuple(key)
