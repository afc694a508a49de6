"""Planning, from any source of a scenario."""

from __future__ import annotations

import warnings
from typing import Any

from qcalsim.errors import InputError
from qcalsim.loading.error_places import locating_errors
from qcalsim.loading.networks import graph_tables
from qcalsim.loading.plugins import import_plugin
from qcalsim.loading.resolve import resolve
from qcalsim.loading.scenarios import Source, load, read_scenario
from qcalsim.planning.epochs import scenario_plan
from qcalsim.planning.plan import Plan
from qcalsim.planning.problem import Allocator
from qcalsim.scenario.scenario import Scenario
from qcalsim.scenario.system import System


def from_networkx(graph: Any, **keys: Any) -> Scenario:
    """A scenario on a networkx graph; ``keys`` are its other keys, such as ``demands``.

    Edge attributes named like link keys set them. A node ``(1, 2)`` is named ``"1_2"``.
    """
    tables = graph_tables(graph)
    for key in tables.keys() & keys.keys():
        warnings.warn(f"The graph's own {key} are not used, since {key}= is given.", stacklevel=2)
    return load({**tables, **keys})


def allocate(
    scenario: Source, allocator: Allocator | str | None = None, *, allow_plugins: bool = False
) -> Plan:
    """The plan and its predictions. ``allocator``, a name or a function, overrides."""
    system, function = prepare(scenario, allocator, allow_plugins)
    with locating_errors(system.scenario._origin):
        return scenario_plan(system, function)


def prepare(
    source: Source, allocator: Allocator | str | None, allow_plugins: bool
) -> tuple[System, Allocator | None]:
    """The resolved system, and the user's own allocator if there is one."""
    named = isinstance(allocator, str)
    system = resolve(read_scenario(source, {"schedule.allocator": allocator} if named else None))
    schedule, origin = system.scenario.schedule, system.scenario._origin
    function = None if isinstance(allocator, str) else allocator
    key = ("schedule", "allocator")
    with locating_errors(origin):
        if schedule.mode != "uspc":
            if function:
                raise InputError(
                    f"an allocator needs uspc, not {schedule.mode}", ("schedule", "mode")
                )
        elif function is None and ":" in schedule.allocator:
            function = import_plugin(schedule.allocator, key, allow_plugins, origin.folder)
    return system, function
