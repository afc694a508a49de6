"""Each measure's value and 95% interval, for every path and for all together."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np

from qcalsim.analysis.bursts import DriftSeen
from qcalsim.analysis.checks import Check
from qcalsim.analysis.intervals import Interval, ratio_errors
from qcalsim.analysis.measures import KeyRate, Measure, measures_of
from qcalsim.analysis.samples import Samples, added_up, as_statistics
from qcalsim.basics.arrays import Floats
from qcalsim.basics.plain_data import Row
from qcalsim.errors import InputError, shown
from qcalsim.planning.plan import Plan
from qcalsim.scenario.demand import Demand


class Estimates:
    """``paths`` and ``total`` hold the fields of every measure that applies to the run."""

    def __init__(self, plan: Plan, samples: Samples, checks: Sequence[Check], total: Check) -> None:
        self._duration, self._count = plan.system.scenario.duration, len(samples)
        self._group, self._key = samples.group, plan.system.scenario.qkd
        columns, seconds = samples.columns(), self._count * self._duration
        by_path = {name: sums.tolist() for name, sums in added_up(columns, 0).items()}
        self.statistics = [
            as_statistics({name: sums[i] for name, sums in by_path.items()})
            for i in range(len(checks))
        ]
        pooled = as_statistics({name: float(x) for name, x in added_up(columns, None).items()})
        by_replication = {name: sums[:, None] for name, sums in added_up(columns, 1).items()}
        phase_errors = [
            1.96 * check.phase_spread / (path.rate or 1.0) / math.sqrt(self._count)
            for path, check in zip(plan.path_plans, checks, strict=True)
        ]
        served = [e for e, path in zip(phase_errors, plan.path_plans, strict=True) if path.served]

        self.paths: list[Row] = [{} for _ in checks]
        self.total: Row = {}
        for measure in measures_of(plan.system):
            if isinstance(measure, KeyRate):  # it is no ratio, and paths are not pooled
                errors = measure.errors(columns, self._duration, self._group)
            else:
                errors = self._errors(measure, columns)
                errors += self._errors(measure, by_replication) if measure.in_total else []
            for i, (path, row) in enumerate(zip(plan.path_plans, self.paths, strict=True)):
                unserved = measure.only_if_served and not path.served
                value = None if unserved else measure.value(self.statistics[i], seconds)
                row |= _fields(measure, value, errors[i], checks[i], phase_errors[i])
            if measure.in_total:
                value = measure.value(pooled, seconds)
                if measure.in_total == "sum":
                    value = math.fsum(row[measure.name] for row in self.paths)
                phase_error = float(np.mean(served or [0.0]))
                self.total |= _fields(measure, value, errors[-1], total, phase_error)

        self.drift_seen = [DriftSeen.on(plan, samples, i) for i in range(len(checks))]
        self.shares_below: list[Interval | None] = []
        """Of each path's pairs; None if it has none."""
        errors = ratio_errors(columns["below_threshold"], columns["pairs"], self._group).tolist()
        for i, path in enumerate(plan.path_plans):
            self.shares_below.append(self._allow_for_bursts(i, path.demand, errors[i]))

    def _allow_for_bursts(self, i: int, demand: Demand, error: float) -> Interval | None:
        """Lower the low ends of a path's goodput, key and mean fidelity, and the total's. Returns
        its share below threshold, whose t interval has the half-width ``error``."""
        counts, seen, row = self.statistics[i], self.drift_seen[i], self.paths[i]
        if not counts.pairs:
            return None
        share = counts.below_threshold / counts.pairs
        if math.isnan(error):
            return Interval(share)
        more = seen.more_below(share, error) if demand.min_fidelity else 0.0
        mean = row["mean_fidelity"]
        loss = max(counts.highest_fidelity - mean, 0.0)
        worse = seen.more_fidelity_lost(loss, mean - row["mean_fidelity_ci_low"])
        fewer_bits = self._key.bits(mean) - self._key.bits(mean - worse)
        for fields in (row, self.total):
            for name, fall in (
                ("goodput_ci_low", more * counts.pairs / (self._count * self._duration)),
                ("key_rate_ci_low", fewer_bits * counts.pairs / (self._count * self._duration)),
                ("mean_fidelity_ci_low", worse * counts.pairs / fields["pairs"]),
            ):
                fields[name] = max(fields[name] - fall, 0.0)
        return Interval(share, max(share - error, 0.0), min(share + error + more, 1.0))

    def _errors(self, measure: Measure, columns: dict[str, Floats]) -> list[float]:
        shape = columns["pairs"].shape
        if not measure.has_interval:
            return [math.nan] * shape[1]
        sums = measure.ratio(as_statistics(columns), self._duration)
        amounts, pers = (np.broadcast_to(np.asarray(each, float), shape) for each in sums)
        return ratio_errors(amounts, pers, self._group).tolist()


def _fields(measure: Measure, value: object, error: float, check: Check, phase_error: float) -> Row:
    if not (value is None or isinstance(value, Real) or measure.shown_as == "text"):
        raise InputError(f"{measure.name} must give a number, not {shown(value)}", ("measures",))
    if not measure.has_interval:
        return {measure.name: value}
    low = high = None
    if isinstance(value, Real) and not math.isnan(error):
        mean = float(value)
        student = Interval(mean, mean - error, mean + error)
        interval = measure.widened(student, check.measured, float(phase_error))
        low, high = interval.low or 0.0, interval.high or 0.0
        if measure.shown_as in ("share", "fidelity"):
            high = min(high, max(mean, 1.0))
        if measure.shown_as != "number" or measure.unit in ("pairs/s", "bits/s"):
            low = max(low, 0.0)
    return dict(zip(measure.fields, (value, low, high), strict=True))
