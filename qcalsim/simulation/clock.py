"""The network's attempt clock, and events that wait for everything else at their instant."""

from __future__ import annotations

from fractions import Fraction

import numpy as np
import simpy
from simpy.events import EventPriority

from qcalsim.model.arrays import Ints
from qcalsim.model.ticks import TICKS_PER_SECOND


class AttemptClock:
    """Attempt ``k`` happens at ``k / rate`` seconds. Counts are exact at any rate."""

    def __init__(self, rate: float) -> None:
        self.rate = rate
        per_tick = Fraction(repr(float(rate))) / TICKS_PER_SECOND
        self._attempts, self._ticks = per_tick.numerator, per_tick.denominator

    def before(self, tick: int) -> int:
        """How many attempts come before ``tick``, which is also the number of the next one."""
        return -(-tick * self._attempts // self._ticks)

    def all_before(self, ticks: Ints) -> Ints:
        """``before`` for many ticks."""
        if self._attempts * self._ticks >= 2**63:
            return np.array([self.before(tick) for tick in ticks.tolist()], np.int64)
        whole, rest = np.divmod(ticks, self._ticks)
        return whole * self._attempts - (-rest * self._attempts // self._ticks)

    def tick_of(self, attempt: int) -> int:
        """The tick in which an attempt falls."""
        return attempt * self._ticks // self._attempts


class Late(simpy.Event):
    """A timeout that fires after every ordinary event of its instant, lowest ``rank`` first.

    SimPy runs simultaneous events in the order they were scheduled, which results must not
    depend on.
    """

    def __init__(self, env: simpy.Environment, delay: int, rank: int = 0) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, EventPriority(2 + rank), delay)
