"""The two checks: the mean against the prediction, and each replication against its overlap."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qcalsim.analysis.intervals import Interval, combined_spread, rate_interval
from qcalsim.analysis.samples import Samples
from qcalsim.analysis.verdicts import Verdict, judge, replications_needed
from qcalsim.basics.arrays import Floats
from qcalsim.basics.ticks import TICKS_PER_SECOND, to_ticks
from qcalsim.errors import InputError, shown
from qcalsim.planning.plan import PathPlan, Plan
from qcalsim.protocols.memory import finite_run_share
from qcalsim.scenario.scenario import Scenario
from qcalsim.simulation.clock import AttemptClock
from qcalsim.theory.phases import rate_spread
from qcalsim.theory.product import coincident_rate

Model = Callable[[PathPlan], float]
"""A throughput model: pairs a second for one path of a plan."""

_FAULT_TAIL = 1e-7
_FEW_ATTEMPTS = (
    "There are too few attempts to judge a rate: one more or less explains the difference. "
    "Raise duration or attempt_rate."
)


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

    def row(self) -> dict[str, Any]:
        return {
            "predicted": self.predicted,
            "measured": self.measured.mean,
            "ci_low": self.measured.low,
            "ci_high": self.measured.high,
            "verdict": self.verdict,
            "replications_needed": self.replications_needed,
            "exact": self.exact,
            "overlap_ci_low": self.given_phases and self.given_phases.low,
            "overlap_ci_high": self.given_phases and self.given_phases.high,
            "overlap_verdict": self.overlap_verdict,
        }


def measure(
    columns: dict[str, Floats], paths: Sequence[int], duration: float, spreads: Floats
) -> Interval:
    """The throughput of the sum of ``paths``. ``spreads`` is what phases add to each path's."""
    each = columns["pairs"][:, paths] / duration
    if len(each) == 1:
        return Interval(float(each.sum()))
    pairs, attempts = (int(columns[key][:, paths].sum()) for key in ("pairs", "attempts"))
    spread = combined_spread(each, spreads[paths]) if spreads[paths].any() else 0.0
    return rate_interval(each.sum(axis=1), duration, pairs, attempts, spread)


def rounding(scenario: Scenario, path: PathPlan, start: int, end: int) -> float:
    """The pairs that a path can gain or lose in ticks ``[start, end)`` because they hold a whole
    number of attempts, or of its turns, where a rate assumes a fraction."""
    clock = AttemptClock(scenario.attempt_rate)
    nominal = (end - start) * scenario.attempt_rate / TICKS_PER_SECOND
    attempts = abs(clock.before(end) - clock.before(start) - nominal)
    each = path.rate / scenario.attempt_rate
    if scenario.schedule.sharing == "round-robin" and path.served:
        whole = coincident_rate(1, [cycle.link for cycle in path.cycles], scenario.swap.success)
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


def judged_given_phases(
    scenario: Scenario, paired: Interval, exact: float, counts: tuple[float, int, int]
) -> Verdict:
    """The second check. ``counts`` are the seconds, pairs and attempts of all replications.

    To disagree here is to blame the simulator, which a 95% interval would do by chance in one
    check of twenty. Given the attempts, pairs are binomial, so far stronger evidence is cheap.
    """
    seconds, pairs, attempts = counts
    verdict = judge(paired, exact, scenario.tolerance, seconds)
    if verdict != "disagrees":
        return verdict
    sure = rate_interval(np.full(2, paired.mean), seconds / 2, pairs, attempts, tail=_FAULT_TAIL)
    beyond = judge(sure, exact, scenario.tolerance, seconds) == "disagrees"
    return "disagrees" if beyond else "inconclusive"


class Validator:
    """Judges the samples of one unchanging plan, as often as more of them arrive."""

    def __init__(self, plan: Plan, model: Model | None = None) -> None:
        self._scenario, self._paths = plan.system.scenario, plan.path_plans
        duration = self._scenario.duration
        self._predicted = [predict_with(self._scenario, p, model, duration) for p in self._paths]
        self._errors = [prediction_error(self._scenario, p, model, duration) for p in self._paths]
        self._spreads = np.array(
            [rate_spread(path, duration, self._scenario.attempt_rate) for path in self._paths]
        )
        self.rows: list[dict[str, Any]] = []
        """There are no epochs to list."""

    def check(self, samples: Samples) -> tuple[list[Check], Check]:
        """A check for each path, and one for the total."""
        columns = samples.columns()
        served = [i for i, path in enumerate(self._paths) if path.served]
        paths = [self._check(columns, [i] * path.served) for i, path in enumerate(self._paths)]
        return paths, self._check(columns, served)

    def _check(self, columns: dict[str, Floats], paths: Sequence[int]) -> Check:
        """The check of the sum of ``paths``."""
        duration, n = self._scenario.duration, len(columns["pairs"])
        if not paths:
            return Check(0.0, Interval(0.0))
        parts = [rate for i in paths if (rate := self._predicted[i]) is not None]
        predicted = math.fsum(parts) if len(parts) == len(paths) else None
        measured = measure(columns, paths, duration, self._spreads)
        slack = sum(rounding(self._scenario, self._paths[i], 0, to_ticks(duration)) for i in paths)
        error = math.fsum(self._errors[i] for i in paths)  # paths may share a measured rate
        check = judged(self._scenario, predicted, measured, n, duration, slack, error)

        chance = np.array([self._paths[i].rate for i in paths]) / self._scenario.attempt_rate
        expected = (columns["overlap_attempts"][:, paths] * chance).sum(axis=1) / duration
        if np.isnan(expected).any():
            return check
        exact = float(expected.mean())
        rates = (columns["pairs"][:, paths] / duration).sum(axis=1)
        pairs, attempts = (int(columns[key][:, paths].sum()) for key in ("pairs", "attempts"))
        paired = rate_interval(rates - expected + exact, duration, pairs, attempts)
        uptime = columns["up"][:, paths] / to_ticks(duration)
        same_time = np.allclose(uptime, columns["overlap"][:, paths], rtol=0, atol=1e-9)
        second = judged_given_phases(self._scenario, paired, exact, (n * duration, pairs, attempts))
        second = second if same_time else "disagrees"
        return replace(check, exact=exact, given_phases=paired, overlap_verdict=second)


def predict_with(
    scenario: Scenario, path: PathPlan, model: Model | None, seconds: float
) -> float | None:
    """The throughput over ``seconds`` in service, by the user's model or else the plan's."""
    if not path.served or (model is None and not path.throughput):
        return path.throughput
    if model is None:
        share = finite_run_share(scenario, path, seconds)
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


def prediction_error(
    scenario: Scenario, path: PathPlan, model: Model | None, seconds: float
) -> float:
    """How far the prediction moves as a measured rate runs over its 95% interval."""
    if not (measured := path.measured_rate):
        return 0.0
    predicted = predict_with(scenario, path, model, seconds) or 0.0
    error = 0.0
    for per_slot in measured.interval:
        rate = per_slot * scenario.attempt_rate
        bound = replace(path, rate=rate, throughput=rate * (path.availability or 0.0))
        error = max(error, abs((predict_with(scenario, bound, model, seconds) or 0.0) - predicted))
    # In a short run only the waits that fit in it count, so they are a smaller sample.
    fitting = min((path.throughput or 0.0) * seconds, 1.0)
    short = model is None and finite_run_share(scenario, path, seconds) != 1 and fitting
    return error / math.sqrt(min(predicted * seconds, 1.0) or fitting) if short else error
