"""Running totals of one path's deliveries. Their size does not grow with the number of pairs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.errors import InputError, shown
from qcalsim.physics.trace import evenly_spread
from qcalsim.physics.werner import ROUNDING

if TYPE_CHECKING:
    from qcalsim.analysis.measures import Measure

FIDELITY_EDGES = np.linspace(0, 1, 501)
GAP_EDGES = np.logspace(-12, 9, 21 * 8 + 1) * (1 - 1e-4)  # a round gap is clear of any edge
_BAD_SAMPLE = 64  # pairs, of each report of deliveries


def fidelity_bin(fidelity: Floats) -> Ints:
    bins = len(FIDELITY_EDGES) - 1
    return ((fidelity + ROUNDING) * bins).clip(0, bins - 1).astype(np.int64)


@dataclass(frozen=True)
class Bursts:
    """Deliveries in groups, in order. A group lies in one histogram bin and on one side of the
    threshold. Times are in seconds."""

    count: Ints
    first_time: Floats
    last_time: Floats
    lowest_fidelity: Floats
    fidelity_sum: Floats
    inner_gaps: Floats
    """A sample of the gaps inside groups."""
    inner_weights: Floats
    """How many gaps each of them stands for."""


@dataclass
class Tally:
    """What one request has got so far. A protocol reports to it with ``add_pairs``."""

    threshold: float = 0.0
    keep: bool = False
    """Whether to list every pair in ``log``."""
    measures: Sequence[Measure] = ()
    """The user's own measures that count something in each pair."""
    counts: dict[str, float] = field(default_factory=dict)
    """Their sums, by name."""
    pairs: int = 0
    below_threshold: int = 0
    attempts: int = 0
    """Attempts made with every link active."""
    up: int = 0
    """Ticks with every link active."""
    longest_outage: int = 0
    fidelity_sum: float = 0.0
    x_error_excess: float = 0.0
    z_error_excess: float = 0.0
    lowest_fidelity: float = math.inf
    highest_fidelity: float = 0.0
    """Of the pairs that were reported one by one, as all are under protocols with memory."""
    first_time: float = math.nan
    last_time: float = math.nan
    fidelity_counts: Floats = field(default_factory=lambda: np.zeros(len(FIDELITY_EDGES) - 1))
    gap_counts: Floats = field(default_factory=lambda: np.zeros(len(GAP_EDGES) - 1))
    log: list[tuple[Floats, Floats]] = field(default_factory=list)
    """Times and fidelities of every pair, if ``keep``."""
    marks: list[tuple[Floats, Floats, Ints]] | None = None
    """Times, fidelities and counts for the timeline, while one is being recorded."""
    own_turns_pairs: float = 0.0
    """Under round-robin, the pairs that its own turns would give on average."""
    other_turns_pairs: float = 0.0
    """The same for the attempts that it was up for, but that were other paths' turns."""
    up_until: int = 0
    """When it was last up, or else when it arrived."""
    bad_sample: list[tuple[Floats, float]] = field(default_factory=list)
    """Since the recorder last came: the times of some pairs below the threshold, and how many such
    pairs each time stands for."""

    @property
    def wants_every_pair(self) -> bool:
        """Whether an engine must report pairs one by one, and not in bursts."""
        return self.keep or bool(self.measures)

    def add_pairs(self, times: ArrayLike, fidelities: ArrayLike) -> None:
        """Deliveries one by one, in order of their ``times``, which are in seconds."""
        times, fidelity = np.asarray(times, float), np.asarray(fidelities, float)
        if times.shape != fidelity.shape or times.ndim != 1:
            raise InputError(
                "add_pairs takes a list of times and a fidelity for each", ("protocol",)
            )
        if self.keep:
            self.log.append((times, fidelity))
        for measure in self.measures if len(times) else ():
            counted = measure.count(times, fidelity)
            if not isinstance(counted, int | float | np.number | np.bool_):
                cause = f"count() of {measure.name} must return one number, not {shown(counted)}"
                raise InputError(cause, ("measures",))
            self.counts[measure.name] = self.counts.get(measure.name, 0.0) + float(counted)
        self.highest_fidelity = float(fidelity.max(initial=self.highest_fidelity))
        if len(times):
            self.add_times(times, times, times[:0], times[:0])
            self.add_fidelities(times, None, fidelity, fidelity)

    def add_correlations(self, werner: float, x: float, z: float) -> None:
        """For pairs that are not Werner states: the sums of their Werner parameters, and of their
        correlations in X and in Z."""
        self.x_error_excess += (werner - x) / 2
        self.z_error_excess += (werner - z) / 2

    def add_bursts(self, bursts: Bursts) -> None:
        if len(bursts.count):
            self.add_times(
                bursts.first_time, bursts.last_time, bursts.inner_gaps, bursts.inner_weights
            )
            self.add_fidelities(
                bursts.last_time, bursts.count, bursts.lowest_fidelity, bursts.fidelity_sum
            )

    def add_times(self, first: Floats, last: Floats, inner_gaps: Floats, weights: Floats) -> None:
        """The first half of ``add_bursts``: when groups of pairs began and ended."""
        gaps = first - np.concatenate(([self.last_time], last[:-1]))
        if not self.pairs:
            self.first_time, gaps = float(first[0]), gaps[1:]
        if len(gaps):
            self._count_gaps(gaps, None)
        if len(inner_gaps):
            self._count_gaps(inner_gaps, weights)
        self.last_time = float(last[-1])

    def add_fidelities(
        self, times: Floats, count: Ints | None, lowest: Floats, sums: Floats
    ) -> None:
        """The second half, for the same pairs in any groups that each lie in one bin. With no
        ``count``, each group is one pair."""
        self.pairs += len(times) if count is None else int(count.sum())
        worst = float(lowest.min())
        if not (worst >= -1e-9 and self.highest_fidelity <= 1 + 1e-9):
            raise InputError("it delivered a pair with a fidelity outside 0 to 1", ("protocol",))
        if worst < self.threshold - ROUNDING:
            below = lowest < self.threshold - ROUNDING
            self._add_bad(times[below], None if count is None else count[below])
        self.fidelity_sum += float(sums.sum())
        self.lowest_fidelity = min(self.lowest_fidelity, worst)
        self.fidelity_counts += np.bincount(fidelity_bin(lowest), count, len(self.fidelity_counts))
        if self.marks is not None:
            self.marks.append(
                (times, lowest, np.ones(len(times), np.int64) if count is None else count)
            )

    def add_uptime(self, start: Ints, end: Ints, until: int) -> None:
        """The spans, up to tick ``until``, in which every link was active."""
        if len(start):
            self.up += int((end - start).sum())
            waits = start - np.concatenate(([self.up_until], end[:-1]))
            self.longest_outage = max(self.longest_outage, int(waits.max()))
            self.up_until = int(end[-1])
        self.longest_outage = max(self.longest_outage, until - self.up_until)

    def _add_bad(self, times: Floats, count: Ints | None) -> None:
        pairs = len(times) if count is None else int(count.sum())
        self.below_threshold += pairs
        ranks = pairs * evenly_spread(max(min(pairs, _BAD_SAMPLE), 1))
        chosen = ranks.astype(np.int64) if count is None else count.cumsum().searchsorted(ranks)
        self.bad_sample.append((times[chosen], pairs / len(ranks)))

    def _count_gaps(self, gaps: Floats, weights: Floats | None) -> None:
        within = gaps.clip(GAP_EDGES[0], GAP_EDGES[-2] * 1.1)
        bins = (8 * np.log10(within / GAP_EDGES[0])).astype(np.int64)
        self.gap_counts += np.bincount(bins, weights, len(self.gap_counts))
