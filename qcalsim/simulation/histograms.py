"""Histograms of many paths at once."""

from __future__ import annotations

import numpy as np

from qcalsim.basics.arrays import Floats, Ints


class Histograms:
    """One histogram per path. Only bins in use are kept, since paths may be many."""

    def __init__(self, edges: Floats) -> None:
        self.edges = edges
        self._keys: list[Ints] = [np.empty(0, np.int64)]
        self._counts: list[Floats] = [np.empty(0)]
        self._unmerged = 0

    def add(self, path: int, counts: Floats) -> None:
        (bins,) = counts.nonzero()
        self._extend(bins + path * len(self.edges), counts[bins])

    def merge(self, other: Histograms) -> None:
        self._extend(np.concatenate(other._keys), np.concatenate(other._counts))

    def to_lists(self) -> list[list[float]]:
        return [np.concatenate(self._keys).tolist(), np.concatenate(self._counts).tolist()]

    def merge_lists(self, keys: list[int], counts: list[float]) -> None:
        self._extend(np.array(keys, np.int64), np.array(counts, float))

    def entries(self) -> tuple[Ints, Ints, Floats]:
        """The path, bin and count of every bin in use, in order."""
        keys, counts = self._packed()
        path, column = np.divmod(keys, len(self.edges))
        return path, column, counts

    def pooled(self) -> tuple[list[int], list[float]]:
        """The bins in use and their counts, over all paths together."""
        _, column, counts = self.entries()
        sums = np.bincount(column, counts)
        return sums.nonzero()[0].tolist(), sums[sums > 0].tolist()

    def dense(self, paths: int) -> Floats:
        table = np.zeros((paths, len(self.edges) - 1))
        path, column, counts = self.entries()
        table[path, column] = counts
        return table

    def _extend(self, keys: Ints, counts: Floats) -> None:
        self._keys.append(keys)
        self._counts.append(counts)
        self._unmerged += len(keys) + 20
        if self._unmerged > 20_000 + len(self._keys[0]):
            keys, counts = self._packed()
            self._keys, self._counts, self._unmerged = [keys], [counts], 0

    def _packed(self) -> tuple[Ints, Floats]:
        keys, place = np.unique(np.concatenate(self._keys), return_inverse=True)
        return keys, np.bincount(place, np.concatenate(self._counts), len(keys)).astype(float)
