"""A demand in service, and the interface of the engines that deliver its pairs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.physics.link import Link
from qcalsim.planning.sharing import EVERY_TURN, Turns
from qcalsim.scenario.protocol import Swap
from qcalsim.simulation.clock import AttemptClock
from qcalsim.simulation.control import ServedPath
from qcalsim.simulation.history import Windows, common_spans
from qcalsim.simulation.hops import Hop
from qcalsim.simulation.link import LinkProcess
from qcalsim.simulation.tally import Tally

if TYPE_CHECKING:
    from qcalsim.simulation.quota import Quota


@dataclass(eq=False)
class Flow:
    """A demand being served on one route, in ticks ``[start, end)``."""

    links: tuple[Link, ...]
    """The links, source first. ``link.success`` is a link's chance of a pair in one attempt."""
    swap: Swap
    """The scenario's swaps: ``swap.success``, and ``swap.quality``, their factor on a Werner
    parameter."""
    clock: AttemptClock
    tally: Tally
    """Where deliveries are reported. A request's flows on different routes share one."""
    random: np.random.Generator
    """The only source of random numbers for the flow's deliveries."""
    state: Any = None
    """A place for the protocol to keep whatever must last from one batch to the next."""
    index: int = 0
    """The index of the flow's demand in the scenario."""
    route: tuple[str, ...] = ()
    processes: tuple[LinkProcess | Hop, ...] = ()
    """The running links, each together with its routines."""
    start: int = 0
    end: int | None = None
    turns: Turns = EVERY_TURN
    quota: Quota | None = None
    served: ServedPath | None = None
    parts: tuple[LinkProcess, ...] = ()
    """The running links alone, and then each of their routines."""

    @cached_property
    def chance(self) -> float:
        """The probability that every link generates and every node swaps in one attempt."""
        swaps = self.swap.success ** (len(self.links) - 1)
        return math.prod(link.success for link in self.links) * swaps


@dataclass(frozen=True)
class Batch:
    """What a flow's links did in ticks ``[start, end)``."""

    start: int
    end: int
    whole: Sequence[Windows]
    """The links' windows, which may reach beyond the batch at either end."""
    up_start: Ints
    up_end: Ints
    """The spans with every link active. No link changes window inside one."""

    def attempt_times(self, clock: AttemptClock, link: int | None = None) -> Floats:
        """The times in seconds of the attempts with every link active, or with ``link`` active."""
        start, end = self.up_start, self.up_end
        if link is not None:
            start, end = self.links[link].start, self.links[link].end
        first, last = clock.all_before(start), clock.all_before(end)
        counts = last - first
        attempts = np.arange(counts.sum()) + np.repeat(first - (counts.cumsum() - counts), counts)
        return attempts / clock.rate

    def werner(self, link: int, times: Floats) -> Floats:
        """The Werner parameters of pairs made at ``times`` by the path's ``link``-th link."""
        return self.links[link].werner_at(times)

    @cached_property
    def links(self) -> Sequence[Windows]:
        """The links' windows, cut to the batch."""
        return [link.within(self.start, self.end) for link in self.whole]

    @property
    def stepped(self) -> bool:
        """Whether spans also end at the steps of a random drift."""
        return any(link.stepped for link in self.whole)

    @cached_property
    def uptime(self) -> tuple[Ints, Ints]:
        """The starts and ends of the path's uptime, not split at the steps of a random drift."""
        start, end = self.up_start, self.up_end
        if not self.stepped or not len(start):
            return start, end
        (breaks,) = (start[1:] > end[:-1]).nonzero()
        return np.append(start[0], start[breaks + 1]), np.append(end[breaks], end[-1])

    @classmethod
    def of(cls, start: int, end: int, links: Sequence[Windows]) -> Batch:
        return cls(start, end, links, *common_spans(links, start, end))


class Engine(Protocol):
    def deliver(self, flow: Flow, batch: Batch) -> None:
        """Add the batch's attempts and pairs to ``flow.tally``. A flow's batches come in order."""
