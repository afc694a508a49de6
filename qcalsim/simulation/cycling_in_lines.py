"""The fast SimPy process of routines that only repeat their cycles, and take turns on links.

A line is first come, first served. So as a routine falls due it is already known when it will run:
once all that joined its lines before it have ended. ``CalibrationQueue`` is the plain reference.
"""

from __future__ import annotations

import heapq
from collections.abc import Mapping
from typing import TYPE_CHECKING

from qcalsim.scenario.system import System
from qcalsim.simulation.clock import Steps
from qcalsim.simulation.history import ACTIVE, CALIBRATING, WAITING

if TYPE_CHECKING:
    from qcalsim.simulation.link import LinkProcess

_LONG_AGO = -(2**63)


class _Part:
    __slots__ = (
        "due",
        "ends",
        "lines",
        "link",
        "notes",
        "run_before",
        "ticks_left",
        "uncounted_run",
    )

    def __init__(self, link: LinkProcess, lines: list[int]) -> None:
        self.link, self.lines = link, lines
        self.run_before: list[_Part] = []
        self.due: int | None = None
        self.ends: int | None = None
        """When its last run ends; None until it has started."""
        self.ticks_left = 0
        """Of the run that it starts in."""
        self.uncounted_run: int | None = None
        """When that run goes on. Like any that is under way at time 0, it is not counted."""
        self.notes: list[tuple[int, int, int]] = []
        """Changes that its history has not been told of: tick, activity, and the tick that its age
        counts from."""


class CyclingInLines:
    """Runs ahead of the clock to the horizon, and holds back what happens after that."""

    def __init__(self, system: System, starts: Mapping[LinkProcess, int]) -> None:
        """``starts`` has every part that is in a line, with the tick at which it starts."""
        line_number = {ends: i for i, ends in enumerate(system.lines)}
        self._parts = {
            link.number: _Part(link, [line_number[e] for e in link.link.stops if e in line_number])
            for link in starts
        }
        for number, part in self._parts.items():
            if not part.link.timetable.on_clock:
                part.run_before = [self._parts[i] for i in system.run_before.get(number, ())]
        self._free_at = [_LONG_AGO] * len(line_number)
        self._tickets = 0
        self._agenda: list[tuple[int, int]] = []
        for link, tick in sorted(starts.items(), key=lambda start: start[1]):
            self._line_up_until(tick)
            self._start(self._parts[link.number], tick)
        self._run_until(0)
        for part in self._parts.values():
            part.link.note_cycling(0)
        link.env.process(self._run(link))

    def _run(self, any_link: LinkProcess) -> Steps:
        env, horizon = any_link.env, any_link.horizon
        assert horizon
        while True:
            self._run_until(horizon.next_look)
            yield env.timeout(horizon.next_look - env.now)

    def _start(self, part: _Part, now: int) -> None:
        link = part.link
        end = link.join_cycle(now)
        part.ends, part.ticks_left = link.origin, max(end - now, 0)
        if link.timetable.activation == 0:
            link.state, part.ends = WAITING, None  # it is never up, and never due
        elif part.ticks_left:
            part.ends = _LONG_AGO
            self._expect(part, now)
        else:
            self._expect(part, link.timetable.next_calibration(link.origin, now), now)

    def _expect(self, part: _Part, due: int | None, earliest: int = _LONG_AGO) -> None:
        part.due = due if due is None or due > earliest else earliest
        if part.due is not None:
            heapq.heappush(self._agenda, (part.due, part.link.number))

    def _run_until(self, until: int) -> None:
        self._line_up_until(until)
        for part in self._parts.values():
            self._tell_history(part, until)

    def _line_up_until(self, until: int) -> None:
        agenda, parts = self._agenda, self._parts
        while agenda and agenda[0][0] < until:
            due, number = heapq.heappop(agenda)
            if parts[number].due == due:  # or else another routine has called for it since
                self._fall_due(parts[number], due)

    def _fall_due(self, part: _Part, now: int) -> None:
        link, free_at = part.link, self._free_at
        timetable, ticks_left = link.timetable, part.ticks_left
        for earlier in part.run_before if ticks_left in (0, timetable.slot) else ():
            if earlier.ends is not None and (earlier.ends < now or earlier.due == now):
                self._fall_due(earlier, now)
        start, origin = now, part.notes[-1][2] if part.notes else link.origin
        for line in part.lines:
            if free_at[line] > start:
                start = free_at[line]
        end = start + ticks_left if ticks_left else timetable.calibration_end(start)
        for line in part.lines:
            free_at[line] = end
        if end < 0:
            part.notes.clear()
        elif start > now:
            part.notes.append((now, WAITING, origin))
            link.history.note_ticket(now, self._tickets)
            self._tickets += 1
        if ticks_left and start >= 0:
            part.uncounted_run = start
        part.notes += ((start, CALIBRATING, origin), (end, ACTIVE, end))
        part.ends, part.ticks_left = end, 0
        self._expect(part, timetable.next_calibration(end, end), end)

    def _tell_history(self, part: _Part, until: int) -> None:
        link, notes = part.link, part.notes
        told = len(notes)
        while told and notes[told - 1][0] >= until:
            told -= 1
        if part.ends is not None and part.ends >= until and not part.ticks_left:
            link.calibration_ends = part.ends
        if not told:
            return
        note, switch, runs = link.history.note, link.stopwatch.switch, 0
        for tick, activity, origin in notes[:told]:
            note(tick, activity, origin)
            switch(tick, activity)
            runs += activity == CALIBRATING and tick >= 0 and tick != part.uncounted_run
        link.calibrations += runs
        _, link.state, link.origin = notes[told - 1]
        del notes[:told]
