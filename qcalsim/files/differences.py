"""Where two documents first differ."""

from __future__ import annotations

from typing import Any

from qcalsim.errors import Key


def first_difference(
    old: Any, new: Any, key: Key = (), *, added_keys: bool = True
) -> tuple[Key, Any, Any] | None:
    """The place and both values; a missing key counts as None.

    Without ``added_keys``, keys that only ``new`` has are passed over: a later version may report
    more than an earlier one saved.
    """
    if old == new:
        return None
    if isinstance(old, dict) and isinstance(new, dict):
        parts = [
            (name, old.get(name), new.get(name)) for name in (old | new if added_keys else old)
        ]
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        parts = [(i, *pair) for i, pair in enumerate(zip(old, new, strict=True))]
    else:
        return key, old, new
    found = (first_difference(a, b, (*key, part), added_keys=added_keys) for part, a, b in parts)
    return next(filter(None, found), None)
