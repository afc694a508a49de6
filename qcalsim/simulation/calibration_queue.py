"""The limit on how many links can calibrate at once."""

from __future__ import annotations

import heapq
from typing import TYPE_CHECKING

import simpy

from qcalsim.simulation.clock import QUEUE, Alarm

if TYPE_CHECKING:
    from qcalsim.simulation.link import LinkProcess


class CalibrationQueue:
    """Links calibrate first come, first served. Ties go in the order of the plan."""

    def __init__(self, env: simpy.Environment, at_once: int) -> None:
        self._env, self._free = env, at_once
        self._waiting: list[tuple[float, int, LinkProcess]] = []
        self._alarm = Alarm(env, QUEUE, self._serve)

    def join(self, link: LinkProcess) -> None:
        heapq.heappush(self._waiting, (self._env.now, link.number, link))
        self._alarm.set_now()

    def leave(self, link: LinkProcess) -> None:
        """Remove a link that has given up waiting."""
        self._waiting = sorted(entry for entry in self._waiting if entry[2] is not link)

    def release(self) -> None:
        """Free the place of a link that has stopped calibrating."""
        self._free += 1
        self._alarm.set_now()

    def _serve(self) -> None:
        while self._free and self._waiting:
            self._free -= 1
            _, _, link = heapq.heappop(self._waiting)
            link.begin_calibration()
