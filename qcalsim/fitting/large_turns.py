"""Making a wander right in how often it turns far enough to matter.

A likelihood counts every angle alike, so the many small turns of quiet hours set the model's shape.
But a link loses time only to the turns that pass a trigger or a threshold, and on real fibre those
are rarer than that shape implies. So the likeliest values are moved until the model has the log's
share of such turns, at each lag. On a log that the model made, both ways lead to the same values.
"""

from __future__ import annotations

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.physics.wander import Wander, share_within

_EDGES = np.geomspace(0.4, 1.5, 8)  # times the threshold's angle: for 0.95, from 0.99 to 0.89
_RARE = 0.01  # larger shares are matched by their ratio, and smaller ones by their difference
_PULL = 0.2  # towards the likeliest values, which settles those that large turns say nothing of
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(21)


def match_large_turns(
    likeliest: Wander, lags: Floats, angles: Floats, usual: Floats, threshold_angle: float
) -> Wander:
    """``angles`` has a row for each lag and a column for each start time, with NaN where the log
    has none. ``usual`` is the logarithm of the daily pattern's pace for each of them."""
    from scipy.optimize import least_squares

    edges, log_paces = threshold_angle * _EDGES, np.unique(usual)
    known = ~np.isnan(angles)
    totals = known.sum(axis=1, keepdims=True).clip(min=1)
    on_log = np.column_stack([(angles > edge).sum(axis=1) for edge in edges]) / totals
    time_at_pace = np.column_stack([(known & (usual == x)).sum(axis=1) for x in log_paces]) / totals
    weights = (time_at_pace[..., None] * _WEIGHTS / _WEIGHTS.sum()).reshape(len(lags), -1)

    def model(x: Floats) -> Wander:
        speed, turn_time, jitter = np.exp(x[:3]).tolist()
        sizes = {"speed": speed, "turn_time": turn_time, "jitter": jitter}
        return likeliest.model_copy(update=sizes | {"jitter_power": x[3], "bursts": x[4]})

    def misses(x: Floats) -> Floats:
        drift = model(x)
        variances = drift.variances(lags, np.add.outer(log_paces, drift.bursts * _NODES).ravel())
        beyond = 1 - share_within(edges, variances[..., None], drift.polarisations)
        on_model = np.einsum("lp,lpe->le", weights, beyond)
        return np.append(np.log((on_model + _RARE) / (on_log + _RARE)), _PULL * (x - start))

    sizes = np.log([likeliest.speed, likeliest.turn_time, likeliest.jitter])
    lowest = [-np.inf, np.log(likeliest.step), -np.inf, 0.0, 0.0]
    highest = [np.inf, np.inf, 0.0, 1.0, 2.0]
    start = np.clip([*sizes, likeliest.jitter_power, likeliest.bursts], lowest, highest)
    return model(least_squares(misses, start, bounds=(lowest, highest)).x)
