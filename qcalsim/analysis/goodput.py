"""The third check, under random drift: measured goodput against the plan's."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qcalsim.analysis.checks import Check
from qcalsim.analysis.intervals import Interval
from qcalsim.analysis.verdicts import Verdict, judge
from qcalsim.basics.plain_data import Row
from qcalsim.scenario.events import DriftChange, FidelityDrop
from qcalsim.scenario.system import System


def goodput_fields(
    system: System, checks: Sequence[Check], measured: Row, replications: int, few_bursts: bool
) -> Row:
    """For the sum of the paths that have these ``checks``, and whose measures are ``measured``.
    After ``few_bursts`` no interval is sure, and goodput disagrees only at twice the width."""
    parts = [check.predicted_goodput for check in checks if check.predicted_goodput is not None]
    predicted = math.fsum(parts) if len(parts) == len(checks) else None
    verdict: Verdict | None = None
    if predicted is not None and any(check.predicted for check in checks) and _is_judged(system):
        scenario, error = system.scenario, math.fsum(check.error for check in checks)
        interval = Interval(*(measured[f"goodput{end}"] for end in ("", "_ci_low", "_ci_high")))
        exposure = replications * scenario.duration
        verdict = judge(interval.widened(error), predicted, scenario.tolerance, exposure)
        if verdict == "disagrees" and few_bursts:
            wider = interval.widened(math.sqrt(3) * interval.half_width + error)
            verdict = judge(wider, predicted, scenario.tolerance, exposure)
    return {"predicted_goodput": predicted, "goodput_verdict": verdict}


def _is_judged(system: System) -> bool:
    """Not if something takes fidelity from a link behind the planner's back."""
    return system.has_random_drift and not any(
        isinstance(event, FidelityDrop) or (isinstance(event, DriftChange) and not event.replan)
        for event in system.scenario.events
    )
