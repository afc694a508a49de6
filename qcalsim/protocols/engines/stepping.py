"""The reference engine for protocols with memory: one SimPy event and one coin for every attempt.

It follows the protocols' definitions word for word, and looks at the links as they are at that
instant. It shares no arithmetic with the compiled loop that it exists to check.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import simpy

from qcalsim.physics.werner import to_fidelity
from qcalsim.scenario.scenario import Scenario
from qcalsim.simulation.clock import ATTEMPT, AttemptClock, Late, Steps
from qcalsim.simulation.flow import Batch, Flow
from qcalsim.simulation.history import ACTIVE, CALIBRATING

_CHUNK = 8_192  # pairs that may wait for the end of a batch


@dataclass(eq=False)
class _Pair:
    """A stored pair. Nodes count along the path, and link ``i`` joins ``i`` and ``i + 1``."""

    low: int
    high: int
    werner: float
    age: int = 0


class SteppingEngine:
    def __init__(
        self, scenario: Scenario, env: simpy.Environment, flows: Sequence[Flow], chain: type[Chain]
    ) -> None:
        """``flows`` is the live list of flows in service."""
        self._scenario, self._flows, self._chain = scenario, flows, chain
        env.process(self._run(env))

    def _run(self, env: simpy.Environment) -> Steps:
        clock = AttemptClock(self._scenario.attempt_rate)
        for slot in itertools.count():
            yield Late(env, clock.tick_of(slot) - int(env.now), ATTEMPT)
            for flow in self._flows:
                flow.state = flow.state or self._chain(self._scenario, flow)
                flow.state.step(slot / clock.rate)

    def deliver(self, flow: Flow, batch: Batch) -> None:
        if flow.state:
            flow.state.report()


class Chain:
    """The memories along one path. A subclass gives its protocol's three rules."""

    def __init__(self, scenario: Scenario, flow: Flow) -> None:
        self.protocol, self._swap = scenario.protocol, scenario.swap
        self._links, self._random, self._tally = flow.processes, flow.random, flow.tally
        self.joins = self.protocol.joins(len(flow.links))
        self._fade = math.exp(-self.protocol.decay(scenario.attempt_rate))
        self.pairs: list[_Pair] = []
        self._calibrations = [link.calibrations for link in flow.processes]
        self._active, self._reported = [0] * len(flow.links), 0
        self._delivered: list[tuple[float, float]] = []

    def step(self, time: float) -> None:
        if self.protocol.drop_on_calibration:
            for i, link in enumerate(self._links):
                if link.state == CALIBRATING or link.calibrations != self._calibrations[i]:
                    self.pairs = [p for p in self.pairs if p.low != i and p.high != i + 1]
                self._calibrations[i] = link.calibrations
        for i, link in enumerate(self._links):
            if link.state == ACTIVE:
                self._active[i] += 1
                if self.may_attempt(i) and self._random.random() < link.link.success:
                    self.pairs.append(_Pair(i, i + 1, link.true_werner(time)))
        self.swap()
        if whole := self.find(0, len(self._links)):
            self._delivered.append((time, to_fidelity(whole.werner)))
            self.pairs = []
            if len(self._delivered) == _CHUNK:
                self.report()
        self.cut_off()
        for pair in self.pairs:
            pair.age += 1
            pair.werner *= self._fade

    def report(self) -> None:
        self._tally.attempts += min(self._active) - self._reported
        self._tally.add_pairs(*np.array(self._delivered, float).reshape(-1, 2).T)
        self._delivered, self._reported = [], min(self._active)

    def find(self, low: int, high: int) -> _Pair | None:
        return next((pair for pair in self.pairs if (pair.low, pair.high) == (low, high)), None)

    def join(self, run: list[_Pair], age: int) -> None:
        """Swap at every node between the pairs of ``run``. One failure loses them all."""
        self.pairs = [pair for pair in self.pairs if pair not in run]
        if all(self._random.random() < self._swap.success for _ in run[1:]):
            werner = math.prod(pair.werner for pair in run) * self._swap.quality ** (len(run) - 1)
            self.pairs.append(_Pair(run[0].low, run[-1].high, werner, age))

    def may_attempt(self, link: int) -> bool:
        raise NotImplementedError

    def swap(self) -> None:
        raise NotImplementedError

    def cut_off(self) -> None:
        raise NotImplementedError


class SwapAsapChain(Chain):
    def may_attempt(self, link: int) -> bool:
        return all(pair.low != link and pair.high != link + 1 for pair in self.pairs)

    def swap(self) -> None:
        starting, ends = {pair.low: pair for pair in self.pairs}, {p.high for p in self.pairs}
        for low in sorted(starting.keys() - ends):
            run = [starting[low]]
            while run[-1].high in starting:
                run.append(starting[run[-1].high])
            if len(run) > 1:
                self.join(run, max(pair.age for pair in run))

    def cut_off(self) -> None:
        if isinstance(cutoff := self.protocol.cutoff_slots, int):
            self.pairs = [pair for pair in self.pairs if pair.age < cutoff]


class NestedChain(Chain):
    def may_attempt(self, link: int) -> bool:
        return not any(pair.low <= link < pair.high for pair in self.pairs)

    def swap(self) -> None:
        for join in self.joins:
            one, other = self.find(join.low, join.node), self.find(join.node, join.high)
            if one and other:
                self.join([one, other], 0)

    def cut_off(self) -> None:
        for join in self.joins:
            half = self.find(join.low, join.node) or self.find(join.node, join.high)
            if half and join.cutoff is not None and half.age >= join.cutoff:
                self.pairs = [p for p in self.pairs if not join.low <= p.low < join.high]
