"""The two checks: the mean against the prediction, and each replication against its overlap."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from typing_extensions import TypedDict

from qcalsim.analysis.intervals import Interval, combined_spread, rate_interval
from qcalsim.analysis.verdicts import Verdict, judge, replications_needed
from qcalsim.basics.arrays import Floats
from qcalsim.basics.plain_data import Real
from qcalsim.basics.ticks import TICKS_PER_SECOND, to_ticks
from qcalsim.errors import InputError, shown
from qcalsim.planning.plan import PathPlan
from qcalsim.planning.prediction import finite_run_share
from qcalsim.scenario.scenario import Scenario
from qcalsim.scenario.system import System
from qcalsim.simulation.clock import AttemptClock
from qcalsim.theory.product import coincident_rate

Model = Callable[[PathPlan], float]
"""A throughput model: pairs a second for one path of a plan."""

_FAULT_TAIL = 1e-7
_FEW_ATTEMPTS = (
    "There are too few attempts to judge a rate: one more or less explains the difference. "
    "Raise duration or attempt_rate."
)


class CheckRow(TypedDict):
    """The first check in JSON and CSV."""

    predicted: Real | None
    measured: Real
    ci_low: Real | None
    ci_high: Real | None
    verdict: Verdict | None


@dataclass(frozen=True)
class Check:
    """One path, or the total."""

    predicted: float | None
    measured: Interval
    verdict: Verdict | None = None
    """None if there is nothing to judge: the path is not served, or nothing is predicted."""
    replications_needed: int | None = None
    exact: float | None = None
    """The throughput for the phases that the replications really had."""
    given_phases: Interval | None = None
    """The measurement with the luck of the phases taken out: what ``exact`` is judged against."""
    overlap_verdict: Verdict | None = None
    note: str | None = None
    """Why the formula was not applied, or in which epoch it failed."""
    changing: bool = False
    """Whether the path's circumstances change during the run."""
    error: float = 0.0
    """The half-width of the prediction's 95% interval, if it rests on a measured rate."""
    phase_spread: float = 0.0
    """The standard deviation that random phases are known to give one replication's throughput."""
    predicted_goodput: float | None = None
    """Of a path: ``predicted``, less the pairs that the plan expects below threshold."""
    predicted_fidelity: float | None = None
    """Of a path: the mean that the plan expects of its pairs, from which its key follows."""

    def is_mostly_phases(self, replications: int) -> bool:
        """Whether random phases are known to make at least half of its interval's variance."""
        from_phases = 1.96 * self.phase_spread / math.sqrt(replications)
        return 2 * from_phases**2 > self.measured.half_width**2

    def first_row(self) -> CheckRow:
        return {
            "predicted": self.predicted,
            "measured": self.measured.mean,
            "ci_low": self.measured.low,
            "ci_high": self.measured.high,
            "verdict": self.verdict,
        }

    def row(self) -> dict[str, Any]:
        return {
            **self.first_row(),
            "replications_needed": self.replications_needed,
            "exact": self.exact,
            "overlap_ci_low": self.given_phases and self.given_phases.low,
            "overlap_ci_high": self.given_phases and self.given_phases.high,
            "overlap_verdict": self.overlap_verdict,
        }


NOT_SERVED = Check(0.0, Interval(0.0), predicted_goodput=0.0)


def good_part(throughput: float | None, share_below: float | None) -> float | None:
    if not throughput:
        return throughput
    return None if share_below is None else throughput * (1 - share_below)


class Counts(NamedTuple):
    seconds: float
    """Of one replication."""
    pairs: int
    """Over all replications, like ``attempts``."""
    attempts: int


def measured_throughput(
    columns: dict[str, Floats], paths: Sequence[int], duration: float, spreads: Floats, group: int
) -> Interval:
    """The throughput of the sum of ``paths``. ``spreads`` is what phases add to each path's."""
    each = columns["pairs"][:, paths] / duration
    if len(each) == 1:
        return Interval(float(each.sum()))
    pairs, attempts = (int(columns[key][:, paths].sum()) for key in ("pairs", "attempts"))
    spread = combined_spread(each, spreads[paths]) if spreads[paths].any() else 0.0
    return rate_interval(each.sum(axis=1), duration, pairs, attempts, spread, group=group)


def rounding(system: System, path: PathPlan, start: int, end: int) -> float:
    """The pairs that a path can gain or lose in ticks ``[start, end)`` because they hold a whole
    number of attempts, or of its turns, where a rate assumes a fraction."""
    scenario = system.scenario
    clock = AttemptClock(scenario.attempt_rate)
    nominal = (end - start) * scenario.attempt_rate / TICKS_PER_SECOND
    attempts = abs(clock.before(end) - clock.before(start) - nominal)
    each = path.rate / scenario.attempt_rate
    if system.takes_turns and path.served:
        whole = coincident_rate(1, path.links, scenario.swap.success)
        if each < whole * (1 - 1e-9):
            attempts, each = attempts + 1, whole
    return attempts * each * (path.availability or 0.0)


def judged(
    scenario: Scenario,
    predicted: float | None,
    measured: Interval,
    n: int,
    seconds: float,
    slack: float,
    error: float = 0.0,
) -> Check:
    """The first check, for ``n`` replications of ``seconds`` each. ``slack`` is ``rounding``, and
    ``error`` the half-width of the prediction's own 95% interval."""
    if predicted is None:
        return Check(None, measured)
    both = measured.widened(error)
    verdict, needed = judge(both, predicted, scenario.tolerance, n * seconds), None
    if verdict == "inconclusive":
        needed = replications_needed(both, predicted, scenario.tolerance, n, seconds)
    elif verdict == "disagrees" and predicted:
        wider = scenario.tolerance + slack / (predicted * seconds)
        if judge(both, predicted, wider, n * seconds) != "disagrees":
            return Check(predicted, measured, "inconclusive", note=_FEW_ATTEMPTS, error=error)
    return Check(predicted, measured, verdict, needed, error=error)


def with_second_check(
    check: Check,
    scenario: Scenario,
    exact: float,
    luck: Floats,
    counts: Counts,
    same_time_up: bool,
) -> Check:
    """``check`` with the second one added. ``luck`` is how far each replication's throughput is
    from the value for its own phases, and ``exact`` the mean of those values.

    To disagree here is to blame the simulator, which a 95% interval would do by chance in one
    check of twenty. Given the attempts, pairs are binomial, so far stronger evidence is cheap.
    """
    paired = rate_interval(luck + exact, *counts)
    seconds = len(luck) * counts.seconds
    verdict = judge(paired, exact, scenario.tolerance, seconds)
    if not same_time_up:
        verdict = "disagrees"
    elif verdict == "disagrees":
        pooled = np.full(2, paired.mean)
        sure = rate_interval(pooled, seconds / 2, counts.pairs, counts.attempts, tail=_FAULT_TAIL)
        if judge(sure, exact, scenario.tolerance, seconds) != "disagrees":
            verdict = "inconclusive"
    return replace(check, exact=exact, given_phases=paired, overlap_verdict=verdict)


def predict_with(
    system: System, path: PathPlan, model: Model | None, seconds: float
) -> float | None:
    """The throughput over ``seconds`` in service, by the user's model or else the plan's."""
    if not path.served or (model is None and not path.throughput):
        return path.throughput
    if model is None:
        share = finite_run_share(system, path, seconds)
        return None if share is None else (path.throughput or 0.0) * share
    answer = model(path)
    try:
        if 0 <= float(answer) < math.inf:
            return float(answer)
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"the throughput model gave {shown(answer)} for {path.name}; "
        "it must return pairs a second, as a finite number that is not negative"
    )


class Expected(NamedTuple):
    """Of one path over a whole run, in the terms of ``judged``."""

    predicted: float | None
    slack: float
    error: float

    @classmethod
    def of(
        cls, system: System, path: PathPlan, model: Model | None, rates: Sequence[float] = ()
    ) -> Expected:
        duration = system.scenario.duration
        return cls(
            predict_with(system, path, model, duration),
            rounding(system, path, 0, to_ticks(duration)),
            prediction_error(system, path, model, duration, rates),
        )


def judged_sum(scenario: Scenario, paths: Sequence[Expected], measured: Interval, n: int) -> Check:
    """Errors add up in full, since paths may share a measured rate."""
    rates, slacks, errors = zip(*paths, strict=True)
    total = None if None in rates else math.fsum(rates)
    return judged(scenario, total, measured, n, scenario.duration, sum(slacks), math.fsum(errors))


def prediction_error(
    system: System, path: PathPlan, model: Model | None, seconds: float, rates: Sequence[float] = ()
) -> float:
    """How far the prediction moves as a measured rate runs over its 95% interval. The ends of that
    are the path's own, or else ``rates``."""
    if path.measured_rate:
        rates = [
            per_slot * system.scenario.attempt_rate for per_slot in path.measured_rate.interval
        ]
    if not rates:
        return 0.0
    predicted = predict_with(system, path, model, seconds) or 0.0
    error = 0.0
    for rate in rates:
        bound = replace(path, rate=rate, throughput=rate * (path.availability or 0.0))
        error = max(error, abs((predict_with(system, bound, model, seconds) or 0.0) - predicted))
    if model is None and path.throughput and finite_run_share(system, path, seconds) != 1:
        # In a short run only the waits that fit in it count, and they are a smaller sample.
        error /= math.sqrt(min((predicted or path.throughput) * seconds, 1.0))
    return error
