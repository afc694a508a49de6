"""Bell-diagonal maps against a density-matrix calculation on four qubits."""

from functools import reduce
from itertools import product

import numpy as np
import pytest

from qcalsim.physics.bell import BellDiagonal, Gates, purified, swapped

I, X, Y, Z = (  # noqa: E741
    np.array(m, complex)
    for m in ([[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]])
)
ZERO, ONE = (I + Z) / 2, (I - Z) / 2


def on(operators, qubits=4):
    return reduce(np.kron, [operators.get(i, I) for i in range(qubits)])


def matrix(pair):
    return (
        np.eye(4) + pair.x * np.kron(X, X) - pair.y * np.kron(Y, Y) + pair.z * np.kron(Z, Z)
    ) / 4


def correlations(rho, one, other, qubits=4):
    means = [np.trace(rho @ on({one: p, other: p}, qubits)).real for p in (X, Y, Z)]
    return np.array(means) * [1, -1, 1] / np.trace(rho).real


def through(rho, operator):
    return operator @ rho @ operator.conj().T


def depolarised(rho, targets, intact):
    paulis = product((I, X, Y, Z), repeat=len(targets))
    mixed = sum(through(rho, on(dict(zip(targets, each, strict=True)))) for each in paulis)
    return intact * rho + (1 - intact) * mixed / 4 ** len(targets)


def random_pair(random):
    a, b, c, d = random.dirichlet([12, 1, 1, 1])
    return BellDiagonal(a + b - c - d, a - b + c - d, a - b - c + d)


@pytest.mark.parametrize("twirls", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_a_round_with_noisy_gates(seed, twirls):
    random = np.random.default_rng(seed)
    pairs, gates = [random_pair(random) for _ in range(2)], Gates(*random.uniform(0.9, 1, 3))
    rho = np.kron(*(matrix(BellDiagonal.from_werner(p.werner) if twirls else p) for p in pairs))
    for qubit in range(4):  # Alice has qubits 0 and 2, and Bob 1 and 3
        turn = (I + (-1) ** qubit * 1j * X) / np.sqrt(2)
        rho = depolarised(through(rho, on({qubit: turn})), [qubit], gates.single_qubit)
    for kept, spent in ((0, 2), (1, 3)):
        cnot = on({kept: ZERO}) + on({kept: ONE, spent: X})
        rho = through(depolarised(rho, [kept, spent], gates.two_qubit), cnot)
        rho = gates.measurement * rho + (1 - gates.measurement) * through(rho, on({spent: X}))
    rho = sum(through(rho, on({2: same, 3: same})) for same in (ZERO, ONE))
    chance, left = purified(*pairs, gates, twirls)
    expected = correlations(rho, 0, 1)
    assert chance == pytest.approx(np.trace(rho).real)
    assert left == pytest.approx([expected.mean()] * 3 if twirls else expected)


@pytest.mark.parametrize("seed", range(3))
def test_a_swap_and_dephasing(seed):
    random = np.random.default_rng(seed)
    one, other = random_pair(random), random_pair(random)
    bell = (on({}) + on({1: X, 2: X})) @ (on({}) + on({1: Z, 2: Z})) / 4
    rho = through(np.kron(matrix(one), matrix(other)), bell)
    assert swapped([one, other], 1) == pytest.approx(correlations(rho, 0, 3))
    rho, flip = matrix(one), (1 - np.exp(-0.3)) / 2
    for qubit in range(2):
        rho = (1 - flip) * rho + flip * through(rho, on({qubit: Z}, 2))
    assert one.faded(0, 2 * 0.3) == pytest.approx(correlations(rho, 0, 1, 2))


def test_known_answers():
    dephased = BellDiagonal(0.8, 0.8, 1)
    chance, left = purified(dephased, dephased, Gates(), twirls=False)
    assert (chance, left.fidelity) == pytest.approx((0.82, 0.81 / 0.82))
    chance, left = purified(*map(BellDiagonal.from_werner, (0.9, 0.7)), Gates(), twirls=True)
    assert (chance, left.werner) == pytest.approx((0.815, (1.6 + 4 * 0.63) / (6 * 0.815)))
