"""The worst pair that a chain of repeaters can deliver, and how much drift a threshold allows."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qcalsim.physics.bell import BellDiagonal, purified, swapped
from qcalsim.physics.werner import to_werner
from qcalsim.protocols.chain import Chain
from qcalsim.scenario.protocol import middle

_MOST_LOSS = 40.0  # a loss that leaves any pair fully mixed


def longest_storage(chain: Chain) -> float:
    """A bound on the slots from the making of any part of a pair to its delivery."""
    links = len(chain.links)
    steps = links - 1 + sum(chain.keys.purify or ())
    cutoffs = [chain.cutoff(n) for n in range(1, links + 1)] if steps else [0]
    if None in cutoffs:
        return math.inf
    each = max(cutoff or 0 for cutoff in cutoffs) + chain.node_delays[-1]
    return (max(chain.herald) + steps * each) / chain.slot


def has_worst_case(chain: Chain) -> bool:
    waits = len(chain.links) > 1 or chain.purifies
    return not (waits and chain.cutoff(1) is None and chain.depolarising + chain.dephasing)


def delivered(chain: Chain, losses: Sequence[float], waits: bool) -> BellDiagonal:
    """Return the pair from links whose ``ln(werner)`` has fallen by ``losses``. With ``waits``,
    pairs are stored as long as the cut-off allows; without, only as long as they must be."""

    def stored(pair: BellDiagonal, moments: int) -> BellDiagonal:
        slots = moments / chain.slot
        return pair.faded(chain.depolarising * slots, chain.dephasing * slots)

    def wait(links: int) -> int:
        return (chain.cutoff(links) or 0) if waits else 0

    def segment(low: int, high: int) -> BellDiagonal:
        if high - low == 1:
            new = BellDiagonal.from_werner(chain.links[low].curve.fresh * math.exp(-losses[low]))
            pair = stored(new, chain.herald[low])
        else:
            node = middle(low, high)
            pair = swapped([segment(low, node), segment(node, high)], chain.swap.quality)
            pair = stored(pair, wait(high - low) + chain.signalling_delay(low, node, node, high))
        for _ in range(chain.rounds(high - low)):
            _, pair = purified(pair, stored(pair, wait(high - low)), chain.gates, chain.twirls)
            pair = stored(pair, chain.signalling_delay(low, low, high, high))
        return pair

    links = len(chain.links)
    if chain.nested or links == 1:
        return segment(0, links)
    # Under swap-asap no part is older than the cut-off, and parts that touch are joined at once,
    # unless one of them is waiting for a message.
    whole = swapped([segment(i, i + 1) for i in range(links)], chain.swap.quality)
    parts = links if chain.node_delays[-1] else (links + 1) // 2
    if not waits:
        return stored(whole, min(chain.signalling_delay(0, n, n, links) for n in range(1, links)))
    return stored(whole, parts * wait(links) + chain.signalling_delay(0, 1, links - 1, links))


def room(chain: Chain, shape: Sequence[float], threshold: float, waits: bool) -> float:
    """The factor on the losses ``shape`` at which the worst pair just keeps the threshold. It is
    negative if fresh links miss that, and infinite if no loss of this shape would."""
    from scipy.optimize import brentq

    def margin(factor: float) -> float:
        losses = [factor * share for share in shape]
        return delivered(chain, losses, waits).werner - to_werner(threshold)

    if margin(0.0) <= 0:
        return margin(0.0)
    most = _MOST_LOSS / max(shape)
    return brentq(margin, 0.0, most, xtol=1e-15) if margin(most) < 0 else math.inf
