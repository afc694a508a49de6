"""Drift models: how the fidelity of a link's new pairs falls with its age.

Every model is non-increasing in age. ``Curve`` joins one to a link's best fidelity.
"""

from __future__ import annotations

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from qcalsim.model.arrays import Floats
from qcalsim.model.fields import NonNegative, Period, Positive, Probability, Section, tagged
from qcalsim.model.werner import MIXED


class _Decay(Section):
    """``floor + amplitude · share(age)``, where the share falls from 1 to 0."""

    floor: Probability = MIXED
    """The fidelity that the link tends to."""
    amplitude: Positive | None = None
    """The whole fall; by default `fidelity − floor`. The curve is capped at `fidelity`."""

    def share(self, age: Floats) -> Floats:
        raise NotImplementedError

    def fidelity(self, age: Floats, best: float) -> Floats:
        amplitude = best - self.floor if self.amplitude is None else self.amplitude
        return self.floor + amplitude * self.share(age)

    def linear_rate(self, best: float) -> float | None:
        """Γ if the log-loss is exactly ``Γ · age``, which has closed forms; else None."""
        return None


class Exponential(_Decay):
    """`floor + (fidelity − floor) · exp(−rate · t)`."""

    model: Literal["exponential"] = "exponential"
    rate: NonNegative
    """Γ, per second."""

    def share(self, age: Floats) -> Floats:
        return np.exp(-self.rate * age) if self.rate else np.ones_like(age)

    def linear_rate(self, best: float) -> float | None:
        plain = self.amplitude is None and (self.floor == MIXED or self.rate == 0)
        return self.rate if plain else None


class Stretched(_Decay):
    """`floor + (fidelity − floor) · exp(−(t/time)^shape)`."""

    model: Literal["stretched"] = "stretched"
    time: Period
    """τ, in seconds."""
    shape: Positive
    """β. Above 1 the curve has a flat shoulder; below 1 it falls fastest at first."""

    def share(self, age: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(-((age / self.time) ** self.shape))


Drift = Annotated[
    Exponential | Stretched, Field(discriminator="model"), tagged("model", "exponential")
]

NO_DRIFT = Exponential(rate=0)
