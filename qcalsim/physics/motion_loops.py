"""The compiled loops of random drift. Importing this loads numba, so it is imported late."""

from __future__ import annotations

import math

import numpy as np

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.basics.compiling import compiled, inlined


@compiled()
def walk(
    cosine: float, walked: float, losses: Floats, draws: Floats, level: float, on_curve: bool
) -> tuple[Floats, Floats]:
    """Take the steps of a random walk, from the mean loss ``walked`` to each of ``losses``.

    ``cosine`` is that of half the angle turned so far, and ``draws`` are uniform from 0 to 1.
    Returns that cosine after each step, and ``level`` times the factor on the Werner parameter.
    With ``on_curve``, the factor is that on the mean curve, and not on a fresh link.
    """
    cosines, factors = np.empty(len(losses)), np.empty(len(losses))
    for i, loss in enumerate(losses):
        cosine, factor = _step(cosine, loss - walked, draws[i])
        cosines[i], factors[i] = cosine, factor * (level * math.exp(loss) if on_curve else level)
        walked = loss
    return cosines, factors


@inlined
def _step(cosine: float, loss: float, draw: float) -> tuple[float, float]:
    """Take one step with this mean ``loss``. Returns the cosine of half the total angle turned, and
    the factor that this angle puts on the Werner parameter."""
    step_cosine = math.sqrt((3 * math.exp(-loss) + 1) / 4) if loss > 0 else 1.0
    # Two rotations compose by the cosine between their axes, which is uniform.
    sines = math.sqrt((1 - step_cosine * step_cosine) * max(1 - cosine * cosine, 0.0))
    cosine = step_cosine * cosine - sines * (2 * draw - 1)
    return cosine, min((4 * cosine * cosine - 1) / 3, 1.0)


@compiled()
def probed_walk(
    end: int,
    horizon: int,
    spacing: int,
    pause: int,
    good: float,
    low: float,
    rate: float,
    fresh: float,
    cap: float,
    origin: int,
    step: int,
    number: int,
    draws: Floats,
    state: Floats,
) -> tuple[Ints, float, Ints, Floats, int, int]:
    """Do a ``ProbeRun`` on a walk about an exponential curve, while the loss is under ``cap``.

    ``number`` is that of the next step, and ``draws`` begin with its own. ``state`` holds the
    cosine, the loss walked, the level and the latest factor, as in ``walk``, and is updated.
    Returns the run's ``Readings`` (with NaN for None), the ticks and factors for the link's trail,
    and the new ``origin`` and ``number``.
    """
    cosine, walked, level, factor = state[0], state[1], state[2], state[3]
    counts = np.zeros(max(horizon - end, 0) // (spacing + pause) + 2, np.int64)
    size = len(draws) + len(counts)
    ticks, factors = np.empty(size, np.int64), np.empty(size)
    first, entries, cycle, reading, calibrating = number, 0, 0, math.nan, False
    while calibrating or (end + spacing < horizon and rate * ((end + pause - origin) / 1e9) < cap):
        while number * step <= end:
            loss = rate * ((number * step - origin) / 1e9)
            cosine, factor = _step(cosine, loss - walked, draws[number - first])
            walked, factor = loss, factor * (level * math.exp(loss))
            ticks[entries], factors[entries] = number * step, factor
            entries, number = entries + 1, number + 1
        if calibrating:
            if factor != 1:
                ticks[entries], factors[entries] = end, 1.0
                entries += 1
            cosine, walked, level, factor = 1.0, 0.0, 1.0, 1.0
            origin, end, cycle, calibrating = end, end + spacing, cycle + 1, False
            continue
        fidelity = (3 * (factor * fresh * math.exp(-(rate * ((end - origin) / 1e9)))) + 1) / 4
        if fidelity > good:
            counts[cycle] += 1
            end += spacing
        elif fidelity < low and end + pause + spacing < horizon:
            end, calibrating = end + pause, True
        else:
            reading = fidelity
            break
    state[0], state[1], state[2], state[3] = cosine, walked, level, factor
    return counts[: cycle + 1], reading, ticks[:entries], factors[:entries], origin, number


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
                frame[row, 0], frame[row, 1], frame[row, 2] = x, y, z  # saved before the jitter
                x, y, z = (
                    x * cosine + (b * z - c * y) * sine + a * along,
                    y * cosine + (c * x - a * z) * sine + b * along,
                    z * cosine + (a * y - b * x) * sine + c * along,
                )
            states[i, 3 * row], states[i, 3 * row + 1], states[i, 3 * row + 2] = x, y, z
    return states


@compiled()
def ornstein_uhlenbeck(first: Floats, correlation: float, normals: Floats) -> Floats:
    """Continue Ornstein–Uhlenbeck processes of variance 1, a column each, from ``first``."""
    values, noise_scale = np.empty_like(normals), math.sqrt(1 - correlation * correlation)
    for column in range(normals.shape[1]):
        value = first[column]
        for i in range(len(normals)):
            value = values[i, column] = correlation * value + noise_scale * normals[i, column]
    return values
