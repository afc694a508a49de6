"""MIN and GRO, updated as paths come and go, at a cost that depends only on what changed."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from qcalsim.planning.allocators.qlo import path_optimum
from qcalsim.planning.allocators.rules import ref, spend_spare
from qcalsim.planning.problem import Path, Problem
from qcalsim.scenario.system import System


class Incremental:
    """Keeps ``activation`` exactly equal to the allocator's answer for the latest paths."""

    def __init__(self, system: System, spends: bool) -> None:
        """``spends`` chooses GRO over MIN."""
        self._problem, self._spends = Problem(system, ()), spends
        self._caps = ref(self._problem)
        self._min_times, self.activation = self._caps.copy(), self._caps.copy()
        self._paths: dict[int, Path] = {}
        self._qlo_times: defaultdict[int, dict[int, float]] = defaultdict(dict)

    def update(self, paths: Sequence[Path]) -> set[int]:
        """Take the current paths, and return the links whose activation time may have changed."""
        old, new = self._paths, {path.index: path for path in paths}
        self._paths, qlo_times, users = new, self._qlo_times, self._problem.users
        touched: set[int] = set()
        for index in [index for index, path in old.items() if new.get(index) is not path]:
            touched.update(old[index].links)
            for i in old[index].links:
                del qlo_times[i][index]
        affected = {index for index, path in new.items() if old.get(index) is not path}
        for index in affected:
            path = new[index]
            touched.update(path.links)
            for i, time in zip(path.links, path_optimum(self._problem, path), strict=True):
                qlo_times[i][index] = time

        for i in touched:
            own = qlo_times[i]
            least = min((self._caps[i], *own.values()))
            if least != self._min_times[i] or 1 in (users[i], len(own)):
                affected.update(own)
            self.activation[i] = self._min_times[i] = least
            users[i] = len(own)
        if not self._spends:
            return touched
        for index in affected:
            path = new[index]
            if alone := [i for i in path.links if users[i] == 1]:
                for i in alone:
                    self.activation[i] = self._min_times[i]
                spend_spare(self._problem, path, self.activation)
                touched.update(alone)
        return touched
