"""Planning, from any source of a scenario."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

from qcalsim.loading.error_places import locating_errors
from qcalsim.loading.networks import graph_tables
from qcalsim.loading.own_code import OwnCode
from qcalsim.loading.resolve import resolve
from qcalsim.loading.scenarios import Source, load, read_scenario
from qcalsim.physics.drift import DriftProcess
from qcalsim.planning.plan import Plan
from qcalsim.planning.problem import Allocator
from qcalsim.planning.scenario_plan import scenario_plan
from qcalsim.policies.base import CalibrationPolicy
from qcalsim.policies.polled import Policy
from qcalsim.protocols.base import DeliveryProtocol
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
    scenario: Source,
    allocator: Allocator | str | None = None,
    *,
    policy: CalibrationPolicy | Policy | None = None,
    protocol: DeliveryProtocol | None = None,
    drift: DriftProcess | None = None,
    allow_plugins: bool = False,
) -> Plan:
    """Choose when each link calibrates, and predict what that delivers. Nothing is simulated.

    ``allocator``, a name or a function, overrides the scenario's. ``policy``, ``protocol`` and
    ``drift`` are your own objects, as for ``simulate``; the plan keeps them.
    """
    own = OwnCode(None, policy, protocol, drift, allow_plugins=allow_plugins)
    return plan_of(prepare(scenario, allocator, own))


def prepare(source: Source, allocator: Allocator | str | None, own: OwnCode) -> System:
    """The resolved system, with the user's own code in place."""
    overrides: dict[str, Any] = {}
    if isinstance(allocator, str):
        overrides["schedule.allocator"] = allocator
    else:
        own = replace(own, allocator=allocator)
    scenario = read_scenario(source, overrides)
    if own.policy is not None and scenario.policy is None:
        scenario = read_scenario(scenario, {"policy": {}})
    return resolve(scenario, own)


def plan_of(system: System) -> Plan:
    with locating_errors(system.scenario._origin):
        return scenario_plan(system)
