"""Bell-diagonal pairs, and what storage, swaps and purification do to them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from qcalsim.physics.werner import to_fidelity


class BellDiagonal(NamedTuple):
    """A pair by its correlations when both qubits are measured in X, in Y and in Z, each signed
    to be 1 for a perfect pair. In a Werner state all three are the Werner parameter."""

    x: float
    y: float
    z: float

    @classmethod
    def from_werner(cls, werner: float) -> BellDiagonal:
        return cls(werner, werner, werner)

    @property
    def werner(self) -> float:
        """Of the Werner state that has its fidelity."""
        return self.x if self.x == self.y == self.z else (self.x + self.y + self.z) / 3

    @property
    def fidelity(self) -> float:
        return to_fidelity(self.werner)

    def faded(self, depolarising: float, dephasing: float) -> BellDiagonal:
        """After storage. Depolarising takes so much from the logarithm of every correlation, and
        dephasing so much more from those in X and Y."""
        kept, phase = math.exp(-depolarising), math.exp(-dephasing)
        return BellDiagonal(self.x * kept * phase, self.y * kept * phase, self.z * kept)


class Gates(NamedTuple):
    """The chances that a one-qubit and a two-qubit gate do not depolarise their qubits, and that
    a measurement reads correctly."""

    single_qubit: float = 1.0
    two_qubit: float = 1.0
    measurement: float = 1.0


def swapped(pairs: Sequence[BellDiagonal], quality: float) -> BellDiagonal:
    """Neighbouring pairs joined into one, by swaps that each depolarise by ``quality``."""
    noise = quality ** (len(pairs) - 1)
    return BellDiagonal(*(math.prod(basis) * noise for basis in zip(*pairs, strict=True)))


def purified(
    kept: BellDiagonal, spent: BellDiagonal, gates: Gates, twirls: bool
) -> tuple[float, BellDiagonal]:
    """The chance that a round succeeds, and the pair that it leaves if it does.

    Each of the four qubits is rotated: at random under BBPSSW, which ``twirls``, and so as to
    exchange Y with Z under DEJMPS. Each node then applies a CNOT, and measures its spent qubit.
    """
    x1, y1, z1 = _rotated(kept, gates, twirls)
    x2, y2, z2 = _rotated(spent, gates, twirls)
    intact, trusted = gates.two_qubit**2, (2 * gates.measurement - 1) ** 2
    success = (1 + intact * trusted * z1 * z2) / 2
    scale = intact / (2 * success)
    left = BellDiagonal(
        scale * (x1 * x2 + trusted * y1 * y2),
        scale * (y1 * x2 + trusted * x1 * y2),
        scale * (z1 + trusted * z2),
    )
    return success, BellDiagonal.from_werner(left.werner) if twirls else left


def _rotated(pair: BellDiagonal, gates: Gates, twirls: bool) -> tuple[float, ...]:
    turned = (pair.werner,) * 3 if twirls else (pair.x, pair.z, pair.y)
    return tuple(gates.single_qubit**2 * correlation for correlation in turned)
