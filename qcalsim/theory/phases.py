"""How much one run's availability depends on the phases that it happened to draw."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from qcalsim.model.plan import Cycle
from qcalsim.model.ticks import to_ticks
from qcalsim.theory.clocked import Beat, common_period, pauses

_MOST_CYCLES = 1_000  # a longer run is treated as this long, which overstates its spread


def availability_spread(cycles: Sequence[Cycle], duration: float) -> float:
    """The standard deviation, over random phases, of a path's availability in one run.

    With independent phases the path's autocorrelation is the product of its links', so the
    variance of the time average is one integral: (2/T²) ∫ (T − τ) (∏ R(τ) − mean²) dτ.
    """
    repeating = [cycle for cycle in cycles if cycle.repeats]
    clocks = {cycle.clock for cycle in repeating}
    if len(clocks) == 1 and (clock := clocks.pop()) and all(c.activation_time for c in cycles):
        return _on_one_clock(repeating, duration) if clock.period else 0.0
    free, given = [], 1.0
    on_clock: dict[str, Cycle] = {}
    for cycle in sorted(cycles, key=lambda cycle: cycle.period):
        if cycle.repeats and cycle.clock and cycle.clock.period:
            on_clock.setdefault(cycle.clock.name, cycle)  # its shortest cycle stands for a clock
        elif cycle.repeats and cycle.offset is None:
            free.append(cycle)
        elif not cycle.clock:
            given *= cycle.duty
    kinds = Counter(
        [(c.activation_time, c.calibration_time, c.link.calibration_spread) for c in free]
        + [(c.activation_time, c.calibration_time, 0.0) for c in on_clock.values()]
    )
    if not kinds:
        return 0.0
    span = min(duration, _MOST_CYCLES * min(a + c for a, c, _ in kinds))
    corners = [
        np.add.outer(np.arange(0, span, a + c), [0, min(a, c), max(a, c)]).ravel()
        for a, c, _ in kinds
    ]
    edges = np.unique(np.append(np.concatenate(corners).clip(max=span), span))
    nodes, weights = np.polynomial.legendre.leggauss(min(8, kinds.total() // 2 + 2))
    half = np.diff(edges)[:, None] / 2
    lag = edges[:-1, None] + half * (nodes + 1)

    together, mean = np.ones_like(lag), 1.0
    for (a, c, spread), count in kinds.items():
        period, duty = a + c, a / (a + c)
        phase = lag % period
        both = (np.maximum(a - phase, 0) + np.maximum(phase - c, 0)) / period
        if spread:  # jitter blurs the phase; the slowest harmonic sets how fast
            both = duty**2 + (both - duty**2) * np.exp(
                -2 * (math.pi * spread) ** 2 * lag / period**3
            )
        together *= both**count
        mean *= duty**count
    variance = 2 * float((half * weights * (span - lag) * (together - mean**2)).sum()) / span**2
    return given * math.sqrt(max(variance, 0.0))


def _on_one_clock(cycles: Sequence[Cycle], duration: float) -> float:
    """The spread that comes of joining a clock at a random moment.

    A run's time down is linear in that moment, except where either end of the run meets the edge
    of a pause. Overruns and clock error are left out: replications show those plainly.
    """
    beats = {Beat.of(c.link, c.activation_time, c.calibration_time, c.offset or 0) for c in cycles}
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
