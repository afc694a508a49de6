"""How long a repeater chain with memory takes to deliver a pair, with every link always active.

Times are in slots. The chain starts empty after each delivery, so deliveries are a renewal process.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qcalsim.scenario.protocol import Protocol

_SUMMED = 4096  # slots added one by one; later terms vary slowly enough to integrate
_RAREST = 1e-100  # a smaller chance is 0 in any run, and its square would underflow


@dataclass(frozen=True)
class Waiting:
    rate: float
    """Deliveries a slot in the long run: one over the mean waiting time."""
    lag: float = 0.0
    """The slots lost by starting empty: ``n`` slots, if many more, give ``rate · (n − lag)``."""
    exact: bool = True


def waiting(protocol: Protocol, chances: Sequence[float], swap: float, stores: bool) -> Waiting:
    """The wait on a chain whose links succeed with these ``chances`` a slot, and whose swaps
    succeed with chance ``swap``. ``stores`` is whether a pair can outlast its slot.

    Where no closed form is known, each half of the path is treated as one link. That can be out by
    a factor of several: good enough to compare paths, but not to predict a rate.
    """
    links = len(chances)
    if not stores:
        return Waiting(math.prod(chances) * swap ** (links - 1))
    if min(*chances, swap) < _RAREST:
        return Waiting(0.0)
    if links > 2 and swap == 1 and protocol.cutoff_slots is None:
        return slowest_link(tuple(sorted(chances)))
    parts = [Waiting(chance) for chance in chances]
    for join in protocol.joins(links):
        parts[join.low] = two_links(parts[join.low].rate, parts[join.node].rate, swap, join.cutoff)
    return parts[0] if links == 2 else Waiting(parts[0].rate, exact=False)


def two_links(one: float, other: float, swap: float, cutoff: int | None) -> Waiting:
    """The wait on two links, in either protocol. A try awaits a first pair, then the second."""
    if min(one, other, swap) < _RAREST:
        return Waiting(0.0)
    either = one + other - one * other
    # The wait for the second pair: the chance that it ends in time, its mean, its mean square,
    # and the part of its mean that comes from ending in time.
    met, mean, square, mean_met = one * other / either, 0.0, 0.0, 0.0
    for first, second in ((one, other), (other, one)):
        if second < 1:
            share = first * (1 - second) / either
            exponent = -math.inf if cutoff is None else cutoff * math.log1p(-second)
            in_time, wasted = -math.expm1(exponent), (cutoff or 0) * math.exp(exponent)
            wait = in_time / second
            met += share * in_time
            mean += share * wait
            square += share * (wait + 2 * ((1 - second) * wait - wasted) / second)
            mean_met += share * (wait - wasted)
    length = 1 / either + mean
    length_square = (2 - either) / either**2 + 2 * mean / either + square
    lag = (met / either + mean_met) / met - length_square / (2 * length) - 0.5
    return Waiting(min(swap * met / length, 1.0), lag)


@lru_cache(maxsize=1024)
def slowest_link(chances: tuple[float, ...]) -> Waiting:
    """The wait with perfect swaps and no cut-off: the longest of the links' geometric waits."""
    rates = [-math.log1p(-chance) for chance in chances if chance < 1]
    if not rates:
        return Waiting(1.0)
    slots, weights = np.arange(_SUMMED, dtype=float), np.ones(_SUMMED)
    horizon = (45 + math.log(len(rates))) / min(rates)
    if horizon > _SUMMED:
        edges = np.geomspace(_SUMMED - 0.5, horizon, 2 + int(4 * math.log(horizon / _SUMMED)))
        nodes, node_weights = np.polynomial.legendre.leggauss(12)
        half = np.diff(edges)[:, None] / 2
        slots = np.append(slots, edges[:-1, None] + half * (nodes + 1))
        weights = np.append(weights, half * node_weights)
    finished = np.ones_like(slots)
    for rate in rates:
        finished *= -np.expm1(-rate * slots)
    mean = float(weights @ (1 - finished))
    square = float(weights @ ((2 * slots + 1) * (1 - finished)))
    return Waiting(1 / mean, mean - square / (2 * mean) - 0.5)
