"""A run of one repeater chain with every link always active, to measure its rate."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qcalsim.basics.streams import Streams
from qcalsim.basics.ticks import LONGEST_TIME
from qcalsim.physics.curve import Curve
from qcalsim.physics.drift import NO_DRIFT
from qcalsim.planning.measured_rate import MeasuredRate
from qcalsim.scenario.scenario import Scenario
from qcalsim.simulation.clock import AttemptClock
from qcalsim.simulation.engines import skipping_events
from qcalsim.simulation.flow import Batch, Flow
from qcalsim.simulation.history import Windows
from qcalsim.simulation.tally import Tally

_LEAST_PAIRS = 20_000  # about 1.4% at 95%
_MOST_PAIRS = 2_000_000
_QUICK = 1e6  # events: a second or so
_MOST_SLOTS = 2**50
_FLAT = Curve(NO_DRIFT, 1.0)


class UncalibratedRun:
    """It goes on from where it was each time that more is asked of it."""

    def __init__(self, scenario: Scenario, chances: Sequence[float]) -> None:
        """``chances`` are the links' chances of a pair in one slot."""
        from qcalsim.protocols.engines.skipping import Chain  # loads numba

        self._scenario, self._links = scenario, len(chances)
        self._clock = AttemptClock(scenario.attempt_rate)
        self._chain = Chain(scenario, self._clock, list(chances))
        random = Streams(scenario.seed, "uncalibrated rate").generator(*chances)
        self._flow = Flow(0, (), (), Tally(keep=True), random)
        self._events_per_slot = skipping_events(scenario, chances)
        self._slots = 0

    def measure(self, judged_slots: float) -> MeasuredRate:
        """The rate, well enough to judge a run of ``judged_slots`` in all against it.

        The aim is an error of a quarter of the tolerance. It settles for less once it is 16 times
        as long as that run, or, where pairs are costly, 4 times.
        """
        scenario, tally = self._scenario, self._flow.tally
        aim = min(scenario.tolerance / 4, scenario.precision or 1.0)
        plenty = min((2 / aim) ** 2, _MOST_PAIRS)
        quick = min(_QUICK, scenario.limits.events) / self._events_per_slot
        countable = min(_MOST_SLOTS, 4 * LONGEST_TIME * scenario.attempt_rate)
        longest = int(min(max(4 * judged_slots, quick, 1), countable))
        while self._slots < longest and tally.pairs < plenty:
            if tally.pairs >= _LEAST_PAIRS and self._slots >= 16 * judged_slots:
                break
            self._run_until(min(self._slots + self._slots // 2 + 10_000, longest))
        times = np.concatenate([np.empty(0), *(times for times, _ in tally.log)])
        return MeasuredRate(self._slots, np.rint(times * scenario.attempt_rate) + 1)

    def _run_until(self, slot: int) -> None:
        since, until = self._clock.tick_of(self._slots), self._clock.tick_of(slot)
        start, end, zero = np.array([since]), np.array([until]), np.zeros(1, np.int64)
        active = Windows(start, end, zero, np.ones(1), zero, (_FLAT,), zero[:0])
        self._chain.run(self._flow, Batch(since, until, [active] * self._links, start, end))
        self._slots = slot
