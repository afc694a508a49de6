"""When a path should next probe or calibrate, for each loss that it may have.

Losses are in units of the path's budget, and times in units of what fresh links take to spend it on
average. The rule loses the least time in the long run: to probes, to calibrations, and below the
threshold. It is found by policy iteration, once for each situation.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qcalsim.basics.arrays import Flags, Floats, Ints
from qcalsim.policies.adaptive.belief import spread

STEPS = 48
"""A rule lists the losses whose square roots are whole numbers of 1/STEPS, and a few more."""
LOSSES = np.append(np.arange(STEPS + 5) / STEPS, [1.2, 1.4, 1.7, 2.2]) ** 2
_WAITS = np.geomspace(0.002, 4, 64)
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_AIM = 0.75  # of a promise, since beliefs are only beliefs
_CHEAPEST_PROBE = 0.002  # of a calibration; a rule for free probes would never stop probing


class Motion(NamedTuple):
    """How a path's loss moves. The fields are as in ``Growth``, for all its links together."""

    power: float
    scatter: float
    keeps_direction: bool
    jitter: float
    noise: float
    """The standard deviation of its loss, as probes read it."""
    speed_error: float
    """The standard deviation of the logarithm of its speed."""


class Rule(NamedTuple):
    """Each field has a value for each of ``LOSSES``."""

    waits: list[float]
    probes: list[bool]
    """Whether the wait ends in a probe; if not, it ends in a calibration."""


@lru_cache(maxsize=16_384)
def best_rule(motion: Motion, calibration: float, probe: float, promise: float | None) -> Rule:
    """With a ``promise``, time below the threshold is made dearer until its share is within it."""
    probe, weight = max(probe, _CHEAPEST_PROBE * calibration), 1.0
    rule, share = _solve(motion, calibration, probe, weight)
    while promise and share > _AIM * promise and weight < 1e5:
        weight *= 1.4
        rule, share = _solve(motion, calibration, probe, weight)
    return rule


@lru_cache(maxsize=1024)
def _outlook(motion: Motion) -> tuple[Floats, Floats]:
    """For each loss and wait: the mean time below the threshold meanwhile, and the chance of each
    loss afterwards. A loss is taken to have a gamma distribution, by Wilson and Hilferty's cube."""
    from scipy.special import ndtr

    power, losses = motion.power, LOSSES[:, None]
    age = losses ** (1 / power) + _WAITS
    mean = age**power
    step = _WAITS**power if motion.keeps_direction else mean - losses
    variance = spread(losses, step, motion.scatter)
    variance += (power * mean * _WAITS / age * motion.speed_error) ** 2

    seen = mean + motion.jitter
    blurred = variance + 2 * spread(mean, motion.jitter, motion.scatter) + motion.noise**2 / 2
    width = np.minimum(np.sqrt(blurred) / (3 * seen), 0.6) + 1e-9
    risk = ndtr((1 - width**2 - np.cbrt(1 / seen)) / width)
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


def _solve(motion: Motion, calibration: float, probe: float, weight: float) -> tuple[Rule, float]:
    """The rule, and its share of active time below the threshold."""
    below, chances = _outlook(motion)
    rows = np.arange(len(LOSSES))
    fresh = int(LOSSES.searchsorted(motion.jitter))
    wait: Ints = np.full(len(LOSSES), len(_WAITS) // 2)  # −1 for none
    probes: Flags = np.zeros(len(LOSSES), bool)
    for _ in range(30):
        # From each loss until the next calibration: the time active, below threshold, and probing.
        own = (
            np.column_stack((_WAITS[wait], below[rows, wait], probe * probes))
            * (wait >= 0)[:, None]
        )
        onwards = chances[rows, wait] * probes[:, None] * (1 - 1e-9)
        active, bad, probing = np.linalg.solve(np.eye(len(rows)) - onwards, own).T
        down = probing[fresh] + calibration
        rate = (down + weight * bad[fresh]) / (down + active[fresh])
        # What going on is worth, against calibrating now, if time is lost at that rate anyway.
        worth = rate * active - weight * bad - (1 - rate) * probing
        blind = rate * _WAITS - weight * below
        looking = blind - (1 - rate) * probe + chances @ worth
        looking[-1] = -np.inf  # past the last loss listed, nothing is known to come back
        options = np.hstack((np.zeros((len(rows), 1)), blind, looking))
        options[fresh, 0] = -np.inf
        best = options.argmax(axis=1) - 1
        chosen = np.where(best < 0, -1, best % len(_WAITS)), best >= len(_WAITS)
        if (chosen[0] == wait).all() and (chosen[1] == probes).all():
            break
        wait, probes = chosen
    waits = np.where(wait >= 0, _WAITS[wait], 0.0)
    waits[: fresh + 1] = np.maximum(waits[: fresh + 1], waits[fresh])
    return Rule(waits.tolist(), probes.tolist()), float(bad[fresh] / active[fresh])
