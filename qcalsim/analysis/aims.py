"""A scenario's aim: the figure that runs, comparisons, advice and searches lead with."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from qcalsim.analysis.intervals import Interval, mean_interval
from qcalsim.analysis.measures import KeyRate
from qcalsim.basics.arrays import Floats
from qcalsim.planning.plan import Plan
from qcalsim.scenario.scenario import Scenario

if TYPE_CHECKING:
    from qcalsim.analysis.result import Result


@dataclass(frozen=True)
class Aim:
    """The default aim, goodput: pairs a second at or above their threshold."""

    name: ClassVar[str] = "goodput"
    """Its field in a run's JSON. Beside it are ``<name>_ci_low``, ``<name>_ci_high``,
    ``predicted_<name>`` and ``<name>_verdict``."""
    label: ClassVar[str] = "goodput"
    unit: ClassVar[str] = "pairs/s"

    def predicted(self, plan: Plan) -> float | None:
        return plan.goodput

    def measured(self, result: Result) -> Interval:
        return result.estimate(self.name)

    def by_replication(self, result: Result) -> Floats:
        """Values whose mean is ``measured``, for pairing two runs."""
        columns = result.samples.columns()
        good: Floats = (columns["pairs"] - columns["below_threshold"]).sum(axis=1)
        return good / result.scenario.duration


class SecretKey(Aim):
    """Secret bits a second, summed over paths by their `weight`."""

    name, label, unit = "key_rate", "secret key", "bits/s"

    def predicted(self, plan: Plan) -> float | None:
        weights = [path.demand.weight or 1.0 for path in plan.path_plans]
        rates = [rate for rate in plan.key_rates if rate is not None]
        return float(np.dot(weights, rates)) if len(rates) == len(weights) else None

    def measured(self, result: Result) -> Interval:
        if all(demand.weight in (None, 1) for demand in result.scenario.demands):
            return result.estimate(self.name)
        return mean_interval(self.by_replication(result), group=result.samples.group)

    def by_replication(self, result: Result) -> Floats:
        scenario = result.scenario
        each = KeyRate(scenario.qkd).by_replication(result.samples.columns(), scenario.duration)
        weights = np.array([demand.weight or 1.0 for demand in scenario.demands])
        return np.asarray((each * (weights * (each.mean(axis=0) > 0))).sum(axis=1))


AIMS = {aim.name: aim for aim in (Aim(), SecretKey())}
"""By ``name``, which a run's or a plan's JSON gives as ``aim``."""


def aim_of(scenario: Scenario) -> Aim:
    return AIMS[scenario.schedule.aim]


def lost_share(plan: Plan, goodput: float) -> float | None:
    """The share of what links that never drifted would deliver that is missing from ``goodput``.
    It is the mean of the paths' shares of time lost, each weighted by its rate."""
    served = [path for path in plan.path_plans if path.served]
    known = not plan.system.has_requests and all(path.throughput is not None for path in served)
    rate = math.fsum(path.rate for path in served)
    return 1 - goodput / rate if known and rate else None
