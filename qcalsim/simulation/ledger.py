"""What each demand got, and what became of each request. Tallies are folded in as requests end."""

from __future__ import annotations

import math
from operator import add, attrgetter

import numpy as np

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.basics.ticks import TICKS_PER_SECOND
from qcalsim.simulation.requests import COMPLETED, EXPIRED, OUTCOMES, Request
from qcalsim.simulation.tally import FIDELITY_EDGES, GAP_EDGES, Tally

_SUMS = ("pairs", "below_threshold", "attempts", "up", "fidelity_sum", "expected", "forgone")
_sums = attrgetter(*_SUMS)
MEASURES = (
    *(*_SUMS, "requested", "gaps", "gap_time"),
    *(*OUTCOMES, "started", "waiting_sum", "completion_sum"),
    *("longest_outage", "lowest_fidelity"),
)
"""A demand's figures. ``up``, ``requested`` and ``longest_outage`` are in ticks."""
_OUTCOME, _STARTED, _WAITING, _COMPLETION = map(
    MEASURES.index, (OUTCOMES[0], "started", "waiting_sum", "completion_sum")
)
REQUEST_FIELDS = (
    *("path", "number", "arrival", "end", "outcome", "pairs", "below_threshold"),
    *("waiting_time", "completion_time", "reroutes"),
)


class Histograms:
    """One histogram per path. Only bins in use are kept, since paths may be many."""

    def __init__(self, edges: Floats) -> None:
        self.edges = edges
        self._keys: list[Ints] = [np.empty(0, np.int64)]
        self._counts: list[Floats] = [np.empty(0)]
        self._loose = 0

    def add(self, path: int, counts: Floats) -> None:
        (bins,) = counts.nonzero()
        self._extend(bins + path * len(self.edges), counts[bins])

    def merge(self, other: Histograms) -> None:
        self._extend(np.concatenate(other._keys), np.concatenate(other._counts))

    def to_lists(self) -> list[list[float]]:
        return [np.concatenate(self._keys).tolist(), np.concatenate(self._counts).tolist()]

    def merge_lists(self, keys: list[int], counts: list[float]) -> None:
        self._extend(np.array(keys, np.int64), np.array(counts, float))

    def entries(self) -> tuple[Ints, Ints, Floats]:
        """The path, bin and count of every bin in use, in order."""
        keys, counts = self._packed()
        path, column = np.divmod(keys, len(self.edges))
        return path, column, counts

    def pooled(self) -> tuple[list[int], list[float]]:
        """The bins in use and their counts, over all paths together."""
        _, column, counts = self.entries()
        sums = np.bincount(column, counts)
        return sums.nonzero()[0].tolist(), sums[sums > 0].tolist()

    def dense(self, paths: int) -> Floats:
        table = np.zeros((paths, len(self.edges) - 1))
        path, column, counts = self.entries()
        table[path, column] = counts
        return table

    def _extend(self, keys: Ints, counts: Floats) -> None:
        self._keys.append(keys)
        self._counts.append(counts)
        self._loose += len(keys) + 20
        if self._loose > 20_000 + len(self._keys[0]):
            keys, counts = self._packed()
            self._keys, self._counts, self._loose = [keys], [counts], 0

    def _packed(self) -> tuple[Ints, Floats]:
        keys, place = np.unique(np.concatenate(self._keys), return_inverse=True)
        return keys, np.bincount(place, np.concatenate(self._counts), len(keys)).astype(float)


class Ledger:
    def __init__(self, demands: int) -> None:
        self.rows = [[0.0] * (len(MEASURES) - 1) + [math.inf] for _ in range(demands)]
        """``MEASURES`` for each demand."""
        self.requests: list[tuple[float, ...]] = []
        """``REQUEST_FIELDS`` for each request, in seconds."""
        self.fidelity, self.gaps = Histograms(FIDELITY_EDGES), Histograms(GAP_EDGES)
        self.highest_fidelity = [0.0] * demands
        self.log: list[tuple[int, Floats, Floats]] = []

    def close(self, request: Request, now: int) -> None:
        """Take in a request whose deliveries are all counted. The run ends at ``now``, if it has
        not ended before."""
        tally, index = request.tally or Tally(), request.index
        end = now if request.end is None else request.end
        row = self.rows[index]
        spanned = (tally.pairs - 1, tally.last_time - tally.first_time) if tally.pairs else (0, 0)
        values = (*_sums(tally), end - request.arrival, *spanned)
        row[: len(values)] = map(add, row, values)
        row[-2:] = max(row[-2], tally.longest_outage), min(row[-1], tally.lowest_fidelity)
        if tally.pairs:
            self.highest_fidelity[index] = max(self.highest_fidelity[index], tally.highest_fidelity)
            self.fidelity.add(index, tally.fidelity_counts)
            self.gaps.add(index, tally.gap_counts)
        self.log += [(index, times, fidelity) for times, fidelity in tally.log]
        if request.demand.is_request:
            story = _story(request, tally)
            self.requests.append(story)
            outcome, wait, taken = int(story[4]), story[7], story[8]
            row[_OUTCOME + outcome] += 1
            if tally.pairs:
                row[_STARTED] += 1
                row[_WAITING] += wait
            if outcome == COMPLETED:
                row[_COMPLETION] += taken


def _story(request: Request, tally: Tally) -> tuple[float, ...]:
    arrival, outcome = request.arrival / TICKS_PER_SECOND, request.outcome
    end = math.nan if request.end is None else request.end / TICKS_PER_SECOND
    if outcome == COMPLETED and request.demand.pairs:
        end = tally.last_time
    elif outcome == EXPIRED and not request.demand.pairs and tally.pairs:
        outcome = COMPLETED
    taken = round(end - arrival, 9) if outcome == COMPLETED else math.nan
    counts = tally.pairs, tally.below_threshold
    wait = round(tally.first_time - arrival, 9)
    place = request.index, request.number
    return *place, arrival, end, outcome, *counts, wait, taken, request.reroutes
