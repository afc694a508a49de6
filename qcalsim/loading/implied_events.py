"""What happens to links without being listed: changes of pace, and holes in a replayed log."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

from qcalsim.basics.ticks import TICKS_PER_SECOND
from qcalsim.basics.wall_clock import DAY
from qcalsim.errors import InputError
from qcalsim.physics.drift import MeanDrift
from qcalsim.physics.fibre import FibreDrift
from qcalsim.physics.link import Link
from qcalsim.scenario.events import AnyEvent, DriftChange, Outage, PaceChange, aimed_at
from qcalsim.scenario.scenario import Scenario
from qcalsim.scenario.system import System

_MOST_DAYS = 1000


def with_implied_events(system: System) -> System:
    """A link with a daily pattern starts at the pace of time 0, and changes it by events."""
    scenario = system.scenario
    for i, event in enumerate(scenario.events):
        if isinstance(event, DriftChange) and event.drift.daily:
            cause = "an event cannot start a daily pattern; give one to the link"
            raise InputError(cause, ("events", i, "drift", "daily"))
    at_time_of_day = cache(lambda drift, seconds: drift.at_time_of_day(seconds % DAY))
    links: list[Link] = []
    events: list[AnyEvent] = []
    for link in system.links:
        planned, actual = link.curve.drift, link.actual_curve.drift
        replans = is_planned_by_the_hour(planned, system)
        moves = bool(actual.daily_pace) and not link.fibre  # a fibre keeps its own time
        changes = [(planned, True, moves)] if replans else []
        if moves and actual is not planned:
            changes = [(actual, False, True), *((planned, True, False) for _ in changes)]
        events += [
            PaceChange.model_construct(
                time=time,
                **aimed_at(link.ends),
                drift=at_time_of_day(drift, round(scenario.wall_clock.time_of_day(time))),
                replan=replan,
                moves_link=moves_link,
            )
            for drift, replan, moves_link in changes
            for time in _times_of_changes(drift, link, scenario)
        ]
        events += _outages_in_log(link, scenario)
        if replans or moves:
            link = link.with_drift(
                at_time_of_day(planned, scenario.time_of_day) if replans else planned,
                at_time_of_day(actual, scenario.time_of_day) if moves else actual,
            )
        links.append(link)
    return replace(system, links=tuple(links), implied_events=tuple(events))


def is_planned_by_the_hour(drift: MeanDrift, system: System) -> bool:
    """A fibre is planned on its mean curve over the whole day, unless there is a promise."""
    return bool(drift.daily_pace) and (
        system.plans_for_promises or not isinstance(drift, FibreDrift)
    )


def _times_of_changes(drift: MeanDrift, link: Link, scenario: Scenario) -> list[float]:
    """Until the run ends, or an event gives the link another drift."""
    assert drift.daily_pace
    others = [e.time for e in scenario.events if isinstance(e, DriftChange) and e.reaches(link)]
    until = min([scenario.duration, *others])
    if until > _MOST_DAYS * DAY:
        raise InputError(f"must be at most {_MOST_DAYS:,} days with a daily pattern", ("duration",))
    return drift.daily_pace.changes(scenario.wall_clock, until)


def _outages_in_log(link: Link, scenario: Scenario) -> Iterator[Outage]:
    for start, seconds in link.fibre.unknown_spells(scenario.duration) if link.fibre else ():
        duration = max(seconds, 1 / TICKS_PER_SECOND)
        yield Outage(time=start, duration=duration, **aimed_at(link.ends))
