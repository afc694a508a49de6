"""What each scripted request got in each epoch, and how its links stood as the epoch began."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import cast

import simpy

from qcalsim.planning.epochs import is_scripted
from qcalsim.planning.plan import Cycle
from qcalsim.simulation.clock import SETTLED, Late
from qcalsim.simulation.history import ACTIVE
from qcalsim.simulation.link import Steps
from qcalsim.simulation.managed_link import ManagedLink
from qcalsim.simulation.recorder import Recorder
from qcalsim.simulation.scheduler import Scheduler
from qcalsim.simulation.tally import Tally


@dataclass
class PathInEpoch:
    """One path in one epoch. Times are in ticks."""

    epoch: int
    path: int
    start: int
    end: int
    cycles: list[Cycle]
    phases: list[int | None]
    disturbed: int
    """How many of its links have been moved off the phase that they started with."""
    pairs: int
    attempts: int
    up: int
    crowded: bool = False
    """Whether a request of random timing was in the network at any time in the epoch."""


def _is_off_phase(link: ManagedLink) -> bool:
    """A link with no cycle has no phase, but it can be in a calibration that was forced on it."""
    return link.disturbed and (link.cycle.repeats or link.state != ACTIVE)


class Epochs:
    def __init__(
        self, env: simpy.Environment, edges: Sequence[int], scheduler: Scheduler, recorder: Recorder
    ) -> None:
        self._scheduler, self._recorder = scheduler, recorder
        self.stints: list[PathInEpoch] = []
        self._open: list[tuple[PathInEpoch, Tally]] = []
        env.process(self._live(env, edges))

    def _live(self, env: simpy.Environment, edges: Sequence[int]) -> Steps:
        for epoch, (start, end) in enumerate(pairwise(edges)):
            yield Late(env, start - int(env.now), SETTLED)
            if start:
                self._recorder.collect(start)
            self.close()
            for _, request in sorted(self._scheduler.service.live.items()):
                if is_scripted(request.demand) and request.flow:
                    links = cast(Sequence[ManagedLink], request.flow.links)
                    tally = request.flow.tally
                    stint = PathInEpoch(
                        *(epoch, request.index, start, end),
                        [link.cycle for link in links],
                        [link.phase() for link in links],
                        sum(map(_is_off_phase, links)),
                        *(tally.pairs, tally.attempts, tally.up),
                    )
                    self._open.append((stint, tally))

    def close(self) -> None:
        """End the epoch. The recorder must have caught up."""
        live = self._scheduler.service.live.values()
        first = min((r.arrival for r in live if not is_scripted(r.demand)), default=None)
        for stint, tally in self._open:
            stint.pairs = tally.pairs - stint.pairs
            stint.attempts = tally.attempts - stint.attempts
            stint.up = tally.up - stint.up
            stays = first is not None and first < stint.end
            stint.crowded = stays or self._scheduler.last_unscripted > stint.start
            self.stints.append(stint)
        self._open = []
