"""A run's total goodput and key rate, with 95% intervals."""

from __future__ import annotations

import numpy as np

from qcalsim.analysis.intervals import Interval, mean_interval
from qcalsim.analysis.result import Result
from qcalsim.basics.arrays import Floats
from qcalsim.physics.werner import secret_fraction


def goodput(result: Result) -> Interval:
    """Pairs a second at or above their threshold."""
    columns = result.samples.columns()
    good = (columns["pairs"] - columns["below_threshold"]).sum(axis=1) / result.scenario.duration
    return _around(float(good.mean()), good)


def key_rate(result: Result) -> Interval:
    """BB84 secret bits a second, with each path's key drawn from all its pairs together.

    That is not a mean over replications, so the interval is the jackknife's.
    """
    columns, n = result.samples.columns(), len(result.samples)
    pairs, fidelity = columns["pairs"], columns["fidelity_sum"]

    def bits(pairs: Floats, fidelity: Floats) -> float:
        paths = zip(pairs.tolist(), fidelity.tolist(), strict=True)
        total = sum(count * secret_fraction(total / count) for count, total in paths if count)
        return total / result.scenario.duration

    all_pairs, all_fidelity = pairs.sum(axis=0), fidelity.sum(axis=0)
    whole = bits(all_pairs, all_fidelity)
    added = [whole - bits(all_pairs - pairs[i], all_fidelity - fidelity[i]) for i in range(n)]
    return _around(whole / n, np.array(added))


def _around(mean: float, values: Floats) -> Interval:
    if len(values) < 2:
        return Interval(mean)
    half = mean_interval(values).half_width
    return Interval(mean, max(mean - half, 0.0), mean + half)
