"""A plan in the form that a controller needs, and the calibrations that it leads to."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timezone
from typing import TYPE_CHECKING, Any

from pydantic import TypeAdapter

from qcalsim.basics.fields import Date
from qcalsim.basics.notebook import Displayed
from qcalsim.basics.plain_data import Row, frame, plain
from qcalsim.basics.streams import Streams
from qcalsim.basics.ticks import LONGEST_TIME, TICKS_PER_SECOND, to_ticks
from qcalsim.basics.wall_clock import WallClock, to_zone
from qcalsim.errors import InputError, shown
from qcalsim.io.folders import Content, csv_text, json_text
from qcalsim.loading.error_places import locating_errors
from qcalsim.loading.own_code import OwnCode
from qcalsim.loading.scenarios import Source, read_scenario
from qcalsim.notes import option
from qcalsim.physics.daily import DailyPace
from qcalsim.physics.link import Link
from qcalsim.physics.werner import to_qber
from qcalsim.planning.plan import Plan
from qcalsim.planning.replanning import bound_refusal
from qcalsim.scenario.scenario import Scenario
from qcalsim.scenario.system import System
from qcalsim.simulation.timetable import Timetable
from qcalsim.simulation.workload import link_events
from qcalsim.studies.export_document import (
    Delivery,
    Document,
    LinkSchedule,
    OutageWindow,
    TimedSettings,
    Window,
    schedule_schema,
)
from qcalsim.studies.export_windows import Playback, Spell, as_timetabled, has_random_timing, play
from qcalsim.studies.operations_log import operations_csv
from qcalsim.studies.planning import allocate, plan_of, prepare
from qcalsim.studies.run import runnable_plan

if TYPE_CHECKING:
    import pandas as pd

MOST_WINDOWS = 1_000_000
_TWO_DATES = "to list calibrations, give a date to begin at and a later one to end at"


@dataclass(frozen=True, eq=False, repr=False)
class Export(Displayed):
    """What ``export`` made."""

    document: Document
    logged: Plan | None = None
    """The plan whose operations log is saved with it, if that was asked for."""

    def __repr__(self) -> str:
        return f"<Export of {len(self.document.links):,} links, mode {self.document.mode}>"

    @property
    def warnings(self) -> list[str]:
        return self.document.warnings

    @property
    def rows(self) -> list[Row]:
        """A row per link, or per link and time of day."""
        return _rows(self.document.links)

    @property
    def routine_rows(self) -> list[Row]:
        """The same for each routine in each of its places. A node is both ends of its own."""
        return _rows(self.document.routines or ())

    @property
    def routines(self) -> pd.DataFrame | None:
        """``routine_rows`` as a table; None if the scenario has no routines."""
        return frame(self.routine_rows) if self.document.routines else None

    @property
    def links(self) -> pd.DataFrame:
        """``rows`` as a table."""
        return frame(self.rows)

    @property
    def windows(self) -> pd.DataFrame | None:
        """A row per calibration, if dates were given."""
        return _spells(self.document.windows, ("start", "end", "waits_from"))

    @property
    def outages(self) -> pd.DataFrame | None:
        """A row per outage of a link, if dates were given."""
        return _spells(self.document.outages, ("start", "end"))

    @property
    def paths(self) -> pd.DataFrame | None:
        """What this very timetable gives each path; None if links probe."""
        found = self.document.paths
        return None if found is None else frame([path.model_dump() for path in found])

    def to_dict(self) -> dict[str, Any]:
        """The document that ``qcalsim export --json`` prints."""
        return plain(self.document.model_dump())

    def to_files(self) -> tuple[str, dict[str, Content]]:
        """The kind of folder that ``save`` writes, and its files."""
        tables = {"links": self.links, "paths": self.paths, "windows": self.windows}
        tables["routines"] = self.routines
        tables |= {"outages": self.outages} if self.document.outages else {}
        files: dict[str, Content] = {
            "schedule.json": json_text(self.to_dict()),
            "schedule.schema.json": json_text(schedule_schema()),
            **{f"{name}.csv": csv_text(x) for name, x in tables.items() if x is not None},
        }
        if self.logged:
            files["operations.csv"] = operations_csv(self.logged)
        return "schedule", files


def _rows(links: Sequence[LinkSchedule]) -> list[Row]:
    return [
        {
            "source": link.ends[0],
            "destination": link.ends[1],
            **({"routine": link.routine} if link.routine else {}),
            "time_of_day": None,
            "age_factor": None,
        }
        | part.model_dump(exclude={"ends", "by_time_of_day"})
        for link in links
        for part in link.parts
    ]


def _spells(
    spells: Sequence[Window | OutageWindow] | None, dates: Sequence[str]
) -> pd.DataFrame | None:
    if spells is None:
        return None
    ends = {name: [x.ends[i] for x in spells] for i, name in enumerate(("source", "destination"))}
    names = [*(["routine"] if any(spell.routine for spell in spells) else []), *dates]
    return frame(ends | {name: [getattr(x, name) for x in spells] for name in names})


def export(
    scenario: Source | Plan,
    *,
    since: str | datetime | None = None,
    until: str | datetime | None = None,
    operations: bool = False,
    allow_plugins: bool = False,
) -> Export:
    """Each link's cycle, or its probe interval, trigger and target, for a controller.

    With both dates it also lists the calibrations that begin from ``since`` until ``until``, as the
    simulated links make them. Cycles count from the scenario's `start_date`, or else from
    ``since``. With ``operations``, saving it also writes the first replication's
    ``operations_log``, which any mode or policy has.
    """
    dates = [_date(name, x) for name, x in (("since", since), ("until", until)) if x is not None]
    if len(dates) == 1:
        raise InputError(_TWO_DATES)
    plan = (
        scenario if isinstance(scenario, Plan) else allocate(scenario, allow_plugins=allow_plugins)
    )
    if not plan.runnable:
        raise bound_refusal()
    if operations:
        plan = runnable_plan(plan, None, OwnCode(allow_plugins=allow_plugins))
    else:
        _require_settings(plan)
    has_timetable, start = plan.system.policy_model.keeps_cycles, plan.system.scenario.start_date
    if dates and not has_timetable:
        raise InputError("links that probe have no calibration windows to list beforehand")
    clock, *ends = _clocks(plan.system.scenario, dates)
    start, zone = start or (clock.date() if dates else None), getattr(clock.zone, "key", None)
    dated = {"start_date": start, "timezone": zone or plan.system.scenario.timezone}
    if _times_of_day(plan) and any(getattr(plan.system.scenario, k) != dated[k] for k in dated):
        plan = plan_of(_changed(plan, dated, allow_plugins))
    span = [round(end.start - clock.start, 6) for end in ends]
    played = _played(plan, span, clock, allow_plugins) if has_timetable else None
    links = _link_schedules(plan, played, allow_plugins)
    document = Document(
        mode=plan.system.as_written.schedule.mode,
        start_date=start,
        timezone=zone,
        links=[link for link in links if not link.routine],
        routines=[link for link in links if link.routine] or None,
        paths=_deliveries(plan, played) if played else None,
        notes=list(_notes(plan, links)),
        warnings=[*plan.warnings],
    )
    if played and dates:
        document.since, document.until = (clock.date(seconds) for seconds in span)
        document.windows, document.outages = _windows(plan, played, clock)
    return Export(document, plan if operations else None)


def _date(name: str, value: Any) -> datetime:
    if isinstance(value, datetime):
        return value
    try:
        return datetime.fromisoformat(TypeAdapter(Date).validate_python(value))
    except ValueError:
        raise InputError(
            f'must be a date such as "2025-03-01 22:00", not {shown(value)}', (name,)
        ) from None


def _clocks(scenario: Scenario, dates: Sequence[datetime]) -> list[WallClock]:
    """The local clock at time 0, and at each of ``dates``. With no `timezone`, its zone is the
    first that a date names, or else the first offset that one states."""
    start = [scenario.start_date] if scenario.start_date else dates[:1]
    zones = [zone for zone in (scenario.wall_clock.zone, *(x.tzinfo for x in dates)) if zone]
    zone = min(zones, key=lambda each: isinstance(each, timezone), default=None)
    zone = to_zone(scenario.timezone) if scenario.timezone else zone
    try:
        return [WallClock.starting(date, zone) for date in (*start, *dates)] or [WallClock(0, zone)]
    except ValueError as error:
        raise InputError(str(error)) from None


def _require_settings(plan: Plan) -> None:
    policy = plan.system.policy_model
    if not policy.keeps_cycles and not any("trigger" in row for row in plan.link_rows):
        raise InputError(
            "it has no fixed settings to export. Run it with qcalsim.Controller, "
            "let `qcalsim tune` find triggers and export those, or save what it does in one "
            f"replication with {option('operations')}",
            ("policy",) if plan.system.scenario.policy else ("schedule", "mode"),
        )


def _times_of_day(plan: Plan) -> list[str]:
    """At which the settings of some link may change."""
    drifts = (link.settings.drift for link in plan.system.links)
    return sorted({time for drift in drifts if drift for time in drift.daily_pace or ()})


def _timed(link: Link, by_time: dict[str, Row]) -> list[TimedSettings]:
    """As in a run, a link on a curve keeps its fidelity when its pace changes, and one on a moving
    fibre keeps its share of its activation."""
    daily = link.settings.drift.daily_pace if link.settings.drift else None
    times, parts = list(by_time), []
    starts = DailyPace(dict.fromkeys(times, 1.0)).starts
    paces = [daily.at(start) if daily else 1.0 for start in starts]
    for i, time in enumerate(times):
        factor = paces[i - 1] / paces[i]
        old, new = (by_time[t].get("activation_time") for t in (times[i - 1], time))
        if link.curve.drift.step and factor != 1:
            factor = new / old if old and new else 1.0
        parts.append(TimedSettings(time_of_day=time, age_factor=factor, **by_time[time]))
    return parts


def _changed(plan: Plan, keys: dict[str, Any], allow_plugins: bool) -> System:
    """The plan's system with other keys, and with the objects that it was given in Python."""
    system = plan.system
    own = {"policy": system.policy, "protocol": system.protocol}
    own["drift"] = system.links[0].curve.drift
    given: dict[str, Any] = {name: own[name] for name in system.from_python if name in own}
    code = OwnCode(**given, allow_plugins=allow_plugins)
    return prepare(read_scenario(system.scenario, keys), system.allocator, code)


def _planned_at(plan: Plan, date: str, allow_plugins: bool) -> Plan:
    return plan_of(_changed(plan, {"start_date": date}, allow_plugins))


def _played(plan: Plan, span: Sequence[float], clock: WallClock, allow_plugins: bool) -> Playback:
    """Simulate the timetable over ``span``, in seconds, or else for the scenario's duration."""
    scenario = plan.system.scenario
    begin, end = span or (0.0, scenario.duration)
    if end <= begin:
        raise InputError(_TWO_DATES)
    if begin < 0:
        raise InputError(f"is before the scenario's start_date, {clock.date()}", ("since",))
    affordable = 2 * MOST_WINDOWS / (link_events(plan) or 1e-12)
    if span and end > min(affordable, LONGEST_TIME):
        cause = f"there are over {MOST_WINDOWS:,} calibrations from start_date until then"
        raise InputError(f"{cause}; choose closer dates", ("until",))
    if end > scenario.duration:
        plan = replace(plan, system=_changed(plan, {"duration": end}, allow_plugins))
    with locating_errors(scenario._origin):
        last = max(to_ticks(min(end, affordable)), 1)
        return play(as_timetabled(plan), to_ticks(begin), last, list_spells=bool(span))


def _link_schedules(plan: Plan, played: Playback | None, allow_plugins: bool) -> list[LinkSchedule]:
    plans = {t: _planned_at(plan, f"2000-01-01 {t}", allow_plugins) for t in _times_of_day(plan)}
    by_time = {time: _settings(each) for time, each in plans.items()}
    links = []
    for i, (cycle, now) in enumerate(zip(plan.cycles, _settings(plan), strict=True)):
        day = {time: own[i] for time, own in by_time.items()}
        in_force = [row for row in day.values() if row == now]
        varies = len(in_force) < len(day)
        if played and "offset" in now and not plan.system.has_requests:
            for row in (now, *in_force):
                row["offset"] = played.offsets[i] / TICKS_PER_SECOND  # a warm-up may have moved it
        parts = _timed(cycle.link, day)
        place: Row = {"ends": cycle.link.ends, "routine": cycle.link.routine}
        links.append(LinkSchedule(by_time_of_day=parts if varies else [], **place, **now))
    return links


def _settings(plan: Plan) -> list[Row]:
    """A link or clock whose offset is free gets that of a run's first replication."""
    scenario, rows = plan.system.scenario, []
    streams = Streams(scenario.seed, 0)
    planned: list[Any] = [*plan.link_rows, *plan.routine_rows]
    for cycle, row in zip(as_timetabled(plan).cycles, planned, strict=True):
        own: Row = {key: row.get(key) for key in ("probe_interval", "trigger", "trigger_qber")}
        keeps_cycle = plan.system.policy_model.keeps_cycles or cycle.link.fixed_activation
        if keeps_cycle and cycle.activation_time < math.inf:
            own = {
                "activation_time": cycle.activation_time,
                "pattern": list(cycle.pattern) or None,
                "offset": Timetable(cycle, streams).offset / TICKS_PER_SECOND,
                "clock": row["clock"],
            }
        target = cycle.link.target if cycle.link.curve.residual < 1 else None
        timeout = None if cycle.link.routine else scenario.calibration.timeout
        own |= {"calibration_time": cycle.calibration_time, "timeout": timeout}
        own["setting"] = row.get("setting")
        rows.append(own | {"target": target, "target_qber": target and to_qber(target)})
    return rows


def _notes(plan: Plan, links: list[LinkSchedule]) -> Iterator[str]:
    if plan.system.has_requests:
        yield "These are the settings with one request of every demand present."
    if plan.system.policy_model.keeps_cycles:
        if has_random_timing(plan):
            yield (
                "The timetable takes every calibration to succeed in its mean time, on a perfect "
                "clock. `qcalsim run` includes what chance adds."
            )
        if not all(demand.is_scripted for demand in plan.system.scenario.demands):
            yield "Requests come and go at random, so the timetable is that of one replication."
    if any(path.routines_wait for path in plan.path_plans):
        yield (
            "A link serves one routine at a time, in the order in which they fall due, and a "
            "routine first calls for those in its after. So runs do not keep to even periods."
        )
    if any(link.by_time_of_day for link in links):
        yield (
            "When settings change, multiply a link's age by age_factor; if it is then overdue, it "
            "calibrates at once. A calibration that reaches a slot of its clock lasts to its end."
        )
    if plan.system.scenario.probes.early_trigger and not plan.system.policy_model.keeps_cycles:
        yield "triggered.early_trigger needs links to know of each other, and is not exported."
    if not plan.feasible:
        yield "The plan does not keep every threshold; `qcalsim allocate` says where."


def _deliveries(plan: Plan, played: Playback) -> list[Delivery]:
    return [
        Delivery(
            source=path.demand.source,
            destination=path.demand.destination,
            availability=share if path.served or share else 0.0,
            planned_availability=path.availability,
        )
        for path, share in zip(plan.path_plans, played.availability, strict=True)
    ]


def _windows(
    plan: Plan, played: Playback, clock: WallClock
) -> tuple[list[Window], list[OutageWindow]]:
    def date(tick: int | None) -> Any:
        return None if tick is None else clock.date(tick / TICKS_PER_SECOND, "milliseconds")

    def dated(spell: Spell) -> Row:
        part = plan.cycles[spell.link].link
        dates = {"start": date(spell.start), "end": date(spell.end)}
        return {"ends": part.ends, "routine": part.routine, **dates}

    links_out = {(plan.cycles[x.link].link.ends, x.start) for x in played.outages}

    def is_its_own(spell: Spell) -> bool:
        """Whether an outage is more than that of a routine's link, which is listed."""
        part = plan.cycles[spell.link].link
        return not part.routine or not any((e, spell.start) in links_out for e in part.stops)

    return (
        [Window(**dated(x), waits_from=date(x.waits_from)) for x in played.calibrations],
        [OutageWindow(**dated(x)) for x in played.outages if is_its_own(x)],
    )
