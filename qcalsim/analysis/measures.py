"""Measures of a path. One class gives a measure's value, column, JSON field, label and schema."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from qcalsim.analysis.intervals import Interval, ratio_errors
from qcalsim.basics.arrays import Floats
from qcalsim.basics.plain_data import Index, Real
from qcalsim.basics.ticks import TICKS_PER_SECOND
from qcalsim.physics.key import DEFAULT_KEY, Key
from qcalsim.simulation.requests import OUTCOMES
from qcalsim.simulation.statistics import PathStatistics

if TYPE_CHECKING:
    from qcalsim.scenario.system import System


class Measure:
    """A figure that a run reports for each path, and for all paths together.

    Subclass it and give it a ``name``. Then write ``count``, to add something up over the delivered
    pairs; by default the measure is that sum per second. Or write ``ratio`` or ``value``, to work
    it out from the path's statistics. All but a ``value`` of your own get a 95% interval.
    """

    name: str
    """Its column, and its field in JSON."""
    label: str = ""
    """What tables and plots call it; by default its name."""
    unit: str = ""
    """Such as "pairs/s"."""
    shown_as: str = "number"
    """How it is printed: number, share, fidelity, time, count or text."""

    def count(self, times: Floats, fidelities: Floats) -> float:
        """What some of a path's pairs add to ``statistics.counts[name]``. Pairs come in batches, in
        order of time, and ``times`` are in seconds."""
        raise NotImplementedError(f"the measure {self.name} needs count, ratio or value")

    def ratio(self, statistics: PathStatistics, seconds: float) -> tuple[Any, Any]:
        """The measure as one sum over another, in ``seconds`` of simulated time. Use plain
        arithmetic: for the interval, each field is an array with a value per replication."""
        return statistics.counts.get(self.name, 0.0), seconds

    def value(self, statistics: PathStatistics, seconds: float) -> Any:
        """The measure over all replications, which last ``seconds`` in all; None if undefined."""
        amount, per = self.ratio(statistics, seconds)
        return amount / per if per else None

    def applies(self, system: System) -> bool:
        """Whether a run of this system reports it."""
        return True

    def widened(self, interval: Interval, throughput: Interval, phase_error: float) -> Interval:
        """The interval, allowing for noise that a few replications can all miss. ``phase_error`` is
        what random phases are known to add to the path's share of time up."""
        return interval

    in_total: ClassVar[str | None] = "pooled"
    """For all paths: from their "pooled" statistics, the "sum" of their values, or None."""
    schema: ClassVar[Any] = Real | None
    """The type of its value in a saved run."""
    only_if_served = False

    @property
    def title(self) -> str:
        return self.label or self.name.replace("_", " ")

    def description(self) -> dict[str, str]:
        """What a saved run keeps of a user's measure, so that it can be shown without its class."""
        return {
            "name": self.name,
            "label": self.title,
            "unit": self.unit,
            "shown_as": self.shown_as,
        }

    @property
    def counts_pairs(self) -> bool:
        return type(self).count is not Measure.count

    @property
    def has_interval(self) -> bool:
        own = type(self)
        return own.value is Measure.value or own.ratio is not Measure.ratio

    @property
    def fields(self) -> tuple[str, ...]:
        """Its columns: its value, and the ends of any interval."""
        ends = (f"{self.name}_ci_low", f"{self.name}_ci_high") if self.has_interval else ()
        return self.name, *ends


class Availability(Measure):
    """The share of time with every link active, of the time that the demand was present."""

    name, label, shown_as, schema = "availability", "up", "share", Real

    def ratio(self, statistics: PathStatistics, seconds: float) -> tuple[Any, Any]:
        return statistics.up_ticks, statistics.requested_ticks

    def value(self, statistics: PathStatistics, seconds: float) -> float:
        return super().value(statistics, seconds) or 0.0

    def widened(self, interval: Interval, throughput: Interval, phase_error: float) -> Interval:
        half = max(interval.half_width, phase_error)
        return Interval(interval.mean, interval.mean - half, interval.mean + half)


class Pairs(Measure):
    name, shown_as, schema = "pairs", "count", Index

    def value(self, statistics: PathStatistics, seconds: float) -> int:
        return int(statistics.pairs)


class BelowThreshold(Measure):
    name, shown_as, schema = "below_threshold", "count", Index

    def value(self, statistics: PathStatistics, seconds: float) -> int:
        return int(statistics.below_threshold)


class Goodput(Measure):
    """Pairs a second at or above the demand's threshold."""

    name, unit, in_total, schema = "goodput", "pairs/s", "sum", Real

    def ratio(self, statistics: PathStatistics, seconds: float) -> tuple[Any, Any]:
        return statistics.good_pairs, seconds

    def widened(self, interval: Interval, throughput: Interval, phase_error: float) -> Interval:
        """It is no surer than the throughput that it is a share of."""
        if interval.low is None or interval.high is None or throughput.low is None:
            return interval
        share = interval.mean / throughput.mean if throughput.mean else 1.0
        low, high = share * throughput.low, share * (throughput.high or 0.0)
        return replace(interval, low=min(interval.low, low), high=max(interval.high, high))


class MeanFidelity(Measure):
    name, shown_as = "mean_fidelity", "fidelity"

    def ratio(self, statistics: PathStatistics, seconds: float) -> tuple[Any, Any]:
        return statistics.fidelity_sum, statistics.pairs


class LowestFidelity(Measure):
    name, shown_as = "lowest_fidelity", "fidelity"

    def value(self, statistics: PathStatistics, seconds: float) -> float | None:
        return statistics.lowest_fidelity if statistics.pairs else None


class KeyRate(Measure):
    """Asymptotic secret key, drawn from all of a path's pairs together."""

    name, label, unit, in_total, schema = "key_rate", "secret key", "bits/s", "sum", Real
    has_interval = True
    widened = Goodput.widened
    _SUMS = ("fidelity_sum", "x_error_excess", "z_error_excess")

    def __init__(self, key: Key = DEFAULT_KEY) -> None:
        self._key = key

    def value(self, statistics: PathStatistics, seconds: float) -> float:
        if not statistics.pairs:
            return 0.0
        means = (getattr(statistics, name) / statistics.pairs for name in self._SUMS)
        return statistics.pairs / seconds * self._key.bits(*means)

    def by_replication(self, columns: dict[str, Floats], seconds: float) -> Floats:
        """What each replication (row) adds to each path's key rate, to first order: the delta
        method. A path's mean is its rate, or below 0 if it has no key."""
        pairs = columns["pairs"]
        delivered = np.maximum(pairs.sum(axis=0), 1)
        means = np.array([columns[name].sum(axis=0) / delivered for name in self._SUMS])
        bits = pairs * self._key.balance(*means)
        for name, mean, step in zip(self._SUMS, means, 1e-7 * np.eye(3)[:, :, None], strict=True):
            slope = (self._key.balance(*means + step) - self._key.balance(*means - step)) / 2e-7
            bits += slope * (columns[name] - pairs * mean)
        return bits / seconds

    def errors(self, columns: dict[str, Floats], seconds: float, group: int) -> list[float]:
        """The half-width of each path's interval, and last the total's."""
        each = self.by_replication(columns, seconds)
        means = each.mean(axis=0)
        each = np.column_stack([each, each[:, means > 0].sum(axis=1)])
        errors = ratio_errors(each, np.ones_like(each), group)
        errors[:-1] = np.maximum(errors[:-1] + np.minimum(means, 0), 0)
        errors[-1] += errors[:-1][means <= 0].sum()
        return list(errors.tolist())


class ErrorRate(Measure):
    """The chance that a pair's two qubits disagree when both are measured in X, or both in Z."""

    shown_as = "share"

    def __init__(self, basis: str) -> None:
        self.name, self.label = f"{basis}_error_rate", f"errors in {basis.upper()}"
        self._excess = f"{basis}_error_excess"

    def applies(self, system: System) -> bool:
        return system.protocol_model.has_two_error_rates

    def ratio(self, statistics: PathStatistics, seconds: float) -> tuple[Any, Any]:
        of_werner_states = 2 * (statistics.pairs - statistics.fidelity_sum) / 3
        return of_werner_states + getattr(statistics, self._excess), statistics.pairs


class MeanGap(Measure):
    name, label, unit, shown_as, in_total = "mean_gap", "mean wait", "s", "time", None

    def value(self, statistics: PathStatistics, seconds: float) -> float | None:
        return statistics.gap_seconds / statistics.gaps if statistics.gaps else None


class LongestOutage(Measure):
    name, unit, shown_as, in_total, only_if_served = "longest_outage", "s", "time", None, True

    def value(self, statistics: PathStatistics, seconds: float) -> float:
        return statistics.longest_outage_ticks / TICKS_PER_SECOND


class _OfRequests(Measure):
    def applies(self, system: System) -> bool:
        return system.has_requests


class Requests(_OfRequests):
    name, shown_as, schema = "requests", "count", Index

    def value(self, statistics: PathStatistics, seconds: float) -> int:
        return int(statistics.requests)


class Completed(_OfRequests):
    name, shown_as, schema = "completed", "count", Index

    def value(self, statistics: PathStatistics, seconds: float) -> int:
        return int(statistics.completed)


class CommonestOutcome(_OfRequests):
    name, label, shown_as, in_total, schema = "outcome", "most often", "text", None, str | None

    def value(self, statistics: PathStatistics, seconds: float) -> str | None:
        commonest = max(OUTCOMES, key=lambda outcome: getattr(statistics, outcome))
        return commonest if statistics.requests else None


class WaitingTime(_OfRequests):
    name, label, unit, shown_as = "waiting_time", "mean wait for a first pair", "s", "time"

    def value(self, statistics: PathStatistics, seconds: float) -> float | None:
        return statistics.waiting_seconds / statistics.started if statistics.started else None


class CompletionTime(_OfRequests):
    name, label, unit, shown_as = "completion_time", "mean time to complete", "s", "time"

    def value(self, statistics: PathStatistics, seconds: float) -> float | None:
        completed = statistics.completed
        return statistics.completion_seconds / completed if completed else None


class SharingCost(Measure):
    """The share of throughput that is lost by taking turns on shared links."""

    name, shown_as = "sharing_cost", "share"

    def applies(self, system: System) -> bool:
        return system.takes_turns and system.protocol_model.is_coincident

    def value(self, statistics: PathStatistics, seconds: float) -> float | None:
        with_every_turn = statistics.own_turns_pairs + statistics.other_turns_pairs
        return statistics.other_turns_pairs / with_every_turn if with_every_turn else None


_BUILT_IN = (
    Availability(),
    Pairs(),
    BelowThreshold(),
    Goodput(),
    MeanFidelity(),
    LowestFidelity(),
    KeyRate(),
    ErrorRate("x"),
    ErrorRate("z"),
    MeanGap(),
    LongestOutage(),
    Requests(),
    Completed(),
    CommonestOutcome(),
    WaitingTime(),
    CompletionTime(),
    SharingCost(),
)
MEASURES = {measure.name: measure for measure in _BUILT_IN}
"""The standard measures, by name. A new one is built in with a line in ``registry.py``."""


def measures_of(system: System) -> list[Measure]:
    """Those that a run of this system reports, the user's own last."""
    standard = MEASURES | {KeyRate.name: KeyRate(system.scenario.qkd)}
    return [each for each in (*standard.values(), *system.measures) if each.applies(system)]
