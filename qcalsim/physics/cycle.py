"""A link's cycle of activation and calibration, and the clock that it may keep to."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NotRequired

from pydantic import Field
from typing_extensions import TypedDict

from qcalsim.basics.plain_data import Index, Real
from qcalsim.physics.link import Link


class ProbeRow(TypedDict):
    """A link's probe settings, as written in JSON and CSV."""

    probe_interval: NotRequired[Real | None]
    trigger: NotRequired[Real | None]
    trigger_qber: NotRequired[Real | None]


class CycleRow(ProbeRow):
    """A cycle in JSON and CSV. An endless activation is null there."""

    ends: Annotated[Sequence[str], Field(min_length=2, max_length=2)]
    activation_time: Real | None
    calibration_time: Real
    duty: NotRequired[Real]
    offset: Real | None
    clock: str | None
    success: Real
    copy_for: Index | None
    last_fidelity: NotRequired[Real]


@dataclass(frozen=True)
class Clock:
    """A timetable that links keep to. Each replication joins it at a random moment."""

    name: str
    period: float
    """Seconds after which all its links' cycles repeat together; 0 to start at the offsets."""
    error: float = 0.0
    """The standard deviation, in seconds, of each link's own offset from the clock."""


@dataclass(frozen=True)
class Cycle:
    """One link's schedule."""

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

    @property
    def period(self) -> float:
        return self.activation_time + self.calibration_time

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
            return self.activation_time / self.period
        return 1.0 if self.activation_time else 0.0

    @property
    def name(self) -> str:
        return self.link.name + ("" if self.copy_for is None else f" (path {self.copy_for})")

    def row(self) -> CycleRow:
        return {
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
