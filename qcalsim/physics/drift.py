"""Drift models: how the fidelity of a link's new pairs falls with its age.

Every model is non-increasing in age. ``Curve`` joins one to a link's best fidelity.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, cast

import numpy as np
from pydantic import model_validator

from qcalsim.basics.arrays import Floats
from qcalsim.basics.fields import (
    FilePath,
    NonNegative,
    Period,
    Positive,
    Probability,
    Section,
    Time,
)
from qcalsim.errors import InputError
from qcalsim.physics.daily import Daily, DailyPace
from qcalsim.physics.sampling import sampled_chances
from qcalsim.physics.werner import MIXED

if TYPE_CHECKING:
    from qcalsim.physics.curve import Curve
    from qcalsim.physics.fibre import RunTime


class MeanDrift:
    """What a planner knows of a link's drift: the mean fidelity of new pairs at each age."""

    step: ClassVar[float | None] = None
    """Seconds between changes, for a drift that strays from its mean."""

    def fidelity(self, age: Floats, best: float) -> Floats:
        """The mean fidelity at each ``age``, in seconds since calibration, if the link's best
        fidelity is ``best``. The result must never rise with age, and an age may be infinite."""
        raise NotImplementedError(f"{type(self).__name__} needs a method fidelity(age, best)")

    def function(self, best: float) -> Callable[[Floats], Floats]:
        """``fidelity`` at one best fidelity, prepared for many calls."""
        return partial(self.fidelity, best=best)

    def linear_rate(self, best: float) -> float | None:
        """Γ if the loss is exactly ``Γ · age``, which has closed forms; else None."""
        first, last = self.fidelity(np.array([0, np.inf]), best).clip(0, best)
        return 0.0 if first == last else None

    def landmarks(self) -> Floats:
        """Corners and sharp bends: the ages that a geometric grid of ages could step over."""
        return np.empty(0)

    @property
    def daily_pace(self) -> DailyPace | None:
        """How the drift's pace follows the time of day; None if the pace is constant."""
        pace = getattr(self, "daily", None)
        return pace if isinstance(pace, DailyPace) else None

    def at_time_of_day(self, seconds: float) -> MeanDrift:
        """This drift, held all day at the pace that it has ``seconds`` after midnight."""
        return self


class DriftProcess(MeanDrift):
    """The base class of your own drift, and of `wander` and `trace`.

    Give ``fidelity``, the mean curve that plans are made on. For drift that strays from its mean,
    also give ``step`` and ``next_fidelity``. Each link gets a copy of the object in each
    replication, so it may keep its state in attributes.
    """

    def calibrate(self, time: float) -> None:
        """A calibration has ended at ``time``, in seconds, and the link is at its best again."""

    def next_fidelity(self, time: float, best: float, random: np.random.Generator) -> float:
        """The link's true fidelity from ``time`` until the next step. Draw only from ``random``."""
        raise NotImplementedError(f"{type(self).__name__} has a step, so it needs next_fidelity")

    def chances_within(self, curve: Curve, during: RunTime, ages: Floats, losses: Floats) -> Floats:
        """The chance that at each of ``ages`` (rows) the link has lost at most each of ``losses``
        (columns), in ``ln(werner)``. Plans take promises and predicted goodput from this. By
        default it is sampled from ``next_fidelity``; write it if you have a formula."""
        return sampled_chances(curve, during.seconds, ages, losses)


class _Model(Section, MeanDrift):
    """The base class of the drift curves that a scenario can name."""

    daily: Daily | None = None
    """How many times as fast it drifts from each time of day, as `{ "07:00" = 1, "19:00" = 0.2 }`,
    or a list for equal parts of the day (default: 1 all day)."""

    def at_time_of_day(self, seconds: float) -> MeanDrift:
        if not self.daily_pace:
            return self
        return self.model_copy(update={**self.keys_at(self.daily_pace.at(seconds)), "daily": None})

    def keys_at(self, pace: float) -> dict[str, Any]:
        """The values that change when the drift runs ``pace`` times as fast."""
        raise NotImplementedError


class Decay(_Model):
    """``floor + amplitude · share(age)``, where the share falls from 1 to 0."""

    floor: Probability = MIXED
    """The fidelity that the link tends to."""
    amplitude: Positive | None = None
    """The whole fall; by default `fidelity − floor`. The curve is capped at `fidelity`."""

    def share(self, age: Floats) -> Floats:
        raise NotImplementedError

    def fidelity(self, age: Floats, best: float) -> Floats:
        amplitude = best - self.floor if self.amplitude is None else self.amplitude
        return self.floor + amplitude * self.share(age)


class Exponential(Decay):
    """`floor + (fidelity − floor) · exp(−rate · t)`."""

    model: Literal["exponential"] = "exponential"
    rate: NonNegative
    """Γ, per second."""

    def share(self, age: Floats) -> Floats:
        return np.exp(-self.rate * age) if self.rate else np.ones_like(age)

    def keys_at(self, pace: float) -> dict[str, Any]:
        return {"rate": self.rate * pace}

    def linear_rate(self, best: float) -> float | None:
        plain = self.amplitude is None and (self.floor == MIXED or self.rate == 0)
        return self.rate if plain else super().linear_rate(best)


class Stretched(Decay):
    """`floor + (fidelity − floor) · exp(−(t/time)^shape)`."""

    model: Literal["stretched"] = "stretched"
    time: Period
    """τ, in seconds."""
    shape: Positive
    """β. Above 1 the curve has a flat shoulder; below 1 it falls fastest at first."""

    def share(self, age: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(-((age / self.time) ** self.shape))

    def keys_at(self, pace: float) -> dict[str, Any]:
        return {"time": self.time / pace}

    def landmarks(self) -> Floats:
        with np.errstate(over="ignore"):
            return self.time * np.geomspace(1e-12, 40, 160) ** (1 / self.shape)


class DoubleExponential(Decay):
    """`floor + (fidelity − floor) · (weight · exp(−t/time1) + (1 − weight) · exp(−t/time2))`."""

    model: Literal["double-exponential"] = "double-exponential"
    time1: Period
    """The first term's time constant, in seconds."""
    time2: Period
    """The second term's time constant, in seconds."""
    weight: Probability
    """The first term's share of the fall, from 0 to 1."""

    def share(self, age: Floats) -> Floats:
        first, second = np.exp(-age / self.time1), np.exp(-age / self.time2)
        return self.weight * first + (1 - self.weight) * second

    def keys_at(self, pace: float) -> dict[str, Any]:
        return {"time1": self.time1 / pace, "time2": self.time2 / pace}


class Table(_Model):
    """Fidelities at given ages, joined by straight lines and capped at `fidelity`.

    The first value holds before the first time, and the last after the last. A value above an
    earlier one is lowered to it, with a warning: only calibration restores a link.
    """

    model: Literal["table"] = "table"
    times: tuple[Time, ...] | None = None
    """Ages since calibration, in seconds, each later than the one before."""
    fidelities: tuple[Probability, ...] | None = None
    """The fidelity at each of `times`."""
    path: FilePath | None = None
    """Instead of those two, a table file with `time` and `fidelity` columns, relative to the
    scenario. Time stamps count from the first row."""
    sheet: str | None = None
    """The sheet to read, if the file is a workbook and several sheets could hold the table."""

    @model_validator(mode="after")
    def _rows(self) -> Self:
        if self.path is not None:
            if self.times is not None or self.fidelities is not None:
                raise InputError("give either this, or times and fidelities", ("path",))
            return self
        if self.times is None or self.fidelities is None:
            missing = "times" if self.times is None else "fidelities"
            raise InputError("is required, unless path names a file", (missing,))
        if len(self.times) < 2:
            raise InputError("must have at least 2 items", ("times",))
        if len(self.fidelities) != len(self.times):
            cause = f"has {len(self.fidelities)} items, but times has {len(self.times)}"
            raise InputError(cause, ("fidelities",))
        for i, (before, time) in enumerate(pairwise(self.times), start=1):
            if time <= before:
                cause = f"must be later than the {before:g} s before it, not {time:g} s"
                raise InputError(cause, ("times", i))
        return self

    def fidelity(self, age: Floats, best: float) -> Floats:
        return self.function(best)(age)

    def function(self, best: float) -> Callable[[Floats], Floats]:
        times, fidelities = _corners(self.times, self.fidelities)
        return cast("Callable[[Floats], Floats]", partial(np.interp, xp=times, fp=fidelities))

    def landmarks(self) -> Floats:
        return _corners(self.times, self.fidelities)[0]

    def keys_at(self, pace: float) -> dict[str, Any]:
        return {"times": tuple(time / pace for time in self.times or ())}

    def largest_rise(self) -> tuple[float, float]:
        """The most that any fidelity lies above an earlier one, and the time of that row."""
        times, values = np.array(self.times), np.array(self.fidelities)
        rise = values - np.minimum.accumulate(values)
        return float(rise.max()), float(times[rise.argmax()])


@lru_cache(maxsize=256)
def _corners(times: tuple[float, ...], fidelities: tuple[float, ...]) -> tuple[Floats, Floats]:
    """A table's running minimum, without the rows inside its flat stretches."""
    lowest = np.minimum.accumulate(fidelities)
    keep = np.concatenate([[True], lowest[:-2] > lowest[2:], [True]])
    return np.array(times)[keep], lowest[keep]


class PluginDrift(Section, MeanDrift):
    """Your own drift process."""

    model: Literal["plugin"] = "plugin"
    plugin: str
    """Its class, as "package.module:Class"."""
    options: dict[str, Any] | None = None
    """Keyword arguments for that class."""

    def __hash__(self) -> int:
        return hash(self.plugin)

    def fidelity(self, age: Floats, best: float) -> Floats:
        """A stand-in that lets a scenario be checked before the class is imported."""
        return np.where(np.isinf(age), MIXED, best)


NO_DRIFT = Exponential(rate=0)
