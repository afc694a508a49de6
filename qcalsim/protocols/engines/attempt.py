"""The reference engine: one SimPy event and one round of coin flips for every attempt.

It looks at the links as they are at that instant, and uses none of the window arithmetic that it
exists to check.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import simpy

from qcalsim.physics.werner import to_fidelity
from qcalsim.scenario.scenario import Scenario
from qcalsim.simulation.clock import ATTEMPT, AttemptClock, Late, Steps
from qcalsim.simulation.flow import Batch, Flow
from qcalsim.simulation.history import ACTIVE


@dataclass
class _Unreported:
    """What a flow has made since the recorder last asked."""

    attempts: int = 0
    times: list[float] = field(default_factory=list)
    fidelities: list[float] = field(default_factory=list)


class AttemptEngine:
    def __init__(self, scenario: Scenario, env: simpy.Environment, flows: Sequence[Flow]) -> None:
        """``flows`` is the live list of flows in service."""
        self._swap, self._flows = scenario.swap, flows
        self._clock = AttemptClock(scenario.attempt_rate)
        env.process(self._run(env))

    def _run(self, env: simpy.Environment) -> Steps:
        for attempt in itertools.count():
            yield Late(env, self._clock.tick_of(attempt) - int(env.now), ATTEMPT)
            for flow in self._flows:
                its_turn = attempt % flow.turns.period in flow.turns.slots
                wanted = not flow.quota or flow.quota.delivered < flow.quota.pairs
                if its_turn and wanted and all(link.state == ACTIVE for link in flow.processes):
                    self._attempt(flow, attempt / self._clock.rate)

    def _attempt(self, flow: Flow, time: float) -> None:
        made = flow.state = flow.state or _Unreported()
        made.attempts += 1
        generated = [flow.random.random() < link.success for link in flow.links]
        swapped = [flow.random.random() < self._swap.success for _ in flow.links[1:]]
        if all(generated) and all(swapped):
            werner = math.prod(link.true_werner(time) for link in flow.processes)
            made.times.append(time)
            made.fidelities.append(to_fidelity(werner * self._swap.quality ** len(swapped)))
            if flow.quota:
                flow.quota.count()

    def deliver(self, flow: Flow, batch: Batch) -> None:
        made, flow.state = flow.state or _Unreported(), None
        flow.tally.attempts += made.attempts
        flow.tally.add_pairs(made.times, made.fidelities)
