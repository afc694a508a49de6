"""A scenario's aim: the figure that runs, comparisons, advice and searches lead with."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from qcalsim.analysis.intervals import Interval, mean_interval
from qcalsim.analysis.measures import KeyRate
from qcalsim.basics.arrays import Floats
from qcalsim.basics.plain_data import Row
from qcalsim.planning.key import estimated_bits
from qcalsim.planning.plan import PathPlan, Plan
from qcalsim.scenario.scenario import Scenario
from qcalsim.scenario.system import System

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
    rate: ClassVar[str] = "pairs a second"
    """What follows a figure in a sentence that names the aim."""
    counted: ClassVar[str] = "good pairs"
    """What it counts, in a sentence that does not."""
    meaning: ClassVar[str] = "Goodput is the pairs a second at or above the path's threshold."
    needs_threshold: ClassVar[bool] = True
    """Whether only a threshold makes a better pair worth more."""
    forecast: ClassVar[tuple[str, str]] = ("predicted", "predicted throughput")
    """The field of a method's row that predicts it most nearly, and that field's heading."""
    worst_path: ClassVar[str] = "worst_path"
    """The field of a method's row for the path that has least of it."""

    def worth_of_a_pair(self, system: System, path: PathPlan) -> float:
        """What a delivered pair adds on average: a quick guess, which every plan has."""
        return 1 - (path.share_below or 0.0)

    def fields(self, result: Result) -> Row:
        """``measured``, as JSON gives it."""
        found = self.measured(result)
        ends = {f"{self.name}_ci_low": found.low, f"{self.name}_ci_high": found.high}
        return {self.name: found.mean, **ends}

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
    rate, counted = "secret bits a second", "secret bits"
    meaning = "Secret key is in bits a second."
    needs_threshold = False
    forecast = ("predicted_key_rate", "predicted key")
    worst_path = "worst_path_key_rate"

    def worth_of_a_pair(self, system: System, path: PathPlan) -> float:
        bits = estimated_bits(system, path.cycles) if path.served else 0.0
        return bits * (path.demand.weight or 1.0)

    def predicted(self, plan: Plan) -> float | None:
        weights = [path.demand.weight or 1.0 for path in plan.path_plans]
        rates = [rate for rate in plan.key_rates if rate is not None]
        return float(np.dot(weights, rates)) if len(rates) == len(weights) else None

    def measured(self, result: Result) -> Interval:
        if not _has_weights(result.scenario):
            return result.estimate(SecretKey.name)
        return mean_interval(self.by_replication(result), group=result.samples.group)

    def by_replication(self, result: Result) -> Floats:
        weights = np.array([demand.weight or 1.0 for demand in result.scenario.demands])
        return np.asarray((self.by_path(result) * weights).sum(axis=1))

    def by_path(self, result: Result) -> Floats:
        """A row per replication, and a column per path whose mean is that path's key rate."""
        scenario = result.scenario
        each = KeyRate(scenario.qkd).by_replication(result.samples.columns(), scenario.duration)
        return np.asarray(each * (each.mean(axis=0) > 0))


class WeightedKey(SecretKey):
    """The same under a name of its own, where weights make it other than a run's `key_rate`."""

    name, label, counted = "weighted_key_rate", "weighted key", "weighted secret bits"
    meaning = "Weighted key is each path's secret bits a second times its weight, summed."


GOODPUT, KEY, _WEIGHTED_KEY = Aim(), SecretKey(), WeightedKey()
AIMS = {aim.name: aim for aim in (GOODPUT, KEY)}
"""By ``name``, which a run's or a plan's JSON gives as ``aim``."""


def aim_of(scenario: Scenario) -> Aim:
    return AIMS[scenario.schedule.aim]


def aim_in(document: Row) -> Aim:
    """Of a JSON document, or a sweep's row. One that names none was saved when there was one."""
    return AIMS.get(str(document.get("aim")), GOODPUT)


def ranking_of(scenario: Scenario) -> Aim:
    """The aim, under the name of the field that comparisons and advice rank by."""
    aim = aim_of(scenario)
    return _WEIGHTED_KEY if aim is KEY and _has_weights(scenario) else aim


def ranking_in(document: Row) -> Aim:
    """The same from the JSON of a comparison or of advice."""
    return _WEIGHTED_KEY if document.get("ranked_by") == _WEIGHTED_KEY.name else aim_in(document)


def _has_weights(scenario: Scenario) -> bool:
    return any(demand.weight not in (None, 1) for demand in scenario.demands)


def lost_share(plan: Plan, goodput: float) -> float | None:
    """The share of what links that never drifted would deliver that is missing from ``goodput``.
    It is the mean of the paths' shares of time lost, each weighted by its rate."""
    served = [path for path in plan.path_plans if path.served]
    known = not plan.system.has_requests and all(path.throughput is not None for path in served)
    rate = math.fsum(path.rate for path in served)
    return 1 - goodput / rate if known and rate else None
