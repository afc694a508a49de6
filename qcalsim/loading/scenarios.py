"""Reading a scenario from a file, a bundled name or plain data."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from qcalsim.basics.validation import checked
from qcalsim.errors import InputError, dotted, shown, suggest
from qcalsim.io.documents import parse_json, parse_toml
from qcalsim.io.folders import WRITTEN
from qcalsim.io.text import format_suffix, read_text, user_path
from qcalsim.loading.bundled import bundled_paths
from qcalsim.loading.error_places import locating_errors
from qcalsim.loading.named_links import LinkFinder, naming_the_link
from qcalsim.loading.named_routines import entry_keys, names_a_routine
from qcalsim.loading.overrides import override, split_key
from qcalsim.loading.resolve import resolve
from qcalsim.scenario.scenario import Origin, Scenario
from qcalsim.scenario.schedule import Schedule

_ALLOCATOR, _OBJECTIVE = ("schedule", "allocator"), ("schedule", "objective")

Source = Scenario | Mapping[str, Any] | str | os.PathLike[str]


def load(source: Source, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """A checked scenario from a path, a bundled name, a dict or another scenario.

    ``overrides`` sets dotted keys, as in ``{"schedule.allocator": "min"}``; None removes one.
    """
    scenario = read_scenario(source, overrides)
    resolve(scenario)  # a wrong name or route should show now, not at first use
    return scenario


def read_scenario(source: Source, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """As ``load``, but it checks only the keys and does not build the network."""
    if overrides and not (
        isinstance(overrides, Mapping) and all(isinstance(key, str) for key in overrides)
    ):
        raise InputError(f'overrides are a dict such as {{"seed": 2}}, not {shown(overrides)}')
    if isinstance(source, Scenario) and not overrides:
        return source
    data, origin = _document(source)
    with locating_errors(origin):
        keys = {split_key(name): value for name, value in (overrides or {}).items()}
    origin = replace(origin, overridden=origin.overridden | {dotted(key) for key in keys})
    with locating_errors(origin):
        if ("replications",) in keys:
            keys = {("settle",): None, **keys}
        if _OBJECTIVE in keys and _only_spells_out_allocator(source, data, origin):
            data = override(data, _ALLOCATOR, None)  # the default depends on the objective
        finder = LinkFinder(origin)
        for key, value in keys.items():
            data, place = finder.place(data, key)
            for each in entry_keys(data, place) if names_a_routine(place) else [place]:
                data = override(data, each, value)
                origin = replace(origin, overridden=origin.overridden | {dotted(each)})
    with locating_errors(origin):
        try:
            scenario = checked(Scenario, data)
        except InputError as error:
            raise naming_the_link(error, data) from None
    if _ALLOCATOR in keys:
        origin = replace(origin, names_allocator=keys[_ALLOCATOR] is not None)
    elif not isinstance(source, Scenario):
        origin = replace(origin, names_allocator=_names_allocator(scenario.schedule))
    scenario._origin = origin
    return scenario


def _names_allocator(schedule: Schedule) -> bool:
    given = schedule.model_fields_set
    saved = given == set(Schedule.model_fields)  # a saved scenario spells out every default
    return "allocator" in given and not saved


def _only_spells_out_allocator(source: Source, data: Any, origin: Origin) -> bool:
    """Whether the allocator in ``data`` is a default that was written out, and nobody's choice."""
    try:
        schedule = source.schedule if isinstance(source, Scenario) else Schedule(**data["schedule"])
    except (InputError, KeyError, TypeError, ValueError):
        return False
    named = origin.names_allocator or _names_allocator(schedule)
    return not named and schedule.allocator == schedule.default_allocator


def _document(source: Source) -> tuple[Any, Origin]:
    if isinstance(source, Scenario):
        return source.to_dict(), source._origin
    if isinstance(source, Mapping):
        return source, Origin(folder=Path.cwd())
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a scenario is a path, a bundled name or a dict, not {shown(source)}")
    path = name = user_path(source)
    if not os.path.exists(path) or os.path.isdir(path):
        bundled = bundled_paths()
        if str(name).lower() in bundled:
            path = bundled[str(name).lower()]
        elif not os.path.exists(path):
            hint = suggest(name.stem, bundled) or "; `qcalsim examples` lists the bundled ones"
            raise InputError(f"no such file or bundled scenario{hint}", file=str(name))
        elif (path / WRITTEN).is_file():
            cause = f"this is a saved folder; replay it, or name its scenario, {name / WRITTEN}"
            raise InputError(cause, file=str(name))
    text = read_text(path)
    folder = path.absolute().parent
    if format_suffix(path) != ".json" and not text.lstrip().startswith("{"):
        return parse_toml(text, str(name)), Origin(str(name), text, folder)
    data = parse_json(text, str(name))
    if not isinstance(data, dict):
        raise InputError("a scenario is a JSON object, with keys", file=str(name))
    data.pop("$schema", None)
    return data, Origin(str(name), "", folder)
