"""Which cut-offs, activation times and rounds a tuning tries: a coarse grid, then closer points."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from qcalsim.basics.ticks import LONGEST_TIME
from qcalsim.physics.curve import common_age
from qcalsim.planning.plan import Plan
from qcalsim.scenario.protocol import LONGEST_CUTOFF, levels
from qcalsim.scenario.system import System

_STEPS = 6  # values on each axis at first
_LEAST_FOR_KEY = 0.835  # BB84 gives no key from Werner states of a lower fidelity


class Choice(NamedTuple):
    cutoff: Any
    """In slots."""
    time: float | None
    """An activation time for every link, or None for the scenario's own schedule."""
    purify: tuple[int, ...] | None


def first_rounds(system: System, longest: int) -> list[tuple[int, ...] | None]:
    """None, one or two on single links, and under nested one on the ``longest`` path as a whole.
    A scenario with one memory a link and no `purify` is taken to have no means of purifying."""
    own = system.scenario.protocol.purify
    if own is None and not any((link.settings.memories or 1) > 1 for link in system.links):
        return [None]
    whole = (*[0] * levels(longest), 1)
    return list(dict.fromkeys([own or (0,), (0,), (1,), (2,), whole]))


def first_cutoffs(plan: Plan) -> list[Any]:
    """From well under the links' waiting time and the coherence time, to well over."""
    scenario, paths = plan.system.scenario, [path for path in plan.path_plans if path.served]
    keys, rate = scenario.protocol, scenario.attempt_rate
    chances = [x.pairs_per_slot(rate) for path in paths for x in path.links if x.success] or [1.0]
    swaps = max(scenario.swap.success, 0.01) ** (max(levels(len(p.cycles)) for p in paths) - 1)
    lifetime = min(keys.coherence_time or math.inf, keys.dephasing_time or math.inf) * rate
    low = min(max(min(1 / max(chances), lifetime) / 30, 1), LONGEST_CUTOFF)
    high = max(min(8 / min(chances) / swaps, 3 * lifetime, LONGEST_CUTOFF), low)
    ladder = [min(round(_rounded(x)), LONGEST_CUTOFF) for x in np.geomspace(low, high, _STEPS)]
    return list(dict.fromkeys([0, *ladder, None, keys.in_slots(rate).cutoff_slots]))


def first_activation_times(plan: Plan, goal: str) -> list[float | None]:
    """Around the age at which drift alone would make some path's pairs useless."""
    if plan.system.has_routines or not plan.system.policy_model.takes_activation_time:
        return [None]
    protocol, scenario = plan.system.protocol_model, plan.system.scenario
    useless = floor = math.inf
    for path in plan.path_plans:
        if path.served:
            least = _LEAST_FOR_KEY if goal == "key_rate" else path.demand.min_fidelity
            budget = protocol.drift_budget(scenario, path.links, least)
            if 0 < budget < math.inf:
                curves = [cycle.link.actual_curve for cycle in path.cycles]
                useless = min(useless, common_age(curves, budget) or math.inf)
            floor = min(floor, *(cycle.link.max_activation for cycle in path.cycles))
    if math.isinf(useless):
        return [None]
    high = min(3 * useless, 0.995 * floor, LONGEST_TIME)  # rounding must not pass the floor
    return [None, *(max(_rounded(x), 1e-9) for x in np.geomspace(high / 50, high, _STEPS))]


def closer(ranked: list[Choice], cutoffs: bool, times: bool) -> list[Choice]:
    """Untried points next to the best, along the axes that are left to the search.

    No cut-off and the scenario's own schedule have no neighbours on their axis, so a leader among
    them must not stop the search among numbers: each kind of point has a leader of its own.
    """
    kinds = {(isinstance(x.cutoff, int), x.time is None, x.purify): x for x in reversed(ranked)}
    near: list[Any] = []
    for cutoff, time, purify in kinds.values():
        own = [choice for choice in ranked if choice.purify == purify]
        near += product(
            _around(cutoff, [x.cutoff for x in own], True) if cutoffs else [cutoff],
            _around(time, [x.time for x in own], False) if times else [time],
            [purify],
        )
    return [Choice(*choice) for choice in dict.fromkeys(near) if choice not in ranked]


def _around(best: Any, tried: Sequence[Any], whole: bool) -> list[Any]:
    """``best``, and the values half-way to its nearest neighbours on a log scale."""
    if not isinstance(best, int | float):
        return [best]
    numbers = [x for x in tried if isinstance(x, int | float)]
    below = max((x for x in numbers if x < best), default=best)
    above = min((x for x in numbers if x > best), default=best)
    middles = [_rounded(math.sqrt(best * x) or (best + x) / 2) for x in (below, above) if x != best]
    return list(dict.fromkeys([best, *(map(round, middles) if whole else middles)]))


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
