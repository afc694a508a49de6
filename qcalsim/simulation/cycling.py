"""The fast SimPy process of a link that only ever repeats its cycle."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qcalsim.simulation.clock import Steps
from qcalsim.simulation.history import ACTIVE, CALIBRATING, WAITING

if TYPE_CHECKING:
    from qcalsim.simulation.link import LinkProcess


def repeat_cycle(link: LinkProcess, now: int) -> Steps:
    """Alternate between active and calibrating, from ``now``, the link's first active tick.

    Nothing can look at the link before its horizon, so it waits for the clock only when its next
    change of state lies at or beyond that.
    """
    env, timetable, horizon = link.env, link.timetable, link.horizon
    note, switch = link.history.note, link.stopwatch.switch
    if now:
        yield env.timeout(now)
        link.origin = now
    if not timetable.activation:
        link.state = WAITING if timetable.activation == 0 else ACTIVE
        note(now, link.state, link.origin)
        switch(now, link.state)
        return
    next_look = 0
    while (due := timetable.next_calibration(link.origin, now)) is not None:
        note(now, ACTIVE, link.origin)
        switch(now, ACTIVE)
        if due >= next_look:
            link.state = ACTIVE
            yield env.timeout(due - env.now)
            next_look = horizon.next_look if horizon else 0
        link.calibrations += 1
        note(due, CALIBRATING, link.origin)
        switch(due, CALIBRATING)
        now = timetable.calibration_end(due)
        if now >= next_look:
            link.state, link.calibration_ends = CALIBRATING, now
            yield env.timeout(now - env.now)
            next_look = horizon.next_look if horizon else 0
        link.origin = now
