"""A run's total goodput and key rate, with 95% intervals."""

from __future__ import annotations

import math

import numpy as np

from qcalsim.analysis.intervals import Interval, mean_interval
from qcalsim.analysis.result import Result
from qcalsim.basics.arrays import Floats
from qcalsim.physics.werner import secret_fraction
from qcalsim.planning.plan import Plan


def goodputs(result: Result) -> Floats:
    """Each replication's pairs a second at or above their threshold."""
    columns = result.samples.columns()
    good: Floats = (columns["pairs"] - columns["below_threshold"]).sum(axis=1)
    return good / result.scenario.duration


def goodput(result: Result) -> Interval:
    return result.estimate("goodput")


def lost_share(plan: Plan, goodput: float) -> float | None:
    """The share of what links that never drifted would deliver that is missing from ``goodput``.
    It is the mean of the paths' shares of time lost, each weighted by its rate."""
    served = [path for path in plan.path_plans if path.served]
    known = not plan.system.has_requests and all(path.throughput is not None for path in served)
    rate = math.fsum(path.rate for path in served)
    return 1 - goodput / rate if known and rate else None


def key_rate(result: Result) -> Interval:
    """BB84 secret bits a second, with each path's key drawn from all its pairs together.

    That is not a mean over replications, so the interval is the jackknife's.
    """
    columns, n = result.samples.columns(), len(result.samples)
    names = ("pairs", "fidelity_sum", "x_error_excess", "z_error_excess")
    each = np.stack([columns[name] for name in names], axis=-1)

    def bits(paths: Floats) -> float:
        total = sum(
            pairs * secret_fraction(*(x / pairs for x in sums))
            for pairs, *sums in paths.tolist()
            if pairs
        )
        return float(total / result.scenario.duration)

    together = np.stack([columns[name].sum(axis=0) for name in names], axis=-1)
    whole = bits(together)
    added = [whole - bits(together - own) for own in each]
    return _around(whole / n, np.array(added), result.samples.group)


def _around(mean: float, values: Floats, group: int) -> Interval:
    if len(values) < 2:
        return Interval(mean)
    half = mean_interval(values, group=group).half_width
    return Interval(mean, max(mean - half, 0.0), mean + half)


OBJECTIVES = {"goodput": goodput, "key_rate": key_rate}
