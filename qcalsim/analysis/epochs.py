"""Validation of a run in which things happen: epoch by epoch, and only where the formula applies.

An epoch lasts from one scripted change to the next. The product formula assumes that a path's
links repeat fixed cycles at independent phases. Where that is not so there is no verdict, only
the reason.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qcalsim.analysis.intervals import Interval, mean_interval, rate_interval
from qcalsim.analysis.samples import Samples
from qcalsim.analysis.validation import (
    Check,
    Model,
    judged,
    judged_given_phases,
    measure,
    predict_with,
    prediction_error,
    rounding,
)
from qcalsim.analysis.verdicts import worst
from qcalsim.basics.arrays import Floats
from qcalsim.basics.ticks import TICKS_PER_SECOND
from qcalsim.planning.epochs import MOST_EPOCH_ROWS, MOST_EPOCHS, EpochPlan, is_scripted
from qcalsim.planning.plan import PathPlan, Plan
from qcalsim.scenario.scenario import Scenario
from qcalsim.theory.phases import rate_spread
from qcalsim.theory.product import coincident_rate

_RANDOM_TIMING = "its requests come or go at random times"
_CROWDED = "requests of random timing change the plan within the epoch"
_FEW_ATTEMPTS = "the epoch holds too few attempts to judge a rate"
_TOO_MANY = (
    f"the plan changes too often (at most {MOST_EPOCHS} epochs are judged, and "
    f"{MOST_EPOCH_ROWS:,} epochs times demands)"
)
_ONE_OF_MANY = "among this many epochs, chance alone can put one so far out"
_ANY_FALSE_ALARM = 0.01  # the chance that some epoch of a right model disagrees (Bonferroni)
_SET_PHASES = "its links' phases were set by a change, and do not average out within the epoch"


def _broken_assumption(scenario: Scenario, stages: Sequence[EpochPlan]) -> str | None:
    """Why the formula applies nowhere in the run, if that is so."""
    calibration = scenario.calibration
    reasons = {
        "a policy decides when links calibrate": scenario.policy,
        "probes decide when links calibrate": scenario.schedule.mode == "triggered",
        "links follow a log, not a cycle": scenario.schedule.mode == "recorded",
        "calibrations can fail, so cycles are not as planned": calibration.failure,
        "links can wait for each other to calibrate": (
            (calibration.max_concurrent or math.inf) < len(scenario.links)
        ),
        _TOO_MANY: not stages,
    }
    return next((reason for reason, applies in reasons.items() if applies), None)


class EpochValidator:
    """Judges the samples of one scenario, as often as more of them arrive."""

    def __init__(self, plan: Plan, stages: Sequence[EpochPlan], model: Model | None = None) -> None:
        self._plan, self._stages, self._model = plan, stages, model
        self._scenario = plan.system.scenario
        self._broken = _broken_assumption(self._scenario, stages)
        self._spreads: dict[tuple[int, int], float] = {}
        self._slack: defaultdict[int, dict[int, float]] = defaultdict(dict)  # by path and epoch
        self._errors: defaultdict[int, dict[int, float]] = defaultdict(dict)
        self.rows: list[dict[str, Any]] = []
        """From the last check: a row for each path in each epoch."""

    def check(self, samples: Samples) -> tuple[list[Check], Check]:
        """A check for each path, and one for the total."""
        stints, columns, duration = samples.stints(), samples.columns(), self._scenario.duration
        count = stints["path"].shape[1]
        self.rows = [
            self._epoch({name: values[:, i] for name, values in stints.items()}, count)
            for i in range(count)
        ]
        rows: defaultdict[int, list[dict[str, Any]]] = defaultdict(list)
        for row in self.rows:
            rows[row["path"]].append(row)
        spreads = np.zeros(len(self._plan.path_plans))
        for (epoch, index), spread in self._spreads.items():
            spreads[index] += spread * self._seconds(epoch) / duration

        checks, served = [], []
        for i, path in enumerate(self._plan.path_plans):
            if path.served or rows.get(i) or columns["attempts"][:, i].any():
                served.append(i)
                measured = measure(columns, [i], duration, spreads)
                checks.append(self._whole(path, rows.get(i, []), measured, len(samples)))
            else:
                checks.append(Check(0.0, Interval(0.0)))
        if not served:
            return checks, Check(0.0, Interval(0.0))
        parts = [rate for i in served if (rate := checks[i].predicted) is not None]
        predicted = math.fsum(parts) if len(parts) == len(served) else None
        measured = measure(columns, served, duration, spreads)
        slack = sum(sum(each.values()) for each in self._slack.values())
        error = math.fsum(checks[i].error for i in served)
        total = judged(self._scenario, predicted, measured, len(samples), duration, slack, error)
        return checks, total

    def _seconds(self, epoch: int) -> float:
        return (self._stages[epoch].end - self._stages[epoch].start) / TICKS_PER_SECOND

    def _epoch(self, stint: dict[str, Floats], checks: int) -> dict[str, Any]:
        """One path in one epoch, of ``checks`` in all."""
        epoch, index = int(stint["epoch"][0]), int(stint["path"][0])
        stage, seconds, n = self._stages[epoch], self._seconds(epoch), len(stint["pairs"])
        path, scenario = stage.paths.get(index), self._scenario
        rates = stint["pairs"] / seconds
        counts = seconds, int(stint["pairs"].sum()), int(stint["attempts"].sum())
        down = [c.link.name for c in path.cycles if c.link.ends in stage.down] if path else []
        reason = self._broken or (_CROWDED if stint["crowded"].any() else None)
        exact = second = None
        if down and not rates.any():
            check, reason = Check(0.0, Interval(0.0)), f"link {down[0]} is down"
        elif down and scenario.protocol.stores and rates.max() * seconds < 1.5:
            check = Check(0.0, rate_interval(rates, *counts))
            reason = f"link {down[0]} is down, but a pair that it made before can be delivered"
            self._slack[index][epoch] = 1.0
        elif reason or not path:
            check, reason = Check(None, rate_interval(rates, *counts)), reason or _CROWDED
        else:
            if not np.isnan(stint["overlap"]).any() and not scenario.protocol.stores:
                exact = path.rate * float(stint["overlap"].mean())
                links = [cycle.link for cycle in path.cycles]
                expected = stint["attempts"] * coincident_rate(1, links, scenario.swap.success)
                paired = rate_interval(rates - expected / seconds + exact, *counts)
                up = stint["up"] / (stage.end - stage.start)
                same = np.allclose(up, stint["overlap"], rtol=0, atol=1e-9)
                second = judged_given_phases(scenario, paired, exact, (n * seconds, *counts[1:]))
                second = second if same else "disagrees"
            if self._phases_matter(path, stint, seconds):
                check, reason = Check(None, rate_interval(rates, *counts)), _SET_PHASES
            else:
                if (epoch, index) not in self._spreads:
                    spread = rate_spread(path, seconds, scenario.attempt_rate)
                    self._spreads[epoch, index] = spread
                interval = partial(rate_interval, rates, *counts, self._spreads[epoch, index])
                predicted = predict_with(scenario, path, self._model, seconds)
                slack = self._slack[index][epoch] = rounding(scenario, path, stage.start, stage.end)
                error = 0.0 if down else prediction_error(scenario, path, self._model, seconds)
                self._errors[index][epoch] = error * seconds / scenario.duration
                judge = partial(judged, scenario, 0.0 if down else predicted, error=error)
                check = judge(interval(), n, seconds, slack)
                reason = _FEW_ATTEMPTS if check.note else None
                if check.verdict == "disagrees" and len(self._stages) > 1:
                    wide = judge(interval(_ANY_FALSE_ALARM / (2 * checks)), n, seconds, slack)
                    if wide.verdict != "disagrees":
                        check, reason = replace(check, verdict="inconclusive"), _ONE_OF_MANY
        return {
            "epoch": epoch,
            "start": stage.start / TICKS_PER_SECOND,
            "end": stage.end / TICKS_PER_SECOND,
            "path": index,
            "route": path.route if path else (),
            "predicted": check.predicted,
            "measured": check.measured.mean,
            "ci_low": check.measured.low,
            "ci_high": check.measured.high,
            "verdict": check.verdict,
            "exact": exact,
            "overlap_verdict": second,
            "reason": reason,
        }

    def _phases_matter(self, path: PathPlan, stint: dict[str, Floats], seconds: float) -> bool:
        """Whether phases that are not random keep the path from its average. It is decided from
        the cycles alone, never from the pairs, so that a wrong model is still caught."""
        cycles = [cycle for cycle in path.cycles if cycle.repeats]
        given = sum(cycle.starts_as_given for cycle in cycles)
        fixed = int(stint["disturbed"].max()) + (given if len(self._stages) > 1 else 0)
        if not fixed or path.availability is None:
            return False
        allowed = self._scenario.tolerance * path.availability / 2
        if np.isnan(stint["overlap"]).any():
            settles = fixed == 1 or all(cycle.clock for cycle in cycles)
            pauses = sum(cycle.calibration_time for cycle in path.cycles)
            return not settles or 2 * pauses > allowed * seconds
        exact = mean_interval(stint["overlap"])
        noise = 0.0 if exact.low is None else exact.half_width
        return abs(exact.mean - path.availability) > max(allowed, noise)

    def _whole(
        self, path: PathPlan, rows: list[dict[str, Any]], measured: Interval, n: int
    ) -> Check:
        """A path's check over the whole run: as strict as its strictest epoch."""
        duration = self._scenario.duration
        declined = [row for row in rows if row["predicted"] is None and row["reason"]]
        reason = self._broken or (None if is_scripted(path.demand) else _RANDOM_TIMING)

        def mean(key: str) -> float | None:
            if any(row[key] is None for row in rows):
                return None
            return math.fsum(row[key] * self._seconds(row["epoch"]) for row in rows) / duration

        if reason:
            note = f"The formula does not apply, since {reason}."
            return Check(None, measured, "inconclusive", note=note, changing=True)
        if not rows:
            return Check(0.0, measured, note="It arrives after the end of the run.", changing=True)
        if declined:
            others = Counter(row["verdict"] for row in rows if row["verdict"])
            note = (
                f"The formula does not apply in {len(declined)} of its {len(rows)} epochs: from "
                f"{declined[0]['start']:g} s, {declined[0]['reason']}."
            )
            if others:
                note += f" The others: {', '.join(f'{k} {word}' for word, k in others.items())}."
            check = Check(None, measured, "inconclusive", note=note)
        else:
            slack = sum(self._slack[rows[0]["path"]].values())
            error = sum(self._errors[rows[0]["path"]].values())
            check = judged(self._scenario, mean("predicted"), measured, n, duration, slack, error)
        wrong = [row for row in rows if row["verdict"] == "disagrees"]
        if wrong and check.verdict != "disagrees":
            note = f"It disagrees with the prediction in the epoch from {wrong[0]['start']:g} s."
            check = replace(check, verdict="disagrees", replications_needed=None, note=note)
        return replace(
            check,
            exact=mean("exact"),
            overlap_verdict=worst(row["overlap_verdict"] for row in rows),
            changing=len(self._stages) > 1,
        )
