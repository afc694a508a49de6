"""The measured rate of a repeater chain that never calibrates, where no formula gives it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from qcalsim.basics.arrays import Floats

_Z_95 = 1.96
_BATCHES = 50  # equal parts of a run, whose counts stand in for waits that are not independent
_ENOUGH_FOR_MOMENTS = 100  # deliveries; fewer are taken for a Poisson count


@dataclass(frozen=True, eq=False)
class MeasuredRate:
    """One long run of a chain whose links are always active. Times are in slots."""

    slots: float
    """The length of the run."""
    deliveries: Floats = field(repr=False)
    """How many slots had passed at each delivery."""
    independent: bool = True
    """Whether the chain starts empty after each delivery, so that the waits are independent."""

    @property
    def per_slot(self) -> float:
        return len(self.deliveries) / self.slots

    @cached_property
    def interval(self) -> tuple[float, float]:
        """The 95% interval of ``per_slot``."""
        from scipy.special import gammaincinv

        count = len(self.deliveries)
        if count < _ENOUGH_FOR_MOMENTS:
            low = float(gammaincinv(count, 0.025)) if count else 0.0
            return low / self.slots, float(gammaincinv(count + 1, 0.975)) / self.slots
        parts = self._waits if self.independent else np.histogram(self.deliveries, _BATCHES)[0]
        # One more pair may be on its way as the run ends.
        half = _Z_95 * float(parts.std() / parts.mean()) / math.sqrt(len(parts)) + 1 / count
        return self.per_slot * (1 - half), self.per_slot * (1 + half)

    def relative_error(self) -> float:
        return self.interval[1] / self.per_slot - 1 if self.per_slot else math.inf

    @cached_property
    def lag(self) -> float:
        """The slots lost by starting with empty memories: a run of ``n`` slots, far more than the
        lag, gives ``rate · (n − lag)`` deliveries."""
        if len(self.deliveries) < _ENOUGH_FOR_MOMENTS or not self.independent:
            return 0.0
        mean, square = float(self._waits.mean()), float((self._waits**2).mean())
        lag = mean - square / (2 * mean) - 0.5
        return lag if lag > 3 * mean / math.sqrt(len(self._waits)) else 0.0  # else it is noise

    def share_within(self, slots: float) -> float:
        """The deliveries in the first ``slots`` from empty, as a share of the long-run rate's."""
        starts = np.append(0.0, self.deliveries)
        starts = starts[starts + slots <= self.slots]
        counts = self.deliveries.searchsorted(starts + slots, "right") - np.arange(len(starts))
        return float(counts.mean()) / (self.per_slot * slots)

    @cached_property
    def _waits(self) -> Floats:
        return np.diff(self.deliveries, prepend=0.0)
