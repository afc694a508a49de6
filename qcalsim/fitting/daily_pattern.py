"""A smooth daily pattern in a fibre's pace, if there is one that bursts do not explain.

Each hour's logarithm of the pace is taken to be a periodic curve plus noise, which is correlated
from one hour to the next. The curve is a Fourier series whose harmonics are random, and smaller the
higher they are. Their size is that which makes the hours seen likeliest, so the data set how much
it is smoothed.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from qcalsim.basics.arrays import Floats, Ints

FEWEST_HOURS = 20
"""Of the day, that a log must cover."""
_HARMONICS = np.arange(1, 9)
_SIZES = np.geomspace(0.03, 30, 19)  # of the first harmonic, over that of the noise
_CLEAR_EVIDENCE = 8.0  # in deviance; noise alone gives it in under one log in a hundred


def daily_pattern(hours: Ints, hour_of_day: Ints, log_paces: Floats) -> Floats | None:
    """The logarithm of the pace in each hour of the day, about its mean. ``hours`` numbers the
    log's hours in order, and may skip some."""
    if len(np.unique(hour_of_day)) < FEWEST_HOURS:
        return None
    # In one day a slow burst cannot be told from the pattern, so bursts are then taken to last half
    # an hour at most. Each further day allows for longer ones.
    correlations = np.linspace(0, min(0.3 * len(hours) / 24, 0.9), 7)
    terms = _terms(hour_of_day)
    fits = {
        (correlation, size): _fit(hours, size * terms, log_paces, correlation)
        for correlation, size in product(correlations, [0.0, *_SIZES])
    }
    without = min(deviance for (_, size), (deviance, _) in fits.items() if not size)
    (_, size), (deviance, weights) = min(fits.items(), key=lambda item: item[1][0])
    return size * _terms(np.arange(24)) @ weights if without - deviance > _CLEAR_EVIDENCE else None


def _terms(hour_of_day: Ints) -> Floats:
    angles = 2 * np.pi / 24 * np.outer(hour_of_day, _HARMONICS)
    return np.hstack([wave(angles) / _HARMONICS**1.5 for wave in (np.cos, np.sin)])


def _fit(hours: Ints, terms: Floats, values: Floats, correlation: float) -> tuple[float, Floats]:
    """The deviance by restricted likelihood, and the likeliest weight of each term."""
    kept = np.append(0.0, correlation ** np.diff(hours))[:, None]
    columns = np.column_stack((terms, np.ones(len(values)), values))
    white = (columns - kept * np.roll(columns, 1, axis=0)) / np.sqrt(1 - kept**2)
    design, seen = white[:, :-1], white[:, -1]
    normal = design.T @ design + np.diag(np.append(np.ones(terms.shape[1]), 0.0))
    weights = np.linalg.solve(normal, design.T @ seen)
    left = max(float(seen @ (seen - design @ weights)), 1e-12)
    deviance = (len(values) - 1) * np.log(left) + np.linalg.slogdet(normal)[1]
    return float(deviance + np.log(1 - kept**2).sum()), weights[:-1]
