"""`precision`: how many more replications a run needs, and when to give up."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qcalsim.analysis.checks import Check
from qcalsim.analysis.result import Result
from qcalsim.notes import EFFORT, Note
from qcalsim.planning.plan import PathPlan, Plan
from qcalsim.simulation.workload import estimated_events
from qcalsim.studies.replications import Effort

_PATIENCE = 100_000  # replications; a precision that needs ten times as many is not attempted


class Precision:
    def __init__(self, plans: Sequence[Plan]) -> None:
        """``plans`` are the run's first, and any that take over from it."""
        self._scenario = scenario = plans[0].system.scenario
        events = scenario.limits.events / max(map(estimated_events, plans))
        self._most = min(scenario.max_replications, int(events))
        self.remarks: list[str] = []
        """Why it stopped short, if it did."""

    def next_effort(self, so_far: Result) -> Effort | None:
        """None if the run is over."""
        plan, checks, done = so_far.plan, so_far.checks, so_far.replication_count
        wanted = self._scenario.precision
        if wanted is None:
            return None
        needs = [self._fewest_needed(path, wanted) for path in plan.path_plans]
        within_reach = 10 * max(self._most, _PATIENCE)
        reachable = [check for check, n in zip(checks, needs, strict=True) if n <= within_reach]
        widest = max(map(_relative_width, reachable), default=0.0)
        if widest > wanted and done < self._most:
            # Aim a little past the estimate, but do not trust one from a small sample too far.
            growth = min(max(1.1 * min(widest / wanted, 4) ** 2, 1.2), 4)
            return Effort(min(math.ceil(done * growth), self._most))
        if len(reachable) < len(checks):
            rarest = plan.path_plans[needs.index(max(needs))]
            self._remark(
                f"Stopped at {done:,} replications, short of the precision asked for: "
                f"{rarest.name} delivers so few pairs that it would take some {max(needs):.0e}. "
                "Raise attempt_rate or duration, or ask for less precision."
            )
        if widest > wanted:
            by_choice = self._most == self._scenario.max_replications
            key = "max_replications" if by_choice else "limits.events"
            self._remark(
                f"Stopped at {done:,} replications by {key}, short of the precision asked for."
            )
        return None

    def _remark(self, text: str) -> None:
        self.remarks.append(Note(text, EFFORT))

    def _fewest_needed(self, path: PathPlan, precision: float) -> float:
        """What the scatter of a path's pair counts asks for, whatever its phases add."""
        if not path.served or path.availability == 0:
            return 0.0
        scenario, rate = self._scenario, path.rate
        if path.measured_rate:
            rate = path.measured_rate.interval[1] * scenario.attempt_rate
        pairs = rate * (path.availability or 1.0) * scenario.duration
        scatter = max(1 - rate / scenario.attempt_rate, 0.0)
        return (1.96 / precision) ** 2 * scatter / max(pairs, 1e-280)


def _relative_width(check: Check) -> float:
    if not check.measured.mean:
        nothing_possible = not check.predicted or check.measured.high == 0
        return 0.0 if nothing_possible else math.inf
    return check.measured.half_width / check.measured.mean
