"""What a link did: it notes each change of state, and the recorder collects them in batches."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.basics.ticks import TICKS_PER_SECOND
from qcalsim.physics.curve import Curve

STATES = ("active", "calibrating", "waiting", "failed")
ACTIVE, CALIBRATING, WAITING, FAILED = range(len(STATES))


@dataclass(frozen=True)
class Windows:
    """A link's active spans ``[start, end)`` in one batch, in ticks, in order and not empty.

    At tick ``t`` of span ``i`` a new pair has the Werner parameter
    ``scale[i] * curves[curve[i]].werner(age)``, where the age runs from ``origin[i]``.
    """

    start: Ints
    end: Ints
    origin: Ints
    scale: Floats
    curve: Ints
    curves: tuple[Curve, ...]
    calibrations: Ints
    """The ticks at which it began calibrating, or was doing so as the batch began."""

    def werner(self, span: Ints, age: Floats) -> Floats:
        """The Werner parameter in each ``span`` at the matching ``age``, in seconds."""
        werner = self.scale[span].copy()
        for number, curve in enumerate(self.curves):
            chosen = self.curve[span] == number
            werner[chosen] *= curve.werner(age[chosen])
        return werner

    def werner_at(self, times: Floats) -> Floats:
        """The Werner parameter of a pair made at each of ``times``, in seconds. The link must be
        active then."""
        span = self.start.searchsorted(np.rint(times * TICKS_PER_SECOND), "right") - 1
        return self.werner(span, np.maximum(times - self.origin[span] / TICKS_PER_SECOND, 0))

    @cached_property
    def scaled(self) -> bool:
        """Whether any span's scale differs from 1."""
        return bool((self.scale != 1).any())

    def within(self, start: int, end: int) -> Windows:
        """The parts in ticks ``[start, end)``."""
        part = slice(self.end.searchsorted(start, "right"), self.start.searchsorted(end))
        opens, closes = np.maximum(self.start[part], start), np.minimum(self.end[part], end)
        begun = self.calibrations
        begun = begun[begun.searchsorted(start) : begun.searchsorted(end)]
        rest = self.origin[part], self.scale[part], self.curve[part]
        return Windows(opens, closes, *rest, self.curves, begun)


@dataclass(frozen=True)
class Segments:
    """Everything that a link did in one batch, back to back."""

    start: Ints
    end: Ints
    state: Ints
    origin: Ints
    condition: Ints
    conditions: list[tuple[Curve, float]]

    @cached_property
    def windows(self) -> Windows:
        up = (self.state == ACTIVE) & (self.end > self.start)
        number = {id(curve): curve for curve, _ in self.conditions}
        place = {key: i for i, key in enumerate(number)}
        curve = np.array([place[id(curve)] for curve, _ in self.conditions])
        scale = np.array([scale for _, scale in self.conditions])
        which = self.condition[up]
        return Windows(
            self.start[up],
            self.end[up],
            self.origin[up],
            scale[which],
            curve[which],
            tuple(number.values()),
            self.start[self.state == CALIBRATING],
        )


class History:
    """One link's changes of state since the recorder last came."""

    def __init__(self, curve: Curve) -> None:
        self._log: list[int] = []
        self._conditions = [(curve, 1.0)]
        self._condition = 0

    def note(self, tick: int, state: int, origin: int) -> None:
        """From ``tick`` the link is in ``state``, and its age counts from ``origin``."""
        self._log += (tick, state, origin, self._condition)

    def set_condition(self, curve: Curve, scale: float = 1.0) -> None:
        """The drift curve, and a factor on the Werner parameter, from the next ``note`` on."""
        self._condition = len(self._conditions)
        self._conditions.append((curve, scale))

    def until(self, tick: int) -> Segments:
        """Everything noted before ``tick``."""
        start, state, origin, condition = np.array(self._log, np.int64).reshape(-1, 4).T
        end = np.empty_like(start)
        end[:-1], end[-1] = start[1:], tick
        return Segments(start, end, state, origin, condition, self._conditions)

    def forget_before(self, tick: int) -> None:
        """Keep only how things stand at ``tick``, so that memory does not grow with the run."""
        _, state, origin, condition = self._log[-4:]
        self._log = [tick, state, origin, 0]
        self._conditions = self._conditions[condition:]
        self._condition -= condition
