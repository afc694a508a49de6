"""A demand in service, and the interface of the engines that deliver its pairs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np

from qcalsim.basics.arrays import Ints
from qcalsim.planning.sharing import EVERY_TURN, Turns
from qcalsim.simulation.history import Windows
from qcalsim.simulation.link import LinkProcess
from qcalsim.simulation.tally import Tally

if TYPE_CHECKING:
    from qcalsim.simulation.quota import Quota


@dataclass(eq=False)
class Flow:
    """A request's stint on one route, in ticks ``[start, end)``. Its stints share a tally."""

    index: int
    """Its place in the list of demands."""
    route: tuple[str, ...]
    links: tuple[LinkProcess, ...]
    tally: Tally
    random: np.random.Generator
    start: int = 0
    turns: Turns = EVERY_TURN
    chance: float = 1.0
    """That every link generates and every node swaps in one attempt."""
    end: int | None = None
    quota: Quota | None = None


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

    @cached_property
    def links(self) -> Sequence[Windows]:
        """The links' windows, cut to the batch."""
        return [link.within(self.start, self.end) for link in self.whole]

    @classmethod
    def of(cls, start: int, end: int, links: Sequence[Windows]) -> Batch:
        starts, ends = [], []
        for link in links:
            low, high = link.end.searchsorted(start, "right"), link.start.searchsorted(end)
            starts.append(link.start[low:high])
            ends.append(link.end[low:high])
        opens, closes = np.concatenate(starts), np.concatenate(ends)
        opens.sort()
        closes.sort()
        # A link has one window open at a time, so all N are open just when the (i + N)th
        # opening has come and the (i + 1)th closing has not.
        opens = np.maximum(opens[len(links) - 1 :], start)
        closes = np.minimum(closes[: len(opens)], end)
        up = opens < closes
        return cls(start, end, links, opens[up], closes[up])


class Engine(Protocol):
    def deliver(self, flow: Flow, batch: Batch) -> None:
        """Add the batch's attempts and pairs to ``flow.tally``. A flow's batches come in order."""
