"""Judging a run: as a whole if its links only cycle, and else epoch by epoch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qcalsim.analysis.checks import (
    NOT_SERVED,
    Check,
    Counts,
    Expected,
    Model,
    good_part,
    judged_sum,
    measured_throughput,
    with_second_check,
)
from qcalsim.analysis.epochs import EpochResult, EpochValidator
from qcalsim.analysis.samples import Samples
from qcalsim.basics.arrays import Floats
from qcalsim.basics.streams import PhaseLattice
from qcalsim.basics.ticks import to_ticks
from qcalsim.planning.epochs import EpochPlan
from qcalsim.planning.key import mean_fidelity
from qcalsim.planning.plan import Plan
from qcalsim.theory.phases import rate_spread


def validator(
    plan: Plan,
    epochs: Sequence[EpochPlan] | None,
    model: Model | None,
    lattice: PhaseLattice | None,
) -> SteadyValidator | EpochValidator:
    """Its ``check`` judges the run's samples, as often as more of them arrive."""
    if epochs is None:
        return SteadyValidator(plan, model, lattice)
    return EpochValidator(plan, epochs, model, lattice)


class SteadyValidator:
    """For one plan that never changes."""

    epochs: Sequence[EpochResult] = ()

    def __init__(self, plan: Plan, model: Model | None, lattice: PhaseLattice | None) -> None:
        system, scenario = plan.system, plan.system.scenario
        self._scenario, self._paths, duration = scenario, plan.path_plans, scenario.duration
        self._expected = [Expected.of(system, path, model) for path in self._paths]
        self._spreads = np.array(
            [rate_spread(path, duration, scenario.attempt_rate, lattice) for path in self._paths]
        )
        self._fidelities = [mean_fidelity(system, x) if x.served else None for x in self._paths]
        self._group = lattice.size if lattice else 1

    def check(self, samples: Samples) -> tuple[list[Check], Check]:
        """A check for each path, and one for the total."""
        columns = samples.columns()
        served = [i for i, path in enumerate(self._paths) if path.served]
        checks = [NOT_SERVED] * len(self._paths)
        for i in served:
            checks[i] = replace(
                self._check(columns, [i]),
                phase_spread=float(self._spreads[i]),
                predicted_fidelity=self._fidelities[i],
                predicted_goodput=good_part(
                    self._expected[i].predicted, self._paths[i].share_below
                ),
            )
        return checks, self._check(columns, served) if served else NOT_SERVED

    def _check(self, columns: dict[str, Floats], paths: Sequence[int]) -> Check:
        """The check of the sum of ``paths``."""
        scenario, duration = self._scenario, self._scenario.duration
        measured = measured_throughput(columns, paths, duration, self._spreads, self._group)
        expected_of_each = [self._expected[i] for i in paths]
        check = judged_sum(scenario, expected_of_each, measured, len(columns["pairs"]))
        chance = np.array([self._paths[i].rate for i in paths]) / scenario.attempt_rate
        expected = (columns["overlap_attempts"][:, paths] * chance).sum(axis=1) / duration
        if np.isnan(expected).any():
            return check
        rates = (columns["pairs"][:, paths] / duration).sum(axis=1)
        pairs, attempts = (int(columns[key][:, paths].sum()) for key in ("pairs", "attempts"))
        uptime = columns["up_ticks"][:, paths] / to_ticks(duration)
        same_time_up = np.allclose(uptime, columns["overlap"][:, paths], rtol=0, atol=1e-9)
        counts, exact = Counts(duration, pairs, attempts), float(expected.mean())
        return with_second_check(check, scenario, exact, rates - expected, counts, same_time_up)
