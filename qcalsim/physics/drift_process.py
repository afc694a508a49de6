"""The physical state of a link: how good its pairs really are, whatever the scheduler believes."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from qcalsim.basics.ticks import LONGEST_TIME, TICKS_PER_SECOND
from qcalsim.physics.curve import Curve
from qcalsim.physics.drift import NO_DRIFT

_FLAT = Curve(NO_DRIFT, 1.0)
_LOST = 12.0  # past this loss a curve is too close to 0 to be scaled back up
_UNTURNED = (1.0, 0.0, 0.0, 0.0)

Axis = tuple[float, float, float]


def random_axes(random: np.random.Generator) -> Iterator[Axis]:
    """Directions uniform on the sphere, without end."""
    while True:
        vectors = random.standard_normal((64, 3))
        yield from (vectors / np.linalg.norm(vectors, axis=1, keepdims=True)).tolist()


class Wear:
    """A pair made at tick ``t`` has the Werner parameter ``scale * curve.werner(t - origin)``,
    where ``condition`` is that curve and scale."""

    def __init__(self, curve: Curve, origin: int) -> None:
        self._curve = curve
        self.renew(origin)

    def renew(self, now: int) -> None:
        """A calibration has ended."""
        self.origin, self.condition = now, (self._curve, 1.0)
        self.unexplained = 0.0
        """Loss from an earlier curve that this one never reaches."""
        self._rotation, self._base, self._walked = _UNTURNED, 1.0, 0.0

    def werner(self, now: float) -> float:
        curve, scale = self.condition
        return scale * curve.fresh * math.exp(-curve.loss(self._age(now)))

    def put(self, now: int, werner: float) -> None:
        """Jump to this Werner parameter, and drift on from there."""
        self._rotation, self._base = _UNTURNED, werner / self._curve.fresh
        self._walked = self._curve.loss(self._age(now))
        self._anchor(werner, self._walked)

    def change_curve(self, now: int, curve: Curve) -> None:
        """Go on from the age at which ``curve`` has fallen as low as the link's own curve has."""
        werner, age = self.werner(now), self._age(now)
        before = self._curve.loss(age)
        higher = curve.fresh / self._curve.fresh
        lost = max(before + self.unexplained + math.log(higher), 0.0)
        same = curve.age_at(lost)
        if same < LONGEST_TIME and (lost or same < age):
            self.origin = now - math.ceil(same * TICKS_PER_SECOND)
        after = curve.loss(self._age(now))
        self._curve, self.unexplained = curve, lost - after if lost > after else 0.0
        self._walked += after - before
        self._base /= higher
        self._anchor(werner, after)

    def wander(self, now: int, axis: Axis) -> None:
        """One step of the polarisation's random walk: a rotation about ``axis``.

        A rotation by θ leaves a Bell pair the Werner parameter (1 + 2 cos θ) / 3, and for
        uniformly random axes the means of successive steps multiply. So θ is chosen to give what
        the curve has lost since the last step, and the mean over walks is the curve.
        """
        loss = self._curve.loss(self._age(now))
        kept = math.exp(self._walked - loss) if loss > self._walked else 1.0
        c = math.sqrt((3 * kept + 1) / 4)
        s = math.sqrt(1 - c * c)
        x, y, z = s * axis[0], s * axis[1], s * axis[2]
        q0, q1, q2, q3 = self._rotation
        self._rotation = (
            c * q0 - x * q1 - y * q2 - z * q3,
            c * q1 + x * q0 + y * q3 - z * q2,
            c * q2 - x * q3 + y * q0 + z * q1,
            c * q3 + x * q2 - y * q1 + z * q0,
        )
        self._walked = loss
        turned = min((4 * self._rotation[0] ** 2 - 1) / 3, 1.0)
        self._anchor(self._base * self._curve.fresh * turned, loss)

    def _age(self, now: float) -> float:
        return max(now - self.origin, 0) / TICKS_PER_SECOND

    def _anchor(self, werner: float, loss: float) -> None:
        if loss < _LOST:
            self.condition = self._curve, werner / self._curve.fresh * math.exp(loss)
        else:
            self.condition = _FLAT, werner
