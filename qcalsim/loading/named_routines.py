"""Overrides that name a routine, such as ``routines.timing.calibration_time``."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qcalsim.basics.validation import checked
from qcalsim.errors import InputError, Key
from qcalsim.loading.overrides import split_key
from qcalsim.loading.routines import find_routine
from qcalsim.scenario.routines import Routine
from qcalsim.scenario.scenario import Scenario


def names_a_routine(key: Key) -> bool:
    """Whether the key goes by a routine's name, and not by its place in `[[routines]]`."""
    return key[0] == "routines" and len(key) > 1 and isinstance(key[1], str) and key[1] != "*"


def name_and_rest(key: Key) -> tuple[Key, Key]:
    """The parts of such a key that name the routine, and the routine's own key that follows."""
    end = next((i for i in range(2, len(key)) if key[i] in Routine.model_fields), len(key))
    return key[1:end], key[end:]


def entry_keys(data: Mapping[str, Any], key: Key) -> list[Key]:
    """The keys into `[[routines]]` that make the change in every place that has the routine. With
    no key of its own, as in ``routines.timing``, they are its whole entries, last first."""
    listed = {name: table for name, table in data.items() if str(name).lower() == "routines"}
    entries = checked(Scenario, listed).routines or ()
    wanted, rest = name_and_rest(key)
    own = {i: x for i, x in enumerate(entries) if split_key(x.name) == wanted}
    if not own and any(split_key(x.name) == key[1:2] for x in entries):
        return [(*place, *key[2:]) for place in entry_keys(data, key[:2])]  # a key that is unknown
    if not own:
        name = ".".join(map(str, wanted))
        find_routine(name, dict.fromkeys(x.name for x in entries), ("routines", name))
        raise InputError("name one of the routine's keys, such as calibration_time", key)
    if rest and not all(entry.has_place for entry in own.values()):
        # An entry for one place takes every key that it lacks from the entry for all.
        own = {i: x for i, x in own.items() if not x.has_place or rest[0] in x.given()}
    return [("routines", i, *rest) for i in sorted(own, reverse=True)]
