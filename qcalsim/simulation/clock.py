"""The network's attempt clock, and events that wait for everything else at their instant."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Generator, Iterable
from fractions import Fraction

import numpy as np
import simpy

from qcalsim.basics.arrays import Ints
from qcalsim.basics.ticks import TICKS_PER_SECOND

Steps = Generator[simpy.Event, object, None]
"""The body of a SimPy process."""


class AttemptClock:
    """Attempt ``k`` happens at ``k / rate`` seconds. Counts are exact at any rate."""

    def __init__(self, rate: float, parts: int = 1) -> None:
        """With ``parts`` above 1, the clock counts that many equal parts of each attempt."""
        self.rate = rate * parts
        per_tick = Fraction(repr(float(rate))) * parts / TICKS_PER_SECOND
        self._attempts, self._ticks = per_tick.numerator, per_tick.denominator

    def before(self, tick: int) -> int:
        """How many attempts come before ``tick``, which is also the number of the next one."""
        return -(-tick * self._attempts // self._ticks)

    def all_before(self, ticks: Ints) -> Ints:
        """How many attempts come before each of ``ticks``."""
        if self._attempts == 1:
            return (ticks + (self._ticks - 1)) // self._ticks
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
        # Set the base class's fields directly for speed, as SimPy's own Timeout does.
        self.env, self.callbacks, self._ok, self._value = env, [], True, None
        env.schedule(self, 2 + rank, delay)  # type: ignore[arg-type]


# The order of work within one instant. Calibrations and probes end first, like ordinary events.
ENDINGS, DRIFT, SCHEDULER, POLICY, LINKS, QUEUE, SETTLED, ATTEMPT = range(-1, 7)


class Alarm:
    """An alarm calls ``ring`` at the tick that it was last set for. Postponing adds no event."""

    __slots__ = ("_at", "_env", "_pending", "_rank", "_ring")

    def __init__(self, env: simpy.Environment, rank: int, ring: Callable[[], None]) -> None:
        self._env, self._rank, self._ring = env, rank, ring
        self._at: int | None = None
        self._pending: int | None = None

    def set(self, tick: int | None) -> None:
        """Set the alarm for ``tick``. None cancels it, and a tick in the past means now."""
        if tick is not None:
            now: int = self._env.now  # type: ignore[assignment]
            if tick < now:
                tick = now
            if self._pending is None or tick < self._pending:
                self._pending = tick
                Late(self._env, tick - now, self._rank).callbacks.append(self._wake)
        self._at = tick

    def set_now(self) -> None:
        self.set(self._env.now)  # type: ignore[arg-type]

    def _wake(self, _: simpy.Event) -> None:
        now = self._env.now
        if self._pending != now:
            return
        at, self._at, self._pending = self._at, None, None
        if at == now:
            self._ring()
        else:
            self.set(at)


class Stopwatch:
    """A link's own count of its ticks in each activity, from time 0. The recorder's account of the
    link is checked against it."""

    __slots__ = ("activity", "since", "ticks")

    def __init__(self, activities: int) -> None:
        self.ticks = [0] * activities
        self.activity = self.since = 0

    def switch(self, now: int, activity: int) -> None:
        if now > 0:
            self.ticks[self.activity] += now - self.since
            self.since = now
        self.activity = activity

    def move(self, ticks: int, to: int) -> None:
        """Reassign ``ticks`` from the present activity to the activity ``to``."""
        self.ticks[self.activity] -= ticks
        self.ticks[to] += ticks

    def read(self, now: int) -> list[int]:
        ticks = self.ticks.copy()
        ticks[self.activity] += now - self.since
        return ticks


class Horizon:
    """The next tick at which anything but a link's own policy may change or read the link. Until
    then the link can run ahead of the clock, with no SimPy events."""

    def __init__(self, scripted: Iterable[int]) -> None:
        self._scripted = [*sorted(scripted), 2**63]
        self.next_look = 0
        """The tick at which the simulation will next be stopped."""

    def after(self, now: int) -> int:
        """The horizon at ``now``. On a scripted tick it is ``now``, as the recorder runs last."""
        return min(self._scripted[bisect_left(self._scripted, now)], self.next_look)
