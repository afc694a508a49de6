"""Going on past the first hundred replications until the verdict is settled.

The first hundred decide whether to go on. After that only the widths of the intervals count: the
run stops once they are narrow enough that a right model would agree, whatever the verdict then is.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import NormalDist

from qcalsim.analysis.intervals import Interval
from qcalsim.analysis.quality import error_of_prediction
from qcalsim.analysis.result import Result
from qcalsim.basics.streams import PhaseLattice
from qcalsim.notes import EFFORT, SETTLED, Note
from qcalsim.planning.plan import PathPlan, Plan
from qcalsim.planning.spreading import lattice_for, phases_can_be_spread
from qcalsim.scenario.scenario import FIRST_REPLICATIONS
from qcalsim.simulation.workload import SETTLING_EVENTS
from qcalsim.studies.replications import Effort, affordable
from qcalsim.theory.phases import rate_spread

_GROUPS, _STUDENT = 10, 2.262  # on a lattice, at least; and the t quantile for so many
_GROUP_SIZES = (31, 61, 127, 251, 509, 1021)  # primes
_LEFT_IN_DOUBT = 0.005  # the chance that a right model is still inconclusive at the width wanted
_OF_A_PROMISE = 0.25  # the half-width wanted for a share below threshold
_OF_QUALITY = ("goodput", "key_rate")
_HOPELESS = 2.0  # times the budget; with less, the budget may still be enough


@dataclass(frozen=True)
class _Question:
    """One figure of one path that is being judged."""

    path: PathPlan
    what: str
    width: float
    """Its interval's half-width, as a multiple of the half-width that is wanted."""
    is_open: bool
    is_mostly_phases: bool = False


class Settling:
    def __init__(self, plans: Sequence[Plan]) -> None:
        """``plans`` are the run's first, and any that take over from it."""
        self._plans, self._scenario = plans, plans[0].system.scenario
        self._most = affordable(plans, SETTLING_EVENTS)
        self._going_on = False
        self.remarks: list[str] = []
        """That it went on, or why it gave up."""

    def next_effort(self, so_far: Result) -> Effort | None:
        """None if the run is over."""
        done, lattice = so_far.replication_count, so_far.lattice
        questions = list(self._questions(so_far))
        still_open = [each for each in questions if each.is_open]
        if not self._going_on:
            if not still_open or _clearly_disagrees(so_far):
                return None
            if lattice := self._lattice(questions):
                self._going_on = True
                return Effort(_GROUPS * lattice.size, lattice)

        reachable = [x for x in questions if done * x.width**2 <= _HOPELESS * self._most]
        widest = max((each.width for each in reachable), default=0.0)
        worth_it = self._going_on or any(each.is_open and each.width > 1 for each in reachable)
        group = lattice.size if lattice else 1
        # Aim a little past the estimate, but do not trust one from a small sample too far.
        wanted = math.ceil(done * min(max(1.1 * widest**2, 1.2), 8) / group)
        target = min(wanted, self._most // group) * group
        if worth_it and widest > 1 and target > done:
            self._going_on = True
            return Effort(target, lattice)
        self.remarks += self._outcome(done, lattice, still_open)
        return None

    def _questions(self, so_far: Result) -> Iterator[_Question]:
        share = self._share_wanted(so_far.plan)
        paths = zip(so_far.plan.path_plans, so_far.checks, so_far.path_rows, strict=True)
        for path, check, row in paths:
            if check.predicted and check.verdict and not check.note:
                width = check.measured.widened(check.error).half_width / (share * check.predicted)
                phases = check.is_mostly_phases(so_far.replication_count)
                yield _Question(path, "throughput", width, check.verdict != "agrees", phases)
            for name in _OF_QUALITY:
                if (verdict := row[f"{name}_verdict"]) and (predicted := row[f"predicted_{name}"]):
                    error = error_of_prediction(name, predicted, [check])
                    width = _interval(row, name).widened(error).half_width / (share * predicted)
                    yield _Question(path, name.replace("_", " "), width, verdict != "agrees")
            if row["promise_verdict"] and row["share_below"] is not None:
                width = _interval(row, "share_below").half_width
                width /= _OF_A_PROMISE * max(row["max_below_threshold"], row["share_below"])
                yield _Question(path, "promise", width, row["promise_verdict"] == "inconclusive")

    def _share_wanted(self, plan: Plan) -> float:
        """The half-width wanted, as a share of the prediction. The rest of the tolerance is room
        for the mean to stray in, on every path at once."""
        paths = max(sum(path.served for path in plan.path_plans), 1)
        strays = NormalDist().inv_cdf(1 - _LEFT_IN_DOUBT / (2 * paths))
        return self._scenario.tolerance * 1.96 / (1.96 + strays)

    def _lattice(self, questions: Sequence[_Question]) -> PhaseLattice | None:
        """The smallest that would settle the paths whose phases keep them open, or else the largest
        that can be afforded. None if phases are not the trouble, or if even that is hopeless."""
        plan, scenario = self._plans[0], self._scenario
        phased = [each for each in questions if each.is_mostly_phases and each.width > 1]
        if len(self._plans) > 1 or not phases_can_be_spread(plan) or not phased:
            return None
        lattice, needed, share = None, math.inf, self._share_wanted(plan)
        for size in (size for size in _GROUP_SIZES if _GROUPS * size <= self._most):
            lattice = lattice_for(plan, size)
            spread = max(
                rate_spread(x.path, scenario.duration, scenario.attempt_rate, lattice)
                / (x.path.throughput or math.inf)
                for x in phased
            )
            if (needed := (_STUDENT * spread / share) ** 2) <= _GROUPS * size:
                break
        return lattice if needed <= _HOPELESS * self._most else None

    def _outcome(
        self, done: int, lattice: PhaseLattice | None, still_open: Sequence[_Question]
    ) -> Iterator[str]:
        if self._going_on:
            how = f"{done - FIRST_REPLICATIONS:,} more"
            if lattice:
                how = (
                    f"{done:,} new ones in their place, with the links' phases spread evenly over "
                    f"each group of {lattice.size:,}"
                )
            first = f"The first {FIRST_REPLICATIONS} replications"
            yield Note(f"{first} did not settle it, so the run made {how}.", SETTLED)
        hardest = max(still_open, key=lambda each: each.width, default=None)
        if hardest and hardest.width > 1:
            needed = float(f"{min(done * hardest.width**2, 1e30):.1g}")
            yield Note(
                f"Gave up settling the {hardest.what} of {hardest.path.name}: it would take some "
                f"{f'{needed:,.0f}' if needed < 1e9 else f'{needed:.0e}'} replications, and "
                f"{self._budget()} allows {self._most:,}.",
                EFFORT,
            )

    def _budget(self) -> str:
        if self._most == self._scenario.max_replications:
            return "max_replications"
        if self._most == affordable(self._plans, math.inf):
            return "[limits]"
        return f"the budget of {SETTLING_EVENTS:,} events"


def _interval(row: dict[str, float], name: str) -> Interval:
    return Interval(row[name], row[f"{name}_ci_low"], row[f"{name}_ci_high"])


def _clearly_disagrees(so_far: Result) -> bool:
    """With a wide interval, a right model disagrees by chance in one run of twenty. So that counts
    as settled only at twice the width, which is as rare as a wrong model's agreeing."""
    tolerance = so_far.scenario.tolerance
    for check, row in zip(so_far.checks, so_far.path_rows, strict=True):
        for verdict, measured, predicted in (
            (check.verdict, check.measured, check.predicted),
            *((row[f"{x}_verdict"], _interval(row, x), row[f"predicted_{x}"]) for x in _OF_QUALITY),
        ):
            if verdict == "disagrees" and (
                not predicted
                or abs(measured.mean - predicted) - tolerance * predicted > 2 * measured.half_width
            ):
                return True
    return False
