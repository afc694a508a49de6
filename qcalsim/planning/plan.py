"""A plan: each link's cycle, each demand's route, and what they are predicted to deliver."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NotRequired

from typing_extensions import TypedDict

from qcalsim.basics.notebook import Displayed
from qcalsim.basics.plain_data import Real, frame, plain
from qcalsim.physics.cycle import Cycle, CycleRow, ProbeRow, RoutineRow
from qcalsim.physics.hops import hops_of
from qcalsim.physics.link import Link
from qcalsim.physics.wander import too_short_for_model
from qcalsim.planning.key import predicted_key_rate
from qcalsim.planning.measured_rate import MeasuredRate
from qcalsim.scenario.demand import Demand
from qcalsim.scenario.system import System

if TYPE_CHECKING:
    import pandas as pd

Status = Literal["ok", "infeasible", "unreachable", "starved", "below-threshold"]


class PathRow(TypedDict):
    """What a plan and a run both say of a path, in JSON and CSV."""

    source: str
    destination: str
    route: Sequence[str]
    status: str
    reason: str | None
    approximate: bool
    availability: Real | None
    min_fidelity: Real | None


class PlannedPathRow(PathRow):
    throughput: Real | None
    worst_fidelity: Real | None
    best_fidelity: Real | None
    predicted_goodput: NotRequired[Real | None]
    predicted_key_rate: NotRequired[Real | None]
    predicted_share_below: NotRequired[Real | None]
    max_below_threshold: NotRequired[Real | None]


class PlanDocument(TypedDict):
    mode: str
    allocator: str | None
    throughput: Real | None
    predicted_goodput: NotRequired[Real | None]
    predicted_key_rate: NotRequired[Real | None]
    aim: NotRequired[str]
    upper_bound: Real | None
    score: Real | None
    feasible: bool
    runnable: bool
    links: list[CycleRow]
    routines: NotRequired[list[RoutineRow]]
    clocks: NotRequired[dict[str, Real]]
    """The seconds after which each shared clock repeats; 0 if it starts at given offsets."""
    paths: list[PlannedPathRow]
    notes: Sequence[str]
    warnings: Sequence[str]


@dataclass(frozen=True)
class PathPlan:
    """One demand's route and prediction. A user's throughput model is given one of these."""

    demand: Demand
    status: Status
    reason: str | None = None
    route: tuple[str, ...] = ()
    cycles: tuple[Cycle, ...] = ()
    """The cycles of the route's links in order, and then of their routines; empty if the demand is
    not served."""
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
    share_below: float | None = 0.0
    """The share of the path's pairs expected below its threshold; None if that is unknown."""
    no_theory: str | None = None
    """Why ``throughput`` is only an estimate, which a run does not judge."""
    routines_wait: bool = False
    """Whether its routines may wait for each other in a way that ``throughput`` leaves out."""

    @property
    def goodput(self) -> float | None:
        """The predicted pairs a second at or above the demand's threshold."""
        if self.throughput is None or self.share_below is None:
            return None
        return self.throughput * (1 - self.share_below)

    @property
    def links(self) -> list[Link]:
        """The route's real links, without their routines."""
        return hops_of([cycle.link for cycle in self.cycles])

    @property
    def served(self) -> bool:
        return bool(self.cycles)

    @property
    def name(self) -> str:
        return f"{self.demand.source} → {self.demand.destination}"

    def row(self) -> PlannedPathRow:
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
            "predicted_goodput": self.goodput,
            "predicted_share_below": self.share_below,
            "max_below_threshold": self.demand.max_below_threshold,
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
    bound: float | Callable[[], float | None] | None = field(repr=False)
    """``upper_bound``, or a function that works it out when it is first read."""
    feasible: bool
    """Whether every link keeps its floor and every served path its threshold."""
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        total = "no prediction" if self.throughput is None else f"{self.throughput:.4g} pairs/s"
        if self.system.scenario.schedule.aims_at_key and self.predicted_key_rate is not None:
            total = f"{self.predicted_key_rate:.4g} secret bits/s from {total}"
        warned = "; see .warnings" if self.warnings else ""
        return f"<Plan by {self.allocator or self.mode}: {total}{warned}>"

    @property
    def warnings(self) -> tuple[str, ...]:
        """Warnings about keys that have no effect, rules applied to the scenario's files, and
        cycles that are too short for the drift model."""
        return (*self.system.warnings, *too_short_for_model(self.cycles))

    @cached_property
    def upper_bound(self) -> float | None:
        """A total that no plan of this mode can beat while it keeps its thresholds indefinitely."""
        return self.bound() if callable(self.bound) else self.bound

    @property
    def runnable(self) -> bool:
        """Whether the plan can be run. A bound that gives paths copies of shared links cannot."""
        return all(cycle.copy_for is None for cycle in self.cycles)

    @property
    def throughput(self) -> float | None:
        """The predicted total, in pairs a second, whatever their fidelity."""
        rates = [path.throughput for path in self.path_plans if path.throughput is not None]
        return math.fsum(rates) if len(rates) == len(self.path_plans) else None

    @property
    def goodput(self) -> float | None:
        """The predicted total, in pairs a second, of the pairs that meet their thresholds."""
        rates = [path.goodput for path in self.path_plans if path.goodput is not None]
        return math.fsum(rates) if len(rates) == len(self.path_plans) else None

    @cached_property
    def key_rates(self) -> list[float | None]:
        """Each path's predicted secret bits a second; None where no formula gives them."""
        return [predicted_key_rate(self.system, path) for path in self.path_plans]

    @property
    def predicted_key_rate(self) -> float | None:
        """The predicted total, in secret bits a second."""
        rates = [rate for rate in self.key_rates if rate is not None]
        return math.fsum(rates) if len(rates) == len(self.path_plans) else None

    @property
    def path_rows(self) -> list[PlannedPathRow]:
        """``paths`` as a list of dicts."""
        paths = zip(self.path_plans, self.key_rates, strict=True)
        return [{**path.row(), "predicted_key_rate": rate} for path, rate in paths]

    @cached_property
    def link_rows(self) -> list[CycleRow]:
        """Each link's cycle, and its trigger and probe interval if it probes."""
        return [{**x.row(), **self._probing(x)} for x in self.cycles if not x.link.routine]

    @cached_property
    def routine_rows(self) -> list[RoutineRow]:
        """The same for each routine in each of its places. ``cycles`` has these after the links."""
        return [{**x.routine_row(), **self._probing(x)} for x in self.cycles if x.link.routine]

    def _probing(self, cycle: Cycle) -> ProbeRow:
        return self.system.policy_model.link_settings(self.system.scenario, cycle)

    @property
    def score(self) -> float | None:
        """The paper's all-or-nothing total: a path that ever misses its threshold counts 0."""
        kept = [path for path in self.path_plans if path.status != "below-threshold"]
        return None if self.throughput is None else math.fsum(p.throughput or 0.0 for p in kept)

    @property
    def links(self) -> pd.DataFrame:
        return frame(self.link_rows)

    @property
    def routines(self) -> pd.DataFrame | None:
        """A row for each routine in each of its places; None if the scenario has none."""
        return frame(self.routine_rows) if self.routine_rows else None

    @property
    def paths(self) -> pd.DataFrame:
        return frame(self.path_rows)

    def to_dict(self) -> dict[str, Any]:
        """The document that ``qcalsim allocate --json`` prints."""
        document: PlanDocument = {
            "mode": self.mode,
            "allocator": self.allocator,
            "throughput": self.throughput,
            "predicted_goodput": self.goodput,
            "predicted_key_rate": self.predicted_key_rate,
            "aim": self.system.scenario.schedule.aim,
            "upper_bound": self.upper_bound,
            "score": self.score,
            "feasible": self.feasible,
            "runnable": self.runnable,
            "links": self.link_rows,
            "clocks": {c.clock.name: c.clock.period for c in self.cycles if c.clock},
            "paths": self.path_rows,
            "notes": self.notes,
            "warnings": self.warnings,
        }
        if self.routine_rows:
            document["routines"] = self.routine_rows
        return plain(document)
