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
GAP_EDGES = np.logspace(-12, 9, 21 * 8 + 1) * (1 - 1e-4)  # so no round gap falls on an edge
_BAD_SAMPLE = 64  # the most pairs below threshold that are sampled from one report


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
    """How many gaps each of ``inner_gaps`` stands for."""


@dataclass
class Tally:
    """What one request has got so far. A protocol reports to it with ``add_pairs``."""

    threshold: float = 0.0
    keep: bool = False
    """Whether to list every pair in ``log``."""
    measures: Sequence[Measure] = ()
    """The user's own measures that count something in each pair."""
    counts: dict[str, float] = field(default_factory=dict)
    """The sum that each of ``measures`` has counted, by name."""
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
    """The best fidelity among pairs reported one by one, as all are under protocols with memory."""
    first_time: float = math.nan
    last_time: float = math.nan
    fidelity_counts: Floats = field(default_factory=lambda: np.zeros(len(FIDELITY_EDGES) - 1))
    gap_counts: Floats = field(default_factory=lambda: np.zeros(len(GAP_EDGES) - 1))
    log: list[tuple[Floats, Floats]] = field(default_factory=list)
    """Times and fidelities of every pair, if ``keep``."""
    marks: list[tuple[Floats, Floats, Ints]] | None = None
    """Times, fidelities and counts for the timeline, while one is being recorded."""
    own_turns_pairs: float = 0.0
    """Under round-robin, the pairs that the path's own turns would give on average."""
    other_turns_pairs: float = 0.0
    """Under round-robin, the mean pairs that other paths' turns would give while this one is up."""
    up_until: int = 0
    """The tick at which the path was last up, or else at which the request arrived."""
    bad_sample: list[tuple[Floats, float]] = field(default_factory=list)
    """The times of a sample of the pairs below threshold since the recorder last collected, and how
    many pairs each time stands for."""

    @property
    def wants_every_pair(self) -> bool:
        """Whether an engine must report pairs one by one, and not in bursts."""
        return self.keep or bool(self.measures)

    def add_pairs(self, times: ArrayLike, fidelities: ArrayLike) -> None:
        """Report pairs one by one, in order of their ``times``, which are in seconds."""
        times, fidelity = np.asarray(times, float), np.asarray(fidelities, float)
        if times.shape != fidelity.shape or times.ndim != 1:
            cause = "add_pairs takes a list of times and a fidelity for each"
            raise InputError(cause, ("protocol",))
        if self.keep:
            self.log.append((times, fidelity))
        if not len(times):
            return
        for measure in self.measures:
            counted = measure.count(times, fidelity)
            if not isinstance(counted, int | float | np.number | np.bool_):
                cause = f"count() of {measure.name} must return one number, not {shown(counted)}"
                raise InputError(cause, ("measures",))
            self.counts[measure.name] = self.counts.get(measure.name, 0.0) + float(counted)
        self.highest_fidelity = float(fidelity.max(initial=self.highest_fidelity))
        self.add_times(times, times, times[:0], times[:0])
        self.add_fidelities(times, None, fidelity, fidelity)

    def add_correlations(self, werner: float, x: float, z: float) -> None:
        """Report pairs that are not Werner states, by the sums of their Werner parameters and of
        their correlations in X and in Z."""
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
        """Report when groups of pairs began and ended. This is half of ``add_bursts``."""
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
        """Report the fidelities of the pairs given to ``add_times``, in any groups that each lie in
        one histogram bin. With no ``count``, each group is one pair."""
        self.pairs += len(times) if count is None else int(count.sum())
        worst = float(lowest.min())
        if not (worst >= -1e-9 and self.highest_fidelity <= 1 + 1e-9):
            raise InputError("it delivered a pair with a fidelity outside 0 to 1", ("protocol",))
        if worst < self.threshold - ROUNDING:
            below = lowest < self.threshold - ROUNDING
            self._add_bad(times[below], None if count is None else count[below])
        self.fidelity_sum += float(sums.sum())
        self.lowest_fidelity = min(self.lowest_fidelity, worst)
        bins = len(self.fidelity_counts)
        in_bin = ((lowest + ROUNDING) * bins).clip(0, bins - 1).astype(np.int64)
        self.fidelity_counts += np.bincount(in_bin, count, bins)
        if self.marks is not None:
            sizes = np.ones(len(times), np.int64) if count is None else count
            self.marks.append((times, lowest, sizes))

    def add_uptime(self, start: Ints, end: Ints, until: int) -> None:
        """Report the spans, up to tick ``until``, in which every link was active."""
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
