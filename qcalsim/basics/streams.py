"""Random streams keyed by name, so that no draw depends on order, workers or the allocator."""

from __future__ import annotations

import hashlib
import json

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

    def generator(self, *name: object) -> np.random.Generator:
        return np.random.Generator(np.random.PCG64(self.number(*name)))
