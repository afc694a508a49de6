"""Drift as the motion of a fibre's polarisation, which goes on whatever the schedule.

A fibre's state is a unit vector: the Stokes vector of one input polarisation, or those of several,
joined and scaled to length 1. A calibration notes the state as its reference. From then on the
link's fidelity follows the overlap of the two, which is their dot product.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol, cast

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.basics.wall_clock import WallClock
from qcalsim.physics.drift import DriftProcess
from qcalsim.physics.werner import Value, to_fidelity, to_werner

if TYPE_CHECKING:
    from qcalsim.physics.curve import Curve

_OUTWARDS = np.cos((np.arange(6) + 0.5) * math.pi / 12)  # cosines, spread over a half circle
Convention = Literal["average", "bell"]


class States(NamedTuple):
    """A stretch of a fibre's motion. Each state holds until the next."""

    times: Floats
    """Seconds from time 0 of the run, each later than the one before."""
    vectors: Floats
    """A unit vector in each row."""


class FibreMotion(Protocol):
    """The states that one fibre goes through in one replication."""

    def forward(self) -> Iterator[States]:
        """Yield stretches in order of time, without end. The first begins at time 0 or before."""

    def backward(self) -> Iterator[States]:
        """Yield the earlier stretches, latest first. Before the earliest, the fibre is still."""


class RunTime(NamedTuple):
    """The span of wall-clock time that a run covers."""

    clock: WallClock
    seconds: float


ANGLES = np.append(0.0, np.geomspace(1e-4, np.pi, 400))
"""Angles between a state and its reference, whose cosine is their overlap."""


class TurnAngles(NamedTuple):
    """The distribution of the angle that a fibre has turned at each age, over all start times."""

    ages: Floats
    """Seconds, rising from 0. Values are linear between these ages, and constant after the last."""
    within: Floats
    """The chance that at each age (row) the angle is at most each of ``ANGLES`` (column)."""
    mean_overlap: Floats

    def chances_within(self, ages: Floats, angles: Floats) -> Floats:
        """``within``, interpolated to other ages and angles."""
        row = np.interp(ages, self.ages, np.arange(len(self.ages)))
        column = np.interp(angles, ANGLES, np.arange(len(ANGLES)))
        return _rows_at(_rows_at(self.within, row).T, column).T * (angles >= 0)


def _rows_at(table: Floats, rows: Floats) -> Floats:
    """Interpolate linearly between a table's rows, at fractional row numbers."""
    low = np.minimum(rows.astype(np.int64), len(table) - 2)
    return table[low] + (rows - low)[:, None] * (table[low + 1] - table[low])


class FibreDrift(DriftProcess):
    """The base class of a drift that is a fibre's motion. ``step`` is the usual time between two
    of its states."""

    convention: Convention

    def motion(self, random: np.random.Generator, time_of_day: WallClock | float) -> FibreMotion:
        """The fibre's motion in one run. A number for ``time_of_day`` is seconds after midnight."""
        raise NotImplementedError

    def turns(self, during: RunTime | None = None) -> TurnAngles:
        """How far the fibre turns ``during`` a run, or by default over the whole day or log."""
        raise NotImplementedError

    def typical_states(self, during: RunTime) -> States:
        """A stretch of motion that is long enough to represent the run. It is the same at every
        call, and shares no random numbers with any run."""
        raise NotImplementedError

    def unknown_spells(self, seconds: float) -> list[tuple[float, float]]:
        """The start and length of each gap in the fibre's data, in a run of ``seconds``."""
        return []

    def remarks(self) -> list[str]:
        """Caveats to show with the results of a run on this drift."""
        return []

    def werner_factor(self, overlap: Value) -> Value:
        """The share of the link's best Werner parameter that is left at this overlap."""
        return to_werner_factor(overlap, self.convention)

    def overlap_for(self, werner_factor: Value) -> Value:
        """The inverse of ``werner_factor``."""
        return werner_factor if self.convention == "bell" else (3 * werner_factor - 1) / 2

    def target_angle(self, residual: float) -> float:
        """The error angle at which a calibration stops, for a curve with this ``residual``."""
        return math.acos(min(self.overlap_for(residual), 1.0))

    def chances_within(self, curve: Curve, during: RunTime, ages: Floats, losses: Floats) -> Floats:
        """The chances follow from how far the fibre turns. A calibration that stops at a target
        leaves an error angle, and a turn that keeps its direction is taken to widen that angle."""
        angles = np.arccos(self.overlap_for(np.exp(-losses)).clip(-1, 1))
        turns, start = self.turns(during), self.target_angle(curve.residual)
        if not start:
            return turns.chances_within(ages, angles)
        chances = np.zeros((len(ages), len(angles)))
        for cosine in _OUTWARDS:
            half_chord = np.sqrt(np.maximum(angles**2 - start**2 * (1 - cosine**2), 0.0))
            chances += turns.chances_within(ages, half_chord - start * cosine)
        return chances / len(_OUTWARDS)

    def fidelity(self, age: Floats, best: float) -> Floats:
        return self.function(best)(age)

    def function(self, best: float) -> Callable[[Floats], Floats]:
        turns = self.turns()
        lowest = np.minimum.accumulate(turns.mean_overlap)
        fidelities = to_fidelity(to_werner(best) * self.werner_factor(lowest))
        return cast("Callable[[Floats], Floats]", partial(np.interp, xp=turns.ages, fp=fidelities))

    def mean_fidelity(self, ages: Floats, during: RunTime) -> Floats:
        """The mean fidelity at each of ``ages``, taking the link's best fidelity as 1."""
        turns = self.turns(during)
        return to_fidelity(self.werner_factor(np.interp(ages, turns.ages, turns.mean_overlap)))

    def landmarks(self) -> Floats:
        return self.turns().ages


def to_werner_factor(overlap: Value, convention: str) -> Value:
    """The factor that an overlap puts on the Werner parameter. Only one polarisation under `bell`
    can take it below −1/3, which no physical state has."""
    return overlap if convention == "bell" else (1 + 2 * overlap) / 3
