"""Overrides in words, for a what-if and for a user's own changes in advice."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qcalsim.errors import counted
from qcalsim.loading.named_links import link_and_rest, names_a_link
from qcalsim.loading.named_routines import name_and_rest, names_a_routine
from qcalsim.loading.overrides import split_key

_LONGEST_LIST = 4
_IN_SECONDS = ("time", "duration", "interval", "offset", "spread", "timeout", "delay")


def in_words(overrides: Mapping[str, Any]) -> str:
    """Such as "link Campus-Hut's calibration time at 0.5 s and schedule mode at spc"."""
    return " and ".join(_one(name, value) for name, value in overrides.items())


def _one(name: str, value: Any) -> str:
    key, owner = split_key(name), ""
    if names_a_link(key):
        link, key = link_and_rest(key)
        start = name.lower().find(link)  # the user's own spelling
        link = name[start : start + len(link)] if start >= 0 else link
        if link.count("-") == 1 and "–" not in link:
            link = link.replace("-", "–")
        owner = f"link {link}'s "
    elif names_a_routine(key):
        routine, key = name_and_rest(key)
        owner = f"routine {'.'.join(map(str, routine))}"
        if not key and value is None:
            return f"{owner} left out"
        owner = f"{owner}'s "
    elif key[:2] in (("links", "*"), ("routines", "*")):
        owner, key = f"every {str(key[0]).removesuffix('s')}'s ", key[2:]
    elif len(key) > 2 and isinstance(key[1], int):
        owner, key = f"{str(key[0]).removesuffix('s')} {key[1]}'s ", key[2:]
    elif key[0] == "link":
        owner, key = "the links' ", key[1:]
    what = owner + (" ".join(map(str, key)).replace("_", " ") or "settings")
    if value is None:
        return f"{what} left out"
    unit = " s" if what.endswith(_IN_SECONDS) and isinstance(value, int | float) else ""
    return f"{what} set to {_value(value)}{unit}"


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {_value(item)}".replace("_", " ") for key, item in value.items())
    if isinstance(value, list | tuple):
        if len(value) > _LONGEST_LIST or not value:
            return f"a list of {counted(len(value), 'item')}"
        return "; ".join(map(_value, value)) if isinstance(value[0], Mapping) else str(list(value))
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.6g}"
    return str(value) if isinstance(value, str | int) else "the one given"
