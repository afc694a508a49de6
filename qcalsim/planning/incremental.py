"""MIN and GRO kept up to date as paths come and go, at a cost that follows the change alone."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from qcalsim.planning.allocators.qlo import path_optimum
from qcalsim.planning.allocators.rules import ref, spend_spare
from qcalsim.planning.problem import Path, Problem
from qcalsim.scenario.system import System


class Incremental:
    """``activation`` is always exactly what the allocator gives for the paths last passed in."""

    def __init__(self, system: System, spends: bool) -> None:
        """``spends`` chooses GRO over MIN."""
        self._problem, self._spends = Problem(system, ()), spends
        self._caps = ref(self._problem)
        self._least, self.activation = self._caps.copy(), self._caps.copy()
        self._paths: dict[int, Path] = {}
        self._claims: defaultdict[int, dict[int, float]] = defaultdict(dict)

    def update(self, paths: Sequence[Path]) -> set[int]:
        """Returns the links whose activation time may have changed."""
        old, new = self._paths, {path.index: path for path in paths}
        self._paths, claims, users = new, self._claims, self._problem.users
        touched: set[int] = set()
        for index in [index for index, path in old.items() if new.get(index) is not path]:
            touched.update(old[index].links)
            for i in old[index].links:
                del claims[i][index]
        affected = {index for index, path in new.items() if old.get(index) is not path}
        for index in affected:
            path = new[index]
            touched.update(path.links)
            for i, time in zip(path.links, path_optimum(self._problem, path), strict=True):
                claims[i][index] = time

        for i in touched:
            own = claims[i]
            least = min((self._caps[i], *own.values()))
            if least != self._least[i] or 1 in (users[i], len(own)):
                affected.update(own)
            self.activation[i] = self._least[i] = least
            users[i] = len(own)
        for index in affected if self._spends else ():
            path = new[index]
            if alone := [i for i in path.links if users[i] == 1]:
                for i in alone:
                    self.activation[i] = self._least[i]
                spend_spare(self._problem, path, self.activation)
                touched.update(alone)
        return touched
