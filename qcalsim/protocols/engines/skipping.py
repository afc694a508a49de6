"""The engine for slotted repeaters with one memory a link, where it is quicker than `events`.

It turns each batch's windows into slots for the compiled loop. That loop follows exponential drift
itself. For any other, it says when each part of a pair was made, and the curve is read here.
"""

from __future__ import annotations

import math

import numpy as np

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.basics.ticks import TICKS_PER_SECOND
from qcalsim.physics.werner import to_fidelity
from qcalsim.protocols.engines import loops
from qcalsim.protocols.engines.loops import LEVEL, LOSS, NEVER, NONE
from qcalsim.scenario.scenario import Scenario
from qcalsim.simulation.clock import AttemptClock
from qcalsim.simulation.flow import Batch, Flow
from qcalsim.simulation.history import Windows

CHUNK = 8_192
"""Deliveries handed to the tally at once: memory is bounded, and they stay in the CPU's cache."""


class SkippingEngine:
    def __init__(self, scenario: Scenario, nested: bool) -> None:
        self._scenario, self._nested = scenario, nested

    def deliver(self, flow: Flow, batch: Batch) -> None:
        flow.state = flow.state or _Run(self._scenario, flow, self._nested)
        flow.state.deliver(flow, batch)


class _SlotWindows:
    """One link's windows in one batch, counted in slots."""

    def __init__(self, link: Windows, clock: AttemptClock, drops: bool) -> None:
        self._link, self._rate = link, clock.rate
        self._open, close = clock.all_before(link.start), clock.all_before(link.end)
        self._age = np.maximum(self._open / clock.rate - link.origin / TICKS_PER_SECOND, 0)
        self.active = int((close - self._open).sum())
        calibrations = link.calibrations if drops else link.calibrations[:0]
        kept = np.append(clock.all_before(calibrations) - 1, NEVER)
        self.kept = int(kept[0])
        """The last slot for which the link keeps a pair from an earlier batch."""
        self.table = np.column_stack([self._open, close, kept[calibrations.searchsorted(link.end)]])

        self.drift = np.tile([1.0, 0.0], (len(close), 1))
        rates = [curve.rate for curve in link.curves if curve.rate is not None]
        self.curved = len(rates) < len(link.curves)
        if not self.curved:
            rate = np.array(rates)[link.curve]
            fresh = np.array([curve.fresh for curve in link.curves])[link.curve]
            self.drift[:, LEVEL] = link.scale * fresh * np.exp(-rate * self._age)
            self.drift[:, LOSS] = rate / clock.rate

    def werner(self, slots: Ints) -> Floats:
        """The Werner parameters of pairs made in these slots."""
        span = self._open.searchsorted(slots, "right") - 1
        return self._link.werner(span, self._age[span] + (slots - self._open[span]) / self._rate)


class _Run:
    """The memories along one flow's route, which last from batch to batch."""

    def __init__(self, scenario: Scenario, flow: Flow, nested: bool) -> None:
        protocol, links = scenario.protocol.in_slots(scenario.attempt_rate), len(flow.links)
        self._clock, self._protocol, self._swap = flow.clock, protocol, scenario.swap
        self._nested = nested
        self._spacing = np.array([spacing(link.success) for link in flow.links])
        self._werner = np.zeros((links, 2))
        self._active = np.zeros(links, np.int64)
        self._state = state = np.full((loops.ROWS, links + 1), NONE, np.int64)
        state[[loops.KEPT, loops.EXPIRY, loops.CUTOFF]] = NEVER
        if isinstance(protocol.cutoff_slots, int):
            state[loops.CUTOFF] = protocol.cutoff_slots
        for join in protocol.joins(links):
            state[loops.FROM, join.node], state[loops.TO, join.node] = join.low, join.high
            if join.cutoff is not None:
                state[loops.CUTOFF, join.node] = join.cutoff

    def deliver(self, flow: Flow, batch: Batch) -> None:
        protocol, clock, drops = self._protocol, self._clock, self._protocol.drop_on_calibration
        links = [_SlotWindows(link, clock, drops) for link in batch.links]
        self._load_batch(links)
        # Every delivery takes an attempt from every link, so the least active link bounds them.
        flow.tally.attempts -= int(self._active.min())
        self._active += [link.active for link in links]
        flow.tally.attempts += int(self._active.min())

        windows = np.concatenate([link.table for link in links])
        drift = np.concatenate([link.drift for link in links])
        curved = {i: link for i, link in enumerate(links) if link.curved}
        traced = max(curved, default=-1) + 1
        born = np.full((len(links), traced), NONE, np.int64)
        slots, parts = np.empty((traced + 1, CHUNK), np.int64), np.empty((2, CHUNK))
        slot, end, count = clock.before(batch.start), clock.before(batch.end), CHUNK
        while slot < end or count == CHUNK:
            count, slot = loops.advance(
                flow.random,
                self._nested,
                self._state,
                self._werner,
                born,
                windows,
                drift,
                self._spacing,
                self._swap.success,
                protocol.decay(clock.rate),
                self._swap.success == 1 and protocol.cutoff_slots is None and not drops,
                slot,
                end,
                slots,
                parts,
            )
            if count:
                werner = parts[LEVEL, :count] * np.exp(-parts[LOSS, :count])
                werner *= self._swap.quality ** (len(links) - 1)
                for i, link in curved.items():
                    # Only a batch's first pair can have parts from an earlier batch.
                    new = 1 if slots[i, 0] == NONE else 0
                    werner[new:] *= link.werner(slots[i, new:count])
                flow.tally.add_pairs(slots[-1, :count] / clock.rate, to_fidelity(werner))
        self._finish_batch(curved, born)

    def _load_batch(self, links: list[_SlotWindows]) -> None:
        """Point the state at a new batch's windows, laid end to end."""
        state, sizes = self._state[:, :-1], [len(link.table) for link in links]
        state[loops.LAST_WINDOW] = np.cumsum(sizes)
        state[loops.WINDOW] = state[loops.LAST_WINDOW] - sizes
        state[loops.KEPT] = np.minimum(state[loops.KEPT], [link.kept for link in links])
        state[loops.DUE, state[loops.DUE] == NEVER] = NONE

    def _finish_batch(self, curved: dict[int, _SlotWindows], born: Ints) -> None:
        """Read the curves for the pairs still stored, before the batch's windows are gone."""
        for low, high in enumerate(self._state[loops.HIGH].tolist()):
            for i in range(low, high):
                if i in curved and born[low, i] != NONE:
                    self._werner[low, LEVEL] *= curved[i].werner(born[low, i : i + 1])[0]


def spacing(chance: float) -> float:
    """The factor that turns an exponential draw into a geometric number of failures."""
    if chance < 1e-300:
        return math.inf
    return -1 / math.log1p(-chance) if chance < 1 else 0.0
