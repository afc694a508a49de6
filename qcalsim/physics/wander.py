"""`model = "wander"`: the random motion of a deployed fibre's polarisation."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from qcalsim.basics.arrays import Floats
from qcalsim.basics.fields import AnyCase, NonNegative, Period, Positive, Probability, Section
from qcalsim.basics.streams import Streams
from qcalsim.basics.wall_clock import DAY, WallClock
from qcalsim.physics.daily import Daily
from qcalsim.physics.fibre import ANGLES, Convention, FibreDrift, RunTime, States, TurnAngles

if TYPE_CHECKING:
    from qcalsim.physics.cycle import Cycle

_FEWEST_STEPS = 4  # in an activation
_FIRST_STRETCH, _LONGEST_STRETCH = 1 << 9, 1 << 15  # steps
_MOST_EARLIER = 1 << 21  # steps before time 0
_TYPICAL_STEPS = 1 << 20  # steps that stand for a run
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(21)


class Wander(Section, FibreDrift):
    """A slow turn that keeps its direction for a while, and a fast jitter that no calibration
    removes. Both grow with the pace, which follows the time of day and comes in bursts.
    `qcalsim fit` gives these values from a log."""

    model: Literal["wander"] = "wander"
    speed: Positive
    """The root mean square speed of the turn about each axis at pace 1, in radians a second."""
    turn_time: Period
    """Seconds for which the turn keeps its direction."""
    jitter: Annotated[NonNegative, Field(le=1)] = 0.0
    """The root mean square jitter about each axis at pace 1, in radians, drawn anew each step."""
    jitter_power: Probability = 0.5
    """The jitter grows as the pace to this power."""
    bursts: Annotated[NonNegative, Field(le=3)] = 0.0
    """The standard deviation of the logarithm of the pace, about that of the time of day."""
    burst_time: Period = 600.0
    """Seconds that a burst or a lull lasts."""
    daily: Daily | None = None
    """The usual pace from each time of day, as `{ "07:00" = 1, "19:00" = 0.2 }`, or a list for
    equal parts of the day (default: 1 all day)."""
    time_step: Period = 1.0
    """Seconds between states. Keep it well below the activation times."""
    polarisations: Literal[1, 6] = 1
    """Whether fidelity is that of one input polarisation, or the average over six."""
    convention: Annotated[Convention, AnyCase] = "average"
    """How a turn of the polarisation becomes a pair's fidelity, as for `qcalsim fit`."""

    @property
    def step(self) -> float:  # type: ignore[override]
        return self.time_step

    def at_time_of_day(self, seconds: float) -> Wander:
        return self.at_pace(self.daily_pace.at(seconds), daily=None) if self.daily_pace else self

    def at_pace(self, pace: float, **changes: Any) -> Wander:
        """The same drift, ``pace`` times as fast."""
        faster = {"speed": self.speed * pace, "jitter": self.jitter * pace**self.jitter_power}
        return self.model_copy(update=faster | changes)

    def motion(self, random: np.random.Generator, time_of_day: WallClock | float) -> WanderingFibre:
        clock = time_of_day if isinstance(time_of_day, WallClock) else WallClock(time_of_day)
        return WanderingFibre(self, random, _DayLoop(RunTime(clock, math.inf)))

    def turns(self, during: RunTime | None = None) -> TurnAngles:
        return _turns(self, during if self.daily_pace else None)

    def typical_states(self, during: RunTime) -> States:
        return _typical_states(self, during if self.daily_pace else RunTime(WallClock(), DAY))

    def sample(self, during: RunTime, steps: int) -> States:
        """Draw ``steps`` states, which go through the run's hours a whole number of times."""
        seconds, stretches = steps * self.step, []
        runs = max(round(seconds / during.seconds), 1)
        clock = _DayLoop(during, runs * during.seconds / seconds) if self.daily_pace else None
        for stretch in WanderingFibre(self, Streams("typical").generator(), clock).forward():
            stretches.append(stretch)
            if stretch.times[-1] >= seconds:
                break
        times, vectors = map(np.concatenate, zip(*stretches, strict=True))
        return States(times[times <= seconds], vectors[times <= seconds])

    def remarks(self) -> list[str]:
        return [
            "Intervals here are for this drift model, in which all days are alike. Real days "
            "differ; `qcalsim fit` shows by how much."
        ]

    def variances(self, ages: Floats, log_paces: Floats) -> Floats:
        """The variance of the turn about one axis, by age (row) and steady pace (column)."""
        scaled = ages[:, None] / self.turn_time
        turn = 2 * (self.speed * self.turn_time) ** 2 * (scaled + np.expm1(-scaled))
        jitter = 2 * self.jitter**2 * np.exp(2 * self.jitter_power * log_paces)
        return turn * np.exp(2 * log_paces) + jitter


def too_short_for_model(cycles: Iterable[Cycle]) -> list[str]:
    """Warn if a link's activation spans only a few steps of its wander."""
    for cycle in cycles:
        for drift in (cycle.link.actual_curve.drift, cycle.link.curve.drift):
            if isinstance(drift, Wander) and 0 < cycle.activation_time < _FEWEST_STEPS * drift.step:
                return [
                    f"Link {cycle.link.name} is active for only {cycle.activation_time:.3g} s, and "
                    f"its wander has a time_step of {drift.step:g} s. The model says nothing of "
                    "times under the step that it was fitted at, and a smaller time_step does not "
                    "mend that. For cycles this short, replay the log itself as a trace."
                ]
    return []


def share_within(angles: Floats, variances: Floats, polarisations: int) -> Floats:
    """The chance of being within ``angles``, after a Gaussian turn about each axis. This treats the
    sphere as flat, which holds well for the angles of any useful threshold."""
    if polarisations == 1:  # a turn about the state itself goes unseen
        return -np.expm1(-(angles**2) / (2 * variances))
    from scipy.special import erf

    x = np.sqrt(0.75 / variances) * angles  # six states turn by √(2/3) of the rotation
    return erf(x) - 2 / math.sqrt(math.pi) * x * np.exp(-x * x)


@lru_cache(maxsize=256)
def _turns(drift: Wander, during: RunTime | None) -> TurnAngles:
    """How far a wandering fibre turns: a closed form, averaged over daily paces and bursts."""
    paces, shares = np.ones(1), np.ones(1)
    if drift.daily_pace:
        paces, shares = drift.daily_pace.shares(*(during or (WallClock(), DAY)))
    slowest = drift.speed * float(paces.min()) * math.exp(-2 * drift.bursts)
    longest = min(10 / slowest + 10 / slowest**2 / drift.turn_time, 1e9)
    ages = np.geomspace(drift.step, max(longest, 2 * drift.step), 128)
    # Over a long age the bursts average out, and leave their mean square.
    scaled = ages / drift.burst_time
    lasting = np.minimum(2 * (scaled + np.expm1(-scaled)) / scaled**2, 1.0)
    rows = [np.ones(len(ANGLES))]
    for age, share in zip(ages, lasting, strict=True):
        if drift.daily_pace and during:
            paces, shares = drift.daily_pace.shares_since(*during, age)
        weights = np.outer(shares, _WEIGHTS / _WEIGHTS.sum()).ravel()
        bursts = drift.bursts * math.sqrt(share) * _NODES + drift.bursts**2 * (1 - share)
        variances = drift.variances(np.array([age]), np.add.outer(np.log(paces), bursts).ravel())
        rows.append(weights @ _on_sphere(variances.T, drift.polarisations))
    within = np.array(rows)
    middles = np.cos(np.append(0.0, (ANGLES[1:] + ANGLES[:-1]) / 2))
    return TurnAngles(np.append(0.0, ages), within, np.diff(within, prepend=0.0) @ middles)


def _on_sphere(variances: Floats, polarisations: int) -> Floats:
    """``share_within`` at ``ANGLES``, with turns of over π spread uniformly on the sphere."""
    within = share_within(ANGLES, variances, polarisations)
    return within + (1 - within[:, -1:]) * (1 - np.cos(ANGLES)) / 2


@lru_cache(maxsize=2)
def _typical_states(drift: Wander, during: RunTime) -> States:
    return drift.sample(during, _TYPICAL_STEPS)


class _DayLoop(NamedTuple):
    """A clock that loops over the hours of ``run``, ``speed`` times as fast as real time."""

    run: RunTime
    speed: float = 1.0

    def time_of_day(self, times: Floats) -> Floats:
        return self.run.clock.time_of_day(np.fmod(times * self.speed, self.run.seconds))  # type: ignore[no-any-return]


class WanderingFibre:
    """One replication's motion. The model is the same backwards in time, so the motion before
    time 0 is drawn in the same way, and how much of it is needed changes nothing after."""

    def __init__(self, drift: Wander, random: np.random.Generator, clock: _DayLoop | None) -> None:
        self._drift, self._clock = drift, clock
        self._at_time_0 = random.standard_normal(4)  # the turn about each axis, and the burst
        self._forward, self._backward = random.spawn(2)

    def forward(self) -> Iterator[States]:
        return self._stretches(self._forward, 1)

    def backward(self) -> Iterator[States]:
        for times, vectors in self._stretches(self._backward, -1):
            yield States(times[::-1], vectors[::-1])
            if -times[-1] > _MOST_EARLIER * self._drift.step:
                return

    def _stretches(self, random: np.random.Generator, direction: int) -> Iterator[States]:
        from qcalsim.physics.motion_loops import ornstein_uhlenbeck, turn_frames

        drift, turn, burst = self._drift, self._at_time_0[:3], self._at_time_0[3:]
        frame = np.eye(3)[: 1 if drift.polarisations == 1 else 3].copy()
        done = 1 if direction < 0 else 0  # time 0 belongs to the forward motion
        size = _FIRST_STRETCH
        turn_correlation = math.exp(-drift.step / drift.turn_time)
        burst_correlation = math.exp(-drift.step / drift.burst_time)
        while True:
            times = np.arange(done, done + size, dtype=np.float64) * (direction * drift.step)
            normals = random.standard_normal((size, 7))
            turns = ornstein_uhlenbeck(turn, turn_correlation, normals[:, :3])
            bursts = ornstein_uhlenbeck(burst, burst_correlation, normals[:, 3:4])
            turn, burst = turns[-1], bursts[-1]
            paces = np.exp(drift.bursts * bursts)
            if drift.daily_pace and self._clock:
                paces *= drift.daily_pace.at_each(self._clock.time_of_day(times))[:, None]
            jitters = drift.jitter * paces**drift.jitter_power * normals[:, 4:]
            rotations = direction * drift.speed * drift.step * paces * turns
            states = turn_frames(frame, rotations, jitters)
            yield States(times, states / math.sqrt(len(frame)))
            done, size = done + size, min(2 * size, _LONGEST_STRETCH)
