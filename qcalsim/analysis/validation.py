"""The two checks: the mean against the prediction, and each replication against its overlap."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qcalsim.analysis.intervals import Interval, combined_spread, rate_interval
from qcalsim.analysis.samples import Samples
from qcalsim.analysis.verdicts import Verdict, judge, replications_needed
from qcalsim.errors import InputError, shown
from qcalsim.model.arrays import Floats
from qcalsim.model.plan import PathPlan, Plan
from qcalsim.model.ticks import to_ticks
from qcalsim.simulation.scheduler import Changes
from qcalsim.theory.phases import availability_spread

Model = Callable[[PathPlan], float]
"""A throughput model: pairs a second for one path of a plan."""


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


class Validator:
    """Judges the samples of one plan, as often as more of them arrive."""

    def __init__(self, plan: Plan, changes: Changes = (), model: Model | None = None) -> None:
        self._scenario = plan.system.scenario
        duration, self._paths = self._scenario.duration, plan.path_plans
        plans = [plan, *(later for _, later in changes)]
        shares = np.diff([0, *(time for time, _ in changes), duration]) / duration
        self._predicted: list[float | None] = []
        spreads = []
        for stages in zip(*(each.path_plans for each in plans), strict=True):
            rates = [_predict(path, model) for path in stages]
            self._predicted.append(None if None in rates else float(shares @ np.array(rates)))
            spreads.append(max(p.rate * availability_spread(p.cycles, duration) for p in stages))
        self._spreads = np.array(spreads)

    def check(self, samples: Samples) -> tuple[list[Check], Check]:
        """A check for each path, and one for the total."""
        columns = samples.columns()
        served = [i for i, path in enumerate(self._paths) if path.served]
        paths = [self._check(columns, [i] if i in served else []) for i in range(len(self._paths))]
        return paths, self._check(columns, served)

    def _check(self, columns: dict[str, Floats], paths: Sequence[int]) -> Check:
        """The check of the sum of ``paths``."""
        duration, tolerance = self._scenario.duration, self._scenario.tolerance
        n = len(columns["pairs"])
        if not paths:
            return Check(0.0, Interval(0.0))
        each = columns["pairs"][:, paths] / duration
        rates = each.sum(axis=1)
        pairs, attempts = (int(columns[key][:, paths].sum()) for key in ("pairs", "attempts"))
        spread = combined_spread(each, self._spreads[paths])
        measured = rate_interval(rates, duration, pairs, attempts, spread)

        parts = [rate for i in paths if (rate := self._predicted[i]) is not None]
        predicted = verdict = needed = None
        if len(parts) == len(paths):
            predicted = math.fsum(parts)
            verdict = judge(measured, predicted, tolerance, n * duration)
            if verdict == "inconclusive":
                needed = replications_needed(measured, predicted, tolerance, n, duration)

        chance = np.array([self._paths[i].rate for i in paths]) / self._scenario.attempt_rate
        expected = (columns["overlap_attempts"][:, paths] * chance).sum(axis=1) / duration
        if np.isnan(expected).any():
            return Check(predicted, measured, verdict, needed)
        exact = float(expected.mean())
        paired = rate_interval(rates - expected + exact, duration, pairs, attempts)
        uptime = columns["up"][:, paths] / to_ticks(duration)
        same_time = np.allclose(uptime, columns["overlap"][:, paths], rtol=0, atol=1e-9)
        second = judge(paired, exact, tolerance, n * duration) if same_time else "disagrees"
        return Check(predicted, measured, verdict, needed, exact, paired, second)


def _predict(path: PathPlan, model: Model | None) -> float | None:
    if model is None or not path.served:
        return path.throughput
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
