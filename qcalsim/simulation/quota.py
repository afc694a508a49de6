"""Requests that end after so many pairs. The scheduler must hear of the last one as it happens."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable

import numpy as np
import simpy

from qcalsim.basics.arrays import Ints
from qcalsim.simulation.clock import ENDINGS, Alarm
from qcalsim.simulation.flow import Flow
from qcalsim.simulation.history import ACTIVE

MOST_AHEAD = 100_000
"""The most pairs that are drawn ahead at once. A larger request is served by several flows."""


class Quota:
    """A quota counts reported pairs, and calls ``filled`` in the tick after the last one."""

    def __init__(self, env: simpy.Environment, pairs: int, filled: Callable[[], None]) -> None:
        self._env, self.pairs, self.delivered = env, pairs, 0
        self._alarm = Alarm(env, ENDINGS, filled)

    def __deepcopy__(self, memo: object) -> Quota:
        """Copy shallowly: a look at a run in progress copies its flows, but not the simulation."""
        return copy.copy(self)

    def count(self) -> None:
        self.delivered += 1
        if self.delivered == self.pairs:
            self._alarm.set(int(self._env.now) + 1)

    def close(self) -> int:
        """Stop counting; returns the pairs delivered until now."""
        self._alarm.set(None)
        return self.delivered


class Lookahead(Quota):
    """The quota for the window engine, which reports pairs late. It draws in advance which attempts
    will succeed, then watches the links to see when the last of those is made."""

    def __init__(
        self, env: simpy.Environment, pairs: int, filled: Callable[[], None], flow: Flow
    ) -> None:
        super().__init__(env, min(pairs, MOST_AHEAD), filled)
        self._links, self._clock, self._turns = flow.parts, flow.clock, flow.turns
        chance, random = flow.chance, flow.random
        rate = max(-math.log1p(-chance), 1e-200) if chance < 1 else math.inf
        gaps = np.floor(random.standard_exponential(self.pairs) / rate) + 1
        self._successes: Ints = np.minimum(gaps.cumsum() - 1, 2.0**60).astype(np.int64)
        self._attempts_made = self._attempts_taken = 0
        self._up_since: int | None = None  # the first attempt of the present uptime
        for link in self._links:
            link.watchers.append(self._check_links)
        self._check_links()

    def take(self, attempts: int) -> Ints:
        """Which of the flow's next ``attempts`` attempts succeed."""
        first, self._attempts_taken = self._attempts_taken, self._attempts_taken + attempts
        low, high = self._successes.searchsorted((first, self._attempts_taken))
        return self._successes[low:high] - first

    def close(self) -> int:
        for link in self._links:
            link.watchers.remove(self._check_links)
        self._pause()
        self.delivered = int(self._successes.searchsorted(self._attempts_made))
        self._successes = self._successes[: self.delivered].copy()
        return super().close()

    def _check_links(self) -> None:
        if any(link.state != ACTIVE for link in self._links):
            self._pause()
        elif self._up_since is None:
            self._up_since = self._next_attempt()
            if (left := int(self._successes[-1]) - self._attempts_made) >= 0:
                self._alarm.set(self._clock.tick_of(self._turns.attempt(self._up_since + left)) + 1)

    def _pause(self) -> None:
        if self._up_since is not None:
            self._attempts_made += self._next_attempt() - self._up_since
            self._up_since = None
            if self._attempts_made <= self._successes[-1]:
                self._alarm.set(None)

    def _next_attempt(self) -> int:
        return self._turns.before(self._clock.before(int(self._env.now)))
