"""Spreading the links' phases evenly over a group of replications, and the spread that is left.

In a group of ``size`` replications, the k-th starts each link at the share
(k · step / size + shift) mod 1 of its cycle, with a step and a shift for each link. This is a
randomly shifted rank-1 lattice. The shifts are uniform and independent, so each replication alone
has the same law as one with random phases, and the mean is unbiased. The variance of a group's mean
follows from each link's autocorrelation, as in ``phases.py``, with the lags moved on by the
lattice's points.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.basics.blas import one_blas_thread
from qcalsim.basics.streams import PhaseLattice
from qcalsim.physics.cycle import Cycle

_SEARCH_LAGS, _LAGS = 96, 1024  # the fewest lags in the integral over time
_GOLDEN = (math.sqrt(5) - 1) / 2


def has_random_phase(cycle: Cycle) -> bool:
    """Whether the link draws a phase of its own in each replication."""
    return cycle.repeats and cycle.offset is None and not cycle.clock


@one_blas_thread()
def best_lattice(paths: Sequence[Sequence[Cycle]], duration: float, size: int) -> PhaseLattice:
    """Choose a lattice step for each link with a random phase. ``size`` is a prime.

    Link by link, it takes the step that leaves the paths over that link the least relative
    variance, counting the links that have their steps already.
    """
    crossing = defaultdict(list)
    for number, cycles in enumerate(paths):
        for cycle in filter(has_random_phase, cycles):
            crossing[cycle.link.stream].append((number, cycle))
    points = np.arange(size)
    moved = np.outer(points[1:], points) % size  # where each step (row) puts each point (column)
    steps: dict[tuple[str, ...], int] = {}
    products: dict[int, Floats] = {}
    for stream, crossings in crossing.items():
        variances, tables = np.zeros(size - 1), []
        for number, cycle in crossings:
            lags, weights = _lags(paths[number], duration, _SEARCH_LAGS)
            tables.append(_autocorrelation(cycle, lags, points / size))
            if number in products:
                pairings = (products[number] * weights[:, None]).T @ tables[-1]
                variances += pairings[points, moved].mean(axis=1)
        # Rounded, steps that are equally good are told apart in the same way on every machine.
        steps[stream] = step = 1 + int(variances.round(9).argmin())
        for (number, _), table in zip(crossings, tables, strict=True):
            products[number] = products.get(number, np.ones(1)) * table[:, moved[step - 1]]
    return PhaseLattice(size, steps)


def relative_variance(cycles: Sequence[Cycle], lattice: PhaseLattice, duration: float) -> float:
    """The variance that random phases give a path's mean availability over one group, as a share
    of that mean squared. Time is sampled, which can only overstate it."""
    if not any(map(has_random_phase, cycles)):
        return 0.0
    size, steps, (lags, weights) = lattice.size, lattice.steps, _lags(cycles, duration, _LAGS)
    points, free, others = np.arange(size), np.ones((len(lags), size)), np.ones((len(lags), 1))
    for cycle in cycles:
        if has_random_phase(cycle):
            free *= _autocorrelation(cycle, lags, points * steps[cycle.link.stream] % size / size)
        elif cycle.repeats:
            others *= _autocorrelation(cycle, lags, np.zeros(1))
    return max(float(((free - 1) * others).mean(axis=1) @ weights), 0.0)


def _lags(cycles: Sequence[Cycle], duration: float, count: int) -> tuple[Floats, Floats]:
    """Evenly spaced lags that keep in step with no period, and how often each occurs in a run."""
    period = min(cycle.period for cycle in cycles if cycle.repeats)
    periods = duration / count / period
    spacing = (
        math.floor(periods) - 1 + _GOLDEN if periods >= 1 else _GOLDEN / math.ceil(1 / periods)
    )
    count = max(round(duration / (spacing * period)), 1)
    weights = 2.0 * np.arange(count, 0, -1)
    weights[0] /= 2
    return np.arange(count, dtype=np.float64) * (spacing * period), weights / weights.sum()


def _autocorrelation(cycle: Cycle, lags: Floats, shifts: Floats) -> Floats:
    """The chance that the link is active at two moments, over its duty cycle squared. They are
    each of ``lags`` (row) apart in time, and each of ``shifts`` (column) in phase."""
    phase, duty = np.add.outer(lags / cycle.period % 1, shifts), cycle.duty
    phase[phase >= 1] -= 1
    both = np.maximum(duty - phase, 0) + np.maximum(phase - (1 - duty), 0)
    return both / duty**2  # type: ignore[no-any-return]
