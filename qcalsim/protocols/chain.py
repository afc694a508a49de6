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
    """The queue that the memory's new pairs join."""


@dataclass
class Step:
    """A swap or a round of purification. The inputs of step ``i`` wait in queues ``2i`` and
    ``2i + 1``, unless it takes any two pairs from the first of those."""

    purifies: bool
    takes_any_two: bool
    onward: int
    """The queue that the step's output joins."""
    cutoff: int | None
    delay: int
    """The signalling delay: moments until both ends of the output know the step's outcome."""
    memories: range = range(0)
    """The memories that the step's inputs come from."""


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
        """``memories`` gives the path's share of each link's memories; by default it has all."""
        keys, swap = scenario.protocol, scenario.swap
        self.keys, self.swap, self.links, self.nested = keys, swap, links, nested
        self.gates = Gates(swap.single_qubit, swap.two_qubit, swap.measurement)
        self.twirls = keys.purification == "bbpssw"
        self.slot, self.clock = moment_clock(scenario)
        self.depolarising = keys.decay(scenario.attempt_rate)
        """The depolarising exponent for one slot of storage."""
        self.dephasing = 2 / (scenario.attempt_rate * (keys.dephasing_time or math.inf))
        self.attempt = [max(self.moments(link.herald_time), self.slot) for link in links]
        """The moments that an attempt lasts on each link."""
        self.herald = [t if x.is_heralded else 0 for t, x in zip(self.attempt, links, strict=True)]
        """The moments from the making of a pair on each link until its nodes know of it."""
        lengths = ((x.settings.length or 0.0) if keys.signalling else 0.0 for x in links)
        distances = accumulate(lengths, initial=0.0)
        self.node_delays = [self.moments(km / LIGHT_IN_FIBRE) for km in distances]
        """The signalling delay from the source to each node, in moments."""
        self.needed = self._needed(0, len(links))
        """The fewest memories that each link can work with."""
        usual = self.needed if nested else [2 ** self.rounds(1)] * len(links)
        own = [x.settings.memories or count for x, count in zip(links, usual, strict=True)]
        self.memories = list(memories) or own

    def moments(self, seconds: float) -> int:
        return min(round(seconds * self.clock.rate), _LONGEST)

    @property
    def is_slotted(self) -> bool:
        """Whether the chain has one memory a link, one clock, and no messages to wait for. Such a
        chain starts empty after each delivery."""
        return max(self.memories) == 1 and not any(self.herald) and not self.node_delays[-1]

    @property
    def purifies(self) -> bool:
        return max(self.needed) > 1

    @property
    def restarts_both_inputs(self) -> bool:
        """Whether a cut-off also undoes what a step's other input has made so far."""
        return self.nested and self.memories == self.needed

    def rounds(self, links: int) -> int:
        """The rounds of purification for a segment of so many links."""
        purify, level = self.keys.purify or (), levels(links)
        return purify[level] if level < len(purify) else 0

    def cutoff(self, links: int) -> int | None:
        """The cut-off, in moments, of the steps that make a segment of so many links."""
        keys = self.keys
        given = keys.cutoff_slots if keys.cutoff is None else keys.cutoff
        if given is None:
            return None
        own = given[max(levels(links), 1) - 1] if isinstance(given, tuple) else given
        return min(int(own) * self.slot, _LONGEST) if keys.cutoff is None else self.moments(own)

    def signalling_delay(self, low: int, first: int, last: int, high: int) -> int:
        """The moments until nodes ``low`` and ``high`` have heard from ``first`` to ``last``."""
        delays = self.node_delays
        return max(delays[last] - delays[low], delays[high] - delays[first])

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
                delay = self.signalling_delay(link, link, link + 1, link + 1)
                wiring.steps.append(Step(True, True, queue, self.cutoff(1), delay))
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
        senders = (low, high) if rounds else (node, node)
        delay = self.signalling_delay(low, *senders, high)
        step = Step(rounds > 0, False, onward, self.cutoff(high - low), delay)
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
    """Divide ``total`` into ``count`` whole parts, as evenly as possible."""
    each, extra = divmod(total, count)
    return [each + 1 if i < extra else each for i in range(count)]
