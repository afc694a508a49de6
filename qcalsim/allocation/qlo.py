"""QLO: the best way to share one path's fidelity budget among its links."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from qcalsim.allocation.problem import Allocation, Path, Problem, availability
from qcalsim.model.link import Link

SHORTEST_CALIBRATION = 1e-9
"""An instant calibration has no best period, so optimisers count it as one tick."""


def path_optimum(problem: Problem, path: Path) -> tuple[float, ...]:
    """The activation times, along the path, that maximise its throughput alone."""
    return _optimum(tuple(problem.links_of(path)), path.budget)


def qlo_bound(problem: Problem) -> float:
    """The total if every path had its links to itself. No USPC plan can do better."""
    return math.fsum(
        path.rate * availability(problem.links_of(path), path_optimum(problem, path))
        for path in problem.paths
    )


def qlo(problem: Problem) -> Allocation:
    """Each path at its own optimum, on its own copy of any link that it shares."""
    activation = [link.max_activation for link in problem.links]
    private = {path.index: path_optimum(problem, path) for path in problem.paths}
    for path in problem.paths:
        for link, time in zip(path.links, private[path.index], strict=True):
            activation[link] = time
    return Allocation(activation, private=private)


@lru_cache(maxsize=4096)
def _optimum(links: tuple[Link, ...], budget: float) -> tuple[float, ...]:
    if math.fsum(link.curve.loss(link.max_activation) for link in links) <= budget:
        return tuple(link.max_activation for link in links)
    drifting = [link for link in links if link.curve.rate != 0]
    if any(link.curve.rate is None for link in drifting):
        times = _priced_curves(drifting, budget)
    elif len({(link.curve.rate, link.calibration_time) for link in drifting}) == 1:
        times = _water_fill(drifting, budget)
    else:
        times = _priced(drifting, budget)
    chosen = dict(zip(drifting, times, strict=True))
    return tuple(chosen.get(link, link.max_activation) for link in links)


def _water_fill(links: Sequence[Link], budget: float) -> list[float]:
    """Alike links get equal shares, cut at their caps: the paper's Algorithm 1."""
    left, remaining = links[0].curve.age_at(budget), len(links)
    for cap in sorted(link.max_activation for link in links):
        if remaining == 1 or cap * remaining > left:
            break
        left, remaining = left - cap, remaining - 1
    return [min(link.max_activation, left / remaining) for link in links]


def _priced(links: Sequence[Link], budget: float) -> list[float]:
    """Unequal links. At the optimum a(a+c) = level · c/Γ on every link below its cap."""
    rate = np.array([link.curve.rate for link in links], float)
    pause = np.array([max(link.calibration_time, SHORTEST_CALIBRATION) for link in links])
    cap = np.array([link.max_activation for link in links])
    # The loss is concave in the level, so Newton's steps rise to the budget and never pass it.
    level = budget / len(links)
    for _ in range(200):
        product = level * pause / rate
        root = np.sqrt(pause**2 + 4 * product)
        times = np.minimum(2 * product / (pause + root), cap)
        spare, slope = budget - float(rate @ times), float((pause / root)[times < cap].sum())
        if spare <= 1e-15 * budget or not slope:
            break
        level += spare / slope
    return list(times.tolist())


def _priced_curves(links: Sequence[Link], budget: float) -> list[float]:
    """Any curves: each link buys the loss that pays best at a common price, on a fine grid."""
    tops = [min(link.max_activation, link.curve.age_at(budget), 1e9) for link in links]
    ages = np.outer(tops, np.geomspace(1e-7, 1, 4001))
    loss = np.array([link.curve.losses(row) for link, row in zip(links, ages, strict=True)])
    pause = np.array([[max(link.calibration_time, SHORTEST_CALIBRATION)] for link in links])
    gain, rows = -np.log1p(pause / ages), np.arange(len(links))
    low, high = 1e-15, 1e15
    for _ in range(60):
        price = math.sqrt(low * high)
        fits = loss[rows, (gain - price * loss).argmax(axis=1)].sum() <= budget
        low, high = (low, price) if fits else (price, high)
    times: list[float] = ages[rows, (gain - high * loss).argmax(axis=1)].tolist()
    for i, link in enumerate(links):  # spend what the grid left over
        others = math.fsum(links[j].curve.loss(times[j]) for j in range(len(links)) if j != i)
        times[i] = min(link.max_activation, link.curve.age_at(budget - others))
    return times
