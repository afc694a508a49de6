"""A link's cycle of activation and calibration, and the clock that it may keep to."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NotRequired, cast

from pydantic import Field
from typing_extensions import TypedDict

from qcalsim.basics.plain_data import Index, Real
from qcalsim.physics.link import Link


class ProbeRow(TypedDict):
    """A link's probe settings, as written in JSON and CSV."""

    probe_interval: NotRequired[Real | None]
    trigger: NotRequired[Real | None]
    trigger_qber: NotRequired[Real | None]


TwoEnds = Annotated[Sequence[str], Field(min_length=2, max_length=2)]


class TimingRow(ProbeRow):
    """What JSON and CSV say of any cycle. An endless activation is null there."""

    activation_time: Real | None
    calibration_time: Real
    duty: NotRequired[Real]
    offset: Real | None
    clock: str | None
    copy_for: Index | None
    last_fidelity: NotRequired[Real]
    pattern: NotRequired[Sequence[Real]]


class CycleRow(TimingRow):
    """A link's own cycle."""

    ends: TwoEnds
    success: Real
    setting: NotRequired[Real | None]


class RoutineRow(TimingRow):
    """The cycle of a routine in one place, which is either a link or a node."""

    name: str
    link: TwoEnds | None
    node: str | None


@dataclass(frozen=True)
class Clock:
    """A timetable that links keep to. Each replication joins it at a random moment."""

    name: str
    period: float
    """Seconds after which all its links' cycles repeat together; 0 to start at the offsets."""
    error: float = 0.0
    """The standard deviation, in seconds, of each link's own offset from the clock."""
    makes_up_slots: bool = False
    """Whether a link that has missed a slot, as in an outage, calibrates at once however young it
    is. It is then never older than the timetable has it."""


@dataclass(frozen=True)
class Cycle:
    """The schedule of one link or routine."""

    link: Link
    activation_time: float
    """Infinite if the link never calibrates; 0 if it is never active."""
    calibration_time: float
    """On a clock this is the reserved window, which may be longer than the link needs."""
    offset: float | None = None
    """Seconds into the cycle at time 0; None if it is drawn in each replication."""
    clock: Clock | None = None
    copy_for: int | None = None
    """The demand that has this copy of a shared link to itself, in a bound such as QLO."""
    pattern: tuple[float, ...] = ()
    """On a timetable whose stops are unevenly spaced: the activation times that it takes in turn,
    from an ``offset`` of 0. ``activation_time`` is then the longest of them."""

    @property
    def period(self) -> float:
        """The mean seconds from one calibration to the next."""
        return self._mean_activation + self.calibration_time

    @property
    def _mean_activation(self) -> float:
        return math.fsum(self.pattern) / len(self.pattern) if self.pattern else self.activation_time

    @property
    def repeats(self) -> bool:
        return 0 < self.activation_time < math.inf

    @property
    def starts_as_given(self) -> bool:
        """Whether every replication starts the cycle at its offset, and not at a random phase."""
        return self.offset is not None and not (self.clock and self.clock.period)

    @property
    def duty(self) -> float:
        """The share of time that the link is active."""
        if self.repeats:
            return self._mean_activation / self.period
        return 1.0 if self.activation_time else 0.0

    @property
    def name(self) -> str:
        return self.link.name + ("" if self.copy_for is None else f" (path {self.copy_for})")

    def row(self) -> CycleRow:
        row: CycleRow = {
            "ends": self.link.ends,
            "activation_time": self.activation_time,
            "calibration_time": self.calibration_time,
            "duty": self.duty,
            "offset": self.offset,
            "clock": self.clock.name if self.clock else None,
            "success": self.link.success,
            "copy_for": self.copy_for,
            "last_fidelity": self.link.curve.fidelity_at(self.activation_time),
        }
        if self.link.settings.brightness:
            row["setting"] = self.link.settings.setting
        if self.pattern:
            row["pattern"] = self.pattern
        return row

    def routine_row(self) -> RoutineRow:
        """``row``, for the cycle of a routine."""
        part = self.link
        timing = {key: x for key, x in self.row().items() if key in TimingRow.__annotations__}
        place = {"link": None if part.node else tuple(part.ends), "node": part.node}
        return cast(RoutineRow, {"name": part.routine, **place, **timing})
