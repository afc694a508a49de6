"""Which engine delivers a scenario's pairs."""

from __future__ import annotations

from collections.abc import Sequence

import simpy

from qcalsim.model.plan import Plan
from qcalsim.model.scenario import Scenario
from qcalsim.simulation.attempt_engine import AttemptEngine
from qcalsim.simulation.clock import AttemptClock
from qcalsim.simulation.flow import Engine, Flow
from qcalsim.simulation.window_engine import WindowEngine


def make_engine(scenario: Scenario, env: simpy.Environment, flows: Sequence[Flow]) -> Engine:
    """``flows`` is the scheduler's live list of flows in service."""
    clock = AttemptClock(scenario.attempt_rate)
    if scenario.engine == "attempt":
        return AttemptEngine(scenario, clock, env, flows)
    return WindowEngine(scenario, clock)


def engine_events(plan: Plan) -> float:
    """The engine's work in one simulated second, as a number of events of the same cost."""
    scenario = plan.system.scenario
    if scenario.engine == "attempt":
        return scenario.attempt_rate * (1 + sum(len(path.cycles) for path in plan.path_plans))
    return 0.0
