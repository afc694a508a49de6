"""Meeting minimum rates, or as large a share of them as can be met."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.planning.allocators.num.branching import best_times
from qcalsim.planning.allocators.num.goal import Goal, log_rates
from qcalsim.planning.allocators.num.program import Layout
from qcalsim.planning.problem import Problem

PRECISION = 5e-4
"""The bisection finds the logarithm of the share that can be met to within this."""
CLASHES = 4
"""This many separate clashes get a share of their own. Any others take the last one's."""


def within_reach(problem: Problem, layout: Layout, goal: Goal) -> tuple[Goal, dict[int, float]]:
    """The goal, with its minimum rates cut if they clash, and the best times for that goal.

    All are cut by one factor, as little as possible. Those that were not the cause are then
    raised again, in the same way.
    """
    times = best_times(layout, goal)
    wanted = goal.minimums > 0

    def reached(times: dict[int, float]) -> Floats:
        """Return ln(rate / minimum rate) for each path, or 0 for a path with no minimum."""
        rates = log_rates(problem, layout.paths, times)
        return np.where(wanted, rates - np.log(np.where(wanted, goal.minimums, 1)), 0.0)

    if reached(times).min() >= 0:
        return goal, times

    shares, rising = np.zeros(len(wanted)), wanted.copy()
    for _ in range(CLASHES):
        low, high, middle = min(float(reached(times)[rising].min()), 0.0), 0.0, 0.0
        while low < 0 and (not middle or high - low > PRECISION):
            shares[rising] = middle
            trial = replace(goal.scaled(np.exp(shares)), fair=True, head_start=1e8)
            found = best_times(layout, trial, any_will_do=True)
            if (reached(found) >= shares).all():
                times, low = found, float(reached(found)[rising].min())
            else:
                high = middle
            middle = (low + high) / 2
        shares[rising] = low - PRECISION if low < 0 else 0.0
        if low >= 0:
            break
        # Just past the limit, only the weights of the paths that set it stay high.
        beyond = np.where(rising, shares + 20 * PRECISION, shares)
        trial = replace(goal.scaled(np.exp(beyond)), fair=True)
        weights = trial.pursue(layout, layout.program(), thorough=False).state[0]
        rising &= weights < 1e-3 * weights[rising].max()
        if not rising.any():
            break

    cut = goal.scaled(np.exp(shares))
    options = [times, *(best_times(layout, replace(cut, head_start=x)) for x in (1.0, 1e4))]
    return cut, max(options, key=lambda each: cut.score(log_rates(problem, layout.paths, each)))
