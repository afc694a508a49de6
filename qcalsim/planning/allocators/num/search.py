"""The search for the best losses of one program."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.basics.blas import one_blas_thread
from qcalsim.planning.allocators.num.program import Program

EFFORT = 30_000_000
"""The search over which paths to serve may spend this many link updates. It is a count, not a time,
so that the plan is the same on a slow machine."""


@dataclass(frozen=True)
class Point:
    """Losses within every budget, and the weights and prices that led to them."""

    state: Floats
    losses: Floats
    gains: Floats


def climb(
    net: Program, fair: Floats | None = None, *, thorough: bool = True, head_start: float = 1.0
) -> Point:
    """Maximise the total, or with ``fair`` the sum of the gains under those weights.

    The fair problem is concave, so its optimum is global. The total has several local optima,
    which differ in the paths that they starve; ``thorough`` searches among them.
    """
    from qcalsim.planning.allocators.num.kernels import MOST_WEIGHT, read_losses, relax

    size = len(net.budget)
    pinned = np.ones(size) if fair is None else fair / fair.max()
    state = np.array([np.where(np.isfinite(net.need), head_start, pinned), np.zeros(size)])
    sweeps = int(np.clip(EFFORT // len(net.member), 100, 1000))
    relax(net, state, pinned, np.ones(size, bool), 1e-2, 30)
    if fair is None:
        gains = read_losses(net, state, False)[1]
        net = net._replace(worth=net.worth - (net.worth + gains).max(), least_gain=gains - 40)
        pinned = np.zeros(size)
        relax(net, state, pinned, np.ones(size, bool), 1e-3, 300)
        if thorough and state[0].max() < MOST_WEIGHT:  # else the minimum rates are out of reach
            state = _choose_served(net, state)
    relax(net, state, pinned, np.ones(size, bool), 1e-9 if thorough else 1e-4, sweeps)
    losses, gains, _ = read_losses(net, state, True)
    return Point(state, losses, gains)


@one_blas_thread()
def _choose_served(net: Program, state: Floats) -> Floats:
    """Starve or favour each path in turn, let the rest adjust, and keep what raises the total."""
    from qcalsim.planning.allocators.num.kernels import read_losses, relax

    def lagrangian(state: Floats) -> tuple[float, Floats]:
        """Return the Lagrangian and each path's worth. Its error is second order in the prices'."""
        _, gains, spare = read_losses(net, state, False)
        worths = np.exp(net.worth + gains)
        value = worths.sum() + state[1] @ spare
        if has_minimum.any():
            value += (state[0] - worths)[has_minimum] @ (gains - net.need)[has_minimum]
        return float(value), worths

    size, has_minimum = len(net.budget), np.isfinite(net.need)
    best, worths = lagrangian(state)
    free, full = np.zeros(size), np.exp(net.worth)
    order = np.argsort(worths / np.maximum(full, 1e-300), kind="stable").tolist()
    work = unchanged = turn = 0
    while unchanged < size and turn < 6 * size and work < EFFORT:
        path, turn, unchanged = order[turn % size], turn + 1, unchanged + 1
        weight = state[0, path]
        for push in (1e-6 * weight, 4 * max(worths.max(), weight)):
            if push < weight < 1e-6 * best:
                continue
            trial, pinned, stale = state.copy(), free.copy(), np.zeros(size, bool)
            pinned[path], stale[path] = push, True
            work += relax(net, trial, pinned, stale, 3e-2, 6)
            stale[path] = True
            work += relax(net, trial, free, stale, 1e-2, 60) + len(net.member)
            if lagrangian(trial)[0] > best + 1e-6 * abs(best):
                work += relax(net, trial, free, np.ones(size, bool), 1e-4, 300)
                if (found := lagrangian(trial))[0] > best + 1e-6 * abs(best):
                    state, (best, worths), unchanged = trial, found, 0
                    break
    return state
