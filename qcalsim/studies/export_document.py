"""The form of an exported schedule, from which its JSON schema is made."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from pydantic import BaseModel, ConfigDict, model_serializer


class _Part(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True, extra="forbid", defer_build=True)


class _Sparse(_Part):
    """Fields that are added for some scenarios only are left out where they do not apply."""

    @model_serializer(mode="wrap")
    def _without_nulls(self, fields: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
        return {k: x for k, x in fields(self).items() if x is not None or k not in _OCCASIONAL}


_OCCASIONAL = ("routine", "pattern", "waits_from", "routines", "setting")


class Settings(_Sparse):
    """What one link or routine does. Times are seconds, and a field that does not apply is null."""

    activation_time: float | None = None
    """How long it stays up between calibrations."""
    pattern: list[float] | None = None
    """Where its stops are unevenly spaced: the activation times that it takes in turn, from an
    offset of 0. `activation_time` is then the longest."""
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
    setting: float | None = None
    """What to set its source to, in the unit of `brightness.setting`; else left out."""


class TimedSettings(Settings):
    time_of_day: str
    """From when they hold, as HH:MM. The last of the day holds past midnight. Start from the
    `offset` of those that hold at the start date."""
    age_factor: float
    """Multiply the link's age by this as they take over, since its drift changes pace."""


class LinkSchedule(Settings):
    """A link's settings at the start date."""

    ends: tuple[str, str]
    """For a node's routine, the node twice."""
    routine: str | None = None
    by_time_of_day: list[TimedSettings] = []
    """Empty if they stay the same all day."""

    @property
    def parts(self) -> Sequence[Settings]:
        """Each setting that it has in a day."""
        whole_day: list[Settings] = [self]
        return self.by_time_of_day or whole_day


class Window(_Sparse):
    """One calibration of a link, or one run of a routine."""

    ends: tuple[str, str]
    """For a node's routine, the node twice."""
    routine: str | None = None
    start: str
    end: str
    waits_from: str | None = None
    """When the link stops, if it must then wait for its turn to calibrate; else left out."""


class OutageWindow(_Sparse):
    """One of the scenario's outages."""

    ends: tuple[str, str]
    routine: str | None = None
    """Only if the outage is of that routine alone."""
    start: str
    end: str | None
    """Null if the link is still out at the last date."""


class Delivery(_Part):
    """What this very timetable gives one path."""

    source: str
    destination: str
    availability: float | None
    """The share of time that it is up, between the two dates or else over the scenario's duration.
    Null if it is not asked for in that time."""
    planned_availability: float | None
    """The plan's figure, which averages over all offsets, and leaves out queues and events."""


class Document(_Sparse):
    """A calibration schedule, as `qcalsim export` writes it."""

    format_version: int = 1
    mode: str
    start_date: str | None
    timezone: str | None = None
    """The zone whose clocks the times of day follow; if null, that of `start_date` as written."""
    links: list[LinkSchedule]
    routines: list[LinkSchedule] | None = None
    """Each routine in each of its places."""
    since: str | None = None
    """The first of the two dates that `windows`, `outages` and `paths` are for."""
    until: str | None = None
    windows: list[Window] | None = None
    outages: list[OutageWindow] | None = None
    paths: list[Delivery] | None = None
    """Null if links probe, and so have no timetable."""
    notes: list[str]
    warnings: list[str]


def schedule_schema() -> dict[str, Any]:
    draft = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return draft | Document.model_json_schema()
