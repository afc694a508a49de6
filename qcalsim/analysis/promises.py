"""The verdict on a demand's `max_below_threshold`, and why a promise was broken."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal

from qcalsim.analysis.intervals import Interval
from qcalsim.analysis.quality import unplanned_losses
from qcalsim.basics.plain_data import Row
from qcalsim.physics.trace import ReplayedFibre, drift_together
from qcalsim.planning.plan import PathPlan
from qcalsim.scenario.system import System

PromiseVerdict = Literal["kept", "inconclusive", "broken"]
_ORDER: tuple[PromiseVerdict, ...] = ("kept", "inconclusive", "broken")


def promise_fields(system: System, path: PathPlan, below: Interval | None) -> Row:
    """``below`` is the share of the path's pairs below threshold; None if it delivered none."""
    promise = path.demand.max_below_threshold
    verdict = None if promise is None else _judge(below, promise)
    return {
        "share_below": below and below.mean,
        "share_below_ci_low": below and below.low,
        "share_below_ci_high": below and below.high,
        "max_below_threshold": promise,
        "promise_verdict": verdict,
        "promise_note": _why_broken(system, path) if verdict == "broken" else None,
    }


def worst_promise(paths: Iterable[Row]) -> PromiseVerdict | None:
    verdicts = (path.get("promise_verdict") for path in paths)
    return max(filter(None, verdicts), key=_ORDER.index, default=None)


def _judge(below: Interval | None, promise: float) -> PromiseVerdict:
    if below is None or below.low is None or below.high is None:
        return "inconclusive"
    if below.high <= promise:
        return "kept"
    return "broken" if below.low > promise else "inconclusive"


def _why_planned_so(system: System) -> str:
    if system.allocator is not None:
        return "the periods from your allocator break the limit"
    if system.policy_model.follows_given_periods(system.scenario):
        return "the periods that were given break the limit"
    if system.method == "ref":
        return "ref chooses its periods without regard to any demand"
    return "it found no periods that keep the limit"


def _why_broken(system: System, path: PathPlan) -> str | None:
    """The likeliest cause that the scenario shows."""
    scenario, links = system.scenario, path.links
    if not (system.plans_for_promises or "demands.max_below_threshold" in system.keys_in_use):
        return "This schedule does not plan for the limit."
    if (path.share_below or 0.0) > (path.demand.max_below_threshold or 1.0):
        return f"The plan expected this: {_why_planned_so(system)}."
    if any(event.reaches(link) for event in unplanned_losses(system) for link in links):
        return "An event took fidelity from its links without the plan's knowledge."
    if drift_together(link.fibre for link in links):
        return (
            "Its links replay the same part of one log, so they drift together, while the plan "
            "takes them to be independent. Give each its own start."
        )
    logs = [link.fibre.recording.span for link in links if isinstance(link.fibre, ReplayedFibre)]
    other_model = any(link.settings.actual_drift for link in links)
    if logs and scenario.duration < min(logs) / 2:
        return (
            f"The run replays only {scenario.duration:,.6g} s of a log of {min(logs):,.6g} s. "
            "A promise holds on average over a long log, and a short stretch can be much worse."
        )
    return (
        "It was planned with one drift model and simulated with another." if other_model else None
    )
