"""A plan in the form that a controller needs, and the calibrations that it leads to."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timezone
from functools import partial
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ConfigDict, TypeAdapter

from qcalsim.basics.fields import Date
from qcalsim.basics.notebook import Displayed
from qcalsim.basics.plain_data import Row, frame, plain
from qcalsim.basics.streams import Streams
from qcalsim.basics.ticks import TICKS_PER_SECOND, to_ticks
from qcalsim.basics.wall_clock import WallClock, to_zone
from qcalsim.errors import InputError, shown
from qcalsim.io.folders import Files, csv_text, json_text
from qcalsim.loading.scenarios import Source, read_scenario
from qcalsim.physics.cycle import Cycle
from qcalsim.physics.daily import DailyPace
from qcalsim.physics.link import Link
from qcalsim.physics.werner import to_qber
from qcalsim.planning.plan import Plan
from qcalsim.planning.replanning import bound_refusal
from qcalsim.scenario.scenario import Scenario
from qcalsim.simulation.timetable import Timetable
from qcalsim.studies.planning import allocate

if TYPE_CHECKING:
    import pandas as pd

MOST_WINDOWS = 1_000_000
_TWO_DATES = "to list calibrations, give a date to begin at and a later one to end at"


class _Part(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True, extra="forbid", defer_build=True)


class Settings(_Part):
    """What one link does. Times are seconds, and a field that does not apply is null."""

    activation_time: float | None = None
    """How long it stays up between calibrations."""
    calibration_time: float | None = None
    """The time set aside for a calibration."""
    offset: float | None = None
    """How far into its cycle it is at the start date. A cycle begins as a calibration ends."""
    clock: str | None = None
    """Links that name one clock must keep to it: a late calibration does not move later ones."""
    probe_interval: float | None = None
    """Time up between two probes."""
    trigger: float | None = None
    """Calibrate on reading a fidelity under this."""
    trigger_qber: float | None = None
    """The same: calibrate on reading an error rate over this."""
    target: float | None = None
    """The fidelity at which a calibration may stop; null for the best."""
    target_qber: float | None = None
    timeout: float | None = None


class TimedSettings(Settings):
    time_of_day: str
    """From when they hold, as HH:MM. The last of the day holds past midnight."""
    age_factor: float
    """Multiply the link's age by this as they take over, since its drift changes pace."""


class LinkSchedule(Settings):
    """A link's settings at the start date."""

    ends: tuple[str, str]
    by_time_of_day: list[TimedSettings] = []
    """Empty if they stay the same all day."""

    @property
    def parts(self) -> Sequence[Settings]:
        """Each setting that it has in a day."""
        whole_day: list[Settings] = [self]
        return self.by_time_of_day or whole_day


class Window(_Part):
    """One calibration."""

    ends: tuple[str, str]
    start: str
    end: str


class Document(_Part):
    """A calibration schedule, as `qcalsim export` writes it."""

    format_version: int = 1
    mode: str
    start_date: str | None
    timezone: str | None = None
    """The zone whose clocks the times of day follow; if null, that of `start_date` as written."""
    links: list[LinkSchedule]
    windows: list[Window] | None = None
    notes: list[str]
    warnings: list[str]


@dataclass(frozen=True, eq=False, repr=False)
class Export(Displayed):
    """What ``export`` made."""

    document: Document

    def __repr__(self) -> str:
        return f"<Export of {len(self.document.links):,} links, mode {self.document.mode}>"

    @property
    def warnings(self) -> list[str]:
        return self.document.warnings

    @property
    def rows(self) -> list[Row]:
        """A row per link, or per link and time of day."""
        return [
            {
                "source": link.ends[0],
                "destination": link.ends[1],
                "time_of_day": None,
                "age_factor": None,
            }
            | part.model_dump(exclude={"ends", "by_time_of_day"})
            for link in self.document.links
            for part in link.parts
        ]

    @property
    def links(self) -> pd.DataFrame:
        """``rows`` as a table."""
        return frame(self.rows)

    @property
    def windows(self) -> pd.DataFrame | None:
        """A row per calibration, if dates were given."""
        if (found := self.document.windows) is None:
            return None
        columns = (
            zip(*((*x.ends, x.start, x.end) for x in found), strict=True) if found else [[]] * 4
        )
        return frame(dict(zip(("source", "destination", "start", "end"), columns, strict=True)))

    def to_dict(self) -> dict[str, Any]:
        """The document that ``qcalsim export --json`` prints."""
        return plain(self.document.model_dump())

    def to_files(self) -> tuple[str, Files]:
        """The kind of folder that ``save`` writes, and its files."""
        files: Files = {
            "schedule.json": json_text(self.to_dict()),
            "schedule.schema.json": json_text(schedule_schema()),
            "links.csv": csv_text(self.links),
        }
        windows = self.windows
        return "schedule", files if windows is None else files | {"windows.csv": csv_text(windows)}


def schedule_schema() -> dict[str, Any]:
    draft = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return draft | Document.model_json_schema()


def export(
    scenario: Source | Plan,
    *,
    since: str | datetime | None = None,
    until: str | datetime | None = None,
    allow_plugins: bool = False,
) -> Export:
    """Each link's cycle, or its probe interval, trigger and target, for a controller.

    With both dates it also lists the calibrations that begin from ``since`` until ``until``. Cycles
    count from the scenario's `start_date`, or else from ``since``.
    """
    dates = [_date(name, x) for name, x in (("since", since), ("until", until)) if x is not None]
    if len(dates) == 1:
        raise InputError(_TWO_DATES)
    plan = (
        scenario if isinstance(scenario, Plan) else allocate(scenario, allow_plugins=allow_plugins)
    )
    _check(plan)
    written, start = plan.system.as_written, plan.system.scenario.start_date
    clock, *ends = _clocks(plan.system.scenario, dates)
    if dates and not start:
        start = clock.date()
        plan = _planned_at(plan, start, allow_plugins) if _times_of_day(plan) else plan
    plans = {t: _planned_at(plan, f"2000-01-01 {t}", allow_plugins) for t in _times_of_day(plan)}
    by_time = {time: _settings(each) for time, each in plans.items()}
    links = []
    for i, (cycle, now) in enumerate(zip(plan.cycles, _settings(plan), strict=True)):
        parts = _timed(cycle.link, {time: own[i] for time, own in by_time.items()})
        varies = any(own[i] != now for own in by_time.values())
        links.append(
            LinkSchedule(ends=cycle.link.ends, by_time_of_day=parts if varies else [], **now)
        )
    windows = None
    if dates and start:
        if not plan.system.policy_model.keeps_cycles:
            raise InputError("links that probe have no calibration windows to list beforehand")
        windows = _windows(
            links,
            [*plans.values()] or [plan],
            clock,
            *(round(end.start - clock.start, 6) for end in ends),
        )
    notes, mode = list(_notes(plan, links)), written.schedule.mode
    return Export(
        Document(
            mode=mode,
            start_date=start,
            timezone=getattr(clock.zone, "key", None),
            links=links,
            windows=windows,
            notes=notes,
            warnings=[*plan.warnings],
        )
    )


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


def _check(plan: Plan) -> None:
    policy = plan.system.policy_model
    if not plan.runnable:
        raise bound_refusal()
    if not policy.keeps_cycles and not any("trigger" in row for row in plan.link_rows):
        raise InputError(
            "it has no fixed settings to export. Run it with qcalsim.Controller, "
            "or let `qcalsim tune` find triggers and export those",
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


def _planned_at(plan: Plan, date: str, allow_plugins: bool) -> Plan:
    scenario = read_scenario(plan.system.scenario, {"start_date": date})
    return allocate(scenario, plan.system.allocator, allow_plugins=allow_plugins)


def _settings(plan: Plan) -> list[Row]:
    """A link or clock whose offset is free gets that of a run's first replication."""
    scenario, rows = plan.system.scenario, []
    for cycle, row in zip(plan.cycles, plan.link_rows, strict=True):
        own: Row = {key: row.get(key) for key in ("probe_interval", "trigger", "trigger_qber")}
        if plan.system.policy_model.keeps_cycles and cycle.activation_time < math.inf:
            own = {
                "activation_time": cycle.activation_time,
                "offset": Timetable(_as_planned(cycle), Streams(scenario.seed, 0)).offset
                / TICKS_PER_SECOND,
                "clock": row["clock"],
            }
        target = cycle.link.target if cycle.link.curve.residual < 1 else None
        own |= {"calibration_time": cycle.calibration_time, "timeout": scenario.calibration.timeout}
        rows.append(own | {"target": target, "target_qber": target and to_qber(target)})
    return rows


def _notes(plan: Plan, links: list[LinkSchedule]) -> Iterator[str]:
    if plan.system.has_requests:
        yield "These are the settings with one request of every demand present."
    if any(link.by_time_of_day for link in links):
        yield (
            "When settings change, multiply a link's age by age_factor; if it is then overdue, it "
            "calibrates at once. A calibration that reaches a slot of its clock lasts to its end."
        )
    if plan.system.scenario.probes.early_trigger and not plan.system.policy_model.keeps_cycles:
        yield "triggered.early_trigger needs links to know of each other, and is not exported."
    if not plan.feasible:
        yield "The plan does not keep every threshold; `qcalsim allocate` says where."


def _windows(
    links: list[LinkSchedule], plans: list[Plan], clock: WallClock, begin: float, end: float
) -> list[Window]:
    if end <= begin:
        raise InputError(_TWO_DATES)
    if begin < 0:
        raise InputError(f"is before the scenario's start_date, {clock.date()}", ("since",))
    cycles = [x for link in links for x in link.parts if x.activation_time]
    rates = [1 / ((x.activation_time or 0.0) + (x.calibration_time or 0.0)) for x in cycles]
    if end * len(links) * sum(rates) / max(len(rates), 1) > MOST_WINDOWS:
        cause = f"there are over {MOST_WINDOWS:,} calibrations from start_date until then"
        raise InputError(f"{cause}; choose closer dates", ("until",))
    streams = Streams(plans[0].system.scenario.seed, 0)
    found = [
        (opens, link.ends, closes)
        for i, link in enumerate(links)
        for opens, closes in _calibrations(
            link, [each.cycles[i] for each in plans], clock, end, streams
        )
        if opens >= begin
    ]
    stamp = partial(clock.date, timespec="milliseconds")
    return [
        Window(ends=ends, start=stamp(opens), end=stamp(closes))
        for opens, ends, closes in sorted(found)
    ]


def _as_planned(cycle: Cycle) -> Cycle:
    """Without the clock's error and the spread of calibration times, which only a run has."""
    clock = cycle.clock and replace(cycle.clock, error=0.0)
    return replace(cycle, link=replace(cycle.link, calibration_spread=0.0), clock=clock)


def _calibrations(
    link: LinkSchedule, cycles: list[Cycle], clock: WallClock, end: float, streams: Streams
) -> Iterator[tuple[float, float]]:
    """When each begins and ends, in seconds from the start date. ``cycles`` go with its parts."""
    which = DailyPace({x.time_of_day: i for i, x in enumerate(link.by_time_of_day)} or {"00:00": 0})
    timetable = Timetable(_as_planned(cycles[int(which.at(clock.time_of_day()))]), streams)
    origin, now = timetable.nearest_calibration_end(0), 0
    if origin > 0:
        yield (origin - timetable.slot) / TICKS_PER_SECOND, origin / TICKS_PER_SECOND
    for change in map(to_ticks, [*which.changes(clock, end), end]):
        while (due := timetable.next_calibration(origin, max(origin, now))) is not None:
            if (due := max(due, now)) >= change:
                break
            origin = timetable.calibration_end(due)
            yield due / TICKS_PER_SECOND, origin / TICKS_PER_SECOND
        now, part = change, int(which.at(clock.time_of_day(change / TICKS_PER_SECOND + 1e-6)))
        timetable.change_to(_as_planned(cycles[part]))
        if origin < now and link.by_time_of_day:
            origin = now - round((now - origin) * link.by_time_of_day[part].age_factor)
