"""Which engine delivers a scenario's pairs."""

from __future__ import annotations

from collections.abc import Sequence

import simpy

from qcalsim.planning.plan import Plan
from qcalsim.protocols.engines.attempt import AttemptEngine
from qcalsim.protocols.engines.stepping import SteppingEngine
from qcalsim.protocols.engines.window import WindowEngine
from qcalsim.scenario.scenario import Scenario
from qcalsim.simulation.clock import AttemptClock
from qcalsim.simulation.flow import Engine, Flow

# The cost of one link pair in the compiled loop, which looks at every link for the next event.
_EVENTS_PER_PAIR, _EVENTS_PER_PAIR_AND_LINK = 0.04, 0.002


def make_engine(scenario: Scenario, env: simpy.Environment, flows: Sequence[Flow]) -> Engine:
    """``flows`` is the scheduler's live list of flows in service."""
    clock = AttemptClock(scenario.attempt_rate)
    if scenario.engine == "attempt":
        reference = SteppingEngine if scenario.protocol.stores else AttemptEngine
        return reference(scenario, clock, env, flows)
    if scenario.protocol.stores:
        from qcalsim.protocols.engines.skipping import SkippingEngine  # loads numba

        return SkippingEngine(scenario, clock)
    return WindowEngine(scenario, clock)


def engine_events(plan: Plan) -> float:
    """The engine's work in one simulated second, as a number of events of the same cost."""
    scenario = plan.system.scenario
    if scenario.engine == "attempt":
        return scenario.attempt_rate * (1 + sum(len(path.cycles) for path in plan.path_plans))
    if scenario.protocol.stores:
        return scenario.attempt_rate * sum(
            skipping_events(scenario, [cycle.link.success * cycle.duty for cycle in path.cycles])
            for path in plan.path_plans
            if path.served
        )
    return 0.0


def skipping_events(scenario: Scenario, chances: Sequence[float]) -> float:
    """Roughly, for one slot. A link makes a pair no more often than its last one is used up."""
    cutoffs = [j.cutoff for j in scenario.protocol.joins(len(chances)) if j.cutoff is not None]
    freed = min(chances) + (1 / (min(cutoffs) + 1) if cutoffs else 0.0)
    beside = [0.0, *chances, 0.0]
    made = sum(
        min(chance, freed + (1 - scenario.swap.success) * (beside[i] + beside[i + 2]))
        for i, chance in enumerate(chances)
    )
    return made * (_EVENTS_PER_PAIR + _EVENTS_PER_PAIR_AND_LINK * len(chances))
