"""A link together with the routines that stop it. Protocols and accounts see only such hops."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.basics.ticks import TICKS_PER_SECOND
from qcalsim.physics.curve import Curve
from qcalsim.physics.drift import Exponential
from qcalsim.physics.hops import count_hops, hop_of_each
from qcalsim.physics.link import Ends
from qcalsim.simulation.history import (
    ACTIVE,
    CALIBRATING,
    FAILED,
    PROBING,
    WAITING,
    Segments,
    Windows,
    common_spans,
)

if TYPE_CHECKING:
    from qcalsim.simulation.link import LinkProcess

_BY_BLAME = (FAILED, CALIBRATING, WAITING, PROBING, ACTIVE)
_RANK = np.argsort(_BY_BLAME).astype(np.int64) << 56  # by activity; the rest is for tickets


@dataclass(frozen=True)
class Hop:
    """One link of a path, with its routines. It can stand where a ``LinkProcess`` is looked at."""

    parts: tuple[LinkProcess, ...]
    """The link itself, and then every routine that stops it."""
    counted: tuple[LinkProcess, ...]
    """Those whose drift spoils this hop's pairs. A node's routine counts on one hop of a path."""

    @property
    def state(self) -> int:
        return min((part.state for part in self.parts), key=_BY_BLAME.index)

    @property
    def calibrations(self) -> int:
        return sum(part.calibrations for part in self.parts)

    def true_werner(self, seconds: float) -> float:
        return math.prod(part.true_werner(seconds) for part in self.counted)

    def windows(self, segments: Mapping[LinkProcess, Segments]) -> Windows:
        """When every part is active in a batch, and how good the hop's pairs are then."""
        own = {part: segments[part].windows for part in self.parts}
        start, end = common_spans(list(own.values()), 0, 2**63 - 1)
        calibrations = np.sort(np.concatenate([each.calibrations for each in own.values()]))
        stepped = any(each.stepped for each in own.values())
        factors = [(own[x], own[x].end.searchsorted(start, "right")) for x in self.counted]
        curves = tuple(curve for each, _ in factors for curve in each.curves)
        if any(curve.rate is None for curve in curves):
            ones, zeros = np.ones(len(start)), np.zeros(len(start), np.int64)
            rest = calibrations, stepped, tuple(factors)
            return _Product(start, end, start, ones, zeros, curves, *rest)
        # A product of exponentials is an exponential, which the engines follow most quickly.
        scale, rates = np.ones(len(start)), np.zeros(len(start))
        for each, span in factors:
            rate, fresh = np.array([(x.rate, x.fresh) for x in each.curves])[each.curve[span]].T
            age = (start - each.origin[span]) / TICKS_PER_SECOND
            scale *= each.scale[span] * fresh * np.exp(-rate * age)
            rates += rate
        distinct, which = np.unique(rates, return_inverse=True)
        curves = tuple(map(_exponential, distinct.tolist() or [0.0]))
        return Windows(start, end, start, scale, which, curves, calibrations, stepped)


def hops_among(parts: Sequence[LinkProcess]) -> tuple[LinkProcess | Hop, ...]:
    """A path's hops, from its parts. A link with no routine stands for itself."""
    links = [part.link for part in parts]
    if (count := count_hops(links)) == len(parts):
        return tuple(parts)
    places, hops = hop_of_each(links), list["LinkProcess | Hop"]()
    for i, link in enumerate(parts[:count]):
        stopping = tuple(part for part in parts if link.ends in part.link.stops)
        counted = tuple(part for part, place in zip(parts, places, strict=True) if place == i)
        hops.append(Hop(stopping, counted) if len(stopping) > 1 else link)
    return tuple(hops)


def links_with_routines(parts: Sequence[LinkProcess]) -> list[Hop]:
    """Each link of a whole network that has routines, apart from any path."""
    stopping: dict[Ends, list[LinkProcess]] = {}
    for part in parts:
        for ends in part.link.stops if part.routine else ():
            stopping.setdefault(ends, []).append(part)
    return [Hop((link, *stopping[link.ends]), ()) for link in parts if link.ends in stopping]


@lru_cache(maxsize=4096)
def _exponential(rate: float) -> Curve:
    return Curve(Exponential.model_construct(rate=rate), 1.0)


@dataclass(frozen=True)
class _Product(Windows):
    """Windows whose Werner parameter is the product of those of other windows."""

    factors: tuple[tuple[Windows, Ints], ...] = ()
    """Each of those, with its span that holds each span of these."""

    def werner(self, span: Ints, age: Floats) -> Floats:
        werner = self.scale[span]
        for each, own in self.factors:
            older = (self.origin[span] - each.origin[own[span]]) / TICKS_PER_SECOND
            werner = werner * each.werner(own[span], age + older)
        return werner

    def within(self, start: int, end: int) -> Windows:
        kept = self.spans_within(start, end)
        factors = tuple((each, own[kept]) for each, own in self.factors)
        return replace(self, **vars(super().within(start, end)), factors=factors)


class Downtime(NamedTuple):
    """The spells in which a link delivers nothing, in order."""

    start: Ints
    end: Ints
    activity: Ints
    blamed: Ints | None = None
    """The place of the part that each is charged to, among the link and then its routines; None if
    it has no routines."""


class LinksInBatch:
    """What every link did in one batch. Paths that share a hop share the work of merging it."""

    def __init__(self, segments: Mapping[LinkProcess, Segments]) -> None:
        self.segments = segments
        self._windows: dict[Hop, Windows] = {}
        self._downtime: dict[tuple[LinkProcess, ...], Downtime] = {}
        any_link = next(iter(segments.values()))
        self.start, self.end = any_link.start[0], any_link.end[-1]

    def windows(self, hop: LinkProcess | Hop) -> Windows:
        if not isinstance(hop, Hop):
            return self.segments[hop].windows
        if hop not in self._windows:
            self._windows[hop] = hop.windows(self.segments)
        return self._windows[hop]

    def downtime(self, hop: LinkProcess | Hop) -> Downtime:
        if not isinstance(hop, Hop):
            return Downtime(*self.segments[hop].downtime)
        if hop.parts not in self._downtime:
            self._downtime[hop.parts] = _downtime([self.segments[part] for part in hop.parts])
        return self._downtime[hop.parts]


def _downtime(parts: Sequence[Segments]) -> Downtime:
    """From the segments of a link, and then of its routines. A moment goes to an outage, else to
    the part that is first in the link's line, else to one that is being probed."""
    start = np.unique(np.concatenate([part.start for part in parts]))
    end = np.append(start[1:], parts[0].end[-1])
    activities = np.array(
        [part.state[part.start.searchsorted(start, "right") - 1] for part in parts]
    )
    ranks = _RANK[activities]
    for part, own, rank in zip(parts, activities, ranks, strict=True):
        if (waits := own == WAITING).any():
            rank[waits] += part.ticket_at(start[waits])
    blamed = ranks.argmin(axis=0)
    activity = activities[blamed, np.arange(len(start))]
    down = (activity != ACTIVE) & (end > start)
    return Downtime(start[down], end[down], activity[down], blamed[down])
