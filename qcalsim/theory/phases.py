"""How much one run's availability depends on the phases that it happened to draw."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from qcalsim.basics.blas import one_blas_thread
from qcalsim.basics.streams import PhaseLattice
from qcalsim.basics.ticks import TICKS_PER_SECOND, to_ticks
from qcalsim.physics.cycle import Cycle
from qcalsim.theory.clocked import Beat, common_period, pauses
from qcalsim.theory.lattice import relative_variance

if TYPE_CHECKING:
    from qcalsim.planning.plan import PathPlan

_MOST_CYCLES = 1_000  # a longer run is treated as this long, which overstates its spread
_FEW_SLOTS = 200  # attempts in an activation; with more, one attempt more or less is of no account


def rate_spread(
    path: PathPlan, duration: float, attempt_rate: float, lattice: PhaseLattice | None = None
) -> float:
    """The standard deviation that random phases give a path's throughput in one run. With a
    ``lattice``, it is scaled to that of independent runs whose mean is as steady as a group's."""
    cycles = [cycle for cycle in path.cycles if cycle.calibration_time or not cycle.repeats]
    relative = _between_attempts(cycles, duration, attempt_rate)
    relative += _by_calibration_spread(cycles, duration)
    other_spread = (path.availability or 0.0) * math.sqrt(relative)
    if lattice:
        residual = relative_variance(cycles, lattice, duration) * lattice.size
        by_phases = (path.availability or 0.0) * math.sqrt(residual)
    else:
        by_phases = availability_spread(cycles, duration)
    return path.rate * math.hypot(by_phases, other_spread)


def least_rate_spread(path: PathPlan, duration: float) -> float:
    """A lower bound on the standard deviation of a path's throughput when links keep no phase: a
    run can hold one calibration more or fewer on each link."""
    variance = math.fsum(
        min(cycle.calibration_time / duration, 1) ** 2 * min(duration / cycle.period, 1) / 6
        for cycle in path.cycles
        if cycle.repeats
    )
    return (path.throughput or 0.0) * math.sqrt(variance)


def availability_spread(cycles: Sequence[Cycle], duration: float) -> float:
    """The standard deviation, over random phases, of a path's availability in one run."""
    repeating = [cycle for cycle in cycles if cycle.repeats]
    if not all(cycle.activation_time for cycle in cycles):
        return 0.0
    clocks = {cycle.clock for cycle in repeating}
    if len(clocks) == 1 and (clock := clocks.pop()):
        beats = list(map(Beat.of_cycle, repeating))
        joining = _by_joining_time(set(beats), duration) if clock.period else 0.0
        error = _by_clock_error(tuple(sorted(beats)), clock.error) if clock.error else 0.0
        if clock.error > min(c.calibration_time for c in repeating):  # calibrations seldom meet
            error = max(error, _by_independent_phases(repeating, [], duration))
        return math.hypot(joining, error, max(_by_overruns(c, duration) for c in repeating))
    free, given = [], []
    on_clock: dict[str, Cycle] = {}
    for cycle in sorted(repeating, key=lambda cycle: cycle.period):
        if cycle.clock and cycle.clock.period:
            on_clock.setdefault(cycle.clock.name, cycle)  # its shortest cycle stands for a clock
        elif cycle.offset is None:
            free.append(cycle)
        else:
            given.append(cycle)
    return _by_independent_phases([*free, *on_clock.values()], given, duration)


def _by_independent_phases(free: Sequence[Cycle], given: Sequence[Cycle], duration: float) -> float:
    """The standard deviation of availability under independent phases. Autocorrelations then
    multiply, so the variance is (2/T²) ∫ (T − τ) ∏ R_given(τ) (∏ R_free(τ) − mean²) dτ.

    A link whose offset is given adds no spread alone, but a free one can be locked to it.
    """
    if not free:
        return 0.0
    kinds: Counter[tuple[float, float, float, bool]] = Counter()
    for drawn, cycles in ((True, free), (False, given)):
        for cycle in cycles:
            spread = 0.0 if cycle.clock else cycle.link.calibration_spread
            kinds[cycle.activation_time, cycle.calibration_time, spread, drawn] += 1
    span = min(duration, _MOST_CYCLES * min(a + c for a, c, _, _ in kinds))
    corners = [
        np.add.outer(np.arange(0, span, a + c), [0, min(a, c), max(a, c)]).ravel()
        for a, c, _, _ in kinds
    ]
    edges = np.unique(np.append(np.concatenate(corners).clip(max=span), span))
    nodes, weights = np.polynomial.legendre.leggauss(min(8, kinds.total() // 2 + 2))
    half = np.diff(edges)[:, None] / 2
    lag = edges[:-1, None] + half * (nodes + 1)

    together, mean = np.ones_like(lag), 1.0
    weights = half * weights * (span - lag)
    for (a, c, spread, drawn), count in kinds.items():
        period, duty = a + c, a / (a + c)
        phase = lag % period
        both = (np.maximum(a - phase, 0) + np.maximum(phase - c, 0)) / period
        if spread:  # the phase diffuses, at a rate set by the slowest harmonic
            damping = np.exp(-2 * (math.pi * spread) ** 2 * lag / period**3)
            both = duty**2 + (both - duty**2) * damping
        if drawn:
            together *= both**count
            mean *= duty**count
        else:
            weights *= both**count
    return math.sqrt(max(2 * float((weights * (together - mean**2)).sum()), 0.0)) / span


def _between_attempts(cycles: Sequence[Cycle], duration: float, attempt_rate: float) -> float:
    """The relative variance due to where calibrations fall between attempts.

    A calibration of 2.3 slots costs two attempts or three. If the period is a whole number of
    slots, it costs the same in every cycle of a run.
    """
    variance, seen = 0.0, set()
    for cycle in cycles:
        period_slots, active_slots = (
            cycle.period * attempt_rate,
            cycle.activation_time * attempt_rate,
        )
        if active_slots > _FEW_SLOTS or not cycle.repeats or cycle.link.calibration_spread:
            continue
        if cycle.starts_as_given or (cycle.clock and cycle.period in seen):
            continue
        seen.add(cycle.period)
        count = min(math.ceil(duration / cycle.period), _MOST_CYCLES)
        lag, part = np.arange(count), cycle.calibration_time * attempt_rate % 1
        shift = lag * period_slots % 1
        both = np.maximum(part - shift, 0) + np.maximum(part + shift - 1, 0) - part**2
        extra = (2 * float((count - lag) @ both) - count * both[0]) / count**2
        variance += max(extra, 0.0) / active_slots**2
    return variance


def _by_calibration_spread(cycles: Sequence[Cycle], duration: float) -> float:
    """The relative variance that random calibration times give links that keep to no clock, by the
    renewal theorem. ``_by_independent_phases`` counts the diffusion of their phases."""
    return math.fsum(
        min(c.link.calibration_spread**2 / (c.period * max(duration, c.period)), 1 / c.duty - 1)
        for c in cycles
        if c.repeats and not c.clock
    )


@lru_cache(maxsize=4096)
def _by_clock_error(beats: tuple[Beat, ...], error: float) -> float:
    """The standard deviation of the long-run overlap, over a fixed sample of clock errors."""
    errors = np.random.default_rng(0).normal(0, error, (max(800 // len(beats), 40), len(beats)))
    down = []
    for row in np.rint(errors * TICKS_PER_SECOND).tolist():
        moved = [b._replace(offset=b.offset + int(e)) for b, e in zip(beats, row, strict=True)]
        starts, stops = pauses(moved)
        down.append((stops - starts).sum())
    return float(np.std(down)) / common_period(beats)


def _by_overruns(cycle: Cycle, duration: float) -> float:
    """The standard deviation of availability due to one link's calibrations overrunning."""
    from scipy.special import gammaincc

    mean, spread = cycle.link.calibration_time, cycle.link.calibration_spread
    window = cycle.calibration_time
    if not spread:
        return 0.0
    shape = (mean / spread) ** 2
    tails = gammaincc(shape + np.arange(3), window * shape / mean)
    first = mean * tails[1] - window * tails[0]
    second = (mean**2 + spread**2) * tails[2] - 2 * window * mean * tails[1] + window**2 * tails[0]
    variance = min(max(second - first**2, 0.0), cycle.activation_time**2 / 4)
    return math.sqrt(variance / (cycle.period * max(duration, cycle.period)))


@one_blas_thread()
def _by_joining_time(beats: set[Beat], duration: float) -> float:
    """The standard deviation of availability due to joining a clock at a random moment.

    A run's time down is linear in that moment, except where either end of the run meets the edge
    of a pause.
    """
    whole, (starts, stops) = common_period(beats), pauses(beats)
    edges = np.concatenate([[0], np.column_stack([starts, stops]).ravel(), [whole]])
    down = np.append(0, np.cumsum(np.diff(edges) * (np.arange(len(edges) - 1) % 2)))
    excess = down - edges / whole * down[-1]  # over the mean, so it repeats
    rest = to_ticks(duration) % whole
    moments = np.unique(np.append(edges, (edges - rest) % whole))
    off = np.interp((moments + rest) % whole, edges, excess) - np.interp(moments, edges, excess)
    squares = (off[:-1] ** 2 + off[:-1] * off[1:] + off[1:] ** 2) / 3
    return math.sqrt(float(squares @ np.diff(moments)) / whole) / to_ticks(duration)


def locked(cycles: Sequence[Cycle], duration: float) -> bool:
    """Whether two links keep their relative phase for a whole run.

    That is so when their periods are in a small whole-number ratio, to within one cycle a run.
    """
    steady = [c.period for c in cycles if c.repeats and not c.link.calibration_spread]
    if len(set(steady)) < len(steady):
        return True
    return any(
        abs(m / one - n / other) * duration < 1
        for one, other in combinations(steady, 2)
        for m in range(1, 5)
        for n in range(1, 5)
    )
