"""A proved upper bound on the total throughput of any USPC plan on given routes.

Every path chooses its own copy of its links, within its own budget, and pays a toll on each
one's loss. The tolls on a link add up to 0, so they cancel in any real plan, and the sum of the
paths' best profits is a bound whatever the tolls are. With no tolls it is QLO's.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.planning.allocators.num.program import Layout, Program
from qcalsim.planning.allocators.num.search import climb
from qcalsim.planning.allocators.qlo import qlo_bound
from qcalsim.planning.groups import components
from qcalsim.planning.problem import Problem

EFFORT = 2_000_000
"""The most updates of single tolls, over all rounds."""
ROUNDS = 300
CLOSE = 1e-4
"""A bound this near to a known plan is not worth tightening."""


def upper_bound(problem: Problem) -> float:
    """Return a total throughput that no feasible periods can beat. It never exceeds QLO's bound."""
    parts = []
    for paths in components(problem.paths):
        bound = qlo_bound(replace(problem, paths=tuple(paths)))
        if len(paths) > 1 and (layout := Layout(problem.links, paths)).variables:
            bound = min(bound, _lagrangian_bound(layout))
        parts.append(bound)
    return min(math.fsum(parts), qlo_bound(problem))


def _inherit_budgets(net: Program) -> Program:
    """A path that lies within another cannot lose more than the other may."""
    users = [set(each.tolist()) for each in np.split(net.user, net.first_user[1:-1])]
    budget = net.budget.copy()
    for path, members in enumerate(np.split(net.member, net.start[1:-1])):
        if len(members):
            budget[path] = net.budget[list(set.intersection(*(users[e] for e in members)))].min()
    return net._replace(budget=budget)


def _lagrangian_bound(layout: Layout) -> float:
    from qcalsim.planning.allocators.num.kernels import best_profits

    point = climb(layout.program(), thorough=False)
    net = _inherit_budgets(layout.program(ceiling=True))
    unit = float((layout.log_rates + point.gains).max())
    net = net._replace(worth=np.minimum(layout.log_rates - unit, 600))
    known = float(np.exp(net.worth + point.gains).sum())

    def by_link(values: Floats) -> Any:
        return np.bincount(net.member, values)[net.member]

    # At a local optimum, these tolls make each path want just the losses that it has.
    owner = np.repeat(np.arange(len(net.budget)), np.diff(net.start))
    weights, prices = point.state[:, owner]
    scale = known / point.state[0].sum()
    prices, sharers = prices * scale, by_link(np.ones(len(owner)))
    tolls = weights / by_link(weights) * by_link(prices) - prices

    # Then raise the toll of a path that takes more than the others: subgradients, with momentum.
    rounds = int(np.clip(EFFORT // (len(owner) * (10 if layout.curved else 1)), 10, ROUNDS))
    stride = by_link(prices) / sharers
    best, chosen = math.inf, tolls
    momentum, mean_square = np.zeros(len(owner)), np.zeros(len(owner))
    for iteration in range(rounds):
        tolls = tolls - by_link(tolls) / sharers
        value, losses = best_profits(net, tolls, 1e-3 if iteration else 1e-5)
        if value < best:
            best, chosen = value, tolls
        if best < known * (1 + CLOSE):
            break
        excess = losses - by_link(losses) / sharers
        momentum += 0.3 * (excess - momentum)
        mean_square += (by_link(excess**2) / sharers - mean_square) / min(iteration + 1, 20)
        step = 0.1 * (1 - iteration / rounds) ** 2 * stride
        tolls = tolls + step * momentum / np.sqrt(mean_square + 1e-300)
    best = min(best, best_profits(net, chosen, 1e-7)[0])
    return float(best * math.exp(unit) * (1 + 1e-9))
