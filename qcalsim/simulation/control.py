"""What a policy can see of a link, and what it can tell the link to do."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from qcalsim.basics.streams import Streams
from qcalsim.basics.ticks import TICKS_PER_SECOND, to_ticks
from qcalsim.physics.cycle import Cycle
from qcalsim.physics.link import Ends
from qcalsim.scenario.demand import Demand
from qcalsim.simulation.history import ACTIVE
from qcalsim.simulation.timetable import Timetable

CALIBRATE, PROBE = "calibrate", "probe"


class Action(NamedTuple):
    """What a link is to do next. Make one with ``link.calibrate_at`` or ``link.probe_at``."""

    kind: str
    """"calibrate" or "probe"."""
    tick: int
    """When to act, in nanoseconds. A time in the past means now."""

    @property
    def time(self) -> float:
        """When to act, in seconds."""
        return self.tick / TICKS_PER_SECOND


class ProbeRule(NamedTuple):
    """What a policy would do with a link's readings, so that it need not be asked each time."""

    interval: int
    """Nanoseconds from the end of a probe or a calibration to the next probe."""
    good: float
    """Any reading above this leads only to the next probe."""
    low: float = -math.inf
    """Any reading under this leads to a calibration at once."""


@dataclass(frozen=True)
class NewDrift:
    """How a link's fidelity compares with a drift curve that the scheduler has just learnt."""

    below_curve: bool
    """Whether the link is already worse than the new curve ever gets."""
    above_curve: float
    """The factor by which the link's Werner parameter is known to exceed the curve, or else 1."""


@dataclass(frozen=True, eq=False)
class ServedPath:
    """A demand in service, and the links that carry it, followed by their routines."""

    demand: Demand
    links: tuple[ControlledLink, ...]

    @property
    def is_down(self) -> bool:
        """Whether a link of the path is out of use for longer than a probe."""
        return any(link.is_down for link in self.links)


class ControlledLink:
    """A link as its policy sees it: times, its own actions and its probes' readings.

    Times are seconds from the start of the run, and are negative in a warm-up.
    """

    now: int
    """The present time, in nanoseconds."""
    origin: int
    """When the link's last calibration ended, in nanoseconds."""
    reading: float | None
    """The fidelity that the last probe read; None if there was none since the last calibration."""
    paths: list[ServedPath]
    """The paths in service over the link."""

    def __init__(self, cycle: Cycle, streams: Streams) -> None:
        self.link = cycle.link
        self.timetable = Timetable(cycle, streams)
        self.state, self.origin = ACTIVE, 0
        self.is_probing = False
        self.reading = None
        self.paths = []

    @property
    def ends(self) -> Ends:
        """The link's two nodes. Those of a routine are equal to no link's, and no other's."""
        return self.link.ends

    @property
    def routine(self) -> str | None:
        """The routine's name, if this is one of `[[routines]]`; None for a link itself."""
        return self.link.routine

    @property
    def time(self) -> float:
        """The present time, in seconds."""
        return self.now / TICKS_PER_SECOND

    @property
    def calibrated_at(self) -> float:
        """When the link's last calibration ended, in seconds."""
        return self.origin / TICKS_PER_SECOND

    @property
    def age(self) -> float:
        """The seconds since the link's last calibration ended."""
        return (self.now - self.origin) / TICKS_PER_SECOND

    @property
    def cycle(self) -> Cycle:
        """The cycle that the current plan gives the link."""
        return self.timetable.cycle

    @property
    def limit(self) -> float:
        """The activation time of the link's cycle, in seconds. It may be infinite."""
        return self.timetable.cycle.activation_time

    @property
    def calibration_time(self) -> float:
        """How long a calibration takes, on average."""
        return self.link.calibration_time

    @property
    def can_calibrate(self) -> bool:
        """Whether the scenario gives the link a calibration time, as it must if the link drifts."""
        return self.link.settings.calibration_time is not None

    @property
    def is_down(self) -> bool:
        """Whether the link is calibrating, waiting to, or has failed. A probe does not count."""
        return self.state != ACTIVE and not self.is_probing

    def fidelity_at(self, age: float) -> float:
        """The link's mean fidelity at an age, on the drift curve that the scheduler knows."""
        return self.cycle.link.curve.fidelity_at(age)

    def calibrate_at(self, time: float) -> Action | None:
        """An answer to ``next_action``: calibrate at ``time``. An infinite time gives None."""
        return _action(CALIBRATE, time)

    def probe_at(self, time: float) -> Action | None:
        """An answer to ``next_action``: probe at ``time``. The reading goes to ``on_reading``."""
        return _action(PROBE, time)

    def reconsider(self) -> None:
        """Ask the policy again for the link's next action, if the link is active and idle."""
        raise NotImplementedError

    def calibrate_when_free(self) -> None:
        """Calibrate the link as soon as any probe or outage is over."""
        raise NotImplementedError

    def force_calibration(self) -> None:
        """Calibrate the link now unless it already is calibrating; in an outage, after repair."""
        raise NotImplementedError


def _action(kind: str, time: float) -> Action | None:
    return None if time > 4e9 else Action(kind, to_ticks(time))  # no run is that long
