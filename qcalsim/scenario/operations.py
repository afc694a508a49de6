"""The tables that describe a network in operation: requests, calibration and policies."""

from __future__ import annotations

import math
from typing import Annotated, Any, Literal

from pydantic import Field

from qcalsim.basics.fields import (
    AnyCase,
    Count,
    FilePath,
    Flag,
    Name,
    Period,
    Positive,
    Probability,
    Section,
    Time,
)
from qcalsim.physics.link import Ends, Link, RoutineEnds
from qcalsim.scenario.events import Outage, aimed_at
from qcalsim.scenario.routines import RoutineName


class Requests(Section):
    """`[requests]`: more demands, read from a trace or arriving between random nodes."""

    path: FilePath | None = None
    """A trace: a table file with a row per request. Columns: source, destination, start, and
    optionally stop or duration, pairs and min_fidelity."""
    sheet: str | None = None
    """The sheet to read, if the file is a workbook and several sheets could hold the table."""
    arrival_rate: Positive | None = None
    """Random requests a second, in total, each between two of `nodes`."""
    nodes: tuple[Name, ...] | None = None
    """The nodes that random requests join (default: all)."""
    holding_time: Period | None = None
    """The mean seconds that a random request stays (default: until it has its pairs)."""
    pairs: Count | None = None
    """The pairs after which a request ends, unless the trace says (default: no limit)."""
    min_fidelity: Probability | None = None
    """The requests' threshold, unless the trace says (default: none)."""


class Calibration(Section):
    """`[calibration]`: how a compensator works, and what can hold it up. `target`, `gain` and
    `timeout` are for a link's own calibration, and the other keys for routines too."""

    target: Annotated[Probability, Field(gt=0.25)] | None = None
    """The fidelity at which a compensator stops (default: the link's best)."""
    gain: Positive | None = None
    """Makes a calibration longer the further it must go: after `link.calibration_time`, the error
    angle θ shrinks by `gain · sin θ` a second until the `target` is reached."""
    timeout: Period | None = None
    """Seconds after which a compensator gives up, and the link goes on as it is (default: none)."""
    failure: Annotated[Probability, Field(le=0.999)] = 0.0
    """The chance that a calibration fails and must be tried again."""
    retry_delay: Time = 0.0
    """Seconds that a link waits after a failed calibration."""
    max_concurrent: Count | None = None
    """How many links and routines can calibrate at once (default: all). The others wait."""

    def mean_time(self, calibration_time: float) -> float:
        """The mean seconds from the start of a calibration to the end of one that succeeds."""
        tries = 1 / (1 - self.failure)
        return tries * calibration_time + (tries - 1) * self.retry_delay

    @property
    def is_irregular(self) -> bool:
        """Whether a calibration may take another time than the link's own."""
        return bool(self.failure or self.gain or self.timeout)


class RandomDrift(Section):
    """`[random_drift]`: polarisation takes a random walk, whose mean is the drift curve."""

    step: Period = 1.0
    """Seconds between steps of the walk. Keep it well below the activation times."""


class Triggered(Section):
    """`[triggered]`: under `mode = "triggered"`, links probe and calibrate only if they must."""

    interval: Period | None = None
    """Active seconds between probes (default: a tenth of the link's planned activation)."""
    probe_time: Time | None = None
    """Seconds that a probe takes the link out of use (default: a tenth of its calibration time)."""
    probe_noise: Probability | None = None
    """The standard deviation of a probe's reading of the fidelity (default 0)."""
    trigger: Annotated[Probability, Field(gt=0.25)] | None = None
    """Calibrate when a probe reads a fidelity under this. By default each link takes its
    fidelity one interval before the end of its GRO activation."""
    early_trigger: Probability | None = None
    """A link that last read under this calibrates when every path over it is down anyway
    (default: never early)."""

    def given_interval(self, link: Link) -> float | None:
        """The link's own probe interval, or else this table's. A fixed period needs no probes."""
        if link.fixed_activation is not None:
            return math.inf
        return link.settings.probe_interval or self.interval

    def interval_for(self, activation_time: float, link: Link | None = None) -> float:
        return (self.given_interval(link) if link else self.interval) or activation_time / 10

    def given_trigger(self, link: Link) -> float | None:
        """The link's own trigger, or else this table's."""
        return (link.trigger or self.trigger) if link.fixed_activation is None else None

    def trigger_for(self, link: Link, activation_time: float) -> float:
        if (given := self.given_trigger(link)) or math.isinf(activation_time):
            return given or link.settings.min_fidelity or 0.0
        age = max(activation_time - self.interval_for(activation_time, link), 0.0)
        return link.curve.fidelity_at(age)

    def probe_time_for(self, calibration_time: float) -> float:
        return calibration_time / 10 if self.probe_time is None else self.probe_time


class LogEntry(Section):
    """One row of an operations log."""

    time: Time
    """Seconds from the start of the run."""
    link: tuple[Name, Name]
    """The link's two ends. For a node's routine, any of its links, or the node twice."""
    routine: RoutineName | None = None
    """The routine that the row is about (default: the link itself, and its own calibration)."""
    state: Annotated[Literal["up", "calibrating", "down"], AnyCase] | None = None
    """Its state from now on (default: unchanged). A link that comes back up is fresh."""
    fidelity: Probability | None = None
    """Its fidelity now, from which it follows its drift curve (default: not measured)."""
    age: Time | None = None
    """Its age on that curve, in seconds, if it does not come back fresh, as after a probe. The
    row's age and fidelity then include any event at the same instant."""
    cause: Annotated[Literal["outage", "probing", "waiting"], AnyCase] | None = None
    """Why it is down (default: an outage)."""

    @property
    def ends(self) -> Ends:
        """Those of the link or routine that a resolved row is about."""
        return RoutineEnds(*self.link, self.routine) if self.routine else self.link

    @property
    def begins_outage(self) -> bool:
        return self.state == "down" and self.cause in (None, "outage")


class Recorded(Section):
    """`[recorded]`: under `mode = "recorded"`, links do what an operations log says."""

    path: FilePath | None = None
    """The log: a table file with the columns time, link, state and optionally fidelity or QBER.
    Or it lists outages, with the columns link, start and stop."""
    sheet: str | None = None
    """The sheet to read, if the file is a workbook and several sheets could hold the table."""
    entries: tuple[LogEntry, ...] = ()
    """Rows written in the scenario itself."""
    outages: Flag = True
    """Under any other mode, as in a what-if, keep the spells that are `down` as outages."""

    def down_spells(self) -> tuple[Outage, ...]:
        """Each outage of a link. The entries must be resolved."""
        since: dict[Ends, float] = {}
        spells = []
        for entry in self.entries:
            if entry.begins_outage:
                since.setdefault(entry.ends, entry.time)
            elif entry.state and entry.ends in since:
                start, place = since.pop(entry.ends), aimed_at(entry.ends)
                if (duration := round(entry.time - start, 9)) > 0:
                    spells.append(Outage(time=start, duration=duration, from_log=True, **place))
        spells += [Outage(time=t, from_log=True, **aimed_at(ends)) for ends, t in since.items()]
        return tuple(sorted(spells, key=lambda spell: spell.time))


class PolicySettings(Section):
    """`[policy]`: your own policy decides when links calibrate."""

    plugin: str | None = None
    """Its class, as "package.module:Class" (default: the object passed to `simulate`)."""
    options: dict[str, Any] | None = None
    """Keyword arguments for that class."""
    interval: Period = 1.0
    """Seconds between calls of its `decide`, which is also called whenever a request or an event
    comes."""
