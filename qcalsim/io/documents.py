"""TOML and JSON text as plain data, and the line on which a key stands."""

from __future__ import annotations

import json
import os
import re
import sys
import tomllib
from collections import Counter
from typing import Any

from qcalsim.errors import InputError, Key

NESTING_VARIABLE = "QCALSIM_MAX_NESTING"
_NESTING = 32
_BRACKETS = re.compile(
    r'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'|#[^\n]*|([\[\]{}])'''
)


def max_nesting() -> int:
    value = os.environ.get(NESTING_VARIABLE, str(_NESTING))
    if not value.isdecimal():
        raise InputError(f"{NESTING_VARIABLE} must be a whole number, not {value!r}")
    return min(int(value), sys.getrecursionlimit() // 5)


def too_deep(name: str | None, line: int | None) -> InputError:
    return InputError(
        f"it is nested more than {max_nesting()} levels deep; to raise the limit, set the "
        f"environment variable {NESTING_VARIABLE}",
        file=name,
        line=line,
    )


def check_nesting(text: str, name: str | None) -> None:
    """Refuse deep brackets before a recursive parser meets them."""
    depth, limit = 0, max_nesting()
    for match in _BRACKETS.finditer(text):
        if match[1]:
            depth += 1 if match[1] in "[{" else -1
            if depth > limit:
                raise too_deep(name, text.count("\n", 0, match.start()) + 1)


def parse_json(text: str, name: str) -> Any:
    def table(items: list[tuple[str, Any]]) -> dict[str, Any]:
        data = dict(items)
        if len(data) < len(items):
            twice = Counter(key for key, _ in items).most_common(1)[0][0]
            raise InputError("is given twice", (twice,), name)
        return data

    check_nesting(text, name)
    try:
        return json.loads(text, object_pairs_hook=table)
    except json.JSONDecodeError as error:
        cause = f"not valid JSON: {error.msg} (column {error.colno})"
        raise InputError(cause, file=name, line=error.lineno) from None
    except InputError:
        raise
    except ValueError as error:  # an integer of thousands of digits
        raise InputError(f"not valid JSON: {error}", file=name) from None


def parse_toml(text: str, name: str) -> dict[str, Any]:
    check_nesting(text, name)
    if dots := re.search(rf"^[ \t\[]*+(?:[\w\"' -]++\.){{{max_nesting()}}}", text, re.MULTILINE):
        raise too_deep(name, text.count("\n", 0, dots.start()) + 1)
    try:
        return tomllib.loads(text)
    except ValueError as error:
        place = re.search(r" \(at line (\d+), (column \d+)\)", str(error))
        if not place:
            last = text.rstrip().count("\n") + 1
            raise InputError(f"not valid TOML: {error}", file=name, line=last) from None
        cause = f"not valid TOML: {str(error)[: place.start()]} ({place[2]})"
        raise InputError(cause, file=name, line=int(place[1])) from None


def toml_line(text: str, key: Key) -> int | None:
    """The line that sets ``key``, or else its nearest parent. None if that is not clear."""
    wanted = tuple(part.lower() if isinstance(part, str) else part for part in key)
    table: Key = ()
    seen: Counter[Key] = Counter()
    best, found = 0, None
    for number, line in enumerate(text.lower().split("\n"), 1):
        if header := re.match(r"\s*(\[\[?)\s*([\w.]+)\s*\]", line):
            table = tuple(header[2].split("."))
            if header[1] == "[[":
                seen[table] += 1
                table = (*table, seen[table] - 1)
            here = table
        elif setting := re.match(r"\s*([\w.-]+)\s*=", line):
            here = (*table, *setting[1].split("."))
        else:
            continue
        if len(here) > best and wanted[: len(here)] == here:
            best, found = len(here), number
    return found
