"""Validation of a run in which things happen: epoch by epoch, and only where the formula applies.

An epoch lasts from one scripted change to the next. The product formula assumes that a path's
links repeat fixed cycles at independent phases. Where that is not so there is no verdict, only
the reason.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NotRequired

import numpy as np

from qcalsim.analysis.checks import (
    NOT_SERVED,
    Check,
    CheckRow,
    Counts,
    Model,
    good_part,
    judged,
    measured_throughput,
    predict_with,
    prediction_error,
    rounding,
    with_second_check,
)
from qcalsim.analysis.intervals import Interval, mean_interval, rate_interval
from qcalsim.analysis.samples import EpochSamples, Samples
from qcalsim.analysis.verdicts import Verdict, worst
from qcalsim.basics.plain_data import Index, Real
from qcalsim.basics.streams import PhaseLattice
from qcalsim.basics.ticks import TICKS_PER_SECOND
from qcalsim.notes import Note, code_of
from qcalsim.planning.epochs import MOST_EPOCH_ROWS, MOST_EPOCHS, EpochPlan
from qcalsim.planning.key import mean_fidelity
from qcalsim.planning.plan import PathPlan, Plan
from qcalsim.scenario.system import System
from qcalsim.theory.phases import least_rate_spread, rate_spread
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
_SET_PHASES = Note(
    "its links' phases were set by a change, and do not average out before the next", "set-phases"
)


class EpochRow(CheckRow):
    """One path in one epoch, in JSON and CSV."""

    epoch: Index
    start: Real
    end: Real
    path: Index
    route: Sequence[str]
    predicted_goodput: NotRequired[Real | None]
    goodput: NotRequired[Real]
    mean_fidelity: NotRequired[Real | None]
    availability: NotRequired[Real]
    exact: Real | None
    overlap_verdict: Verdict | None
    reason: str | None


@dataclass(frozen=True)
class EpochResult:
    """One path in one epoch. The ``note`` of its check is the reason why it has no verdict."""

    epoch: int
    path: int
    plan: EpochPlan
    check: Check
    goodput: float
    mean_fidelity: float | None
    availability: float
    slack: float
    """The pairs by which a whole number of attempts can differ from a rate."""

    @property
    def predicted_goodput(self) -> float | None:
        path = self.plan.paths.get(self.path)
        if path and code_of(self.check.note) == _SET_PHASES.code:
            return path.goodput
        return good_part(self.check.predicted, path.share_below if path else None)

    def row(self) -> EpochRow:
        path = self.plan.paths.get(self.path)
        return {
            "epoch": self.epoch,
            "start": self.plan.start / TICKS_PER_SECOND,
            "end": self.plan.end / TICKS_PER_SECOND,
            "path": self.path,
            "route": path.route if path else (),
            **self.check.first_row(),
            "predicted_goodput": self.predicted_goodput,
            "goodput": self.goodput,
            "mean_fidelity": self.mean_fidelity,
            "availability": self.availability,
            "exact": self.check.exact,
            "overlap_verdict": self.check.overlap_verdict,
            "reason": self.check.note,
        }


def _why_no_formula(system: System, plans: Sequence[EpochPlan]) -> str | None:
    """Why the formula applies nowhere in the run, if that is so."""
    if reason := system.policy_model.why_no_formula(system):
        return reason
    if system.has_queue:
        return "links can wait for each other to calibrate"
    return None if plans else _TOO_MANY


class EpochValidator:
    def __init__(
        self,
        plan: Plan,
        plans: Sequence[EpochPlan],
        model: Model | None,
        lattice: PhaseLattice | None,
    ) -> None:
        self._lattice, self._group = lattice, lattice.size if lattice else 1
        self._paths, self._plans, self._model = plan.path_plans, plans, model
        self._system, self._scenario = plan.system, plan.system.scenario
        self._why_no_formula = _why_no_formula(plan.system, plans)
        self._spreads: dict[tuple[int, int], float] = {}  # by epoch and path; they are slow to find
        self.epochs: list[EpochResult] = []
        """From the last check: each path in each epoch."""

    def check(self, samples: Samples) -> tuple[list[Check], Check]:
        """A check for each path, and one for the total."""
        columns, duration, sampled = samples.columns(), self._scenario.duration, samples.epochs()
        self.epochs = [self._epoch(each, len(sampled)) for each in sampled]
        of_path: defaultdict[int, list[EpochResult]] = defaultdict(list)
        for epoch in self.epochs:
            of_path[epoch.path].append(epoch)
        spreads = np.zeros(len(self._paths))
        for (number, i), spread in self._spreads.items():
            spreads[i] += spread * self._plans[number].seconds / duration

        checks, served = [NOT_SERVED] * len(self._paths), []
        for i, path in enumerate(self._paths):
            if path.served or of_path[i] or columns["attempts"][:, i].any():
                served.append(i)
                measured = measured_throughput(columns, [i], duration, spreads, self._group)
                whole = self._whole_run(path, of_path[i], measured, len(samples))
                checks[i] = replace(whole, phase_spread=float(spreads[i]))
        if not served:
            return checks, NOT_SERVED
        parts = [rate for i in served if (rate := checks[i].predicted) is not None]
        return checks, judged(
            self._scenario,
            math.fsum(parts) if len(parts) == len(served) else None,
            measured_throughput(columns, served, duration, spreads, self._group),
            len(samples),
            duration,
            slack=sum(epoch.slack for epoch in self.epochs),
            error=math.fsum(checks[i].error for i in served),
        )

    def _epoch(self, sampled: EpochSamples, among: int) -> EpochResult:
        """One path in one epoch. It is ``among`` so many checks."""
        number, index = int(sampled.epoch[0]), int(sampled.path[0])
        plan = self._plans[number]
        check, slack = self._epoch_check(sampled, plan, plan.paths.get(index), among)
        pairs = float(sampled.pairs.sum())
        return EpochResult(
            number,
            index,
            plan,
            check,
            goodput=float((sampled.pairs - sampled.below_threshold).mean()) / plan.seconds,
            mean_fidelity=float(sampled.fidelity_sum.sum()) / pairs if pairs else None,
            availability=float(sampled.up_ticks.mean()) / (plan.end - plan.start),
            slack=slack,
        )

    def _epoch_check(
        self, sampled: EpochSamples, plan: EpochPlan, path: PathPlan | None, among: int
    ) -> tuple[Check, float]:
        """The check, and its ``EpochResult.slack``."""
        rates = sampled.pairs / plan.seconds
        counts = Counts(plan.seconds, int(sampled.pairs.sum()), int(sampled.attempts.sum()))
        down = [c.link.title for c in path.cycles if c.link.ends in plan.down] if path else []
        stores = not self._system.protocol_model.is_coincident
        if down and not rates.any():
            return Check(0.0, Interval(0.0), note=f"{down[0]} is down"), 0.0
        if down and stores and sampled.pairs.max() <= 1:
            note = f"{down[0]} is down, but a pair that it made before can be delivered"
            return Check(0.0, rate_interval(rates, *counts), note=note), 1.0
        if self._why_no_formula or sampled.crowded.any() or not path or path.no_theory:
            note = self._why_no_formula or (path and path.no_theory) or _CROWDED
            return Check(None, rate_interval(rates, *counts), note=note), 0.0

        if self._phases_matter(path, sampled, plan.seconds):
            check, slack = Check(None, rate_interval(rates, *counts), note=_SET_PHASES), 0.0
        else:
            slack = rounding(self._system, path, plan.start, plan.end)
            check = self._first_check(sampled, path, counts, slack, bool(down), among)
        if stores or np.isnan(sampled.overlap).any():
            return check, slack
        chance = coincident_rate(1, path.links, self._scenario.swap.success)
        luck = rates - sampled.attempts * chance / plan.seconds
        exact = path.rate * float(sampled.overlap.mean())
        uptime = sampled.up_ticks / (plan.end - plan.start)
        same_time_up = np.allclose(uptime, sampled.overlap, rtol=0, atol=1e-9)
        return with_second_check(check, self._scenario, exact, luck, counts, same_time_up), slack

    def _first_check(
        self,
        sampled: EpochSamples,
        path: PathPlan,
        counts: Counts,
        slack: float,
        down: bool,
        among: int,
    ) -> Check:
        system, scenario, seconds = self._system, self._scenario, counts.seconds
        place = int(sampled.epoch[0]), int(sampled.path[0])
        if place not in self._spreads:
            keeps_phase = system.policy_model.keeps_cycles or not system.has_random_drift
            self._spreads[place] = (
                rate_spread(path, seconds, scenario.attempt_rate, self._lattice)
                if keeps_phase
                else least_rate_spread(path, seconds)
            )
        predicted = 0.0 if down else predict_with(system, path, self._model, seconds)
        error = 0.0 if down else prediction_error(system, path, self._model, seconds)

        def at(tail: float) -> Check:
            measured = rate_interval(
                sampled.pairs / seconds, *counts, self._spreads[place], tail, self._group
            )
            return judged(scenario, predicted, measured, len(sampled.pairs), seconds, slack, error)

        check = at(0.025)
        if check.note:
            return replace(check, note=_FEW_ATTEMPTS)
        doubtful = check.verdict == "disagrees" and len(self._plans) > 1
        if doubtful and at(_ANY_FALSE_ALARM / (2 * among)).verdict != "disagrees":
            return replace(check, verdict="inconclusive", note=_ONE_OF_MANY)
        return check

    def _phases_matter(self, path: PathPlan, sampled: EpochSamples, seconds: float) -> bool:
        """Whether phases that are not random keep the path from its average. It is decided from
        the cycles alone, never from the pairs, so that a wrong model is still caught."""
        cycles = [cycle for cycle in path.cycles if cycle.repeats]
        given = sum(cycle.starts_as_given for cycle in cycles)
        fixed = int(sampled.disturbed.max()) + (given if len(self._plans) > 1 else 0)
        if not fixed or path.availability is None:
            return False
        allowed = self._scenario.tolerance * path.availability / 2
        if np.isnan(sampled.overlap).any():
            settles = fixed == 1 or all(cycle.clock for cycle in cycles)
            pauses = sum(cycle.calibration_time for cycle in path.cycles)
            return not settles or 2 * pauses > allowed * seconds
        exact = mean_interval(sampled.overlap)
        noise = 0.0 if exact.low is None else exact.half_width
        return abs(exact.mean - path.availability) > max(allowed, noise)

    def _whole_run(
        self, path: PathPlan, epochs: list[EpochResult], measured: Interval, replications: int
    ) -> Check:
        """A path's check over the whole run: as strict as its strictest epoch."""
        duration = self._scenario.duration
        timing = None if path.demand.is_scripted else _RANDOM_TIMING
        if reason := self._why_no_formula or timing or path.no_theory:
            note = f"The formula does not apply, since {reason}."
            return Check(None, measured, "inconclusive", note=note, changing=True)
        if not epochs:
            return Check(0.0, measured, note="It arrives after the end of the run.", changing=True)

        def over_time(values: list[float | None]) -> float | None:
            if None in values:
                return None
            parts = zip(values, epochs, strict=True)
            return math.fsum((value or 0.0) * e.plan.seconds for value, e in parts) / duration

        if declined := [e for e in epochs if e.check.predicted is None and e.check.note]:
            check = Check(None, measured, "inconclusive", note=_declined_note(declined, epochs))
        else:
            predicted = over_time([epoch.check.predicted for epoch in epochs])
            slack = sum(epoch.slack for epoch in epochs)
            error = over_time([epoch.check.error for epoch in epochs]) or 0.0
            check = judged(
                self._scenario, predicted, measured, replications, duration, slack, error
            )
        wrong = [epoch for epoch in epochs if epoch.check.verdict == "disagrees"]
        if wrong and check.verdict != "disagrees":
            start = wrong[0].plan.start / TICKS_PER_SECOND
            note = f"It disagrees with the prediction in the epoch from {start:g} s."
            check = replace(check, verdict="disagrees", replications_needed=None, note=note)
        return replace(
            check,
            exact=over_time([epoch.check.exact for epoch in epochs]),
            predicted_goodput=over_time([epoch.predicted_goodput for epoch in epochs]),
            predicted_fidelity=self._mean_fidelity(epochs) if check.predicted else None,
            overlap_verdict=worst(epoch.check.overlap_verdict for epoch in epochs),
            changing=len(self._plans) > 1,
        )

    def _mean_fidelity(self, epochs: Sequence[EpochResult]) -> float | None:
        """Of all the pairs that are predicted for a path, since its key is drawn from them all."""
        if len(epochs) > 1 and not self._scenario.asks_for_key:  # there may be thousands
            return None
        pairs = total = 0.0
        for epoch in epochs:
            if (path := epoch.plan.paths.get(epoch.path)) and epoch.check.predicted:
                if (fidelity := mean_fidelity(self._system, path)) is None:
                    return None
                pairs += epoch.check.predicted * epoch.plan.seconds
                total += epoch.check.predicted * epoch.plan.seconds * fidelity
        return total / pairs if pairs else None


def _declined_note(declined: Sequence[EpochResult], epochs: Sequence[EpochResult]) -> str:
    first = declined[0]
    note = (
        f"The formula does not apply in {len(declined)} of its {len(epochs)} epochs: from "
        f"{first.plan.start / TICKS_PER_SECOND:g} s, {first.check.note}."
    )
    if others := Counter(epoch.check.verdict for epoch in epochs if epoch.check.verdict):
        note += f" The others: {', '.join(f'{count} {word}' for word, count in others.items())}."
    return note
