"""The compiled inner loop of the search for aligned periods. `search.py` explains it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.basics.compiling import compiled


class Tables(NamedTuple):
    """A count here is an index into ``choices``. Arrays ``x_at`` and ``x`` hold a list of lists, in
    which item ``i`` is ``x[x_at[i]:x_at[i + 1]]``."""

    choices: Floats
    divisor: Ints
    """The greatest common divisor of two counts."""
    spans: Floats
    """The common periods at which ``loss`` is known, rising."""
    loss: Floats
    """The loss, by bundle, count and span."""
    longest: Floats
    """By bundle: the longest period that its floors allow."""
    budget: Floats
    """The loss budget of each path."""
    most_down: float
    """The share of time that any path may be down."""
    weight: Floats
    """The cost of each path's time down."""
    pause: Floats
    """By lane: the seconds that each of its calibrations adds to its path's time down."""
    path_of: Ints
    """The path that each lane belongs to."""
    lanes_at: Ints
    lanes: Ints
    """By bundle: the lanes that hold it."""
    held_at: Ints
    held: Ints
    """By lane: its bundles."""
    first_lane: Ints
    """By path: its lanes start here, and the first holds all its bundles."""


@compiled()
def anneal(tables: Tables, start: int, heat: float, draws: Floats) -> tuple[float, float, Ints]:
    """Anneal from every count at ``start``, making one move for each row of ``draws``.

    ``heat`` is the starting temperature. Returns the least cost found, its common period, and
    each bundle's count.
    """
    # Numba counts references each time that a tuple's array is named, so unpack them once.
    choices, divisor, grid, losses, longest, budgets, most_down, weight, pause = tables[:9]
    path_of, lanes_at, lanes, held_at, held, first_lane = tables[9:]
    paths, lane_count, bundles = len(budgets), len(pause), len(longest)
    chosen, counts = np.full(lane_count, start), np.full(bundles, start)
    kept_chosen, kept_counts = chosen.copy(), counts.copy()

    def longest_span(path: int) -> float:
        """The longest common period that keeps a path within its budget and its links' floors."""
        lane = first_lane[path]
        begin, end = held_at[lane], held_at[lane + 1]
        low, high = 0, len(grid) - 1
        span, below, above = grid[high], 0.0, 0.0
        for i in range(begin, end):
            bundle = held[i]
            span = min(span, longest[bundle] * choices[counts[bundle]])
            below += losses[bundle, counts[bundle], low]
            above += losses[bundle, counts[bundle], high]
        budget = budgets[path]
        if above <= budget:
            return span
        if below > budget:
            return 0.0
        while high - low > 1:
            middle, loss = (low + high) // 2, 0.0
            for i in range(begin, end):
                loss += losses[held[i], counts[held[i]], middle]
            if loss <= budget:
                low, below = middle, loss
            else:
                high, above = middle, loss
        share = (budget - below) / (above - below)
        return min(span, grid[low] + share * (grid[high] - grid[low]))

    spans, down = np.empty(paths), np.zeros(paths)
    for path in range(paths):
        spans[path] = longest_span(path)
    kept_spans, stale = spans.copy(), np.zeros(paths, np.bool_)
    moved, changed = np.empty(lane_count, np.int64), np.empty(bundles, np.int64)
    current, best, best_span, best_counts = math.inf, math.inf, 0.0, counts.copy()

    for step in range(len(draws)):
        kind, pick, size, chance = draws[step, 0], draws[step, 1], draws[step, 2], draws[step, 3]
        lane = int(pick * lane_count)
        # What is left of a draw, once its leading digits have been used, is a draw too.
        own = held_at[lane + 1] - held_at[lane]
        bundle = held[held_at[lane] + int((pick * lane_count - lane) * own)]
        first, last = lanes_at[bundle], lanes_at[bundle + 1]
        if step == 0:
            count = start
        elif kind < 0.2:  # copy the count of a lane that shares this bundle
            count = chosen[lanes[first + int(size * (last - first))]]
        else:
            count = min(max(chosen[lane] + int(size * 9) - 4, 0), len(choices) - 1)
        moved[0], movers = lane, 1
        if kind > 0.85:  # also move the bundle's other lanes that have the same count
            for i in range(first, last):
                if lanes[i] != lane and chosen[lanes[i]] == chosen[lane]:
                    moved[movers] = lanes[i]
                    movers += 1
        if step and count == chosen[lane]:
            continue

        changes = 0
        for m in range(movers):
            chosen[moved[m]] = count
        for m in range(movers):
            for i in range(held_at[moved[m]], held_at[moved[m] + 1]):
                bundle, common = held[i], count
                for j in range(lanes_at[bundle], lanes_at[bundle + 1]):
                    common = divisor[common, chosen[lanes[j]]]
                if common != counts[bundle]:
                    counts[bundle], changed[changes] = common, bundle
                    changes += 1
                    for j in range(lanes_at[bundle], lanes_at[bundle + 1]):
                        stale[path_of[lanes[j]]] = True
        span, cost, needed = math.inf, 0.0, 0.0
        for path in range(paths):
            if stale[path]:
                spans[path], stale[path] = longest_span(path), False
            span, down[path] = min(span, spans[path]), 0.0
            for i in range(first_lane[path], first_lane[path + 1]):
                down[path] += pause[i] * choices[chosen[i]]
            cost += weight[path] * down[path]
            needed = max(needed, down[path] / most_down)
        allowed = span > needed
        cost = cost / span * (1.0 if allowed else 1e3 * needed / span) if span > 0 else math.inf

        if cost <= current * (1 - heat * (1 - step / len(draws)) * math.log(1 - chance)):
            current = cost
            if allowed and cost < best * (1 - 1e-12):
                best, best_span = cost, span
                for i in range(bundles):
                    best_counts[i] = counts[i]
            for m in range(movers):
                kept_chosen[moved[m]] = count
            for i in range(changes):
                kept_counts[changed[i]] = counts[changed[i]]
            for path in range(paths):
                kept_spans[path] = spans[path]
        else:
            for m in range(movers):
                chosen[moved[m]] = kept_chosen[moved[m]]
            for i in range(changes):
                counts[changed[i]] = kept_counts[changed[i]]
            for path in range(paths):
                spans[path] = kept_spans[path]
    return best, best_span, best_counts
