"""The calibrations of an exported schedule, and what they deliver, read off a simulation."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from qcalsim.physics.link import Link
from qcalsim.planning.plan import Plan
from qcalsim.simulation.history import CALIBRATING, FAILED, WAITING
from qcalsim.simulation.operations import Operations, OperationsRun


@dataclass
class Spell:
    """A stretch of time for which a link calibrates or is out, in ticks."""

    link: int
    start: int
    waits_from: int | None = None
    """When the link stopped, if it then had to wait for its turn."""
    end: int | None = None


@dataclass
class Playback:
    """What a plan's links do between two ticks."""

    offsets: list[int]
    """How many ticks into its cycle each link is at time 0."""
    calibrations: list[Spell] = field(default_factory=list)
    """Those that begin between the two, or are under way at time 0."""
    outages: list[Spell] = field(default_factory=list)
    """Those that reach into the time between the two."""
    availability: list[float | None] = field(default_factory=list)
    """The share of that time for which each path is up; None if it is never asked for then."""


def has_random_timing(plan: Plan) -> bool:
    """Whether a run has any of what ``as_timetabled`` leaves out."""
    return bool(plan.system.scenario.calibration.failure) or any(
        cycle.link.calibration_spread or (cycle.clock and cycle.clock.error)
        for cycle in plan.cycles
    )


def as_timetabled(plan: Plan) -> Plan:
    """Without what no timetable can hold: the clock's error, and calibrations that fail or take a
    random time."""

    @cache
    def steady(link: Link) -> Link:
        settings = link.settings.model_copy(update={"calibration_spread": None})
        return replace(link, settings=settings, calibration_spread=0.0)

    scenario = plan.system.scenario
    tables = {
        "schedule": scenario.schedule.model_copy(update={"clock_error": 0.0}),
        "calibration": scenario.calibration.model_copy(update={"failure": 0.0}),
        "record": type(scenario.record)(),
    }
    links = tuple(map(steady, plan.system.links))
    system = replace(plan.system, scenario=scenario.model_copy(update=tables), links=links)
    cycles = {
        id(c): replace(c, link=steady(c.link), clock=c.clock and replace(c.clock, error=0.0))
        for c in plan.cycles
    }
    paths = (replace(p, cycles=tuple(cycles[id(c)] for c in p.cycles)) for p in plan.path_plans)
    return replace(plan, system=system, cycles=(*cycles.values(),), path_plans=(*paths,))


def play(plan: Plan, begin: int, end: int, list_spells: bool) -> Playback:
    """Run the plan's first replication, which must last until the tick ``end``."""
    run = OperationsRun(plan)
    found, spells = Playback(run.ticks_into_cycles()), _Spells(begin)
    counts = []
    for until in (begin, end):
        for operations in run.operations(until):
            if list_spells:
                spells.add(operations)
        counts.append(np.array([(path.up_ticks, path.requested_ticks) for path in run.paths]))
    up_and_wanted = (counts[1] - counts[0]).tolist()
    found.availability = [up / wanted if wanted else None for up, wanted in up_and_wanted]
    for spell in spells.calibrations:
        if spell.end is None:
            spell.end = run.end_of_calibration(spell.link)
    found.calibrations = spells.calibrations
    found.outages = [spell for spell in spells.outages if spell.end is None or spell.end > begin]
    return found


class _Spells:
    """Turns the links' changes into spells with a start and an end."""

    def __init__(self, begin: int) -> None:
        self.calibrations: list[Spell] = []
        self.outages: list[Spell] = []
        self._begin = begin
        self._open: dict[int, Spell] = {}
        self._waiting: dict[int, int] = {}

    def add(self, operations: Operations) -> None:
        columns = (column.tolist() for column in operations[:3])
        for tick, link, activity in zip(*columns, strict=True):
            if before := self._open.pop(link, None):
                before.end = tick
            waits_from = self._waiting.pop(link, None)
            if activity == WAITING:
                self._waiting[link] = tick if waits_from is None else waits_from
            elif activity == FAILED:
                self._open[link] = Spell(link, tick)
                self.outages.append(self._open[link])
            elif activity == CALIBRATING and tick >= self._begin:
                self._open[link] = Spell(link, tick, waits_from)
                self.calibrations.append(self._open[link])
