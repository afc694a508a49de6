"""What one link's schedule gives on a stretch of a fibre's motion, by arithmetic on its cycles.

It shares no code with the simulation. A fit checks itself with it, and a plan takes from it the
mean cycle of a triggered link on a fibre.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.basics.streams import Streams
from qcalsim.physics.compensator import angle_between, drawn_towards, seconds_to_close
from qcalsim.physics.fibre import States
from qcalsim.physics.trace import evenly_spread

_MOMENTS = 40_000  # samples of the overlap in the active time
_COUNTS = np.arange(1.0, 16_385)


@dataclass(frozen=True)
class LinkSchedule:
    """When one link probes and calibrates. Times are in seconds, and fidelities are overlaps."""

    interval: float
    """Active time between probes."""
    calibration_time: float
    probe_time: float = 0.0
    trigger: float = math.inf
    """A probe that reads less leads to a calibration. By default every one does, which with no
    ``probe_time`` is a fixed period."""
    noise: float = 0.0
    target_angle: float = 0.0
    gain: float | None = None

    @property
    def spacing(self) -> float:
        return self.interval + self.probe_time


@dataclass(frozen=True)
class Outcome:
    seconds: float
    active: float
    """The seconds for which the link is active."""
    calibrations: int
    overlaps: Floats
    """The overlaps at moments spread evenly over the active time, in rising order."""

    def share_below(self, overlap: float) -> float:
        """The share of the active time that the link is under ``overlap``."""
        return float(self.overlaps.searchsorted(overlap) / len(self.overlaps))

    def lost(self, overlap: float) -> float:
        """The share of all time that the link is down, or under ``overlap``."""
        return 1 - self.active / self.seconds * (1 - self.share_below(overlap))


def follow(schedule: LinkSchedule, states: States) -> Outcome:
    """Apply a schedule from the first state, at which the link is calibrated, to the last."""
    (times, vectors), spacing = states, schedule.spacing
    is_periodic = schedule.trigger == math.inf and not (schedule.target_angle or schedule.gain)
    if is_periodic:
        starts = np.arange(times[0], times[-1], spacing + schedule.calibration_time)
        references, probes = vectors[times.searchsorted(starts, "right") - 1], np.ones(len(starts))
    else:
        starts, references, probes = map(np.array, zip(*_cycles(schedule, states), strict=True))
    whole, rest = np.divmod(np.minimum(probes * spacing, times[-1] - starts), spacing)
    lengths = whole * schedule.interval + np.minimum(rest, schedule.interval)

    totals = np.cumsum(lengths)
    moments = totals[-1] * evenly_spread(_MOMENTS)
    cycle = totals.searchsorted(moments)
    active = moments - (totals - lengths)[cycle]
    at = starts[cycle] + active + active // schedule.interval * schedule.probe_time
    seen = vectors.take(times.searchsorted(at, "right") - 1, 0)
    overlaps = np.einsum("ij,ij->i", seen, references.take(cycle, 0))
    seconds = float(times[-1] - times[0])
    return Outcome(seconds, float(totals[-1]), len(starts) - 1, np.sort(overlaps))


def _cycles(schedule: LinkSchedule, states: States) -> Iterator[tuple[float, Floats, int]]:
    """Yield each cycle's start time, reference state and number of probes."""
    (times, vectors), goal = states, schedule.target_angle
    random = Streams("probe noise of a prediction").generator()
    now, reference = float(times[0]), drawn_towards(np.roll(vectors[0], 1), vectors[0], goal)
    while now < times[-1]:
        probes = _probes_until_trigger(schedule, states, now, reference, random)
        yield now, reference, probes
        now += probes * schedule.spacing + schedule.calibration_time
        state = vectors[times.searchsorted(now, "right") - 1]
        if schedule.gain:
            now += float(seconds_to_close(angle_between(reference, state), goal, schedule.gain))
            state = vectors[times.searchsorted(now, "right") - 1]
        reference = drawn_towards(reference, state, goal) if goal else state


def _probes_until_trigger(
    schedule: LinkSchedule,
    states: States,
    start: float,
    reference: Floats,
    random: np.random.Generator,
) -> int:
    """Count the probes of the cycle that begins at ``start``, stopping once past the last state."""
    done, size = 0, 48
    while schedule.trigger < math.inf:
        at = start + schedule.spacing * (done + _COUNTS[:size])
        readings = states.vectors.take(states.times.searchsorted(at, "right") - 1, 0) @ reference
        if schedule.noise:
            readings += schedule.noise * random.standard_normal(size)
        first = int((low := readings < schedule.trigger).argmax())
        if low[first] or at[-1] >= states.times[-1]:
            return done + (first + 1 if low[first] else size)
        done, size = done + size, min(4 * size, len(_COUNTS))
    return 1
