"""The default engine for protocols with memory.

It turns each batch's windows into slots, lets the compiled loop say in which slots the parts of
every delivered pair were made, and reads their fidelities from the links' drift curves.
"""

from __future__ import annotations

import math
from weakref import WeakKeyDictionary

import numpy as np

from qcalsim.model.arrays import Floats, Ints
from qcalsim.model.scenario import Scenario
from qcalsim.model.ticks import TICKS_PER_SECOND
from qcalsim.model.werner import to_fidelity
from qcalsim.simulation.clock import AttemptClock
from qcalsim.simulation.flow import Batch, Flow
from qcalsim.simulation.memory import loops
from qcalsim.simulation.memory.loops import NEVER, NONE
from qcalsim.simulation.trace import Windows

CHUNK = 8_192
"""Deliveries handed to the tally at once: memory is bounded, and they stay in the CPU's cache."""


class SkippingEngine:
    def __init__(self, scenario: Scenario, clock: AttemptClock) -> None:
        self._scenario, self._clock = scenario, clock
        self._chains: WeakKeyDictionary[Flow, _Chain] = WeakKeyDictionary()

    def deliver(self, flow: Flow, batch: Batch) -> None:
        if flow not in self._chains:
            chances = [process.link.success for process in flow.links]
            self._chains[flow] = _Chain(self._scenario, self._clock, chances)
        self._chains[flow].run(flow, batch)


class _Slots:
    """One link's windows in one batch, counted in slots."""

    def __init__(self, link: Windows, batch: Batch, clock: AttemptClock, drops: bool) -> None:
        self._link, self._rate = link, clock.rate
        self._open, close = clock.all_before(link.start), clock.all_before(link.end)
        self._age = np.maximum(self._open / clock.rate - link.origin / TICKS_PER_SECOND, 0)
        self.active = int((close - self._open).sum())
        kept = np.full(len(close) + 1, NEVER)
        if drops:
            # Before each window, and after the last: did the link stop, if only for an instant?
            stopped, resumed = np.append(batch.start, link.end), np.append(link.start, batch.end)
            paused = (stopped < resumed) | np.append(link.origin == link.start, False)
            kept[paused] = clock.all_before(stopped[paused]) - 1
            kept = np.minimum.accumulate(kept[::-1])[::-1]
        self.kept = int(kept[0])
        """The last slot for which it keeps a pair from an earlier batch."""
        self.table = np.column_stack([self._open, close, kept[1:]])

    def werner(self, slots: Ints) -> Floats:
        """Of pairs made in these slots."""
        span = self._open.searchsorted(slots, "right") - 1
        return self._link.werner(span, self._age[span] + (slots - self._open[span]) / self._rate)


class _Chain:
    """The memories along one flow's route, which last from batch to batch."""

    def __init__(self, scenario: Scenario, clock: AttemptClock, chances: list[float]) -> None:
        protocol, links = scenario.protocol, len(chances)
        self._clock, self._protocol, self._swap = clock, protocol, scenario.swap
        self._spacing = np.array([_spacing(chance) for chance in chances])
        self._carried = np.ones(links)
        self._born = np.full((links, links), NONE, np.int64)
        self._active = np.zeros(links, np.int64)
        self._state = state = np.full((loops.ROWS, links + 1), NONE, np.int64)
        state[[loops.KEPT, loops.EXPIRY, loops.CUTOFF]] = NEVER
        if isinstance(protocol.cutoff_slots, int):
            state[loops.CUTOFF] = protocol.cutoff_slots
        for join in protocol.joins(links):
            state[loops.FROM, join.node], state[loops.TO, join.node] = join.low, join.high
            if join.cutoff is not None:
                state[loops.CUTOFF, join.node] = join.cutoff

    def run(self, flow: Flow, batch: Batch) -> None:
        protocol, clock, drops = self._protocol, self._clock, self._protocol.drop_on_calibration
        links = [_Slots(link, batch, clock, drops) for link in batch.links]
        windows = self._enter(links)
        # Every delivery takes an attempt from every link, so the least active link bounds them.
        flow.tally.attempts -= int(self._active.min())
        self._active += [link.active for link in links]
        flow.tally.attempts += int(self._active.min())

        slots, carried = np.empty((len(links) + 2, CHUNK), np.int64), np.empty(CHUNK)
        slot, end = clock.before(batch.start), clock.before(batch.end)
        while True:
            count, slot = loops.advance(
                flow.random,
                protocol.kind == "nested",
                self._state,
                self._carried,
                self._born,
                windows,
                self._spacing,
                self._swap.success,
                self._swap.success == 1 and protocol.cutoff_slots is None and not drops,
                slot,
                end,
                slots,
                carried,
            )
            if count:
                werner = carried[:count] * self._swap.quality ** (len(links) - 1)
                werner *= np.exp(-protocol.decay(clock.rate) * slots[-1, :count])
                for link, born in zip(links, slots[:, :count], strict=False):
                    new = int(born[0] == NONE)  # only a batch's first pair has older parts
                    werner[new:] *= link.werner(born[new:])
                flow.tally.add_pairs(slots[-2, :count] / clock.rate, to_fidelity(werner))
            if slot == end and count < CHUNK:
                break
        self._leave(links)

    def _enter(self, links: list[_Slots]) -> Ints:
        """Point the state at a new batch's windows, and return them as one table."""
        state, sizes = self._state[:, :-1], [len(link.table) for link in links]
        state[loops.LAST_WINDOW] = np.cumsum(sizes)
        state[loops.WINDOW] = state[loops.LAST_WINDOW] - sizes
        state[loops.KEPT] = np.minimum(state[loops.KEPT], [link.kept for link in links])
        state[loops.DUE, state[loops.DUE] == NEVER] = NONE
        return np.concatenate([link.table for link in links])

    def _leave(self, links: list[_Slots]) -> None:
        """Read the Werner parameters of the stored pairs' parts, before the windows are gone."""
        for low, high in enumerate(self._state[loops.HIGH].tolist()):
            for link in range(low, high):
                if self._born[low, link] != NONE:
                    self._carried[low] *= links[link].werner(self._born[low, link : link + 1])[0]
                    self._born[low, link] = NONE


def _spacing(chance: float) -> float:
    """What turns an exponential draw into a geometric number of failures."""
    if chance < 1e-300:
        return math.inf
    return -1 / math.log1p(-chance) if chance < 1 else 0.0
