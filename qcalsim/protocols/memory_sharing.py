"""Round-robin sharing with memory: which of a link's memories a path has, and when."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from qcalsim.physics.link import Ends
from qcalsim.planning.groups import joined
from qcalsim.planning.sharing import EVERY_TURN, Turns, take_turns
from qcalsim.protocols.chain import Chain, even_parts

_WAITS_A_TURN = 10  # a turn ends on an unfinished delivery, so this loses about a twentieth
_LONGEST_TURN = 2**50  # slots


def share_memories(chains: Sequence[Chain], wait_slots: Sequence[float]) -> list[Turns]:
    """Share links' memories among paths that each take about ``wait_slots`` to deliver a pair.

    Where every link has enough, its memories are divided among its paths. Otherwise the paths
    take turns with all of them. Either way no path can hold what another is waiting for.
    """
    ends = [[link.ends for link in chain.links] for chain in chains]
    shares, rota = [EVERY_TURN] * len(chains), take_turns(ends)
    for group in joined(ends):
        if len(group) == 1:
            continue
        if divided := _divide_memories([chains[i] for i in group]):
            for i, memories in zip(group, divided, strict=True):
                shares[i] = Turns(memories=tuple(memories))
        else:
            slowest = max(wait_slots[i] for i in group)
            length = math.ceil(min(_WAITS_A_TURN * slowest, _LONGEST_TURN))
            for i in group:
                shares[i] = replace(rota[i], length=length)
    return shares


def _divide_memories(chains: Sequence[Chain]) -> list[list[int]] | None:
    """Give each path the memories that it needs, and spread the rest; None if too few."""
    counts = [list(chain.needed) for chain in chains]
    users: defaultdict[Ends, list[tuple[int, int]]] = defaultdict(list)
    for path, chain in enumerate(chains):
        for place, link in enumerate(chain.links):
            users[link.ends].append((path, place))
    for own in users.values():
        memories = max(chains[path].memories[place] for path, place in own)
        spare = memories - sum(counts[path][place] for path, place in own)
        if spare < 0:
            return None
        for (path, place), more in zip(own, even_parts(spare, len(own)), strict=True):
            counts[path][place] += more
    return counts
