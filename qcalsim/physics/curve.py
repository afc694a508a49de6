"""A link's fidelity against its age, in the forms that planning and simulation need."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from qcalsim.basics.arrays import Floats
from qcalsim.basics.ticks import LONGEST_TIME
from qcalsim.physics.drift import MeanDrift
from qcalsim.physics.werner import MIXED, ROUNDING, to_fidelity, to_werner

_ALL_AGES = np.geomspace(1e-12, LONGEST_TIME, 257)
_STEPS = np.linspace(0, 1, 257)


@dataclass(frozen=True)
class Curve:
    """A drift model at one best fidelity, held between 1/4 and that best."""

    drift: MeanDrift
    best: float
    residual: float = 1.0
    """The factor on the Werner parameter after a calibration that stops short of the best."""

    @cached_property
    def rate(self) -> float | None:
        """Γ if ``loss(age)`` is exactly ``Γ · age``; else None."""
        return self.drift.linear_rate(self.best)

    @cached_property
    def fresh(self) -> float:
        """The Werner parameter at age 0."""
        if self.rate:
            return to_werner(self.best) * self.residual
        return to_werner(float(self.fidelity(0.0)))

    @cached_property
    def _function(self) -> Callable[[Floats], Floats]:
        return self.drift.function(self.best)

    @cached_property
    def landmarks(self) -> Floats:
        """Ages to add to a geometric grid so that the loss is smooth between neighbours."""
        if self.rate is not None:
            return np.empty(0)
        return np.append(self.drift.landmarks(), self.age_at(0.0))

    def fidelity(self, age: ArrayLike) -> Floats:
        fidelity = np.minimum(np.maximum(self._function(np.asarray(age, float)), MIXED), self.best)
        return fidelity if self.residual == 1 else to_fidelity(to_werner(fidelity) * self.residual)

    def werner(self, age: ArrayLike) -> Floats:
        return to_werner(self.fidelity(age))

    def fidelity_at(self, age: float) -> float:
        return to_fidelity(self.fresh * math.exp(-self.loss(age)))

    def loss(self, age: float) -> float:
        """How far ``ln(werner)`` has fallen at ``age``, which may be infinite: the paper's L."""
        if self.rate is not None:
            return self.rate * age if self.rate else 0.0
        return float(self.losses(age))

    def losses(self, ages: ArrayLike) -> Floats:
        if self.rate:
            return self.rate * np.asarray(ages, float)
        with np.errstate(divide="ignore"):
            return np.log(self.fresh / self.werner(ages))

    def never_rises(self) -> bool:
        """Whether fidelity falls or stays level on a fine grid of ages, as planning assumes."""
        return bool((np.diff(self.fidelity(np.append(_ALL_AGES, math.inf))) <= ROUNDING).all())

    def slope(self, age: float) -> float:
        """The derivative of ``loss``."""
        if self.rate is not None:
            return self.rate
        before, after = self.losses([age * (1 - 1e-5), age * (1 + 1e-5)]).tolist()
        return float((after - before) / (2e-5 * age))

    def age_at(self, loss: float) -> float:
        """The greatest age whose loss is at most ``loss``; infinite if it is never passed."""
        return common_age([self], loss)


def common_age(curves: Sequence[Curve], budget: float) -> float:
    """How long ``curves`` can age together from fresh before their losses pass ``budget``."""
    rates = [curve.rate for curve in curves if curve.rate is not None]
    if len(rates) == len(curves):
        total = math.fsum(rates)
        return max(budget, 0.0) / total if total else math.inf
    limit = max(budget, 0.0) * (1 + 1e-15)  # a flat stretch exactly at the limit is within it
    if sum(curve.loss(math.inf) for curve in curves) <= limit:
        return math.inf
    ages = _ALL_AGES
    for _ in range(7):  # each round narrows the range 256 times, to the last bit
        over = sum((curve.losses(ages) for curve in curves), np.zeros(len(ages))) > limit
        first = int(over.argmax())
        if not over[first]:
            return float(ages[-1])
        if not first:
            return 0.0 if ages is _ALL_AGES else float(ages[0])
        ages = ages[first - 1] + (ages[first] - ages[first - 1]) * _STEPS
    return float(ages[0])
