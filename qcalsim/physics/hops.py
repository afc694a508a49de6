"""A path's hops, which make pairs and swap, apart from the calibrated parts that it depends on.

A list of a path's parts begins with its links, from source to destination. Its routines follow.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from qcalsim.physics.link import Link


def count_hops(parts: Sequence[Link]) -> int:
    if not parts or not parts[-1].routine:
        return len(parts)
    return sum(not part.routine for part in parts)


def hop_of_each(parts: Sequence[Link]) -> list[int]:
    """The hop whose pairs each part's drift spoils. A node's routine counts once on a path, so it
    goes to the first hop that it stops."""
    place = {hop.ends: i for i, hop in enumerate(parts[: count_hops(parts)])}
    return [min(place[ends] for ends in part.stops if ends in place) for part in parts]


def hops_of(parts: Sequence[Link]) -> list[Link]:
    """The links as a protocol sees them. Each is as much less fresh as its routines start below a
    fidelity of 1."""
    hops = list(parts[: count_hops(parts)])
    if any(part.curve.fresh != 1 for part in parts[len(hops) :]):
        for part, i in list(zip(parts, hop_of_each(parts), strict=True))[len(hops) :]:
            hops[i] = _less_fresh(hops[i], part.curve.fresh)
    return hops


def losses_by_hop(parts: Sequence[Link], losses: Sequence[float]) -> list[float]:
    """Add up the parts' losses of ``ln(werner)`` on each hop."""
    if (hops := count_hops(parts)) == len(parts):
        return list(losses)
    placed = list(zip(hop_of_each(parts), losses, strict=True))
    return [math.fsum(loss for i, loss in placed if i == hop) for hop in range(hops)]


@lru_cache(maxsize=4096)
def _less_fresh(link: Link, factor: float) -> Link:
    return replace(link, curve=replace(link.curve, residual=link.curve.residual * factor))
