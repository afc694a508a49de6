"""What a link did: it notes each change of state, and the recorder collects them in batches."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.basics.ticks import TICKS_PER_SECOND
from qcalsim.physics.curve import Curve
from qcalsim.physics.link_fidelity import LinkFidelity
from qcalsim.physics.trail import Trail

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
    stepped: bool = False
    """Whether a span also ends at every step of a random drift."""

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
        return Windows(opens, closes, *rest, self.curves, begun, self.stepped)


@dataclass(frozen=True)
class Segments:
    """Everything that a link did in one batch, back to back."""

    start: Ints
    end: Ints
    state: Ints
    origin: Ints
    trail: Trail
    """Its true fidelity meanwhile."""
    stepped: bool = False
    """Whether that changes between the link's own events, as under random drift."""

    @cached_property
    def windows(self) -> Windows:
        trail, calibrations = self.trail, self.start[self.state == CALIBRATING]
        up = (self.state == ACTIVE) & (self.end > self.start)
        start, end, origin = self.start[up], self.end[up], self.origin[up]
        entry = trail.ticks.searchsorted(start, "right") - 1
        if self.stepped:  # a window for each entry of the trail that it meets
            counts = trail.ticks.searchsorted(end) - entry
            last = counts.cumsum() - 1
            first = last - counts + 1
            entry = np.arange(counts.sum()) + (entry - first).repeat(counts)
            opens, closes = trail.ticks[entry], trail.ticks.take(entry + 1, mode="clip")
            opens[first], closes[last] = start, end
            start, end, origin = opens, closes, origin.repeat(counts)
            if not (real := end > start).all():
                start, end, origin, entry = start[real], end[real], origin[real], entry[real]
        conditions = trail.scale[entry], trail.curve[entry], trail.curves
        return Windows(start, end, origin, *conditions, calibrations, self.stepped)

    def cut_at(self, ticks: Ints) -> Segments:
        """The same, with its active segments cut at these ticks."""
        ticks = ticks[(ticks > self.start[0]) & (ticks < self.end[-1])]
        place = self.start.searchsorted(ticks, "right")
        active = self.state[place - 1] == ACTIVE
        ticks, place = ticks[active], place[active]
        start = np.insert(self.start, place, ticks)
        state, origin = (np.insert(x, place, x[place - 1]) for x in (self.state, self.origin))
        return replace(
            self, start=start, end=np.append(start[1:], self.end[-1]), state=state, origin=origin
        )


class History:
    """One link's changes of state since the recorder last came."""

    def __init__(self, drift: LinkFidelity) -> None:
        self._log: list[int] = []
        self._drift = drift

    def note(self, tick: int, state: int, origin: int) -> None:
        """From ``tick`` the link is in ``state``, and its age counts from ``origin``. A warm-up,
        before time 0, leaves no note."""
        if tick >= 0:
            self._log += (tick, state, origin)

    def until(self, tick: int) -> Segments:
        """Everything noted before ``tick``."""
        start, state, origin = np.array(self._log, np.int64).reshape(-1, 3).T
        end = np.empty_like(start)
        end[:-1], end[-1] = start[1:], tick
        return Segments(start, end, state, origin, self._drift.trail(tick), self._drift.is_random)

    def forget_before(self, tick: int) -> None:
        """Keep only how things stand at ``tick``, so that memory does not grow with the run."""
        self._log = [tick, *self._log[-2:]]
        self._drift.forget()
