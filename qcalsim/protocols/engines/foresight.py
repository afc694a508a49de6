"""Ending a request at its last pair, under an engine that hears of links only afterwards."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import simpy

from qcalsim.basics.ticks import LONGEST_TIME, TICKS_PER_SECOND, to_ticks
from qcalsim.physics.link_fidelity import FLAT
from qcalsim.protocols.engines.events import EventEngine
from qcalsim.simulation.clock import ENDINGS, Alarm
from qcalsim.simulation.flow import Flow
from qcalsim.simulation.history import ACTIVE, CALIBRATING, Windows
from qcalsim.simulation.hops import Hop
from qcalsim.simulation.link import LinkProcess
from qcalsim.simulation.quota import Quota


class Foresight(Quota):
    """This quota runs a copy of the chain ahead, with the links as they are, to see when the last
    pair will come. It looks again then, and whenever a link changes.

    Drift can change the outcome of a purification that was foreseen. The request then still gets
    exactly its pairs, at their true times, but the scheduler may hear of the last one late.
    """

    def __init__(
        self,
        env: simpy.Environment,
        pairs: int,
        filled: Callable[[], None],
        flow: Flow,
        engine: EventEngine,
        catch_up: Callable[[], object],
    ) -> None:
        super().__init__(env, pairs, filled)
        self._flow, self._engine, self._filled, self._catch_up = flow, engine, filled, catch_up
        self._alarm = Alarm(env, ENDINGS, self._look)
        self._alarm.set_now()
        for link in flow.parts:
            link.watchers.append(self._alarm.set_now)

    def close(self) -> int:
        for link in self._flow.parts:
            link.watchers.remove(self._alarm.set_now)
        self._catch_up()
        return super().close()

    def _look(self) -> None:
        self._catch_up()
        if self.delivered == self.pairs:
            self._filled()
            return
        now, flow = int(self._env.now), self._flow
        links = [_frozen_windows(link, now) for link in flow.processes]
        self._alarm.set(self._engine.foresee(flow, links, now, self.pairs - self.delivered))


def _frozen_windows(link: LinkProcess | Hop, now: int) -> Windows:
    start = np.array([now] if link.state == ACTIVE else [], np.int64)
    werner = np.full(len(start), link.true_werner(now / TICKS_PER_SECOND))
    calibrations = np.array([now] if link.state == CALIBRATING else [], np.int64)
    end = start + to_ticks(LONGEST_TIME) + 1
    return Windows(start, end, start, werner, 0 * start, (FLAT,), calibrations)
