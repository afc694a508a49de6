"""The compiled loops of random drift. Importing this loads numba, so it is imported late."""

from __future__ import annotations

import math

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.basics.compiling import compiled


@compiled()
def walk(
    cosine: float, walked: float, losses: Floats, draws: Floats, level: float, on_curve: bool
) -> tuple[Floats, Floats]:
    """Steps of a random walk, from the mean loss ``walked`` to each of the mean ``losses``.

    ``cosine`` is that of half the angle turned so far, and ``draws`` are uniform from 0 to 1.
    Returns that cosine after each step, and ``level`` times the factor on the Werner parameter.
    With ``on_curve``, the factor is that on the mean curve, and not on a fresh link.
    """
    cosines, factors = np.empty(len(losses)), np.empty(len(losses))
    level *= math.exp(walked) if on_curve else 1.0
    for i, loss in enumerate(losses):
        kept = math.exp(walked - loss) if loss > walked else 1.0
        own = math.sqrt((3 * kept + 1) / 4)  # the step's own cosine
        # Two rotations compose by the cosine between their axes, which is uniform.
        sines = math.sqrt((1 - own * own) * max(1 - cosine * cosine, 0.0))
        cosine, walked = own * cosine - sines * (2 * draws[i] - 1), loss
        level = level / kept if on_curve else level
        cosines[i], factors[i] = cosine, level * min((4 * cosine * cosine - 1) / 3, 1.0)
    return cosines, factors


@compiled()
def turn_frames(frame: Floats, turns: Floats, jitters: Floats) -> Floats:
    """Rotate the rows of ``frame``, in place, by each of the rotation vectors ``turns`` in order.

    Returns a row for each: the frame then, rotated further by the matching one of ``jitters``.
    """
    states = np.empty((len(turns), frame.size))
    for i in range(len(turns)):
        for row in range(len(frame)):
            x, y, z = frame[row, 0], frame[row, 1], frame[row, 2]
            for rotations in (turns, jitters):
                a, b, c = rotations[i, 0], rotations[i, 1], rotations[i, 2]
                angle = math.sqrt(a * a + b * b + c * c) + 1e-30
                cosine, sine = math.cos(angle), math.sin(angle) / angle
                along = (a * x + b * y + c * z) * (1 - cosine) / (angle * angle)
                frame[row, 0], frame[row, 1], frame[row, 2] = x, y, z  # at last, with no jitter
                x, y, z = (
                    x * cosine + (b * z - c * y) * sine + a * along,
                    y * cosine + (c * x - a * z) * sine + b * along,
                    z * cosine + (a * y - b * x) * sine + c * along,
                )
            states[i, 3 * row], states[i, 3 * row + 1], states[i, 3 * row + 2] = x, y, z
    return states


@compiled()
def fading(first: Floats, kept: float, normals: Floats) -> Floats:
    """Ornstein–Uhlenbeck processes of variance 1, a column each, that go on from ``first``."""
    values, fresh = np.empty_like(normals), math.sqrt(1 - kept * kept)
    for column in range(normals.shape[1]):
        value = first[column]
        for i in range(len(normals)):
            value = values[i, column] = kept * value + fresh * normals[i, column]
    return values
