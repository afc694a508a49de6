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

_LEAST_PAIRS = 20_000  # for a 95% interval of about ±1.4%
_MOST_PAIRS = 2_000_000
_QUICK_EVENTS = 1e6  # about a second of computing
_MOST_SLOTS = 2**50


class UncalibratedRun:
    """A run whose links each keep a fixed Werner parameter. Each measurement extends the run."""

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
        self._events_per_slot = protocol.events_per_slot(scenario, chances) or 1 / _MOST_SLOTS
        self._longest_batch = system.protocol.longest_batch or _MOST_SLOTS
        self._longest_time, self._slots = protocol.longest_time, 0

    def measure(self, judged_slots: float) -> MeasuredRate:
        """Measure the rate, well enough to judge a run of ``judged_slots`` in all against it.

        The aim is an error of a quarter of the tolerance. The measurement settles for less once it
        is 16 times as long as that run, or, where pairs are costly, 4 times.
        """
        scenario, tally = self._scenario, self._flow.tally
        aim = min(scenario.tolerance / 4, scenario.precision or 1.0)
        enough_pairs = min((2 / aim) ** 2, _MOST_PAIRS)
        quick_slots = min(_QUICK_EVENTS, scenario.limits.events) / self._events_per_slot
        countable_slots = min(_MOST_SLOTS, self._longest_time * scenario.attempt_rate)
        most_slots = int(min(max(4 * judged_slots, quick_slots, 1), countable_slots))
        while self._slots < most_slots and tally.pairs < enough_pairs:
            if tally.pairs >= _LEAST_PAIRS and self._slots >= 16 * judged_slots:
                break
            batch = min(self._slots // 2 + 10_000, self._longest_batch)
            self._run_until(min(self._slots + batch, most_slots))
        times = np.concatenate([np.empty(0), *(times for times, _ in tally.log)])
        return MeasuredRate(
            self._slots, np.rint(times * scenario.attempt_rate) + 1, self._independent
        )

    def storage_losses(self) -> Floats | None:
        """Each pair's loss in ``ln(werner)`` to memory decoherence; None if there are no pairs."""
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
