"""The `[[demands]]` table."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from qcalsim.basics.fields import (
    Count,
    Name,
    NonNegative,
    Period,
    Positive,
    Probability,
    Section,
    Time,
)


class Demand(Section):
    """`[[demands]]`: two nodes that want entangled pairs."""

    source: Name
    """One end."""
    destination: Name
    """The other end."""
    min_fidelity: Probability | None = None
    """The threshold that every delivered pair should meet."""
    max_below_threshold: Annotated[Probability, Field(gt=0, lt=1)] | None = None
    """Under random drift, plan so that at most this share of pairs misses `min_fidelity` (default:
    plan on the mean curve)."""
    route: tuple[Name, ...] | None = None
    """The nodes from source to destination. By default, the shortest path."""
    weight: Annotated[Positive, Field(ge=1e-9, le=1e9)] | None = None
    """How much this demand counts in the objective of `num` (default 1)."""
    min_rate: NonNegative | None = None
    """Pairs a second that `num` must plan for this demand, if it can (default 0)."""
    start: Time | None = None
    """When the request arrives, in seconds (default 0)."""
    stop: Time | None = None
    """When it leaves, in seconds (default: never)."""
    pairs: Count | None = None
    """It ends once this many pairs are delivered (default: no limit)."""
    arrival_rate: Positive | None = None
    """Makes it a stream of requests, arriving at random between `start` and `stop`: the mean
    number a second."""
    holding_time: Period | None = None
    """With `arrival_rate`: the mean seconds that a request stays (default: until it has its
    pairs)."""

    @property
    def is_request(self) -> bool:
        """Whether it comes or goes during a run."""
        return bool(self.start or self.pairs or self.arrival_rate) or self.stop is not None

    @property
    def is_scripted(self) -> bool:
        """Whether it comes and goes at times that are known beforehand."""
        return not (self.pairs or self.arrival_rate)

    def seconds_wanted(self, duration: float) -> float:
        """The time between its start and its stop, in a run of ``duration``."""
        return max(min(self.stop or duration, duration) - (self.start or 0.0), 0.0)

    def expected_requests(self, duration: float) -> float:
        """How many requests it makes, on average, in a run of ``duration``."""
        return self.arrival_rate * self.seconds_wanted(duration) if self.arrival_rate else 1
