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


class Motion(Protocol):
    """What one fibre does in one replication."""

    def forward(self) -> Iterator[States]:
        """Stretches in order of time, without end. The first begins at time 0 or before."""

    def backward(self) -> Iterator[States]:
        """The stretches before those, the latest first. Before the last, the fibre is still."""


class RunTime(NamedTuple):
    """The part of the clock that a run covers."""

    clock: WallClock
    seconds: float


ANGLES = np.append(0.0, np.geomspace(1e-4, np.pi, 400))
"""Angles between a state and its reference, whose cosine is their overlap."""


class Turns(NamedTuple):
    """How far a fibre turns, over all start times."""

    ages: Floats
    """Rising from 0. Between them things change evenly, and after the last they stay."""
    within: Floats
    """The chance that at each age (row) it is within each of ``ANGLES`` (column)."""
    mean_overlap: Floats
    """At each age."""

    def chances_within(self, ages: Floats, angles: Floats) -> Floats:
        """``within``, interpolated to other ages and angles."""
        row = np.interp(ages, self.ages, np.arange(len(self.ages)))
        column = np.interp(angles, ANGLES, np.arange(len(ANGLES)))
        return _between(_between(self.within, row).T, column).T * (angles >= 0)


def _between(table: Floats, rows: Floats) -> Floats:
    """The table's rows at fractional places."""
    low = np.minimum(rows.astype(np.int64), len(table) - 2)
    return table[low] + (rows - low)[:, None] * (table[low + 1] - table[low])


class FibreDrift(DriftProcess):
    """The base class of a drift that is a fibre's motion. ``step`` is the usual time between two
    of its states."""

    convention: Convention

    def motion(self, random: np.random.Generator, time_of_day: WallClock | float) -> Motion:
        """For a run by that clock, or one that starts so many seconds after midnight."""
        raise NotImplementedError

    def turns(self, during: RunTime | None = None) -> Turns:
        """Over the whole day or log, or else ``during`` a run."""
        raise NotImplementedError

    def typical_states(self, during: RunTime) -> States:
        """A stretch that is long enough to stand for such a run. It is the same at every call,
        and shares no random numbers with any run."""
        raise NotImplementedError

    def unknown_spells(self, seconds: float) -> list[tuple[float, float]]:
        """The start and length of each spell of which nothing is known, in a run this long."""
        return []

    def remarks(self) -> list[str]:
        """What a reader of a run on it should know."""
        return []

    def werner_factor(self, overlap: Value) -> Value:
        """What an overlap leaves of the link's best Werner parameter."""
        return to_werner_factor(overlap, self.convention)

    def overlap_for(self, werner_factor: Value) -> Value:
        """The inverse of ``werner_factor``."""
        return werner_factor if self.convention == "bell" else (3 * werner_factor - 1) / 2

    def target_angle(self, residual: float) -> float:
        """The angle at which a calibration stops, if it leaves this factor on the best."""
        return math.acos(min(self.overlap_for(residual), 1.0))

    def chances_within(self, curve: Curve, during: RunTime, ages: Floats, losses: Floats) -> Floats:
        """From how far the fibre turns. A calibration that stops at a target leaves it at an angle,
        from which a turn that keeps its direction heads outwards."""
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
        """Of a link whose best is 1."""
        turns = self.turns(during)
        return to_fidelity(self.werner_factor(np.interp(ages, turns.ages, turns.mean_overlap)))

    def landmarks(self) -> Floats:
        return self.turns().ages


def to_werner_factor(overlap: Value, convention: str) -> Value:
    """It is under −1/3, where no state is, only for one polarisation under `bell`."""
    return overlap if convention == "bell" else (1 + 2 * overlap) / 3
