"""What a calibration may have to wait for: its turn on each link that it stops, and the limit on
how many can calibrate at once."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import simpy

from qcalsim.physics.link import Ends
from qcalsim.scenario.system import System
from qcalsim.simulation.clock import QUEUE, Alarm

if TYPE_CHECKING:
    from qcalsim.simulation.link import LinkProcess


class CalibrationQueue:
    """Links and routines calibrate in the order in which they fell due. Ties go in the order of the
    plan, and what a routine comes `after` falls due just before it.

    Each link with several calibrations has a line, and serves only the first in it. A node's
    routine must be first in the lines of all its links. One that fails keeps its place until it
    succeeds.
    """

    def __init__(self, env: simpy.Environment, system: System) -> None:
        self._env, self._system = env, system
        self._free = system.scenario.calibration.max_concurrent or math.inf
        self.parts: Sequence[LinkProcess] = ()
        """Every link and routine, in the order of the plan. It is set once they are made."""
        self._lines: dict[Ends, list[LinkProcess]] = {ends: [] for ends in system.lines}
        self._just_due: set[LinkProcess] = set()
        self._in_line: dict[LinkProcess, float] = {}  # with the tick at which each fell due
        self._ready: list[tuple[float, int, LinkProcess]] = []
        self._tickets = itertools.count()
        self._alarm = Alarm(env, QUEUE, self._serve)

    def holds_up(self, number: int) -> bool:
        """Whether the part at this place in the plan must pass through the queue."""
        return self._free < math.inf or number in self._system.in_lines

    def join(self, part: LinkProcess) -> None:
        """Take a part that has fallen due, or that is to try again."""
        if part in self._in_line or part.number not in self._system.in_lines:
            heapq.heappush(self._ready, (self._env.now, part.number, part))
        else:
            self._just_due.add(part)
        self._alarm.set_now()

    def stop_waiting(self, part: LinkProcess) -> None:
        self._just_due.discard(part)
        self._ready = sorted(entry for entry in self._ready if entry[2] is not part)

    def release(self) -> None:
        """Free the place of a part that has stopped calibrating."""
        self._free += 1
        self._alarm.set_now()

    def leave_lines(self, part: LinkProcess) -> None:
        """Let others have the links of a part that is done, or that has given up."""
        if self._in_line.pop(part, None) is None:
            return
        firsts: set[LinkProcess] = set()
        for line in self._lines_of(part):
            firsts.update(line[1:2] if line[0] is part else ())
            line.remove(part)
        for first in firsts:
            self._admit_if_first(first)
        self._alarm.set_now()

    def _serve(self) -> None:
        while self._just_due:
            self._line_up(min(self._just_due, key=lambda part: part.number))
        while self._free and self._ready:
            self._free -= 1
            _, _, part = heapq.heappop(self._ready)
            part.begin_calibration()

    def _line_up(self, part: LinkProcess) -> None:
        for number in self._system.run_before.get(part.number, ()) if part.calls_others else ():
            earlier = self.parts[number]
            earlier.fall_due()
            if earlier in self._just_due:
                self._line_up(earlier)
        self._just_due.discard(part)
        self._in_line[part] = self._env.now
        part.history.note_ticket(part.now, next(self._tickets))
        for line in self._lines_of(part):
            line.append(part)
        self._admit_if_first(part)

    def _admit_if_first(self, part: LinkProcess) -> None:
        if all(line[0] is part for line in self._lines_of(part)):
            heapq.heappush(self._ready, (self._in_line[part], part.number, part))

    def _lines_of(self, part: LinkProcess) -> list[list[LinkProcess]]:
        return [self._lines[ends] for ends in part.link.stops if ends in self._lines]
