"""What a run counts. The statistics of two requests, or of two replications, add up with ``+``."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import NamedTuple


@dataclass(frozen=True, slots=True)
class PathStatistics:
    """What one demand got. Every measure of a path is worked out from these."""

    pairs: float = 0
    """Pairs delivered."""
    below_threshold: float = 0
    """Pairs delivered with a fidelity under the demand's `min_fidelity`."""
    attempts: float = 0
    """Attempts made with every link active."""
    up_ticks: float = 0
    """Nanoseconds with every link active."""
    requested_ticks: float = 0
    """Nanoseconds for which the demand was present."""
    fidelity_sum: float = 0.0
    """The sum of the pairs' fidelities."""
    x_error_excess: float = 0.0
    z_error_excess: float = 0.0
    """The sums of the pairs' X and Z error rates, less those of Werner states of equal fidelity."""
    lowest_fidelity: float = math.inf
    highest_fidelity: float = 0.0
    """The best fidelity among pairs reported one by one, as all are under protocols with memory."""
    longest_outage_ticks: float = 0
    """The longest spell without every link active."""
    gaps: float = 0
    """How many waits there were between one delivery and the next."""
    gap_seconds: float = 0.0
    """The total length of the waits between deliveries."""
    own_turns_pairs: float = 0.0
    """Under round-robin, the pairs that the path's own turns would give on average."""
    other_turns_pairs: float = 0.0
    """Under round-robin, the mean pairs that other paths' turns would give while this one is up."""

    # How many requests had each outcome.
    completed: float = 0
    expired: float = 0
    unfinished: float = 0
    infeasible: float = 0
    unreachable: float = 0
    started: float = 0
    """Requests that got a first pair."""
    waiting_seconds: float = 0.0
    """The sum of the requests' waits for their first pair."""
    completion_seconds: float = 0.0
    """The sum of the times that completed requests took."""

    counts: Mapping[str, float] = field(default_factory=dict)
    """What each of your own measures has counted, by its name."""

    @property
    def good_pairs(self) -> float:
        """Pairs at or above the threshold."""
        return self.pairs - self.below_threshold

    @property
    def requests(self) -> float:
        """Requests of any outcome."""
        return self.completed + self.expired + self.unfinished + self.infeasible + self.unreachable

    def __add__(self, other: PathStatistics) -> PathStatistics:
        sums = {name: getattr(self, name) + getattr(other, name) for name in SUMS}
        lowest = {name: min(getattr(self, name), getattr(other, name)) for name in LOWEST}
        highest = {name: max(getattr(self, name), getattr(other, name)) for name in HIGHEST}
        names = {**self.counts, **other.counts}
        counts = {name: self.counts.get(name, 0.0) + other.counts.get(name, 0.0) for name in names}
        return PathStatistics(**sums, **lowest, **highest, counts=counts)


FIELDS = tuple(each.name for each in fields(PathStatistics) if each.name != "counts")
LOWEST = ("lowest_fidelity",)
HIGHEST = ("highest_fidelity", "longest_outage_ticks")
SUMS = tuple(name for name in FIELDS if name not in LOWEST + HIGHEST)
NOTHING = PathStatistics()


@dataclass(frozen=True)
class LinkStatistics:
    """What one link did. Times are in seconds."""

    calibrations: float = 0
    failed_calibrations: float = 0
    probes: float = 0
    time_active: float = 0.0
    time_calibrating: float = 0.0
    time_waiting: float = 0.0
    """The time in a queue, waiting for a retry, or being probed."""
    time_failed: float = 0.0

    def __add__(self, other: LinkStatistics) -> LinkStatistics:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return LinkStatistics(*(own + theirs for own, theirs in pairs))


class RequestRecord(NamedTuple):
    """What became of one request. Times are in seconds, and NaN where there is none."""

    path: int
    number: int
    arrival: float
    end: float
    outcome: int
    """The index of the outcome in ``OUTCOMES``."""
    pairs: int
    below_threshold: int
    waiting_time: float
    completion_time: float
    reroutes: int
