"""What each scripted request got in each epoch, and how its links stood as the epoch began."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import simpy

from qcalsim.physics.cycle import Cycle
from qcalsim.simulation.clock import SETTLED, Late, Steps
from qcalsim.simulation.history import ACTIVE
from qcalsim.simulation.link import LinkProcess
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
    """How many of the path's links have been moved off the phase that they started with."""
    crowded: bool = False
    """Whether a request of random timing was in the network at any time in the epoch."""
    pairs: float = 0
    below_threshold: float = 0
    attempts: float = 0
    up_ticks: float = 0
    fidelity_sum: float = 0.0

    def count(self, tally: Tally, sign: int) -> None:
        """Add a tally's totals times ``sign``: -1 as the epoch begins, and +1 as it ends."""
        self.pairs += sign * tally.pairs
        self.below_threshold += sign * tally.below_threshold
        self.attempts += sign * tally.attempts
        self.up_ticks += sign * tally.up
        self.fidelity_sum += sign * tally.fidelity_sum


class EpochRecorder:
    def __init__(
        self, env: simpy.Environment, edges: Sequence[int], scheduler: Scheduler, recorder: Recorder
    ) -> None:
        self._scheduler, self._recorder = scheduler, recorder
        self.closed: list[PathInEpoch] = []
        self._open: list[tuple[PathInEpoch, Tally]] = []
        env.process(self._run(env, edges))

    def _run(self, env: simpy.Environment, edges: Sequence[int]) -> Steps:
        for epoch, (start, end) in enumerate(pairwise(edges)):
            yield Late(env, start - int(env.now), SETTLED)
            if start:
                self._recorder.collect(start)
            self.close()
            for _, request in sorted(self._scheduler.service.live.items()):
                if request.demand.is_scripted and request.flow:
                    links = request.flow.parts
                    path = PathInEpoch(
                        epoch,
                        request.index,
                        start,
                        end,
                        cycles=[link.cycle for link in links],
                        phases=[link.phase() for link in links],
                        disturbed=sum(map(_is_off_phase, links)),
                    )
                    path.count(request.flow.tally, -1)
                    self._open.append((path, request.flow.tally))

    def close(self) -> None:
        """End the epoch. The recorder must have caught up."""
        live = self._scheduler.service.live.values()
        unscripted = [request.arrival for request in live if not request.demand.is_scripted]
        for path, tally in self._open:
            path.count(tally, +1)
            still_here = bool(unscripted) and min(unscripted) < path.end
            path.crowded = still_here or self._scheduler.last_random_departure > path.start
            self.closed.append(path)
        self._open = []


def _is_off_phase(link: LinkProcess) -> bool:
    """Whether a link is off the phase that it started with. A link with no cycle has no phase, but
    it can be in a calibration that was forced on it."""
    return link.disturbed and (link.cycle.repeats or link.state != ACTIVE)
