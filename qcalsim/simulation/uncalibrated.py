"""A run of one path with every link always active, to measure its rate."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.basics.streams import Streams
from qcalsim.physics.link import Link
from qcalsim.physics.link_fidelity import FLAT
from qcalsim.physics.werner import to_werner
from qcalsim.planning.measured_rate import MeasuredRate
from qcalsim.planning.sharing import Turns
from qcalsim.scenario.system import System
from qcalsim.simulation.clock import AttemptClock
from qcalsim.simulation.flow import Batch, Flow
from qcalsim.simulation.history import Windows
from qcalsim.simulation.tally import Tally

_LEAST_PAIRS = 20_000  # about 1.4% at 95%
_MOST_PAIRS = 2_000_000
_QUICK = 1e6  # events: a second or so
_MOST_SLOTS = 2**50


class UncalibratedRun:
    """Its links keep one Werner parameter each. It goes on from where it was each time that more
    is asked of it."""

    def __init__(
        self, system: System, links: Sequence[Link], werners: Sequence[float], turns: Turns
    ) -> None:
        scenario, protocol = system.scenario, system.protocol_model
        self._scenario, self._engine = scenario, system.protocol.engine(scenario)
        streams = Streams(scenario.seed, "uncalibrated rate")
        random = streams.generator(*protocol.what_sets_rate(links))
        clock = AttemptClock(scenario.attempt_rate)
        self._flow = Flow(tuple(links), scenario.swap, clock, Tally(keep=True), random)
        self._flow.turns, self._werners = turns, werners
        self._fresh = protocol.fresh_werner(scenario, links)
        self._independent = protocol.starts_afresh(scenario, links)
        chances = [link.pairs_per_slot(scenario.attempt_rate) for link in links]
        self._events_per_slot = protocol.events_per_slot(scenario, chances)
        self._longest_batch = system.protocol.longest_batch or _MOST_SLOTS
        self._longest_time, self._slots = protocol.longest_time, 0

    def measure(self, judged_slots: float) -> MeasuredRate:
        """The rate, well enough to judge a run of ``judged_slots`` in all against it.

        The aim is an error of a quarter of the tolerance. It settles for less once it is 16 times
        as long as that run, or, where pairs are costly, 4 times.
        """
        scenario, tally = self._scenario, self._flow.tally
        aim = min(scenario.tolerance / 4, scenario.precision or 1.0)
        plenty = min((2 / aim) ** 2, _MOST_PAIRS)
        quick = min(_QUICK, scenario.limits.events) / self._events_per_slot
        countable = min(_MOST_SLOTS, self._longest_time * scenario.attempt_rate)
        longest = int(min(max(4 * judged_slots, quick, 1), countable))
        while self._slots < longest and tally.pairs < plenty:
            if tally.pairs >= _LEAST_PAIRS and self._slots >= 16 * judged_slots:
                break
            batch = min(self._slots // 2 + 10_000, self._longest_batch)
            self._run_until(min(self._slots + batch, longest))
        times = np.concatenate([np.empty(0), *(times for times, _ in tally.log)])
        return MeasuredRate(
            self._slots, np.rint(times * scenario.attempt_rate) + 1, self._independent
        )

    def storage_losses(self) -> Floats | None:
        """What storage took from the ``ln(werner)`` of each pair so far; None if there are none."""
        fidelities = np.concatenate([np.empty(0), *(own for _, own in self._flow.tally.log)])
        werners = np.maximum(to_werner(fidelities), 1e-300)
        return np.log(max(self._fresh, 1e-300) / werners) if len(werners) else None

    def _run_until(self, slot: int) -> None:
        since, until = self._flow.clock.tick_of(self._slots), self._flow.clock.tick_of(slot)
        start, end, zero = np.array([since]), np.array([until]), np.zeros(1, np.int64)
        windows = [
            Windows(start, end, zero, np.array([werner]), zero, (FLAT,), zero[:0])
            for werner in self._werners
        ]
        self._engine.deliver(self._flow, Batch(since, until, windows, start, end))
        self._slots = slot
