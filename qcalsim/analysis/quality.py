"""The checks on the pairs' quality: measured goodput and secret key against the plan's."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qcalsim.analysis.checks import Check
from qcalsim.analysis.intervals import Interval
from qcalsim.analysis.verdicts import Verdict, judge
from qcalsim.basics.plain_data import Row
from qcalsim.planning.key import key_rate
from qcalsim.scenario.events import DriftChange, FidelityDrop
from qcalsim.scenario.system import System


def quality_fields(
    system: System, checks: Sequence[Check], measured: Row, replications: int, few_bursts: bool
) -> Row:
    """For the sum of the paths that have these ``checks``, and whose measures are ``measured``.
    Goodput is judged under random drift, and key if the scenario asks for it. After ``few_bursts``
    no interval is sure, and either disagrees only at twice the width."""
    scenario = system.scenario
    fields: Row = {}
    can_judge = any(check.predicted for check in checks) and not unplanned_losses(system)
    keys = [key_rate(system, check.predicted, check.predicted_fidelity) for check in checks]
    for name, each, wanted in (
        ("goodput", [check.predicted_goodput for check in checks], system.has_random_drift),
        ("key_rate", keys, scenario.asks_for_key),
    ):
        known = [rate for rate in each if rate is not None]
        predicted = math.fsum(known) if len(known) == len(each) else None
        verdict: Verdict | None = None
        if predicted is not None and can_judge and wanted:
            error = error_of_prediction(name, predicted, checks)
            interval = Interval(*(measured[name + end] for end in ("", "_ci_low", "_ci_high")))
            terms = predicted, scenario.tolerance, replications * scenario.duration
            verdict = judge(interval.widened(error), *terms)
            if verdict == "disagrees" and few_bursts:
                wider = interval.widened(math.sqrt(3) * interval.half_width + error)
                verdict = judge(wider, *terms)
        fields |= {f"predicted_{name}": predicted, f"{name}_verdict": verdict}
    return fields


def error_of_prediction(name: str, predicted: float, checks: Sequence[Check]) -> float:
    """The half-width that a measured rate gives the prediction of "goodput" or "key_rate"."""
    error, pairs = math.fsum(x.error for x in checks), math.fsum(x.predicted or 0.0 for x in checks)
    return error * (predicted / pairs) if name == "key_rate" and pairs else error


def unplanned_losses(system: System) -> list[FidelityDrop | DriftChange]:
    """The events that take fidelity from a link behind the planner's back."""
    return [
        event
        for event in system.scenario.events
        if isinstance(event, FidelityDrop) or (isinstance(event, DriftChange) and not event.replan)
    ]
