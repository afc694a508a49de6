"""The share of a path's pairs that miss its threshold, when links stray from their mean curves.

A pair misses it when its links' losses add up to more than the path's budget. Links drift
independently, so the distribution of that sum is a convolution. Links on one clock have their ages
in common, and are convolved moment by moment.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.physics.cycle import Cycle
from qcalsim.physics.trace import evenly_spread
from qcalsim.theory.renewal import SteadyLink
from qcalsim.theory.scatter import Scatter

_LEVELS = 192  # bins that the budget is divided into
_AGES = 96  # ages sampled for a link, or for the links of one clock
_MOMENTS = 4096  # times in a clock's period from which those ages are chosen


class Ageing(NamedTuple):
    """A link that repeats a cycle. Times are in seconds."""

    scatter: Scatter
    activation: float
    period: float
    offset: float = 0.0
    clock: tuple[str, float] | None = None
    """The name and period of the clock that the link keeps in step with."""

    @classmethod
    def of(cls, cycle: Cycle, scatter: Scatter, duration: float) -> Ageing:
        """Describe a cycle. A link that never calibrates ages over a run of ``duration``."""
        offset = cycle.offset or 0.0
        if math.isinf(cycle.activation_time):
            return cls(scatter, math.inf, math.inf, offset, ("never calibrates", duration))
        times = cycle.activation_time, cycle.period
        if cycle.clock:
            return cls(scatter, *times, offset, (cycle.clock.name, cycle.clock.period or duration))
        if cycle.offset is not None:
            return cls(scatter, *times, offset, ("given offsets", duration))
        return cls(scatter, *times)


def share_below(
    links: Sequence[Ageing | SteadyLink], budget: float, other_losses: Floats | None = None
) -> float:
    """The share of pairs whose losses add up to more than ``budget``, counted from fresh links.
    ``other_losses`` is a sample of a pair's losses from other causes, such as storage."""
    if math.isinf(budget):
        return 0.0
    budget += sum((x.scatter if isinstance(x, Ageing) else x).headroom for x in links)
    if budget <= 0:
        return 1.0
    in_step = defaultdict(list)
    parts = []
    for link in links:
        if isinstance(link, SteadyLink):
            parts.append(np.diff(link.within(_edges(budget)), prepend=0.0))
        elif link.clock:
            in_step[link.clock].append(link)
        else:
            parts.append(_chances((link,), budget))
    parts += [_chances(tuple(together), budget) for together in in_step.values()]
    if other_losses is not None:
        shares = np.sort(other_losses).searchsorted(_edges(budget)) / len(other_losses)
        parts.append(np.diff(shares, prepend=0.0))
    total = parts[0]
    for part in parts[1:]:
        total = np.convolve(total, part)[: _LEVELS + 1]
    return max(round(1 - float(total.sum() - total[-1] / 2), 7), 0.0)


def _edges(budget: float) -> Floats:
    """The upper edges of the bins that round a loss to a multiple of ``budget / _LEVELS``."""
    return (np.arange(_LEVELS + 1, dtype=np.float64) + 0.5) * (budget / _LEVELS)


@lru_cache(maxsize=16_384)
def _chances(links: tuple[Ageing, ...], budget: float) -> Floats:
    """The chance of each rounded sum of these links' losses, over the time that all are active."""
    total, *others = (
        np.diff(link.scatter.within(ages, _edges(budget)), prepend=0.0)
        for link, ages in zip(links, _ages(links), strict=True)
    )
    for own in others:
        product = np.fft.rfft(total, 512) * np.fft.rfft(own, 512)
        total = np.fft.irfft(product)[:, : _LEVELS + 1]
    return total.mean(axis=0)  # type: ignore[no-any-return]


def _ages(links: Sequence[Ageing]) -> Floats:
    """The links' ages, a row each, at moments spread evenly over the time that all are active."""
    if len(links) == 1 and links[0].activation < math.inf:
        return links[0].activation * (np.arange(_AGES)[None] + 0.5) / _AGES
    assert links[0].clock
    moments = links[0].clock[1] * evenly_spread(_MOMENTS)
    ages = np.array([np.fmod(moments + link.offset, link.period) for link in links])
    active = ([link.activation for link in links] > ages.T).all(axis=1)
    ages = ages[:, active] if active.any() else 0 * ages
    ages = ages[:, ages.sum(axis=0).argsort()]
    return ages[:, ((np.arange(_AGES) + 0.5) * ages.shape[1] / _AGES).astype(np.int64)]
