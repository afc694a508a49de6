"""What the adaptive policy believes of one link: its loss, and how fast that grows.

docs/background/adaptive.md gives the filter's equations, under the names used here.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from qcalsim.physics.curve import Curve
from qcalsim.physics.fibre import FibreDrift

_LEAST_SCATTER, _MOST_SCATTER = 1e-4, 0.7
_PRIOR_SPEED_ERROR = 0.7  # the standard deviation of the logarithm of a model's speed
_BURST_SPEED_ERROR = 0.5  # what passing bursts add to that error, at a fibre's scatter
_BURST_CYCLES = 3.0  # how long a burst burst_seconds, in units of the time to reach the usual loss
_SHOCK = 8.0  # a greater surprise than this means that the drift has changed
_LEAST_WEIGHT = 0.03  # of one reading in a link's usual speed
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
    """Fit a power law to the curve near ``loss``, to be reached within ``longest`` seconds."""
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


def step_variance(loss: Any, step: Any, scatter: float) -> Any:
    """The variance of a loss after a random step whose own mean loss is ``step``."""
    return (4 * loss + 2 * step) * step * scatter


@dataclass(slots=True)
class Belief:
    """A link's estimated loss, the fall of ``ln(werner)`` without the present jitter, and its
    speed. The field names are keys in ``Controller.state``."""

    scatter: float
    seen: int | None = None
    """The tick of the last reading or calibration, when ``loss`` held; None before the first."""
    loss: float = 0.0
    variance: float = 0.0
    log_speed: float = 0.0
    """The logarithm of how many times as fast as its model the link drifts now."""
    usual_log_speed: float = 0.0
    speed_variance: float = _PRIOR_SPEED_ERROR**2
    readings: int = 0
    calibrate_at: int | None = None
    """The tick for which a calibration has been decided."""

    def jitter(self, growth: Growth) -> float:
        return growth.jitter * math.exp(growth.power * self.log_speed / 2) if growth.jitter else 0.0

    def renew(self, growth: Growth, seconds: float) -> None:
        """Start again after a calibration that ended ``seconds`` after the link was last seen."""
        self._relax_speed(growth, seconds)
        self.loss = self.jitter(growth)  # the reference holds the jitter of its moment
        self.variance, self.calibrate_at = 2 * self.loss**2 * self.scatter, None

    def predict(self, growth: Growth, seconds: float) -> tuple[float, float, float]:
        """Return the time elapsed and the age, in units of ``growth.seconds``, and the loss."""
        elapsed = seconds / growth.seconds * math.exp(self.log_speed)
        age = (self.loss / growth.loss) ** (1 / growth.power) + elapsed
        return elapsed, age, growth.loss * age**growth.power

    def observe(self, growth: Growth, seconds: float, reading: float, noise: float) -> None:
        """Correct the belief by a probe's ``reading`` of the loss, of standard error ``noise``."""
        self._relax_speed(growth, seconds)
        unit, power, scatter, jitter = growth.loss, growth.power, self.scatter, self.jitter(growth)
        elapsed, age, predicted = self.predict(growth, seconds)
        step = unit * elapsed**power if growth.keeps_direction else predicted - self.loss
        process_variance = step_variance(self.loss, step, scatter)
        measurement_variance = step_variance(predicted, jitter, scatter) + noise * noise
        mean_slope = power * predicted * elapsed / age if age else 0.0
        variance_from_speed = mean_slope * mean_slope * self.speed_variance
        innovation = reading - jitter - predicted
        innovation_variance = self.variance + process_variance + measurement_variance
        innovation_variance += variance_from_speed
        innovation_variance += 1e-12 * unit * unit  # never zero
        gain = 1 - measurement_variance / innovation_variance
        self.loss = max(predicted + gain * innovation, 0.0)
        self.variance = gain * measurement_variance

        surprise = min(innovation * innovation / innovation_variance, 12.0) - 1
        if surprise > _SHOCK:
            self.speed_variance = max(self.speed_variance, self._burst_variance())
        drift_variance = process_variance + (measurement_variance - noise * noise) / 2
        exponent = power if growth.keeps_direction else 1.0
        variance_slope = exponent * drift_variance / innovation_variance
        variance_at_speed = innovation_variance - variance_from_speed
        information = mean_slope * mean_slope / variance_at_speed
        information += variance_slope * variance_slope / 4
        score = mean_slope * innovation / variance_at_speed + variance_slope * surprise / 4
        self.speed_variance /= 1 + self.speed_variance * information
        self.log_speed += min(max(self.speed_variance * score, -0.7), 1.0)
        self.log_speed = min(max(self.log_speed, -8.0), 12.0)
        self.readings += 1
        weight = max(_LEAST_WEIGHT, 1 / (self.readings + 1))
        self.usual_log_speed += weight * (self.log_speed - self.usual_log_speed)
        if growth.scatter < 0.1:  # the model has almost no scatter, so learn it from readings
            scatter *= math.exp(0.2 * surprise * (1.0 if surprise > 0 else gain))
            self.scatter = min(max(scatter, _LEAST_SCATTER), _MOST_SCATTER)

    def _burst_variance(self) -> float:
        return _BURST_SPEED_ERROR**2 * self.scatter / _FIBRE_SCATTER

    def _relax_speed(self, growth: Growth, seconds: float) -> None:
        """Let a burst or a lull pass: the log speed is an Ornstein–Uhlenbeck process."""
        burst_seconds = _BURST_CYCLES * growth.seconds * math.exp(-self.usual_log_speed)
        correlation = math.exp(-seconds / burst_seconds)
        settled = self._burst_variance() + _PRIOR_SPEED_ERROR**2 / (self.readings + 1) ** 2
        self.log_speed += (1 - correlation) * (self.usual_log_speed - self.log_speed)
        self.speed_variance += (1 - correlation * correlation) * (settled - self.speed_variance)
