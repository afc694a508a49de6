"""What routines change in a plan's predictions: they wait for each other, and on a timetable they
are not all at their oldest together."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

from qcalsim.physics.cycle import Clock, Cycle
from qcalsim.planning.problem import Times
from qcalsim.scenario.system import System
from qcalsim.theory.clocked import Beat, losses_at_worst


def may_wait(system: System, parts: Sequence[int], activation: Times) -> bool:
    """Whether any of these parts takes turns with another that runs, or calls for another."""

    def runs(i: int) -> bool:
        return 0 < activation[i] < math.inf

    for i in parts:
        if i in system.in_lines and runs(i):
            lines = (system.lines.get(ends, ()) for ends in system.links[i].stops)
            if system.run_before.get(i) or any(runs(j) for x in lines for j in x if j != i):
                return True
    return False


def ages_follow_timetable(system: System) -> bool:
    """Whether every pair is made with its routines no older than a timetable has them at that
    moment. Clock errors and new plans break that, and so do memories, which join pairs of different
    moments. A promise is planned from the sum of the losses, and then checked."""
    return system.protocol_model.is_coincident and not (
        system.scenario.schedule.clock_error
        or system.plans_again
        or system.plans_for_promises
        or not system.policy_model.keeps_cycles
    )


def worst_losses(system: System, cycles: Sequence[Cycle], oldest: Sequence[float]) -> list[float]:
    """The loss of each of a path's parts in its worst pair. Each is at its ``oldest`` age, unless a
    timetable of routines says otherwise."""
    losses = [cycle.link.curve.loss(age) for cycle, age in zip(cycles, oldest, strict=True)]
    if not (system.has_routines and ages_follow_timetable(system)):
        return losses
    on_clock: defaultdict[Clock, list[int]] = defaultdict(list)
    for i, cycle in enumerate(cycles):
        if cycle.clock and cycle.repeats and not cycle.clock.error:
            on_clock[cycle.clock].append(i)
    for places in on_clock.values():
        own = [cycles[i] for i in places]
        found = losses_at_worst([*map(Beat.of_cycle, own)], [cycle.link.curve for cycle in own])
        for i, loss in zip(places, found or (), strict=False):
            losses[i] = loss
    return losses
