"""Bell-diagonal pairs, and what storage, swaps and purification do to them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from qcalsim.physics.werner import to_fidelity


class BellDiagonal(NamedTuple):
    """A Bell-diagonal pair, given by its correlations when both qubits are measured in X, Y and Z.
    Each is signed to be 1 for a perfect pair. In a Werner state all equal the Werner parameter."""

    x: float
    y: float
    z: float

    @classmethod
    def from_werner(cls, werner: float) -> BellDiagonal:
        return cls(werner, werner, werner)

    @property
    def werner(self) -> float:
        """The parameter of the Werner state that has the same fidelity."""
        return self.x if self.x == self.y == self.z else (self.x + self.y + self.z) / 3

    @property
    def fidelity(self) -> float:
        return to_fidelity(self.werner)

    def faded(self, depolarising: float, dephasing: float) -> BellDiagonal:
        """The pair once it has decohered in storage. Every correlation shrinks by
        exp(−depolarising), and those in X and Y also by exp(−dephasing)."""
        kept, phase = math.exp(-depolarising), math.exp(-dephasing)
        return BellDiagonal(self.x * kept * phase, self.y * kept * phase, self.z * kept)


class Gates(NamedTuple):
    """The chances that a one-qubit and a two-qubit gate do not depolarise their qubits, and that
    a measurement reads correctly."""

    single_qubit: float = 1.0
    two_qubit: float = 1.0
    measurement: float = 1.0


def swapped(pairs: Sequence[BellDiagonal], quality: float) -> BellDiagonal:
    """Join neighbouring pairs into one. Each swap multiplies the correlations by ``quality``."""
    noise = quality ** (len(pairs) - 1)
    return BellDiagonal(*(math.prod(basis) * noise for basis in zip(*pairs, strict=True)))


def purified(
    kept: BellDiagonal, spent: BellDiagonal, gates: Gates, twirls: bool
) -> tuple[float, BellDiagonal]:
    """The chance that a round of purification succeeds, and the pair that it then leaves.

    Each of the four qubits is rotated: at random under BBPSSW, which ``twirls``, and so as to
    exchange Y with Z under DEJMPS. Each node then applies a CNOT, and measures its spent qubit.
    """
    x1, y1, z1 = _rotated(kept, gates, twirls)
    x2, y2, z2 = _rotated(spent, gates, twirls)
    gate_factor, readout = gates.two_qubit**2, (2 * gates.measurement - 1) ** 2
    success = (1 + gate_factor * readout * z1 * z2) / 2
    scale = gate_factor / (2 * success)
    output = BellDiagonal(
        scale * (x1 * x2 + readout * y1 * y2),
        scale * (y1 * x2 + readout * x1 * y2),
        scale * (z1 + readout * z2),
    )
    return success, BellDiagonal.from_werner(output.werner) if twirls else output


def _rotated(pair: BellDiagonal, gates: Gates, twirls: bool) -> tuple[float, ...]:
    turned = (pair.werner,) * 3 if twirls else (pair.x, pair.z, pair.y)
    return tuple(gates.single_qubit**2 * correlation for correlation in turned)
