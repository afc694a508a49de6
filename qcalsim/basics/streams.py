"""Random streams keyed by name, so that no draw depends on order, workers or the allocator."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np


class Streams:
    def __init__(self, *root: object) -> None:
        self._root = json.dumps(root)

    def child(self, name: str) -> Streams:
        """Another set of streams, independent of these."""
        return Streams(self._root, name)

    def number(self, *name: object) -> int:
        """128 random bits that depend only on the root and ``name``."""
        text = self._root + json.dumps(name)
        return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=16).digest())

    def uniform(self, *name: object) -> float:
        """One draw from [0, 1)."""
        return (self.number(*name) >> 75) / 2**53

    def phase(self, stream: tuple[str, ...]) -> float:
        """The share of its cycle at which a link starts."""
        return self.uniform("offset", *stream)

    def generator(self, *name: object) -> np.random.Generator:
        return np.random.Generator(np.random.PCG64(self.number(*name)))


@dataclass(frozen=True)
class PhaseLattice:
    """Spreads the links' phases evenly over each group of ``size`` replications. The groups are
    independent of each other. ``theory/lattice.py`` has the method, and chooses the steps."""

    size: int
    steps: Mapping[tuple[str, ...], int]

    def streams(self, seed: int, replication: int) -> Streams:
        """Those of any run's replication, but for the phases."""
        return _OnLattice(seed, replication, self)


class _OnLattice(Streams):
    def __init__(self, seed: int, replication: int, lattice: PhaseLattice) -> None:
        super().__init__(seed, replication)
        group, self._place = divmod(replication, lattice.size)
        self._lattice, self._shifts = lattice, Streams(seed, "lattice", lattice.size, group)

    def phase(self, stream: tuple[str, ...]) -> float:
        size, step = self._lattice.size, self._lattice.steps.get(stream, 1)
        return (self._shifts.phase(stream) + self._place * step % size / size) % 1
