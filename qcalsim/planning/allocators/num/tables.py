"""Drift curves of any shape, as tables of the loss that a link buys at each price."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.basics.ticks import LONGEST_TIME
from qcalsim.physics.curve import Curve
from qcalsim.planning.allocators.tradeoff import SHORTEST_CALIBRATION

Span = tuple[float, float]
"""The least and the most loss that a link may take."""


@lru_cache(maxsize=1024)
def response_table(curve: Curve, calibration: float, span: Span) -> Floats:
    """Tabulate, for planning, a continuous response along the concave hull of gain against loss."""
    ages = _ages(curve, span, 200)
    losses = np.clip(curve.losses(ages), *span)
    gains = -np.log1p(max(calibration, SHORTEST_CALIBRATION) / ages)
    losses, gains, levels = _hull(losses, gains)
    between = np.sqrt(levels[:-1]) * np.sqrt(levels[1:])
    begin = np.maximum(levels / 1.05, np.append(0, between))
    return _table(losses, gains, begin, np.minimum(levels * 1.05, np.append(between, math.inf)))


@lru_cache(maxsize=256)
def ceiling_table(curve: Curve, calibration: float, span: Span) -> Floats:
    """Tabulate, for the bound, exact responses on a hull that lies above the curve everywhere.

    Loss never falls with age, so between two ages it is at least the earlier one's, while the
    gain is at most the later one's.
    """
    ages = _ages(curve, span, 2000)
    losses = np.minimum(np.append(0.0, curve.losses(ages)), span[1])
    gains = -np.log1p(calibration / np.append(ages, ages[-1] * (1 + 1e-9)))
    losses, gains, levels = _hull(losses, gains)
    return _table(losses, gains, levels, levels)


def _ages(curve: Curve, span: Span, points: int) -> Floats:
    """Ages that cover ``span``, spaced by ratio, by difference, and by the loss between them."""
    top = max(curve.age_at(span[1]), 1e-9)
    end = top if top < math.inf else curve.age_at(0.999999 * curve.loss(math.inf))
    end = min(max(end, 1e-9), LONGEST_TIME)
    begin = min(max(curve.age_at(span[0]) if span[0] else 1e-8 * end, 2e-9), end)
    ages = np.union1d(np.geomspace(begin, end, 2 * points), np.linspace(begin, end, points))
    losses = np.maximum.accumulate(curve.losses(ages))
    even = np.interp(np.linspace(losses[0], losses[-1], points), losses, ages)
    corners = curve.landmarks[(begin < curve.landmarks) & (curve.landmarks < end)]
    slivers = np.geomspace(begin if span[0] else min(2e-9, begin), begin, 30)
    return np.unique(np.concatenate([slivers, ages, even, corners, [top]]))


def _hull(losses: Floats, gains: Floats) -> tuple[Floats, Floats, Floats]:
    """The corners of the upper concave hull, and the loss per gain along each edge."""
    from scipy.optimize import isotonic_regression

    losses = np.maximum.accumulate(losses)
    keep = np.append(np.diff(losses) > 0, True)
    losses, gains = losses[keep], gains[keep]
    if len(losses) == 1:
        return np.repeat(losses, 2), np.repeat(gains, 2), np.ones(1)
    widths = np.diff(losses)
    fit = isotonic_regression(np.diff(gains) / widths, weights=widths, increasing=False)
    return losses[fit.blocks], gains[fit.blocks], 1 / np.maximum(fit.x[fit.blocks[:-1]], 1e-90)


def _table(losses: Floats, gains: Floats, begin: Floats, end: Floats) -> Floats:
    """Two rows for each edge: the levels at which the link starts and finishes crossing it."""
    levels = np.column_stack([begin, end]).ravel()
    return np.column_stack([levels, np.repeat(losses, 2)[1:-1], np.repeat(gains, 2)[1:-1]])
