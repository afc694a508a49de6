"""Which of many upgrades are worth simulating: those that gain most when the plan is made again.

A plan sees what a link costs other links, as when the slowest calibration sets everyone's pause.
"""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qcalsim.analysis.aims import aim_of
from qcalsim.analysis.result import Result
from qcalsim.analysis.time_lost import rates_if_always_up
from qcalsim.basics.arrays import Floats
from qcalsim.errors import InputError
from qcalsim.physics.link import Ends, RoutineEnds, ordered
from qcalsim.planning.plan import Plan
from qcalsim.scenario.system import System
from qcalsim.studies.planning import plan_of
from qcalsim.studies.upgrades import Upgrade

_MOST_GROUPS = 120  # more upgrades than this are first planned several at a time
_QUEUE_ROUNDS = 200
_HELPED_BY = {
    "calibration": ("calibrating", "waiting"),
    "drift": ("calibrating", "waiting", "probing", "below-threshold"),
    "source": ("below-threshold",),
}
"""The causes of lost time that each kind of upgrade lessens."""


def most_promising(base: Result, upgrades: Sequence[Upgrade], count: int) -> list[Upgrade]:
    """The ``count`` that gain most in the plan. A plan does not foresee all that a run may meet,
    such as events or another drift; then half as many again are chosen by the time lost in it."""
    lost = _pairs_lost(base)
    by_loss = sorted(
        upgrades,
        key=lambda x: (
            -sum(lost[part.ends, cause] for part in x.improved for cause in _HELPED_BY[x.kind])
        ),
    )
    chosen = [upgrade for upgrade, _ in best_planned(base.plan.system, by_loss, count)]
    if base.plan.system.is_dynamic or base.total["below_threshold"]:
        chosen += [upgrade for upgrade in by_loss if upgrade not in chosen][: count // 2]
    return chosen


def best_planned(
    system: System, upgrades: Sequence[Upgrade], count: int
) -> list[tuple[Upgrade, float]]:
    """The ``count`` best, each with what the plan gains by it in the scenario's aim. Of equal
    ones, the earlier comes first.

    Several upgrades together gain about as much as any one of them, or more. So a long list is
    planned in groups, and only the group that gains most is split, again and again.
    """
    before = _delivered(plan_of(system))

    def entry(group: list[int]) -> tuple[float, list[int]]:
        links = list(system.links)
        for part in (part for i in group for part in upgrades[i].improved):
            links[system.index[part.ends]] = part
        try:
            after = _delivered(plan_of(replace(system, links=tuple(links))))
        except InputError:  # one of them cannot be planned, as under periods that were given
            after = math.inf if len(group) > 1 else -math.inf
        return before - after, group

    size = math.ceil(len(upgrades) / _MOST_GROUPS) or 1
    heap = []
    for kind in _HELPED_BY:  # a group then holds no link twice
        alike = [i for i, upgrade in enumerate(upgrades) if upgrade.kind == kind]
        heap += [entry(alike[i : i + size]) for i in range(0, len(alike), size)]
    heapq.heapify(heap)
    best: list[tuple[Upgrade, float]] = []
    while heap and len(best) < count:
        loss, group = heapq.heappop(heap)
        if len(group) == 1:
            best.append((upgrades[group[0]], -loss))
        else:
            heapq.heappush(heap, entry(group[: len(group) // 2]))
            heapq.heappush(heap, entry(group[len(group) // 2 :]))
    return best


def _delivered(plan: Plan) -> float:
    """What a plan expects of the scenario's aim, less what a queue to calibrate would cost."""
    kept, aim = _kept_in_queue(plan), aim_of(plan.system.scenario)
    return math.fsum(
        path.rate
        * (path.availability or 0.0)
        * aim.worth_of_a_pair(plan.system, path)
        * math.prod(kept.get(cycle.link.ends, 1.0) for cycle in path.cycles)
        for path in plan.path_plans
    )


def _kept_in_queue(plan: Plan) -> dict[Ends, float]:
    """The share of its planned time up that each link keeps when it must wait its turn."""
    calibration = plan.system.scenario.calibration
    cycles = [cycle for cycle in plan.cycles if cycle.repeats]
    if not plan.system.has_queue or not cycles:
        return {}
    waits = _mean_waits(
        np.array([cycle.activation_time for cycle in cycles]),
        np.array([calibration.mean_time(cycle.calibration_time) for cycle in cycles]),
        calibration.max_concurrent or 1,
    )
    return {c.link.ends: c.period / (c.period + w) for c, w in zip(cycles, waits, strict=True)}


def _mean_waits(active: Floats, calibrating: Floats, at_once: int) -> Floats:
    """Roughly each link's wait for its turn, by approximate mean value analysis: it waits for the
    others that are in line, and for half a calibration if every place is taken."""
    waits = np.zeros(len(active))
    for _ in range(_QUEUE_ROUNDS):
        period = active + calibrating + waits
        busy = calibrating / period
        in_line, under_way = calibrating * waits / period, calibrating * busy / 2
        all_taken = np.minimum((busy.sum() - busy) / at_once, 1.0) ** (at_once - 1)
        ahead = in_line.sum() - in_line + all_taken * (under_way.sum() - under_way)
        waits = ahead / at_once
    return waits


def _pairs_lost(base: Result) -> defaultdict[tuple[Ends, str], float]:
    """The pairs a second that the run lost, by link or routine, and by cause."""
    found: defaultdict[tuple[Ends, str], float] = defaultdict(float)
    for path, rate in zip(base.path_rows, rates_if_always_up(base.path_rows), strict=True):
        for lost in path.get("time_lost") or ():
            if lost["link"] or lost["node"]:
                ends = ordered(*lost["link"] or [lost["node"]] * 2)
                part = RoutineEnds(*ends, lost["routine"]) if lost["routine"] else ends
                found[part, lost["cause"]] += rate * lost["share"]
    return found
