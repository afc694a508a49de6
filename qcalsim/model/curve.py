"""A link's fidelity against its age, in the forms that planning and simulation need."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from qcalsim.model.arrays import Floats
from qcalsim.model.drift import Drift
from qcalsim.model.ticks import LONGEST_TIME
from qcalsim.model.werner import MIXED, to_fidelity, to_werner


@dataclass(frozen=True)
class Curve:
    """A drift model at one best fidelity, held between 1/4 and that best."""

    drift: Drift
    best: float

    @cached_property
    def rate(self) -> float | None:
        """Γ if ``loss(age)`` is exactly ``Γ · age``; else None."""
        return self.drift.linear_rate(self.best)

    @cached_property
    def fresh(self) -> float:
        """The Werner parameter at age 0."""
        return to_werner(self.best if self.rate is not None else float(self.fidelity(0.0)))

    def fidelity(self, age: ArrayLike) -> Floats:
        return np.clip(self.drift.fidelity(np.asarray(age, float), self.best), MIXED, self.best)

    def werner(self, age: ArrayLike) -> Floats:
        return to_werner(self.fidelity(age))

    def fidelity_at(self, age: float) -> float:
        return to_fidelity(self.fresh * math.exp(-self.loss(age)))

    def loss(self, age: float) -> float:
        """The paper's L: how far ``ln(werner)`` has fallen at ``age``, which may be infinite."""
        if self.rate is not None:
            return self.rate * age if self.rate else 0.0
        return float(self.losses(age))

    def losses(self, ages: ArrayLike) -> Floats:
        """``loss`` for many ages."""
        if self.rate:
            return self.rate * np.asarray(ages, float)
        with np.errstate(divide="ignore"):
            return -np.log(self.werner(ages) / self.fresh)

    def slope(self, age: float) -> float:
        """The derivative of ``loss``."""
        if self.rate is not None:
            return self.rate
        step = 1e-5 * age
        return (self.loss(age + step) - self.loss(age - step)) / (2 * step)

    def age_at(self, loss: float) -> float:
        """The greatest age whose loss is at most ``loss``; infinite if it is never passed."""
        return common_age([self], loss)


def common_age(curves: Sequence[Curve], budget: float) -> float:
    """How long ``curves`` can age together from fresh before their losses pass ``budget``."""
    rates = [curve.rate for curve in curves if curve.rate is not None]
    if len(rates) == len(curves):
        total = math.fsum(rates)
        return max(budget, 0.0) / total if total else math.inf
    return _last_age(lambda age: sum(curve.loss(age) for curve in curves) <= budget)


def _last_age(holds: Callable[[float], bool]) -> float:
    if holds(math.inf):
        return math.inf
    low, high = 1e-12, LONGEST_TIME
    if not holds(low):
        return 0.0
    for _ in range(60):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low
