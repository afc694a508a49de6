"""`[random_drift]`: a random walk of the polarisation, whose mean is the link's drift curve."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from qcalsim.basics.ticks import to_ticks
from qcalsim.physics.curve import Curve
from qcalsim.physics.link_fidelity import LinkFidelity

WARM_UP_STEPS = 100
"""The most steps that one cycle takes in a default warm-up."""
_MOST_EARLIER_STEPS = 200  # that stand for the walk before the simulation takes a link up
_UNTURNED = (1.0, 0.0, 0.0, 0.0)  # a rotation, as a unit quaternion


class RandomWalk(LinkFidelity):
    """Each step is a rotation about a random axis.

    A rotation by θ leaves a Bell pair the Werner parameter (1 + 2 cos θ) / 3, and for uniformly
    random axes the means of successive steps multiply. So θ is chosen to give what the curve has
    lost since the last step, and the mean over walks is the curve.
    """

    step: float

    def __init__(self, curve: Curve, step: float) -> None:
        super().__init__(curve)
        self.step = step

    def calibrate(self, now: int) -> None:
        super().calibrate(now)
        self._rotation = _UNTURNED
        self._factor = 1.0
        """What sudden changes have put on the Werner parameter."""
        self._walked = 0.0
        """The loss on the curve that the steps so far account for."""

    def jump_to(self, now: int, werner: float) -> None:
        self._rotation, self._factor = _UNTURNED, werner / self._curve.fresh
        self._walked = self._curve.loss(self._age(now))
        super().jump_to(now, werner)

    def change_curve(self, now: int, curve: Curve) -> None:
        before, higher = self._curve.loss(self._age(now)), curve.fresh / self._curve.fresh
        super().change_curve(now, curve)
        self._walked += curve.loss(self._age(now)) - before
        self._factor /= higher

    def draw_from(self, random: np.random.Generator) -> None:
        self._axes = _random_axes(random)

    def catch_up(self, now: int) -> None:
        age = now - self.origin
        steps = min(math.ceil(age / to_ticks(self.step)), _MOST_EARLIER_STEPS)
        for back in reversed(range(steps)):
            self.advance(now + -age * back // steps)

    def advance(self, now: int) -> None:
        loss = self._curve.loss(self._age(now))
        kept = math.exp(self._walked - loss) if loss > self._walked else 1.0
        cosine = math.sqrt((3 * kept + 1) / 4)  # of half the angle
        sine = math.sqrt(1 - cosine * cosine)
        axis = next(self._axes)
        x, y, z = sine * axis[0], sine * axis[1], sine * axis[2]
        q0, q1, q2, q3 = self._rotation
        self._rotation = (
            cosine * q0 - x * q1 - y * q2 - z * q3,
            cosine * q1 + x * q0 + y * q3 - z * q2,
            cosine * q2 - x * q3 + y * q0 + z * q1,
            cosine * q3 + x * q2 - y * q1 + z * q0,
        )
        self._walked = loss
        turned = min((4 * self._rotation[0] ** 2 - 1) / 3, 1.0)
        self._pass_through(self._factor * self._curve.fresh * turned, loss)

    def warm_up_step(self, cycle: float) -> float:
        return max(self.step, cycle / WARM_UP_STEPS)


def _random_axes(random: np.random.Generator) -> Iterator[list[float]]:
    """Directions uniform on the sphere, without end."""
    while True:
        vectors = random.standard_normal((64, 3))
        yield from (vectors / np.linalg.norm(vectors, axis=1, keepdims=True)).tolist()
