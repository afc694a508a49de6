"""The reference engine for protocols with memory: one SimPy event and one coin for every attempt.

It follows the protocols' definitions word for word, and looks at the links as they are at that
instant. It shares no arithmetic with the compiled loops that it exists to check. ``chain.py``
explains memories, steps, queues and moments.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import simpy

from qcalsim.physics.bell import BellDiagonal, purified, swapped
from qcalsim.protocols.chain import ENDS, NODES, Chain, moment_clock
from qcalsim.scenario.scenario import Scenario
from qcalsim.simulation.clock import ATTEMPT, Late, Steps
from qcalsim.simulation.flow import Batch, Flow
from qcalsim.simulation.history import ACTIVE, CALIBRATING

_CHUNK = 8_192  # pairs that may wait for the end of a batch


@dataclass(eq=False)
class Pair:
    low: int
    high: int
    """The memories that hold the pair's two qubits."""
    parts: list[int]
    """All the memories that the pair was made from."""
    state: BellDiagonal
    queue: int
    """The queue in which the pair waits, or will wait once its outcome is known."""
    since: int
    """The moment from which the pair's cut-off counts."""
    known_at: int | None
    """The moment at which the pair's nodes will hear its outcome; None once they have."""
    failed: bool = False


class SteppingEngine:
    def __init__(
        self, scenario: Scenario, env: simpy.Environment, flows: Sequence[Flow], nested: bool
    ) -> None:
        """``flows`` is the live list of flows in service."""
        self._scenario, self._flows, self._nested = scenario, flows, nested
        env.process(self._run(env))

    def _run(self, env: simpy.Environment) -> Steps:
        (slot, clock), now = moment_clock(self._scenario), 0
        while True:
            yield Late(env, clock.tick_of(now) - int(env.now), ATTEMPT)
            next_moments = [(now // slot + 1) * slot]
            for flow in self._flows:
                if flow.state is None and now % slot == 0:
                    chain = Chain(self._scenario, flow.links, self._nested, flow.turns.memories)
                    flow.state = SteppedChain(chain, flow, now)
                if flow.state:
                    flow.state.step(now)
                    next_moments += flow.state.next_moments()
            now = min(next_moments)

    def deliver(self, flow: Flow, batch: Batch) -> None:
        if flow.state:
            flow.state.report()


class SteppedChain:
    """The memories along one path."""

    def __init__(self, chain: Chain, flow: Flow, now: int) -> None:
        self.chain, self.now, self._flow = chain, now, flow
        self.memories, self._steps = chain.wiring.memories, chain.wiring.steps
        self.pairs: list[Pair] = []
        """All stored pairs. Those waiting for a partner are in order of arrival."""
        self._attempt_ends = [now] * len(self.memories)
        self._calibrations = [link.calibrations for link in flow.processes]
        self._active_slots, self._reported = [0] * len(flow.links), 0
        self._delivered: list[tuple[float, BellDiagonal]] = []

    def step(self, now: int) -> None:
        chain, slots = self.chain, (now - self.now) / self.chain.slot
        self.now = now
        for pair in self.pairs:
            pair.state = pair.state.faded(chain.depolarising * slots, chain.dephasing * slots)
        self._drop()
        if now % chain.slot == 0:
            for i in range(len(chain.links)):
                if self._is_active(i):
                    self._active_slots[i] += 1
            self._attempt(heralded=False)
        for pair in sorted(self.pairs, key=lambda pair: pair.low):
            if pair.known_at == now:
                self._move_on(pair)
        self._swap_at_nodes()
        self._cut_off()
        self._attempt(heralded=True)

    def next_moments(self) -> list[int]:
        """The later moments, besides slots, at which something may happen."""
        moments = [*self._attempt_ends, *(x.known_at or self._expiry(x) for x in self.pairs)]
        return [moment for moment in moments if moment is not None and moment > self.now]

    def report(self) -> None:
        chain, tally = self.chain, self._flow.tally
        each = zip(self._active_slots, chain.memories, chain.attempt, strict=True)
        attempts = min(slots * count * chain.slot // length for slots, count, length in each)
        tally.attempts += attempts - self._reported
        times, states = np.array([x[0] for x in self._delivered]), [x[1] for x in self._delivered]
        tally.add_pairs(times, [state.fidelity for state in states])
        for state in states:
            tally.add_correlations(state.werner, state.x, state.z)
        self._delivered, self._reported = [], attempts

    # ---- Attempts

    @property
    def _time(self) -> float:
        return self.now / self.chain.slot / self._flow.clock.rate

    def _has_turn(self) -> bool:
        turns = self._flow.turns
        return self.now // (self.chain.slot * turns.length) % turns.period in turns.slots

    def _is_active(self, link: int) -> bool:
        return self._flow.processes[link].state == ACTIVE and self._has_turn()

    def _is_free(self, memory: int) -> bool:
        held = (x.parts if self.chain.nested else (x.low, x.high) for x in self.pairs)
        return self._attempt_ends[memory] <= self.now and not any(memory in each for each in held)

    def _attempt(self, heralded: bool) -> None:
        for memory, (link, queue) in enumerate(self.memories):
            herald, process = self.chain.herald[link], self._flow.processes[link]
            if bool(herald) == heralded and self._is_free(memory):
                self._attempt_ends[memory] = known = self.now + herald
                success = self._flow.links[link].success
                if self._is_active(link) and self._flow.random.random() < success:
                    state = BellDiagonal.from_werner(process.true_werner(self._time))
                    self.pairs.append(Pair(memory, memory, [memory], state, queue, known, known))

    # ---- Swaps and purification

    def _move_on(self, pair: Pair) -> None:
        """Deliver, queue or use a pair whose nodes have just heard its outcome."""
        self.pairs.remove(pair)
        pair.known_at, expiry = None, self._expiry(pair)
        if pair.failed or (expiry is not None and expiry < self.now):
            return
        if pair.queue == ENDS:
            self._deliver(pair)
        elif pair.queue == NODES or not (other := self._partner(pair.queue)):
            self.pairs.append(pair)
        else:
            self._do_step(pair, other)

    def _partner(self, queue: int) -> Pair | None:
        wanted = queue if self._steps[queue // 2].takes_any_two else queue ^ 1
        return self._next_to_use(pair for pair in self.pairs if pair.queue == wanted)

    def _next_to_use(self, pairs: Iterable[Pair]) -> Pair | None:
        known = [pair for pair in pairs if pair.known_at is None]
        return known[-1 if self.chain.keys.use_first == "newest" else 0] if known else None

    def _do_step(self, new: Pair, old: Pair) -> None:
        step = self._steps[new.queue // 2]
        self.pairs.remove(old)
        if step.purifies:
            chance, new.state = purified(new.state, old.state, self.chain.gates, self.chain.twirls)
            new.failed, new.parts = self._flow.random.random() >= chance, new.parts + old.parts
        else:
            new = self._joined(sorted([new, old], key=lambda pair: pair.queue))
        new.queue, new.since = step.onward, self.now + step.delay
        self._announce(new, step.delay)

    def _swap_at_nodes(self) -> None:
        """Neighbouring nodes swap at once, so one failure loses all their pairs."""
        links = len(self.chain.links)
        for first in range(1, links):
            while self._at_node(first, 0) and (pair := self._at_node(first, 1)):
                run = [pair]
                while other := self._at_node(self._nodes(run[-1])[1], 0):
                    run.append(other)
                self.pairs = [pair for pair in self.pairs if pair not in run]
                joined = self._joined(run)
                (low, high), last = self._nodes(joined), self._nodes(run[-1])[0]
                joined.queue = ENDS if (low, high) == (0, links) else NODES
                self._announce(joined, self.chain.signalling_delay(low, first, last, high))

    def _nodes(self, pair: Pair) -> tuple[int, int]:
        return self.memories[pair.low].link, self.memories[pair.high].link + 1

    def _at_node(self, node: int, end: int) -> Pair | None:
        """The next pair to use, of those that begin (0) or end (1) there."""
        there = (x for x in self.pairs if x.queue == NODES and self._nodes(x)[end] == node)
        return self._next_to_use(there)

    def _joined(self, run: Sequence[Pair]) -> Pair:
        swap, parts = self.chain.swap, [part for pair in run for part in pair.parts]
        failed = not all(self._flow.random.random() < swap.success for _ in run[1:])
        state, since = swapped([x.state for x in run], swap.quality), min(x.since for x in run)
        return Pair(run[0].low, run[-1].high, parts, state, NODES, since, None, failed)

    def _announce(self, pair: Pair, delay: int) -> None:
        pair.known_at = self.now + delay
        self.pairs.append(pair)
        if not delay:
            self._move_on(pair)

    def _deliver(self, pair: Pair) -> None:
        if quota := self._flow.quota:
            if quota.delivered == quota.pairs:
                return
            quota.count()
        self._delivered.append((self._time, pair.state))
        if self.chain.is_slotted:
            self.pairs = []
        if len(self._delivered) == _CHUNK:
            self.report()

    # ---- Losses

    def _expiry(self, pair: Pair) -> int | None:
        if pair.queue == ENDS:
            return None
        at_nodes = pair.queue == NODES
        cutoff = self.chain.cutoff(1) if at_nodes else self._steps[pair.queue // 2].cutoff
        return None if cutoff is None else pair.since + cutoff

    def _cut_off(self) -> None:
        for pair in [x for x in self.pairs if x.known_at is None and self._expiry(x) == self.now]:
            lost = [pair]
            if self.chain.restarts_both_inputs:
                inputs = self._steps[pair.queue // 2].memories
                lost = [x for x in self.pairs if x.low in inputs and not self._is_unheralded(x)]
            self._lose(lost)

    def _drop(self) -> None:
        """Drop what a calibration, or the end of a turn, takes from the links' memories."""
        for i, link in enumerate(self._flow.processes):
            began = link.state == CALIBRATING or link.calibrations != self._calibrations[i]
            self._calibrations[i] = link.calibrations
            if (began and self.chain.keys.drop_on_calibration) or not self._has_turn():
                ends = {x: self._nodes(x) for x in self.pairs}
                self._lose([x for x, (low, high) in ends.items() if i in (low, high - 1)])

    def _is_unheralded(self, pair: Pair) -> bool:
        return pair.known_at == self._attempt_ends[pair.low] and len(pair.parts) == 1

    def _lose(self, pairs: Sequence[Pair]) -> None:
        """Mark the pairs as lost. Nodes that wait for a message go on waiting."""
        for pair in pairs:
            pair.failed = True
        self.pairs = [x for x in self.pairs if x.known_at is not None or not x.failed]
