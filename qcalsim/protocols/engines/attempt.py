"""The reference engine: one SimPy event and one round of coin flips for every attempt.

It looks at the links as they are at that instant, and uses none of the window arithmetic that it
exists to check.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
import simpy

from qcalsim.physics.werner import to_fidelity
from qcalsim.scenario.scenario import Scenario
from qcalsim.simulation.clock import ATTEMPT, AttemptClock, Late
from qcalsim.simulation.flow import Batch, Flow
from qcalsim.simulation.history import ACTIVE
from qcalsim.simulation.link import Steps


class AttemptEngine:
    def __init__(
        self, scenario: Scenario, clock: AttemptClock, env: simpy.Environment, flows: Sequence[Flow]
    ) -> None:
        """``flows`` is the live list of flows in service."""
        self._swap, self._clock, self._flows = scenario.swap, clock, flows
        self._attempts: Counter[Flow] = Counter()
        self._pairs: defaultdict[Flow, list[tuple[float, float]]] = defaultdict(list)
        env.process(self._live(env))

    def _live(self, env: simpy.Environment) -> Steps:
        for attempt in itertools.count():
            yield Late(env, self._clock.tick_of(attempt) - int(env.now), ATTEMPT)
            for flow in self._flows:
                own = attempt % flow.turns.period in flow.turns.slots
                wanted = not flow.quota or flow.quota.delivered < flow.quota.pairs
                if own and wanted and all(link.state == ACTIVE for link in flow.links):
                    self._attempt(flow, attempt / self._clock.rate)

    def _attempt(self, flow: Flow, time: float) -> None:
        self._attempts[flow] += 1
        generated = [flow.random.random() < process.link.success for process in flow.links]
        swapped = [flow.random.random() < self._swap.success for _ in flow.links[1:]]
        if all(generated) and all(swapped):
            werner = math.prod(link.werner(time) for link in flow.links)
            self._pairs[flow].append(
                (time, to_fidelity(werner * self._swap.quality ** len(swapped)))
            )
            if flow.quota:
                flow.quota.count()

    def deliver(self, flow: Flow, batch: Batch) -> None:
        flow.tally.attempts += self._attempts.pop(flow, 0)
        times, fidelity = np.array(self._pairs.pop(flow, []), float).reshape(-1, 2).T
        flow.tally.add_pairs(times, fidelity)
