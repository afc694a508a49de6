"""QLO: the best way to share one path's fidelity budget among its links."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from qcalsim.physics.link import Link
from qcalsim.planning.allocators.curved_qlo import Optimum, curved_optimum
from qcalsim.planning.allocators.tradeoff import nonzero_calibration
from qcalsim.planning.problem import Allocation, Path, Problem, availability


def path_optimum(problem: Problem, path: Path) -> tuple[float, ...]:
    """The activation times, along the path, that maximise its throughput alone."""
    return _optimum(tuple(problem.links_of(path)), path.budget).times


def path_gap(problem: Problem, path: Path) -> float:
    """How far the log-throughput of ``path_optimum`` may be from the best; 0 if exponential."""
    return _optimum(tuple(problem.links_of(path)), path.budget).gap


def path_bound(problem: Problem, path: Path) -> float:
    """The throughput that the path cannot pass under USPC, even with its links to itself."""
    # A link that calibrates in no time can do so as often as it likes, and lose nothing.
    links = tuple(link for link in problem.links_of(path) if link.calibration_time)
    times, gap = _optimum(links, path.budget)
    return problem.less_fixed_routines(path).rate * min(
        availability(links, times) * math.exp(gap), 1.0
    )


def qlo_bound(problem: Problem) -> float:
    """The total if every path had its links to itself. No USPC plan can do better."""
    return math.fsum(path_bound(problem, path) for path in problem.paths)


def qlo(problem: Problem) -> Allocation:
    """Each path at its own optimum, on its own copy of any link that it shares."""
    activation = [link.max_activation for link in problem.links]
    private = {path.index: path_optimum(problem, path) for path in problem.paths}
    for path in problem.paths:
        for link, time in zip(path.links, private[path.index], strict=True):
            activation[link] = time
    return Allocation(activation, private=private)


@lru_cache(maxsize=4096)
def _optimum(links: tuple[Link, ...], budget: float) -> Optimum:
    if math.fsum(link.curve.loss(link.max_activation) for link in links) <= budget:
        return Optimum(tuple(link.max_activation for link in links))
    drifting, gap = [link for link in links if link.curve.rate != 0], 0.0
    times: Sequence[float]
    if any(link.curve.rate is None for link in drifting):
        times, gap = curved_optimum(drifting, budget)
    elif len({(link.curve.rate, link.calibration_time) for link in drifting}) == 1:
        times = _water_fill(drifting, budget)
    else:
        times = _unequal_optimum(drifting, budget)
    chosen = dict(zip(drifting, times, strict=True))
    return Optimum(tuple(chosen.get(link, link.max_activation) for link in links), gap)


def _water_fill(links: Sequence[Link], budget: float) -> list[float]:
    """Give identical links equal shares, up to their caps. This is the paper's Algorithm 1."""
    left, remaining = links[0].curve.age_at(budget), len(links)
    for cap in sorted(link.max_activation for link in links):
        if remaining == 1 or cap * remaining > left:
            break
        left, remaining = left - cap, remaining - 1
    return [min(link.max_activation, left / remaining) for link in links]


def _unequal_optimum(links: Sequence[Link], budget: float) -> list[float]:
    """Solve for unequal links. At the optimum, a(a+c) = level · c/Γ on each link below its cap."""
    rate = np.array([link.curve.rate for link in links], float).clip(1e-100)  # against overflow
    calibration = np.array([nonzero_calibration(link) for link in links])
    cap = np.array([link.max_activation for link in links])
    # The loss is concave in the level, so Newton's steps rise to the budget and never pass it.
    level = budget / len(links)
    for _ in range(200):
        product = level * calibration / rate
        root = np.sqrt(calibration**2 + 4 * product)
        times = np.minimum(2 * product / (calibration + root), cap)
        spare, slope = budget - float(rate @ times), float((calibration / root)[times < cap].sum())
        if spare <= 1e-15 * budget or not slope:
            break
        level += spare / slope
    return list(times.tolist())
