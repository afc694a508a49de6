"""What a link did: it notes each change of state, and the recorder collects them in batches."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.basics.ticks import TICKS_PER_SECOND
from qcalsim.physics.curve import Curve
from qcalsim.physics.link_fidelity import LinkFidelity, ProbeRun
from qcalsim.physics.trail import Trail

STATES = ("active", "calibrating", "waiting", "failed")
ACTIVITIES = (*STATES, "probing")
"""What a link's time is spent on. A link that is being probed is in the state "waiting"."""
ACTIVE, CALIBRATING, WAITING, FAILED, PROBING = range(len(ACTIVITIES))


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
    """The ticks at which the link began calibrating, or was doing so as the batch began."""
    stepped: bool = False
    """Whether a span also ends at every step of a random drift."""

    def werner(self, span: Ints, age: Floats) -> Floats:
        """The Werner parameter in each ``span`` at the matching ``age``, in seconds."""
        return _werner(self, span, age)

    def werner_at(self, times: Floats) -> Floats:
        """The Werner parameter of a pair made at each of ``times``, in seconds. The link must be
        active then."""
        span = self.start.searchsorted(np.rint(times * TICKS_PER_SECOND), "right") - 1
        return self.werner(span, np.maximum(times - self.origin[span] / TICKS_PER_SECOND, 0))

    @cached_property
    def scaled(self) -> bool:
        """Whether any span's scale differs from 1."""
        return bool((self.scale != 1).any())

    def spans_within(self, start: int, end: int) -> slice:
        """The spans that reach into ticks ``[start, end)``."""
        return slice(self.end.searchsorted(start, "right"), self.start.searchsorted(end))

    def within(self, start: int, end: int) -> Windows:
        """The parts of these windows that lie in ticks ``[start, end)``."""
        part = self.spans_within(start, end)
        opens, closes = np.maximum(self.start[part], start), np.minimum(self.end[part], end)
        begun = self.calibrations
        begun = begun[begun.searchsorted(start) : begun.searchsorted(end)]
        rest = self.origin[part], self.scale[part], self.curve[part]
        return Windows(opens, closes, *rest, self.curves, begun, self.stepped)


def common_spans(links: Sequence[Windows], start: int, end: int) -> tuple[Ints, Ints]:
    """The starts and ends of the spans of ticks ``[start, end)`` in which every link is active. No
    link changes window inside one."""
    spans = [link.spans_within(start, end) for link in links]
    opens = np.concatenate([link.start[own] for link, own in zip(links, spans, strict=True)])
    closes = np.concatenate([link.end[own] for link, own in zip(links, spans, strict=True)])
    if len(links) > 1:
        opens.sort(kind="stable")  # the quickest sort for runs that are already in order
        closes.sort(kind="stable")
    # A link has one window open at a time, so all N are open just when the (i + N)th
    # opening has come and the (i + 1)th closing has not.
    opens = np.maximum(opens[len(links) - 1 :], start)
    closes = np.minimum(closes[: len(opens)], end)
    up = opens < closes
    return opens[up], closes[up]


@dataclass(frozen=True)
class Segments:
    """Everything that a link did in one batch, back to back."""

    start: Ints
    end: Ints
    state: Ints
    """Each segment's activity, as an index into ``ACTIVITIES``."""
    origin: Ints
    trail: Trail
    """The link's true fidelity during the batch."""
    stepped: bool = False
    """Whether the fidelity jumps between the link's own events, as under random drift."""
    tickets: Sequence[int] = (0, 0)
    """The tick at which the part joined its links' lines, and its ticket, for each time."""

    def ticket_at(self, ticks: Ints) -> Ints:
        """Its place in the order in which parts fell due, at ticks at which it waits."""
        since, ticket = np.array(self.tickets, np.int64).reshape(-1, 2).T
        return ticket[np.maximum(since.searchsorted(ticks, "right") - 1, 0)]  # type: ignore[no-any-return]

    @cached_property
    def windows(self) -> Windows:
        trail, calibrations = self.trail, self.start[self.state == CALIBRATING]
        up = (self.state == ACTIVE) & (self.end > self.start)
        start, end, origin = self.start[up], self.end[up], self.origin[up]
        entry = trail.ticks.searchsorted(start, "right") - 1
        if self.stepped:  # split each active segment at every entry of the trail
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

    @cached_property
    def downtime(self) -> tuple[Ints, Ints, Ints]:
        """The start, end and activity of each segment in which the link is not active."""
        down = self.state != ACTIVE
        return self.start[down], self.end[down], self.state[down]

    def werner_at(self, ticks: Ints) -> Floats:
        """The Werner parameter that a pair made at each of ``ticks`` would have."""
        origin = self.origin[self.start.searchsorted(ticks, "right") - 1]
        entry = self.trail.ticks.searchsorted(ticks, "right") - 1
        return _werner(self.trail, entry, (ticks - origin) / TICKS_PER_SECOND)

    def cut_at(self, ticks: Ints) -> Segments:
        """A copy whose active segments are cut at these ticks."""
        ticks = ticks[(ticks > self.start[0]) & (ticks < self.end[-1])]
        place = self.start.searchsorted(ticks, "right")
        active = self.state[place - 1] == ACTIVE
        ticks, place = ticks[active], place[active]
        start = np.insert(self.start, place, ticks)
        state, origin = (np.insert(x, place, x[place - 1]) for x in (self.state, self.origin))
        return replace(
            self, start=start, end=np.append(start[1:], self.end[-1]), state=state, origin=origin
        )


def _werner(conditions: Windows | Trail, entry: Ints, age: Floats) -> Floats:
    werner = conditions.scale[entry]
    if len(conditions.curves) == 1:
        return werner * conditions.curves[0].werner(age)
    for number, curve in enumerate(conditions.curves):
        chosen = conditions.curve[entry] == number
        werner[chosen] *= curve.werner(age[chosen])
    return werner


class History:
    """One link's changes of state since the recorder last collected them."""

    def __init__(self, drift: LinkFidelity) -> None:
        self._log: list[int] = []  # tick, activity and origin of each note
        self._probes: list[int] = []  # note index, rounds, interval and spacing of each probe run
        self._tickets = [-(2**63), 0]
        self._drift = drift

    def note_ticket(self, tick: int, ticket: int) -> None:
        """At ``tick`` the part joins its links' lines. Of two that wait, the lower is ahead."""
        if tick <= 0:
            self._tickets = []
        self._tickets += (tick, ticket)

    def note(self, tick: int, activity: int, origin: int) -> None:
        """From ``tick`` the link does ``activity``, and its age counts from ``origin``. A warm-up,
        before time 0, leaves no note."""
        if tick >= 0:
            self._log += (tick, activity, origin)

    def note_probes(self, run: ProbeRun, counts: list[int], interval: int, origin: int) -> int:
        """Note a run of probes, and return the tick at which the last one ends. Each of ``counts``
        is a streak of good readings, with a low reading and a calibration between streaks."""
        log, probes = (self._log, self._probes) if run.first >= 0 else ([], [])
        tick = run.first
        for number, rounds in enumerate(counts):
            if number:
                log += (tick, ACTIVE, origin, tick, CALIBRATING, origin)
                tick = origin = tick + run.pause
                rounds += 1
            if rounds:  # a round is an active interval and then a probe
                probes += (len(log) // 3, rounds, interval, run.spacing)
                log += (tick, ACTIVE, origin)
                tick += rounds * run.spacing
        return tick

    def until(self, tick: int, since: int = 0) -> Segments:
        """Everything noted before ``tick``, from the note that was in force at ``since``."""
        log, probes, first = self._log, self._probes, 0
        if since:
            first = max(bisect_left(range(0, len(log), 3), since, key=log.__getitem__) - 1, 0)
            first_run = bisect_left(range(0, len(probes), 4), first, key=probes.__getitem__)
            log, probes = log[3 * first :], probes[4 * first_run :]
        start, state, origin = np.array(log, np.int64).reshape(-1, 3).T
        if probes:
            place, count, *timing = np.array(probes, np.int64).reshape(-1, 4).T
            per_note = np.zeros((3, len(start)), np.int64)
            per_note[:, place - first] = 2 * count - 1, *timing
            sizes = per_note[0] + 1
            rank = np.arange(sizes.sum()) - (sizes.cumsum() - sizes).repeat(sizes)
            is_probe, (interval, spacing) = rank & 1, per_note[1:].repeat(sizes, axis=1)
            start = start.repeat(sizes) + (rank >> 1) * spacing + is_probe * interval
            state, origin = np.where(is_probe, PROBING, state.repeat(sizes)), origin.repeat(sizes)
        end = np.empty_like(start)
        end[:-1], end[-1] = start[1:], tick
        trail, is_random = self._drift.trail(tick), self._drift.is_random
        return Segments(start, end, state, origin, trail, is_random, self._tickets)

    def forget(self, collected: Segments) -> None:
        """Keep only the state at the end of ``collected``, so that memory does not grow."""
        self._log = [collected.end.item(-1), collected.state.item(-1), collected.origin.item(-1)]
        self._probes, self._tickets = [], self._tickets[-2:]
        self._drift.forget()
