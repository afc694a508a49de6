"""What each demand got, and what became of each request. Tallies are folded in as requests end."""

from __future__ import annotations

import math

from qcalsim.basics.arrays import Floats
from qcalsim.basics.ticks import TICKS_PER_SECOND
from qcalsim.simulation.histograms import Histograms
from qcalsim.simulation.requests import COMPLETED, EXPIRED, OUTCOMES, Request
from qcalsim.simulation.statistics import NOTHING, PathStatistics, RequestRecord
from qcalsim.simulation.tally import FIDELITY_EDGES, GAP_EDGES, Tally


class Ledger:
    def __init__(self, demands: int) -> None:
        self.paths = [NOTHING] * demands
        self.requests: list[RequestRecord] = []
        self.fidelity, self.gaps = Histograms(FIDELITY_EDGES), Histograms(GAP_EDGES)
        self.log: list[tuple[int, Floats, Floats]] = []
        """The path, times and fidelities of each report of pairs, if every pair is recorded."""

    def close(self, request: Request, now: int) -> None:
        """Add a request whose deliveries are all counted. If still open, it ends at ``now``."""
        tally, index = request.tally or Tally(), request.index
        record = _record(request, tally) if request.demand.is_request else None
        if record:
            self.requests.append(record)
        present_ticks = (now if request.end is None else request.end) - request.arrival
        statistics, before = _statistics(tally, present_ticks, record), self.paths[index]
        self.paths[index] = statistics if before is NOTHING else before + statistics
        if tally.pairs:
            self.fidelity.add(index, tally.fidelity_counts)
            self.gaps.add(index, tally.gap_counts)
        self.log += [(index, times, fidelity) for times, fidelity in tally.log]


def _statistics(tally: Tally, present_ticks: int, record: RequestRecord | None) -> PathStatistics:
    request_fields: dict[str, float] = {}
    if record:
        request_fields[OUTCOMES[record.outcome]] = 1
        if tally.pairs:
            request_fields |= {"started": 1, "waiting_seconds": record.waiting_time}
        if record.outcome == COMPLETED:
            request_fields["completion_seconds"] = record.completion_time
    return PathStatistics(
        pairs=tally.pairs,
        below_threshold=tally.below_threshold,
        attempts=tally.attempts,
        up_ticks=tally.up,
        requested_ticks=present_ticks,
        fidelity_sum=tally.fidelity_sum,
        x_error_excess=tally.x_error_excess,
        z_error_excess=tally.z_error_excess,
        lowest_fidelity=tally.lowest_fidelity,
        highest_fidelity=tally.highest_fidelity,
        longest_outage_ticks=tally.longest_outage,
        gaps=max(tally.pairs - 1, 0),
        gap_seconds=tally.last_time - tally.first_time if tally.pairs else 0.0,
        own_turns_pairs=tally.own_turns_pairs,
        other_turns_pairs=tally.other_turns_pairs,
        counts=dict(tally.counts),
        **request_fields,
    )


def _record(request: Request, tally: Tally) -> RequestRecord:
    arrival, outcome = request.arrival / TICKS_PER_SECOND, request.outcome
    end = math.nan if request.end is None else request.end / TICKS_PER_SECOND
    if outcome == COMPLETED and request.demand.pairs:
        end = tally.last_time
    elif outcome == EXPIRED and not request.demand.pairs and tally.pairs:
        outcome = COMPLETED  # it asked for no number of pairs, and got some
    return RequestRecord(
        path=request.index,
        number=request.number,
        arrival=arrival,
        end=end,
        outcome=outcome,
        pairs=tally.pairs,
        below_threshold=tally.below_threshold,
        waiting_time=round(tally.first_time - arrival, 9),
        completion_time=round(end - arrival, 9) if outcome == COMPLETED else math.nan,
        reroutes=request.reroutes,
    )
