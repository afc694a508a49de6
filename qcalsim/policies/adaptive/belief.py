"""What the adaptive policy believes of one link: its loss, and how fast that grows.

The drift model is boiled down to a power law with a scatter and a jitter. Readings then correct
the loss by a Kalman filter, and the speed and the scatter by their scores.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from qcalsim.physics.curve import Curve
from qcalsim.physics.fibre import FibreDrift

LEAST_SCATTER, MOST_SCATTER = 1e-4, 0.7
_WRONG_AT_FIRST = 0.7  # the standard deviation of the logarithm of a model's speed
_BURSTS = 0.5  # the same for passing changes, under a scatter like a fibre's
_BURST_CYCLES = 3.0  # how long those last, in times to reach the usual loss
_SHOCK = 8.0  # an error's square over its variance, less 1
_LEARNING = 0.03  # the weight of one reading in what is learnt for good
_FIBRE_SCATTER = 1 / 2  # one polarisation turns about two axes


class Growth(NamedTuple):
    """The mean loss after ``t`` seconds is ``loss · (t / seconds) ** power``."""

    loss: float
    seconds: float
    power: float
    scatter: float
    """One over the number of axes that the state strays along; near 0 if it follows its curve."""
    jitter: float
    """The mean loss that a fibre's jitter adds at any one moment."""
    keeps_direction: bool


@lru_cache(maxsize=4096)
def growth_of(curve: Curve, loss: float, is_random: bool, longest: float) -> Growth:
    """Near this usual ``loss``. A link that would not reach it takes ``longest`` seconds."""
    fibre, jitter = isinstance(curve.drift, FibreDrift), 0.0
    scatter = 1 / 3 if is_random or curve.drift.step else 0.01
    if fibre:
        scatter = 1 / 3 if getattr(curve.drift, "polarisations", 1) == 6 else _FIBRE_SCATTER
        soon = max(curve.drift.step or 0.0, min(curve.age_at(loss), longest) / 64)
        jitter = min(curve.loss(soon) / 2, loss / 4)
    early, usual = (curve.age_at(2 * jitter + share * loss) for share in (0.25, 1.0))
    if not 0 < early < usual < longest:
        return Growth(loss, min(usual, longest) or longest, 1.0, scatter, jitter, fibre)
    power = min(max(round(4 * math.log(4) / math.log(usual / early)) / 4, 0.5), 4.0)
    return Growth(loss, usual, power, scatter, jitter, fibre)


def spread(loss: Any, step: Any, scatter: float) -> Any:
    """The variance of a loss after a random step whose own mean loss is ``step``."""
    return (4 * loss + 2 * step) * step * scatter


@dataclass(slots=True)
class Belief:
    """Losses are in ``ln(werner)`` from a fresh link, and leave the present jitter out."""

    scatter: float
    seen: int | None = None
    """The tick of its last reading or calibration; None until the link has started."""
    loss: float = 0.0
    """As of then."""
    variance: float = 0.0
    log_speed: float = 0.0
    """Of how many times as fast as its model the link drifts now."""
    usual_log_speed: float = 0.0
    speed_variance: float = _WRONG_AT_FIRST**2
    readings: int = 0
    calibrate_at: int | None = None
    """The tick for which a calibration has been decided."""

    def jitter(self, growth: Growth) -> float:
        return growth.jitter * math.exp(growth.power * self.log_speed / 2) if growth.jitter else 0.0

    def renew(self, growth: Growth, seconds: float) -> None:
        """A calibration has ended, ``seconds`` after it was last seen."""
        self._forget(growth, seconds)
        self.loss = self.jitter(growth)  # the reference holds the jitter of its moment
        self.variance, self.calibrate_at = 2 * self.loss**2 * self.scatter, None

    def observe(self, growth: Growth, seconds: float, reading: float, noise: float) -> None:
        """A probe has read this loss, with this standard deviation."""
        self._forget(growth, seconds)
        unit, usual, power, _, _, keeps_direction = growth
        scatter, before, jitter = self.scatter, self.loss, self.jitter(growth)
        gone = seconds / usual * math.exp(self.log_speed)
        age = (before / unit) ** (1 / power) + gone
        mean = unit * age**power
        step = unit * gone**power if keeps_direction else mean - before
        strayed = spread(before, step, scatter)
        blurred = spread(mean, jitter, scatter) + noise * noise
        # How the mean and the variance would change with the logarithm of the speed.
        slope = power * mean * gone / age if age else 0.0
        unsure = slope * slope * self.speed_variance
        total = self.variance + strayed + blurred + unsure + 1e-12 * unit * unit
        share = (
            (power if keeps_direction else 1.0) * (strayed + (blurred - noise * noise) / 2) / total
        )
        error = reading - jitter - mean
        surprise = min(error * error / total, 12.0) - 1

        if surprise > _SHOCK:  # things have changed, so what was learnt counts for less
            self.speed_variance = max(self.speed_variance, _BURSTS**2 * scatter / _FIBRE_SCATTER)
        information = slope * slope / (total - unsure) + share * share / 4
        self.speed_variance /= 1 + self.speed_variance * information
        score = slope * error / (total - unsure) + share * surprise / 4
        self.log_speed += min(max(self.speed_variance * score, -0.7), 1.0)
        self.log_speed = min(max(self.log_speed, -8.0), 12.0)
        self.readings += 1
        weight = max(_LEARNING, 1 / (self.readings + 1))
        self.usual_log_speed += weight * (self.log_speed - self.usual_log_speed)
        if growth.scatter < 0.1:  # the model has none to speak of, so it is learnt
            scatter *= math.exp(0.2 * surprise * (1.0 if surprise > 0 else 1 - blurred / total))
            self.scatter = min(max(scatter, LEAST_SCATTER), MOST_SCATTER)

        gain = 1 - blurred / total
        self.loss, self.variance = max(mean + gain * error, 0.0), gain * blurred

    def _forget(self, growth: Growth, seconds: float) -> None:
        """A burst or a lull passes, and the speed grows less sure."""
        lasts = _BURST_CYCLES * growth.seconds * math.exp(-self.usual_log_speed)
        kept = math.exp(-seconds / lasts)
        bursts = (
            _BURSTS**2 * self.scatter / _FIBRE_SCATTER
            + _WRONG_AT_FIRST**2 / (self.readings + 1) ** 2
        )
        self.log_speed += (1 - kept) * (self.usual_log_speed - self.log_speed)
        self.speed_variance += (1 - kept * kept) * (bursts - self.speed_variance)
