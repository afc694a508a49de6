"""The cycles that a scenario's links have at each time of day, with no end to the days."""

from __future__ import annotations

from bisect import bisect_right

from qcalsim.basics.ticks import TICKS_PER_SECOND, to_ticks
from qcalsim.loading.implied_events import is_planned_by_the_hour
from qcalsim.physics.cycle import Cycle
from qcalsim.physics.daily import DAY
from qcalsim.planning.plan import Plan
from qcalsim.planning.problem import Path
from qcalsim.planning.replanning import Replanner

_DAY = to_ticks(DAY)


class DailyPlans:
    """Times are ticks from time 0."""

    def __init__(self, plan: Plan) -> None:
        self._plan, system = plan, plan.system
        self._drifts = {
            link.ends: drift
            for link in system.links
            if (drift := link.settings.drift) and is_planned_by_the_hour(drift, system)
        }
        paces = filter(None, (drift.daily_pace for drift in self._drifts.values()))
        starts = {s for pace in paces for s in pace.starts if pace.at(s) != pace.at(s - 1)}
        self._starts = sorted(map(to_ticks, starts))
        self._midnight = -to_ticks(system.scenario.time_of_day)
        self._cycles: dict[int, list[Cycle]] = {}

    def next_change(self, now: int) -> int | None:
        if not self._starts:
            return None
        time_of_day = (now - self._midnight) % _DAY
        later = [*self._starts, self._starts[0] + _DAY][bisect_right(self._starts, time_of_day)]
        return now - time_of_day + later

    def cycles_at(self, now: int) -> list[Cycle]:
        if not self._starts:
            return list(self._plan.cycles)
        start = self._starts[bisect_right(self._starts, (now - self._midnight) % _DAY) - 1]
        if start not in self._cycles:
            planner, seconds = Replanner(self._plan.system), start / TICKS_PER_SECOND
            planner.learn({ends: x.at_time_of_day(seconds) for ends, x in self._drifts.items()})
            routed = [
                planner.route(i, path.demand.model_copy(update={"route": path.route}))
                for i, path in enumerate(self._plan.path_plans)
                if path.served
            ]
            cycles, _ = planner.plan([path for path in routed if isinstance(path, Path)])
            self._cycles[start] = list(cycles.values())
        return self._cycles[start]
