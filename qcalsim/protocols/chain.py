"""One path's repeaters as a scenario describes them: their times, memories and steps.

Nodes count along the path from 0, and link ``i`` joins nodes ``i`` and ``i + 1``. A *memory* is two
qubits, one at each end of a link. Times are whole *moments*: about a nanosecond each, and such
that a slot of the attempt clock is a whole number of them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

from qcalsim.basics.ticks import TICKS_PER_SECOND
from qcalsim.physics.bell import Gates
from qcalsim.physics.link import LIGHT_IN_FIBRE, Link
from qcalsim.scenario.protocol import levels, middle
from qcalsim.scenario.scenario import Scenario
from qcalsim.simulation.clock import AttemptClock

ENDS, NODES = -1, -2
"""Where a pair can go besides a step's queue: to the path's ends, or to swap-asap's nodes."""
_LONGEST = 2**60  # moments; no run has more


class Memory(NamedTuple):
    link: int
    queue: int
    """Where its new pairs go."""


@dataclass
class Step:
    """A swap or a round of purification. The inputs of step ``i`` wait in queues ``2i`` and
    ``2i + 1``, unless it takes any two pairs from the first of those."""

    purifies: bool
    takes_any_two: bool
    onward: int
    """The queue that its output goes to."""
    cutoff: int | None
    news: int
    """How long its outcome takes to reach both ends of its output."""
    memories: range = range(0)
    """Those that its inputs come from."""


@dataclass
class Wiring:
    memories: list[Memory] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)


def moment_clock(scenario: Scenario) -> tuple[int, AttemptClock]:
    """The moments in a slot, and a clock that counts them."""
    slot = max(int(round(TICKS_PER_SECOND / scenario.attempt_rate, 6)), 1)
    return slot, AttemptClock(scenario.attempt_rate, slot)


class Chain:
    def __init__(
        self, scenario: Scenario, links: Sequence[Link], nested: bool, memories: Sequence[int] = ()
    ) -> None:
        """``memories`` is its share of each link's, if it does not have them all."""
        keys, swap = scenario.protocol, scenario.swap
        self.keys, self.swap, self.links, self.nested = keys, swap, links, nested
        self.gates = Gates(swap.single_qubit, swap.two_qubit, swap.measurement)
        self.twirls = keys.purification == "bbpssw"
        self.slot, self.clock = moment_clock(scenario)
        self.depolarising = keys.decay(scenario.attempt_rate)
        """In one slot of storage, as ``BellDiagonal.faded`` takes it."""
        self.dephasing = 2 / (scenario.attempt_rate * (keys.dephasing_time or math.inf))
        self.attempt = [max(self.moments(link.herald_time), self.slot) for link in links]
        """How long an attempt lasts on each link."""
        self.herald = [t * x.is_heralded for t, x in zip(self.attempt, links, strict=True)]
        """How long after a pair is made its nodes know of it."""
        lengths = ((x.settings.length or 0.0) if keys.signalling else 0.0 for x in links)
        self.places = [self.moments(km / LIGHT_IN_FIBRE) for km in accumulate(lengths, initial=0.0)]
        """How long news takes from the source to each node."""
        self.needed = self._needed(0, len(links))
        """The fewest memories that each link can work with."""
        usual = self.needed if nested else [2 ** self.rounds(1)] * len(links)
        own = [x.settings.memories or count for x, count in zip(links, usual, strict=True)]
        self.memories = list(memories) or own

    def moments(self, seconds: float) -> int:
        return min(round(seconds * self.clock.rate), _LONGEST)

    @property
    def is_slotted(self) -> bool:
        """Whether it has one memory a link, one clock, and no messages to wait for. Such a chain
        starts empty after each delivery."""
        return max(self.memories) == 1 and not any(self.herald) and not self.places[-1]

    @property
    def purifies(self) -> bool:
        return max(self.needed) > 1

    @property
    def restarts_both_inputs(self) -> bool:
        """Whether a cut-off also undoes what a step's other input has made so far."""
        return self.nested and self.memories == self.needed

    def rounds(self, links: int) -> int:
        """Of purification, for a segment of so many links."""
        purify, level = self.keys.purify or (), levels(links)
        return purify[level] if level < len(purify) else 0

    def cutoff(self, links: int) -> int | None:
        """For the steps that make a segment of so many links."""
        keys = self.keys
        given = keys.cutoff_slots if keys.cutoff is None else keys.cutoff
        if given is None:
            return None
        own = given[max(levels(links), 1) - 1] if isinstance(given, tuple) else given
        return min(int(own) * self.slot, _LONGEST) if keys.cutoff is None else self.moments(own)

    def news(self, low: int, first: int, last: int, high: int) -> int:
        """How long until nodes ``low`` and ``high`` have heard from ``first`` to ``last``."""
        return max(self.places[last] - self.places[low], self.places[high] - self.places[first])

    @cached_property
    def wiring(self) -> Wiring:
        wiring, links = Wiring(), len(self.links)
        if self.nested:
            leaves = [iter(even_parts(*x)) for x in zip(self.memories, self.needed, strict=True)]
            self._wire(wiring, leaves, 0, links, self.rounds(links), ENDS)
            return wiring
        for link, count in enumerate(self.memories):
            queue = NODES if links > 1 else ENDS
            for _ in range(self.rounds(1)):  # the last round first
                news = self.news(link, link, link + 1, link + 1)
                wiring.steps.append(Step(True, True, queue, self.cutoff(1), news))
                queue = 2 * (len(wiring.steps) - 1)
            wiring.memories += [Memory(link, queue)] * count
        return wiring

    def _wire(
        self,
        wiring: Wiring,
        leaves: Sequence[Iterator[int]],
        low: int,
        high: int,
        rounds: int,
        onward: int,
    ) -> None:
        """Add all that makes a pair between two nodes that has had so many ``rounds``."""
        if high - low == 1 and not rounds:
            wiring.memories += [Memory(low, onward)] * next(leaves[low])
            return
        node = middle(low, high)
        news = self.news(low, low, high, high) if rounds else self.news(low, node, node, high)
        step = Step(rounds > 0, False, onward, self.cutoff(high - low), news)
        queue, first = 2 * len(wiring.steps), len(wiring.memories)
        wiring.steps.append(step)
        for side, half in enumerate(((low, node), (node, high))):
            if rounds:
                self._wire(wiring, leaves, low, high, rounds - 1, queue + side)
            else:
                self._wire(wiring, leaves, *half, self.rounds(half[1] - half[0]), queue + side)
        step.memories = range(first, len(wiring.memories))

    def _needed(self, low: int, high: int) -> list[int]:
        if not self.nested:
            return [self.rounds(1) + 1] * (high - low)
        node = middle(low, high)
        halves = [1] if high - low == 1 else self._needed(low, node) + self._needed(node, high)
        return [count * 2 ** self.rounds(high - low) for count in halves]


def even_parts(total: int, count: int) -> list[int]:
    """``total`` divided as evenly as possible."""
    return [total // count + (i < total % count) for i in range(count)]
