"""How a compensator closes an error angle θ on the Poincaré sphere: dθ/dt = −gain · sin θ.

The rule is that of Clayton et al. (arXiv:2608.07163), whose steps take 0.031 · sin θ off the angle
every 27.7 ms: a gain of 1.12 a second.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from qcalsim.basics.arrays import Floats


class Correction(NamedTuple):
    """How a calibration will end, unless something interrupts it."""

    end: int
    """The tick at which the calibration ends."""
    gives_up: bool = False
    """Whether the compensator times out before it reaches its target."""
    reached: Any = None
    """The Werner parameter or the fibre's reference state at the end, if one must be set."""


def error_angle(werner_factor: Any) -> Any:
    """The rotation angle that leaves this share of a link's best Werner parameter."""
    return np.arccos(np.clip((3 * werner_factor - 1) / 2, -1, 1))


def werner_factor(angle: Any) -> Any:
    """The inverse of ``error_angle``."""
    return (1 + 2 * np.cos(angle)) / 3


def seconds_to_close(angle: Any, goal: float, gain: float) -> Any:
    """The time to bring the error from ``angle`` down to ``goal``, if the fibre stays still."""
    return np.log(np.tan(np.maximum(angle, goal) / 2) / math.tan(goal / 2)) / gain


def angle_after(angle: float, seconds: float, gain: float) -> float:
    return 2 * math.atan(math.tan(angle / 2) * math.exp(-gain * seconds))


def angle_between(one: Floats, other: Floats) -> float:
    return math.acos(max(min(float(one @ other), 1.0), -1.0))


def drawn_towards(reference: Floats, state: Floats, angle: float) -> Floats:
    """The unit vector ``reference``, moved towards ``state`` until it is within ``angle``."""
    if angle_between(reference, state) <= angle:
        return reference
    across = reference - (reference @ state) * state
    length = math.sqrt(across @ across)
    return math.cos(angle) * state + math.sin(angle) / length * across if length > 1e-9 else state
