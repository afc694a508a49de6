"""95% intervals for a mean over replications."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qcalsim.basics.arrays import Floats

_TAIL = 0.025


@dataclass(frozen=True)
class Interval:
    """A measured mean, and the ends of its 95% confidence interval."""

    mean: float
    low: float | None = None
    """None, like ``high``, when there is only one replication."""
    high: float | None = None

    @property
    def half_width(self) -> float:
        if self.low is None or self.high is None:
            return math.inf
        return max(self.mean - self.low, self.high - self.mean)

    def widened(self, error: float) -> Interval:
        """With an independent error of this half-width added."""
        if not error or self.low is None or self.high is None:
            return self
        below, above = (math.hypot(end - self.mean, error) for end in (self.low, self.high))
        return Interval(self.mean, self.mean - below, self.mean + above)


def by_group(values: Floats, group: int) -> Floats:
    """The mean of each ``group`` of replications (rows). Where phases are spread over a group, only
    whole groups are independent of each other."""
    return values if group == 1 else values.reshape(-1, group, *values.shape[1:]).mean(axis=1)


def mean_interval(values: Floats, tail: float = _TAIL, group: int = 1) -> Interval:
    """Student's t interval."""
    from scipy.special import stdtrit

    values = by_group(values, group)
    mean, n = float(np.mean(values)), len(values)
    if n < 2:
        return Interval(mean)
    half = float(stdtrit(n - 1, 1 - tail) * np.std(values, ddof=1)) / math.sqrt(n)
    return Interval(mean, mean - half, mean + half)


def difference_interval(before: Floats, after: Floats, groups: tuple[int, int]) -> Interval | None:
    """``after`` less ``before``, two runs' values by replication with these sizes of group. Runs
    that drew alike are paired over the replications that both have; NaN leaves a pair out."""
    if groups[0] == groups[1]:
        count = min(len(before), len(after))
        changes = by_group(after[:count] - before[:count], groups[0])
        return mean_interval(changes[np.isfinite(changes)]) if np.isfinite(changes).any() else None
    sides = [by_group(values, group) for values, group in zip((before, after), groups, strict=True)]
    if not all(np.isfinite(side).any() for side in sides):
        return None
    old, new = (mean_interval(side[np.isfinite(side)]) for side in sides)
    mean, half = new.mean - old.mean, math.hypot(old.half_width, new.half_width)
    return Interval(mean, mean - half, mean + half) if half < math.inf else Interval(mean)


def ratio_errors(amounts: Floats, pers: Floats, group: int = 1) -> Floats:
    """Half-widths of the intervals of ``sum(amounts) / sum(pers)``, by Student's t on what each
    replication (row) leaves over. It is NaN for a column that under two replications count in."""
    from scipy.special import stdtrit

    amounts, pers = by_group(amounts, group), by_group(pers, group)
    counted = np.count_nonzero(pers, axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        total = pers.sum(axis=0)
        left_over = amounts - pers * (amounts.sum(axis=0) / total)
        error = np.sqrt((left_over**2).sum(axis=0) * counted / (counted - 1)) / total
        return np.where(counted > 1, stdtrit(counted - 1, 1 - _TAIL) * error, np.nan)


def rate_interval(
    rates: Floats,
    duration: float,
    pairs: int,
    attempts: int,
    phase_spread: float = 0.0,
    tail: float = _TAIL,
    group: int = 1,
) -> Interval:
    """The t interval, widened to the noise that is known to be there.

    A few replications can all miss the rare phases, or the rare pairs, that move the mean, and
    their t interval is then far too narrow. So it is never narrower than ``phase_spread``, the
    standard deviation that random phases give one replication's rate, combined with the
    Clopper-Pearson interval for ``pairs`` out of ``attempts``. The centre is never moved.
    ``tail`` is the chance of missing on each side.
    """
    from scipy.special import betaincinv, ndtri

    student, n = mean_interval(rates, tail, group), len(rates)
    if student.low is None:
        return student
    if pairs > attempts:  # a protocol can deliver several pairs an attempt; they count as Poisson
        attempts = 10**6 * pairs
    fewer = more = 0.0
    if pairs:
        fewer = pairs - attempts * float(betaincinv(pairs, attempts - pairs + 1.0, tail))
    if pairs < attempts:
        more = attempts * float(betaincinv(pairs + 1.0, attempts - pairs, 1 - tail)) - pairs
    phases = float(ndtri(1 - tail)) * phase_spread / math.sqrt(n)
    below, above = (
        max(student.half_width, math.hypot(phases, count / (n * duration)))
        for count in (fewer, more)
    )
    return Interval(student.mean, max(student.mean - below, 0.0), student.mean + above)


def combined_spread(rates: Floats, spreads: Floats) -> float:
    """The spread of a sum of paths (columns), with the correlations that the run showed.

    A path that did not vary in the run is taken to move with all the others.
    """
    seen = rates.std(axis=0)
    varied = seen > 1e-12 * rates.mean(axis=0)
    together = (rates[:, varied] * (spreads[varied] / seen[varied])).sum(axis=1).std()
    return float(together + spreads[~varied].sum())
