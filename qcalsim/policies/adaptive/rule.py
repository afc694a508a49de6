"""When a path should next probe or calibrate, for each loss that it may have.

Losses are in units of the path's budget, and times in units of what fresh links take to spend it on
average. The rule loses the least time in the long run: to probes, to calibrations, and below the
threshold. Policy iteration finds it; docs/background/adaptive.md gives the equations.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qcalsim.basics.arrays import Flags, Floats, Ints
from qcalsim.policies.adaptive.belief import step_variance

STEPS = 48
"""A rule lists the losses whose square roots are whole numbers of 1/STEPS, and a few more."""
LOSSES = np.append(np.arange(STEPS + 5) / STEPS, [1.2, 1.4, 1.7, 2.2]) ** 2
_WAITS = np.geomspace(0.002, 4, 64)
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_SAFETY_FACTOR = 0.75  # times `max_below_threshold`: a margin, since beliefs can be wrong
_CHEAPEST_PROBE = 0.002  # of a calibration's time; with free probes, a rule would never stop


class PathDrift(NamedTuple):
    """How a path's loss grows. The first four fields are as in ``Growth``, for the whole path."""

    power: float
    scatter: float
    keeps_direction: bool
    jitter: float
    noise: float
    """The standard deviation of the path's loss, as probes read it."""
    speed_error: float
    """The standard deviation of the logarithm of its speed."""


class Rule(NamedTuple):
    """What a path does next. Each field has an entry for each of ``LOSSES``."""

    waits: list[float]
    probes: list[bool]
    """Whether the wait ends in a probe; if not, it ends in a calibration."""


@lru_cache(maxsize=16_384)
def best_rule(drift: PathDrift, calibration: float, probe: float, promise: float | None) -> Rule:
    """Find the best rule, raising the penalty on time below threshold until ``promise`` is kept."""
    probe, penalty = max(probe, _CHEAPEST_PROBE * calibration), 1.0
    rule, share = _solve(drift, calibration, probe, penalty)
    while promise and share > _SAFETY_FACTOR * promise and penalty < 1e5:
        penalty *= 1.4
        rule, share = _solve(drift, calibration, probe, penalty)
    return rule


@lru_cache(maxsize=1024)
def _transitions(drift: PathDrift) -> tuple[Floats, Floats]:
    """Return, for each loss and wait, the mean time below threshold and the chance of each later
    loss. Losses are taken as gamma distributed, in the Wilson–Hilferty approximation."""
    from scipy.special import ndtr

    power, losses = drift.power, LOSSES[:, None]
    age = losses ** (1 / power) + _WAITS
    mean = age**power
    step = _WAITS**power if drift.keeps_direction else mean - losses
    variance = step_variance(losses, step, drift.scatter)
    variance += (power * mean * _WAITS / age * drift.speed_error) ** 2

    read_mean = mean + drift.jitter
    jitter_variance = 2 * step_variance(mean, drift.jitter, drift.scatter)
    read_variance = variance + jitter_variance + drift.noise**2 / 2
    width = np.minimum(np.sqrt(read_variance) / (3 * read_mean), 0.6) + 1e-9
    risk = ndtr((1 - width**2 - np.cbrt(1 / read_mean)) / width)
    middles = np.column_stack((risk[:, 0], (risk[:, 1:] + risk[:, :-1]) / 2))
    below = np.cumsum(middles * np.diff(_WAITS, prepend=0.0), axis=1)

    width = np.minimum(np.sqrt(variance) / (3 * mean), 0.6)[..., None]
    weights, cubes = _WEIGHTS / _WEIGHTS.sum(), np.maximum(1 - width**2 + width * _NODES, 0) ** 3
    later = mean[..., None] * cubes / (cubes @ weights)[..., None]
    place = np.interp(later, LOSSES, np.arange(len(LOSSES))).clip(0, len(LOSSES) - 1.000001)
    cell = place.astype(np.int64) + len(LOSSES) * np.arange(mean.size).reshape(*mean.shape, 1)
    chances = sum(
        np.bincount((cell + up).ravel(), (weights * part).ravel(), mean.size * len(LOSSES))
        for up, part in ((0, 1 - place % 1), (1, place % 1))
    )
    return below, np.reshape(chances, (*mean.shape, -1))


def _solve(
    drift: PathDrift, calibration: float, probe: float, penalty: float
) -> tuple[Rule, float]:
    """Return the best rule at this penalty, and its share of active time below the threshold."""
    below, chances = _transitions(drift)
    rows = np.arange(len(LOSSES))
    fresh = int(LOSSES.searchsorted(drift.jitter))
    wait: Ints = np.full(len(LOSSES), len(_WAITS) // 2)  # −1 to calibrate at once
    probes: Flags = np.zeros(len(LOSSES), bool)
    for _ in range(30):
        # From each loss until the next calibration: the time active, below threshold, and probing.
        own = np.column_stack((_WAITS[wait], below[rows, wait], np.where(probes, probe, 0.0)))
        own[wait < 0] = 0.0
        onwards = np.where(probes[:, None], chances[rows, wait], 0.0) * (1 - 1e-9)
        active, time_below, probing = np.linalg.solve(np.eye(len(rows)) - onwards, own).T
        down = probing[fresh] + calibration
        lost_share = (down + penalty * time_below[fresh]) / (down + active[fresh])
        # The value of going on, against calibrating now, if that share of time is lost anyway.
        value = lost_share * active - penalty * time_below - (1 - lost_share) * probing
        then_calibrate = lost_share * _WAITS - penalty * below
        then_probe = then_calibrate - (1 - lost_share) * probe + chances @ value
        then_probe[-1] = -np.inf  # past the last loss listed, nothing is known to come back
        options = np.hstack((np.zeros((len(rows), 1)), then_calibrate, then_probe))
        options[fresh, 0] = -np.inf
        best = options.argmax(axis=1) - 1
        chosen = np.where(best < 0, -1, best % len(_WAITS)), best >= len(_WAITS)
        if (chosen[0] == wait).all() and (chosen[1] == probes).all():
            break
        wait, probes = chosen
    waits = np.where(wait >= 0, _WAITS[wait], 0.0)
    waits[: fresh + 1] = np.maximum(waits[: fresh + 1], waits[fresh])
    return Rule(waits.tolist(), probes.tolist()), float(time_below[fresh] / active[fresh])
