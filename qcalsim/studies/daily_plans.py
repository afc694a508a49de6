"""The cycles that a scenario's links have at each time of day, with no end to the days."""

from __future__ import annotations

import math

from qcalsim.basics.ticks import TICKS_PER_SECOND, to_ticks
from qcalsim.basics.wall_clock import DAY
from qcalsim.loading.implied_events import is_planned_by_the_hour
from qcalsim.physics.cycle import Cycle
from qcalsim.planning.plan import Plan
from qcalsim.planning.problem import Path
from qcalsim.planning.replanning import Replanner

_ROUNDING = 1e-6  # seconds; after some months a float cannot hold every tick


class DailyPlans:
    """Times are ticks from time 0."""

    def __init__(self, plan: Plan) -> None:
        self._plan, system = plan, plan.system
        self._drifts = {
            link.ends: drift
            for link in system.links
            if (drift := link.settings.drift) and is_planned_by_the_hour(drift, system)
        }
        self._clock = system.scenario.wall_clock
        self._paces = {pace for drift in self._drifts.values() if (pace := drift.daily_pace)}
        self._cycles: dict[tuple[float, ...], list[Cycle]] = {}
        self._next: tuple[int, int | None] | None = None  # the last answer, and from when it holds

    def next_change(self, now: int) -> int | None:
        if not self._next or not self._next[0] <= now < (self._next[1] or math.inf):
            since = now / TICKS_PER_SECOND + _ROUNDING
            times = [t for x in self._paces for t in x.changes(self._clock, since + 2 * DAY, since)]
            self._next = now, to_ticks(min(times)) if times else None
        return self._next[1]

    def cycles_at(self, now: int) -> list[Cycle]:
        if self.next_change(now) is None:
            return list(self._plan.cycles)
        seconds = self._clock.time_of_day(now / TICKS_PER_SECOND + _ROUNDING)
        paces = tuple(pace.at(seconds) for pace in self._paces)
        if paces not in self._cycles:
            planner = Replanner(self._plan.system)
            planner.learn({ends: x.at_time_of_day(seconds) for ends, x in self._drifts.items()})
            routed = [
                planner.route(i, path.demand.model_copy(update={"route": path.route}))
                for i, path in enumerate(self._plan.path_plans)
                if path.served
            ]
            cycles, _ = planner.plan([path for path in routed if isinstance(path, Path)])
            self._cycles[paces] = list(cycles.values())
        return self._cycles[paces]
