"""Round-robin sharing: which attempts belong to which path."""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from qcalsim.basics.arrays import Ints
from qcalsim.physics.link import Link
from qcalsim.planning.groups import joined
from qcalsim.scenario.system import System


@dataclass(frozen=True)
class Turns:
    """A path owns attempt ``k`` if ``k % period`` is among its ``slots``."""

    period: int = 1
    slots: tuple[int, ...] = (0,)
    length: int = 1
    """With memory a turn lasts this many attempts, and ``k`` counts turns."""
    memories: tuple[int, ...] = ()
    """With memory, how many memories the path owns on each link; empty if it has them all."""

    @property
    def share(self) -> float:
        return len(self.slots) / self.period

    def before(self, attempt: int) -> int:
        """Return how many of the path's attempts come before the network's ``attempt``."""
        rounds, rest = divmod(attempt, self.period)
        return rounds * len(self.slots) + bisect_left(self.slots, rest)

    def attempt(self, own: int) -> int:
        """Return the network's number for the path's ``own``-th attempt."""
        rounds, rest = divmod(own, len(self.slots))
        return rounds * self.period + self.slots[rest]

    def all_before(self, attempts: Ints) -> Ints:
        if self.period == 1:
            return attempts
        rounds, rest = np.divmod(attempts, self.period)
        return rounds * len(self.slots) + np.searchsorted(self.slots, rest)

    def all_attempts(self, own: Ints) -> Ints:
        if self.period == 1:
            return own
        rounds, rest = np.divmod(own, len(self.slots))
        return rounds * self.period + np.array(self.slots)[rest]


EVERY_TURN = Turns()


def turns_of(system: System, paths: Sequence[Sequence[Link]]) -> list[Turns]:
    """Return each path's turns on its links. Without round-robin, a path has every turn."""
    if not system.takes_turns:
        return [EVERY_TURN] * len(paths)
    return system.protocol.share(system.scenario, paths)


def take_turns(paths: Sequence[Sequence[Hashable]]) -> list[Turns]:
    """Turns for paths, each given by its links, such that no link serves two in one attempt.

    A path needs all its links in the same attempt, so the links cannot each keep a rota of their
    own. Each path takes the first slot that is free on all its links. Slots still free then go to
    the paths that have fewest.
    """
    taken: defaultdict[Hashable, set[int]] = defaultdict(set)
    slots: list[list[int]] = [[] for _ in paths]

    def claim(path: int, slot: int) -> bool:
        if any(slot in taken[link] for link in paths[path]):
            return False
        for link in paths[path]:
            taken[link].add(slot)
        slots[path].append(slot)
        return True

    turns = [EVERY_TURN] * len(paths)
    for group in joined(paths):
        if len(group) == 1:
            continue
        period = 1 + max(next(slot for slot in count() if claim(path, slot)) for path in group)
        for slot in range(period):
            for path in sorted(group, key=lambda path: len(slots[path])):
                claim(path, slot)
        for path in group:
            turns[path] = Turns(period, tuple(sorted(slots[path])))
    return turns
