"""`model = "trace"`: a link that replays measured Stokes readings."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import SerializerFunctionWrapHandler, model_serializer

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.basics.fields import AnyCase, FilePath, Section, Time
from qcalsim.basics.wall_clock import WallClock
from qcalsim.physics.drift import MeanDrift
from qcalsim.physics.fibre import ANGLES, Convention, FibreDrift, RunTime, States, TurnAngles
from qcalsim.physics.werner import MIXED

HOLE = 20
"""A reading is held for up to this many of the log's usual intervals. A longer gap is a hole."""
_STRETCH = 1 << 15  # readings handed over at once
_START_TIMES = 16_000  # start times that a log's statistics are taken over
_AGES_A_DECADE = 16
_MOST_TYPICAL = 4_000_000  # states
_SAME_PART = 60.0  # replays that start within these seconds share their drift


class Trace(Section, MeanDrift):
    """A polarimeter's log, replayed. Plans are made on its mean curve over all start times."""

    model: Literal["trace"] = "trace"
    path: FilePath
    """A file, a folder or a pattern such as "logs/*.txt.gz", relative to the scenario."""
    sheet: str | None = None
    """The sheet to read, if the file is a workbook and several sheets could hold the table."""
    start: Time = 0.0
    """How long after the log's first reading the run begins. If it is left out, a dated log is
    lined up with `start_date` and with the other dated files."""
    convention: Annotated[Convention, AnyCase] = "average"
    """How a turn of the polarisation becomes a pair's fidelity, as for `qcalsim fit`."""

    @model_serializer(mode="wrap")
    def _without_default_start(self, write: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        """Omit an unset `start`, which is not 0. A return type would replace the schema."""
        keys = write(self)
        return {k: v for k, v in keys.items() if k != "start" or k in self.model_fields_set}

    def fidelity(self, age: Floats, best: float) -> Floats:
        """A stand-in until the log is read."""
        return np.where(np.isinf(age), MIXED, best)


@dataclass(frozen=True, eq=False)
class Recording:
    """A fibre's measured states, timed from the first."""

    times: Floats
    vectors: Floats
    _turns: dict[tuple[float, float], TurnAngles] = field(default_factory=dict, repr=False)

    @property
    def span(self) -> float:
        return float(self.times[-1])

    @cached_property
    def step(self) -> float:
        """The usual seconds between readings."""
        return float(np.median(np.diff(self.times[: 10 * _START_TIMES])))

    @cached_property
    def holes(self) -> Floats:
        """The log's gaps, a row each: when the last reading expires, and when the next comes."""
        (before,) = np.nonzero(np.diff(self.times) > HOLE * self.step)
        return np.column_stack((self.times[before] + self.step, self.times[before + 1]))

    @cached_property
    def _grid(self) -> tuple[float, Ints]:
        """A spacing in seconds, and the index of the reading that holds at each multiple of it: −1
        in a hole and past the end. Looking a reading up here is quicker than searching for it."""
        spacing = max(self.step, self.span / (4 * len(self.times)))
        moments = (np.arange(int(self.span / spacing) + 2) + 1e-6) * spacing
        indices = np.interp(moments, self.times, np.arange(len(self.times))).astype(np.int32)
        indices[-1] = -1
        for begin, end in moments.searchsorted(self.holes):
            indices[begin:end] = -1
        return spacing, indices  # type: ignore[return-value]

    def overlaps(self, starts: Floats, age: float) -> Floats:
        """The overlap of the states at ``starts`` with those ``age`` later; NaN if unknown."""
        spacing, indices = self._grid
        first, later = (
            indices.take((at / spacing).astype(np.int64), mode="clip")
            for at in (starts, starts + age)
        )
        overlaps = np.einsum("ij,ij->i", self.vectors.take(first, 0), self.vectors.take(later, 0))
        return np.where(np.minimum(first, later) >= 0, overlaps.clip(-1, 1), np.nan)

    def turns(self, begin: float, end: float) -> TurnAngles:
        """The angles turned from starts in ``begin`` to ``end``, at ages up to half the log."""
        if (begin, end) not in self._turns:
            decades = np.log10(max(self.span / 2 / self.step, 2))
            ages = self.step * np.logspace(0, decades, int(decades * _AGES_A_DECADE) + 2)
            starts = begin + (end - begin) * evenly_spread(_START_TIMES)
            rows = [(0.0, np.ones(len(ANGLES)), 1.0)]
            for age in ages:
                overlaps = np.sort(self.overlaps(starts, age))
                if len(overlaps := overlaps[~np.isnan(overlaps)]):
                    beyond = overlaps.searchsorted(np.cos(ANGLES) - 1e-12) / len(overlaps)
                    rows.append((age, 1 - beyond, float(overlaps.mean())))
            self._turns[begin, end] = TurnAngles(*map(np.array, zip(*rows, strict=True)))
        return self._turns[begin, end]


@cache
def evenly_spread(count: int) -> Floats:
    """A stratified sample of 0 to 1, in rising order, that keeps in step with no period."""
    index = np.arange(count)
    return (index + (index * 0.6180339887498949 + 0.5) % 1) / count


@dataclass(frozen=True)
class ReplayedFibre(FibreDrift):
    """A recording, from ``start`` seconds in. A run that outlasts it plays it backwards, then
    forwards again, so that the state never jumps. It is the same in every replication."""

    recording: Recording
    start: float = 0.0
    convention: Convention = "average"

    @property
    def step(self) -> float:  # type: ignore[override]
        return self.recording.step

    def motion(self, random: np.random.Generator, time_of_day: WallClock | float) -> ReplayedFibre:
        return self

    def forward(self) -> Iterator[States]:
        times, vectors, span = self.recording.times, self.recording.vectors, self.recording.span
        first = self._first
        for lap in itertools.count():
            begins = lap * span - self.start
            for i in range(first, len(times) - 1, _STRETCH):
                part = slice(i, min(i + _STRETCH, len(times) - 1))
                if lap % 2:
                    yield States(begins + span - times[::-1][part], vectors[::-1][part])
                else:
                    yield States(begins + times[part], vectors[part])
            first = 0

    def backward(self) -> Iterator[States]:
        for stop in range(self._first, 0, -_STRETCH):
            part = slice(max(stop - _STRETCH, 0), stop)
            yield States(self.recording.times[part] - self.start, self.recording.vectors[part])

    def turns(self, during: RunTime | None = None) -> TurnAngles:
        span = self.recording.span
        if during is None or self.start + during.seconds > span:
            return self.recording.turns(0.0, span)
        return self.recording.turns(self.start, self.start + during.seconds)

    def typical_states(self, during: RunTime) -> States:
        """The readings that the run itself replays, up to about ``_MOST_TYPICAL`` of them."""
        return self.states(min(during.seconds, _MOST_TYPICAL * self.step))

    def states(self, seconds: float) -> States:
        """The states that a run of ``seconds`` replays."""
        times, stop = self.recording.times, self.start + seconds
        if stop <= self.recording.span:
            part = slice(self._first, times.searchsorted(stop) + 1)
            return States(times[part] - self.start, self.recording.vectors[part])
        stretches = []
        for stretch in self.forward():
            stretches.append(stretch)
            if stretch.times[-1] > seconds:
                break
        times, vectors = map(np.concatenate, zip(*stretches, strict=True))
        kept = times.searchsorted(seconds) + 1
        return States(times[:kept], vectors[:kept])

    def unknown_spells(self, seconds: float) -> list[tuple[float, float]]:
        holes, span = self.recording.holes, self.recording.span
        spells = []
        for lap in range(int((self.start + seconds) // span) + 1 if len(holes) else 0):
            own = span - holes[::-1, ::-1] if lap % 2 else holes
            for begin, end in (own + lap * span - self.start).clip(0).tolist():
                if begin < min(end, seconds):
                    spells.append((begin, end - begin))
        return spells

    def remarks(self) -> list[str]:
        return [
            "Every replication replays the same log. They differ only in phases and in which "
            "attempts succeed, so they are not independent evidence about the fibre: intervals "
            "here say nothing of another day."
        ]

    @property
    def _first(self) -> int:
        """The index of the reading that holds at time 0."""
        return int(self.recording.times.searchsorted(self.start, "right")) - 1


def drift_together(fibres: Iterable[FibreDrift | None]) -> bool:
    """Whether any two of the fibres replay the same part of one log."""
    replays = sorted((id(x.recording), x.start) for x in fibres if isinstance(x, ReplayedFibre))
    return any(
        log == other and later - start < _SAME_PART
        for (log, start), (other, later) in itertools.pairwise(replays)
    )
