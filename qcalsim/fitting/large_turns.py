"""Making a wander right in how often it turns far enough to matter.

A likelihood counts every angle alike, so the many small turns of quiet hours set the model's shape.
But a link loses time only to the turns that pass a trigger or a threshold, and on real fibre those
are rarer than that shape implies. So the likeliest values are moved until the model has the log's
share of such turns, at each lag. On a log that the model made, both ways lead to the same values.

Lost time depends on that share over the whole day. A promise is planned hour by hour, so the share
is also matched in the quiet, middling and lively hours, by bending the daily pattern.
"""

from __future__ import annotations

import numpy as np

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.physics.wander import Wander, share_within

_EDGES = np.geomspace(0.4, 1.5, 8)  # times the threshold's angle: for 0.95, from 0.99 to 0.89
_RARE = 0.01  # larger shares are matched by their ratio, and smaller ones by their difference
_PULL = 0.2  # towards the likeliest values, which settles those that large turns say nothing of
_PARTS_OF_DAY = 3
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(21)


def match_large_turns(
    likeliest: Wander,
    pattern: Floats,
    lags: Floats,
    angles: Floats,
    hours: Ints,
    threshold_angle: float,
) -> tuple[Wander, Floats]:
    """The model and its ``pattern``, the logarithm of the pace in each hour of the day, after the
    move. ``angles`` has a row for each lag and a column for each start time, with NaN where the log
    has none. ``hours`` has the hour of the day of each."""
    from scipy.optimize import least_squares

    def by_hour(chosen: Floats) -> Floats:
        return np.array([np.bincount(*row, 24) for row in zip(hours, chosen, strict=True)])

    edges, parts = threshold_angle * _EDGES, _parts_of_day(pattern)
    seen = by_hour(~np.isnan(angles))
    totals = (parts @ seen.T).clip(min=1)[..., None]

    def shares(counts: Floats) -> Floats:
        """From counts by lag, hour and edge, to shares by part of the day, lag and edge."""
        return np.einsum("ph,lhe->ple", parts, counts) / totals  # type: ignore[no-any-return]

    on_log = shares(np.stack([by_hour(angles > edge) for edge in edges], axis=-1))

    def model(x: Floats) -> tuple[Wander, Floats]:
        speed, turn_time, jitter = np.exp(x[:3]).tolist()
        keys = {"speed": speed, "turn_time": turn_time, "jitter": jitter}
        keys |= {"jitter_power": x[3], "bursts": x[4]}
        return likeliest.model_copy(update=keys), pattern + x[5] * pattern + x[6] * pattern**2

    def misses(x: Floats) -> Floats:
        drift, usual = model(x)
        variances = drift.variances(lags, np.add.outer(usual, drift.bursts * _NODES).ravel())
        within = share_within(edges, variances.reshape(len(lags), 24, -1, 1), drift.polarisations)
        beyond = 1 - np.einsum("lhbe,b->lhe", within, _WEIGHTS / _WEIGHTS.sum())
        errors = np.log((shares(seen[..., None] * beyond) + _RARE) / (on_log + _RARE))
        return np.append(errors, _PULL * (x - start))

    sizes = np.log([likeliest.speed, likeliest.turn_time, likeliest.jitter])
    lowest = [-np.inf, np.log(likeliest.step), -np.inf, 0.0, 0.0, -1.0, -1.0]
    highest = [np.inf, np.inf, 0.0, 1.0, 2.0, 1.0, 1.0]
    start = np.clip([*sizes, likeliest.jitter_power, likeliest.bursts, 0, 0], lowest, highest)
    return model(least_squares(misses, start, bounds=(lowest, highest)).x)


def _parts_of_day(pattern: Floats) -> Floats:
    """Which hours each part holds: first the whole day, then its parts from quiet to lively."""
    parts = np.array_split(np.argsort(pattern), _PARTS_OF_DAY) if pattern.any() else []
    return np.array([np.isin(np.arange(24), part) for part in (np.arange(24), *parts)], float)
