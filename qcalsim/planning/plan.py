"""A plan: each link's cycle, each demand's route, and what they are predicted to deliver."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

from qcalsim.basics.notebook import Displayed
from qcalsim.basics.plain_data import frame, plain
from qcalsim.physics.link import Link
from qcalsim.planning.measured_rate import MeasuredRate
from qcalsim.scenario.demand import Demand
from qcalsim.scenario.system import System

if TYPE_CHECKING:
    import pandas as pd

Status = Literal["ok", "infeasible", "unreachable", "starved", "below-threshold"]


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
    """On a clock this is the slot, which may be longer than the link itself needs."""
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
        """Whether it starts at its offset in every replication, and not at a random phase."""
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

    def row(self) -> dict[str, Any]:
        return {
            "ends": self.link.ends,
            "activation_time": self.activation_time,
            "calibration_time": self.calibration_time,
            "duty": self.duty,
            "offset": self.offset,
            "clock": self.clock and self.clock.name,
            "success": self.link.success,
            "copy_for": self.copy_for,
        }


@dataclass(frozen=True)
class PathPlan:
    """One demand's route and prediction. A user's throughput model is given one of these."""

    demand: Demand
    status: Status
    reason: str | None = None
    route: tuple[str, ...] = ()
    cycles: tuple[Cycle, ...] = ()
    """The cycles of the route's links, in order; empty if the demand is not served."""
    rate: float = 0.0
    """C: pairs a second if no link ever calibrated. Where no formula gives it, a run measures it;
    until then it is a rough estimate, and ``throughput`` is None."""
    availability: float | None = 0.0
    throughput: float | None = 0.0
    """None where no theory predicts it."""
    worst_fidelity: float | None = None
    best_fidelity: float | None = None
    approximate: bool = False
    """Whether ``throughput`` is an approximation rather than exact theory."""
    measured_rate: MeasuredRate | None = None
    """The separate run that ``rate`` comes from, if no formula gives it."""

    @property
    def served(self) -> bool:
        return bool(self.cycles)

    @property
    def name(self) -> str:
        return f"{self.demand.source} → {self.demand.destination}"

    def row(self) -> dict[str, Any]:
        return {
            "source": self.demand.source,
            "destination": self.demand.destination,
            "route": self.route,
            "status": self.status,
            "reason": self.reason,
            "availability": self.availability,
            "throughput": self.throughput,
            "approximate": self.approximate,
            "min_fidelity": self.demand.min_fidelity,
            "worst_fidelity": self.worst_fidelity,
            "best_fidelity": self.best_fidelity,
        }


@dataclass(frozen=True, eq=False)
class Plan(Displayed):
    """Each link's cycle, and each demand's route and prediction."""

    system: System = field(repr=False)
    mode: str
    allocator: str | None
    """None when the mode chooses its own periods."""
    cycles: tuple[Cycle, ...] = field(repr=False)
    path_plans: tuple[PathPlan, ...] = field(repr=False)
    bound: float | Callable[[], float] | None = field(repr=False)
    """``upper_bound``, or a function that works it out when it is first read."""
    feasible: bool
    """Whether every link keeps its floor and every served path its threshold."""
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        total = "no prediction" if self.throughput is None else f"{self.throughput:.4g} pairs/s"
        warned = "; see .warnings" * bool(self.warnings)
        return f"<Plan by {self.allocator or self.mode}: {total}{warned}>"

    @property
    def warnings(self) -> tuple[str, ...]:
        """About the scenario: keys that have no effect, and rules applied to its files."""
        return self.system.warnings

    @cached_property
    def upper_bound(self) -> float | None:
        """A total that no plan of this mode can beat while it keeps its thresholds for good."""
        return self.bound() if callable(self.bound) else self.bound

    @property
    def runnable(self) -> bool:
        """False for a bound that gives paths their own copies of shared links."""
        return all(cycle.copy_for is None for cycle in self.cycles)

    @property
    def throughput(self) -> float | None:
        """The predicted total, in pairs a second, whatever their fidelity."""
        rates = [path.throughput for path in self.path_plans if path.throughput is not None]
        return math.fsum(rates) if len(rates) == len(self.path_plans) else None

    @property
    def score(self) -> float | None:
        """The paper's all-or-nothing total: a path that ever misses its threshold counts 0."""
        kept = [path for path in self.path_plans if path.status != "below-threshold"]
        return None if self.throughput is None else math.fsum(p.throughput or 0.0 for p in kept)

    @property
    def links(self) -> pd.DataFrame:
        return frame([cycle.row() for cycle in self.cycles])

    @property
    def paths(self) -> pd.DataFrame:
        return frame([path.row() for path in self.path_plans])

    def to_dict(self) -> dict[str, Any]:
        """The document that ``qcalsim allocate --json`` prints."""
        return plain(
            {
                "mode": self.mode,
                "allocator": self.allocator,
                "throughput": self.throughput,
                "upper_bound": self.upper_bound,
                "score": self.score,
                "feasible": self.feasible,
                "runnable": self.runnable,
                "links": [cycle.row() for cycle in self.cycles],
                "paths": [path.row() for path in self.path_plans],
                "notes": self.notes,
                "warnings": self.warnings,
            }
        )
