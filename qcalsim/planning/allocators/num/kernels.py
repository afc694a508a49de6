"""The compiled inner loops. They share a file because numba's cache watches only one.

A link is described by its loss x and its gain g = ln(a/(a+c)). Each path has a weight w on its
gain and a price λ on its loss, and a link takes the x that maximises Σw·g − Σλ·x.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.basics.compiling import compiled
from qcalsim.planning.allocators.num.program import Program

LEAST_WEIGHT = 1e-250
"""No weight falls below this, so that every ratio stays finite."""
MOST_WEIGHT = 1e12
"""No weight rises above this in pursuit of a minimum rate."""


@compiled()
def _before(table: Floats, column: int, first: int, last: int, key: float) -> tuple[int, float]:
    """The row at or before ``key``, and how far ``key`` lies towards the next."""
    while last - first > 1:
        middle = (first + last) // 2
        if table[middle, column] <= key:
            first = middle
        else:
            last = middle
    left, right = table[first, column], table[last, column]
    return first, 1.0 if key >= right else 0.0 if key <= left else (key - left) / (right - left)


@compiled()
def _respond(net: Program, path: int, others: Floats, weight: float, price: float) -> Any:
    """Let a path's links answer its weight and price, added to columns 0 and 1 of ``others``.

    Writes their losses into column 2. Returns the total loss S, and dS/dλ negated, dS/dw, dG/dw.
    """
    load = by_price = by_weight = gain_by_weight = 0.0
    for k in range(net.start[path], net.start[path + 1]):
        e = net.member[k]
        weights, prices = others[k, 0] + weight, others[k, 1] + price
        loss, slope = net.high[e], 0.0
        if prices > weights * 1e-100:
            level, knee = weights / prices, net.knee[e]
            if knee:
                root = math.sqrt(knee * (knee + 4 * level))
                loss, slope = 2 * knee * level / (knee + root), knee / root
            else:
                row, part = _before(net.table, 0, net.rows[e, 0], net.rows[e, 1], level)
                rise = net.table[row + 1, 1] - net.table[row, 1]
                loss, slope = net.table[row, 1] + part * rise, net.table[row, 1] / (4 * level)
                if 0 < part < 1 and rise:
                    slope = rise / (net.table[row + 1, 0] - net.table[row, 0])
            if net.low[e] < loss < net.high[e]:
                slope *= net.copies[e] / prices
                by_price += slope * level
                by_weight += slope
                gain_by_weight += slope / level
            loss = min(max(loss, net.low[e]), net.high[e])
        others[k, 2] = loss
        load += net.copies[e] * loss
    return load, by_price, by_weight, gain_by_weight


@compiled()
def _gain(net: Program, path: int, others: Floats) -> float:
    """Return the path's total gain G at the losses in column 2 of ``others``."""
    total = 0.0
    for k in range(net.start[path], net.start[path + 1]):
        e, loss = net.member[k], others[k, 2]
        if net.knee[e]:
            total -= net.copies[e] * math.log(1 + net.knee[e] / loss)
        else:
            row, part = _before(net.table, 1, net.rows[e, 0], net.rows[e, 1], loss)
            total += net.table[row, 2] + part * (net.table[row + 1, 2] - net.table[row, 2])
    return total


@compiled()
def _clearing_price(
    net: Program, path: int, others: Floats, weight: float, price: float, near: float, cut: float
) -> Any:
    """The price at which a path spends its budget, or 0 if it cannot; and ``_respond`` there.

    Stops within ``near`` of the budget, or at ``cut`` times the first miss.
    """
    budget, below, above = net.budget[path], -1.0, math.inf
    for step in range(100):
        load, by_price, by_weight, gain_by_weight = _respond(net, path, others, weight, price)
        miss = load / budget - 1
        if not step:
            near = max(near, cut * min(abs(miss), 0.1))
        if abs(miss) <= near or (miss < 0 and not price) or step == 99:
            break
        if miss > 0:
            below = price
        else:
            above = price
        if below >= above * (1 - 1e-3 * near):
            break
        # Newton's step on 1/S², which is nearly straight; else widen or halve the bracket.
        price = max(price + load * miss * (miss + 2) / (2 * by_price), 0.0)
        if not below < price < above or (step > 5 and step % 2):
            if above == math.inf:
                price = below * 8 * (step + 1) if below else weight / budget
            elif below > 0:
                price = math.sqrt(below) * math.sqrt(above)
            else:
                price = 0.0 if below else above / (8 * step)
    return price, load, by_price, by_weight, gain_by_weight


@compiled()
def relax(
    net: Program, state: Floats, pinned: Floats, stale: Any, tolerance: float, sweeps: int
) -> int:
    """Update the ``stale`` paths in turn, and those they disturb, until all are at rest.

    ``state`` has a row of weights and a row of prices. A weight follows its path's worth, which
    climbs the total, unless it is ``pinned`` above 0; it is higher if a minimum rate needs that.
    Returns the work done, in link updates.
    """
    sums = np.empty((len(net.copies), 2))
    others = np.empty((len(net.member), 3))
    strides = np.ones(len(stale))
    work = 0
    for _ in range(sweeps):
        for e in range(len(net.copies)):
            sums[e, 0] = sums[e, 1] = 0.0
            for u in range(net.first_user[e], net.first_user[e + 1]):
                sums[e, 0] += state[0, net.user[u]]
                sums[e, 1] += state[1, net.user[u]]
        before = work
        for path in range(len(stale)):
            if not stale[path]:
                continue
            work += net.start[path + 1] - net.start[path]
            for k in range(net.start[path], net.start[path + 1]):
                e = net.member[k]
                for row in range(2):
                    rest = sums[e, row] - state[row, path]
                    if rest < 1e-5 * state[row, path]:  # the subtraction lost too many digits
                        rest = 0.0
                        for u in range(net.first_user[e], net.first_user[e + 1]):
                            if net.user[u] != path:
                                rest += state[row, net.user[u]]
                    others[k, row] = rest
            old = state[0, path]
            price, _, by_price, by_weight, response = _clearing_price(
                net, path, others, old, state[1, path], 0.1 * tolerance, 0.2
            )
            gain = _gain(net, path, others)
            follow = by_weight / by_price if price and by_price else 0.0
            weight = pinned[path] or math.exp(net.worth[path] + max(gain, net.least_gain[path]))
            if net.need[path] > -math.inf:
                # Newton's step to the minimum rate, shortened whenever it turns back.
                step = (net.need[path] - gain) / max(old * (response - follow * by_weight), 1e-12)
                reach = abs(strides[path]) * (1.3 if step * strides[path] > 0 else 0.5)
                strides[path] = math.copysign(min(max(reach, tolerance * 2), 1.0), step)
                step = math.copysign(min(abs(step), abs(strides[path])), step)
                weight = max(weight, min(old * math.exp(step), MOST_WEIGHT))
            weight = max(weight, LEAST_WEIGHT)
            price = max(price + follow * (weight - old), price * min(weight / old, 1.0))

            moved, shifted = abs(weight - old), abs(price - state[1, path])
            state[0, path], state[1, path] = weight, price
            stale[path] = False
            for k in range(net.start[path], net.start[path + 1]):
                e = net.member[k]
                sums[e, 0], sums[e, 1] = others[k, 0] + weight, others[k, 1] + price
                if moved > tolerance * sums[e, 0] or shifted > tolerance * sums[e, 1]:
                    for u in range(net.first_user[e], net.first_user[e + 1]):
                        stale[net.user[u]] = True
        if work == before:
            break
    return work


@compiled()
def read_losses(net: Program, state: Floats, repair: bool) -> tuple[Floats, Floats, Floats]:
    """Each link's loss at these weights and prices, and each path's gain and spare budget.

    With ``repair``, losses are pulled inside every budget, and what is then left is spent.
    """
    paths, links = len(net.budget), len(net.copies)
    others = np.empty((len(net.member), 3))
    losses, gains, spare = np.empty(links), np.empty(paths), np.empty(paths)
    sums = np.zeros((links, 2))
    for path in range(paths):
        for k in range(net.start[path], net.start[path + 1]):
            sums[net.member[k], 0] += state[0, path]
            sums[net.member[k], 1] += state[1, path]
    for k in range(len(net.member)):
        others[k, 0], others[k, 1] = sums[net.member[k], 0], sums[net.member[k], 1]
    for path in range(paths):
        spare[path] = net.budget[path] - _respond(net, path, others, 0.0, 0.0)[0]
        gains[path] = 0.0  # for now, the loss that its links could give up
        for k in range(net.start[path], net.start[path + 1]):
            e = net.member[k]
            losses[e] = others[k, 2]
            gains[path] += net.copies[e] * (losses[e] - net.low[e])
    for spending in range(2 if repair else 0):  # first cut losses, then spend what is left
        for e in range(links):
            change = net.high[e] - losses[e] if spending else 0.0
            for u in range(net.first_user[e], net.first_user[e + 1]):
                path = net.user[u]
                if spending:
                    change = min(change, max(spare[path], 0.0) / net.copies[e])
                elif spare[path] < 0 < gains[path]:
                    share = max(spare[path] / gains[path], -1.0)
                    change = min(change, share * (losses[e] - net.low[e]))
            for u in range(net.first_user[e], net.first_user[e + 1]):
                spare[net.user[u]] -= net.copies[e] * change
                gains[net.user[u]] -= net.copies[e] * (losses[e] - net.low[e])
            losses[e] += change
    for path in range(paths):
        for k in range(net.start[path], net.start[path + 1]):
            others[k, 2] = losses[net.member[k]]
        gains[path] = _gain(net, path, others)
    return losses, gains, spare


@compiled()
def best_profits(net: Program, tolls: Floats, tolerance: float) -> tuple[float, Floats]:
    """Give each path its own copy of its links, and charge it ``tolls`` per unit of their loss.

    Returns a proved bound on the sum of the paths' best profits, and losses that come near it.
    As e^y = max w(y − ln w + 1), a profit is the maximum over w of w(worth − ln w + 1) + h(w),
    where h(w) = max(w·G − tolls·x) is convex, and so lies under its chords.
    """
    others = np.zeros((len(net.member), 3))
    chosen = np.zeros(len(net.member))
    weights, heights = np.empty(64), np.empty(64)
    total = 0.0
    for path in range(len(net.budget)):
        begin, end, worth = net.start[path], net.start[path + 1], net.worth[path]
        price, load, _, _, _ = _clearing_price(net, path, others, 1.0, 0.0, 1e-3, 0.0)
        top = math.exp(worth + _gain(net, path, others) + price * (net.budget[path] - load))
        weight = top = max(top, LEAST_WEIGHT)

        # At w = 0 the path spends its budget on the links that pay it most.
        best = 0.0
        left = net.budget[path]
        price *= top
        for _ in range(begin, end):
            pick = -1
            for k in range(begin, end):
                others[k, 1] = tolls[k]
                if tolls[k] < 0 and not chosen[k] and (pick < 0 or tolls[k] < tolls[pick]):
                    pick = k
            if pick < 0 or left <= 0:
                break
            e = net.member[pick]
            spent = min(net.copies[e] * net.high[e], left)
            chosen[pick] = spent / net.copies[e]
            left -= spent
            best -= tolls[pick] * spent
        weights[0], heights[0], place, bound = 0.0, best, 1, math.inf

        for known in range(1, len(weights)):
            price, load, _, _, _ = _clearing_price(net, path, others, weight, price, 1e-3, 0.0)
            # Any price gives a height that is at least h(w), so it need not be exact.
            height = weight * _gain(net, path, others) + price * (net.budget[path] - load)
            for k in range(begin, end):
                height -= net.copies[net.member[k]] * tolls[k] * others[k, 2]
            profit = weight * (worth - math.log(weight) + 1) + height
            if profit > best:
                best = profit
                for k in range(begin, end):
                    chosen[k] = others[k, 2]
            for i in range(known, place, -1):
                weights[i], heights[i] = weights[i - 1], heights[i - 1]
            weights[place], heights[place], bound = weight, height, -math.inf
            for i in range(known):
                start, width = weights[i], weights[i + 1] - weights[i]
                slope = (heights[i + 1] - heights[i]) / width
                peak = min(max(math.exp(worth + slope), start, 1e-300), start + width)
                most = peak * (worth - math.log(peak) + 1) + heights[i] + slope * (peak - start)
                if most > bound:
                    bound, place = most, i + 1
                    weight = min(max(peak, start + 0.2 * width), start + 0.8 * width)
            if bound - best <= tolerance * top:
                break
        total += bound
    return total, chosen
