"""Branch and bound over drift curves whose gain is not concave in their loss.

Prices see only a curve's concave hull. A link that lands where the hull bridges a dip gets less
than the hull gives, so its range of loss is split there and each part is solved again.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from itertools import count

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.planning.allocators.num.goal import Goal
from qcalsim.planning.allocators.num.program import Layout, Program, gain
from qcalsim.planning.allocators.num.tables import Span

Spans = dict[int, Span]

UNSETTLED = 0.02
"""Prices converge slowly where the hull bridges a dip, so a minimum rate that is missed by less
than this may still be within reach."""


def best_times(layout: Layout, goal: Goal, *, any_will_do: bool = False) -> dict[int, float]:
    """Return the best activation times found, by link. With ``any_will_do``, stop at the first that
    meet the minimum rates."""
    net = layout.program()
    if not layout.curved:
        return layout.times(goal.pursue(layout, net).losses)

    order = count()
    waiting: list[tuple[tuple[float, float], int, Spans]] = [((-np.inf, 0.0), 0, {})]
    best, times = (-np.inf, 0.0), dict[int, float]()
    for _ in range(int(np.clip(3000 // len(net.member), 4, 60))):
        if not waiting:
            break
        spans = heapq.heappop(waiting)[2]
        net = layout.program(spans)
        point = goal.pursue(layout, net)
        hull_score = goal.score(layout.log_rates + point.gains)
        if hull_score[0] > -UNSETTLED:
            hull_score = 0.0, hull_score[1]
        if hull_score <= (best[0], best[1] + 1e-5 * abs(best[1])):
            continue
        found, real, dips = layout.times(point.losses), point.gains.copy(), {}
        for e, link in layout.curved.items():
            table = _table(net, e)
            on_hull = np.interp(point.losses[e], table[:, 1], table[:, 2])
            dips[e] = on_hull - gain(link, found[layout.variables[e].links[0]])
            real[list(layout.variables[e].users)] -= dips[e]
        if (score := goal.score(layout.log_rates + real)) > best:
            best, times = score, found
        if any_will_do and not best[0]:
            break
        if hull_score[0]:
            continue
        # A dip matters as much as the paths that cross it; a starved path's hardly does.
        shares = point.state[0] / point.state[0].max()
        costs = {e: dip * shares[list(layout.variables[e].users)].sum() for e, dip in dips.items()}
        dipped = sorted((e for e in dips if min(costs[e], dips[e]) > 1e-5), key=lambda e: -costs[e])
        for urgent, split in _splits(layout, net, point.losses, spans, dipped):
            rank = (-np.inf, 0.0) if urgent else (-hull_score[0], -hull_score[1])
            heapq.heappush(waiting, (rank, next(order), spans | split))
    return times


def _table(net: Program, e: int) -> Floats:
    table: Floats = net.table[net.rows[e, 0] : net.rows[e, 1] + 1]
    return table


def _splits(
    layout: Layout, net: Program, losses: Floats, spans: Spans, dipped: list[int]
) -> Iterator[tuple[bool, Spans]]:
    """Yield both sides of the worst dip. If many links are in dips, first yield a guess for all."""

    def sides(e: int, cut: float) -> tuple[Span, Span]:
        low, high = spans.get(e, (0.0, layout.variables[e].high))
        return (low, cut), (cut, high)

    if len(dipped) > 2:
        # Send every link to the near end of its bridge, then over it while the savings last.
        saved, ends, guess = np.zeros(len(net.budget)), {}, {}
        for e in dipped:
            corners = _table(net, e)[:, 1]
            row = int(np.clip(np.searchsorted(corners, losses[e]), 1, len(corners) - 1))
            ends[e] = float(corners[row - 1]), float(corners[row])
            saved[list(layout.variables[e].users)] += losses[e] - ends[e][0]
        for e, (near, far) in ends.items():
            users = list(layout.variables[e].users)
            step = float(np.clip(saved[users].min(), 0, far - near))
            saved[users] -= step
            guess[e] = sides(e, far)[1] if step == far - near else sides(e, near + step)[0]
        yield True, guess
    for e in dipped[:1]:
        for side in sides(e, float(losses[e])):
            yield False, {e: side}
