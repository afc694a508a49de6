"""Predictions for paths with memory whose rate without calibration no formula gives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from qcalsim.planning.epochs import EpochPlan
from qcalsim.planning.measured_rate import MeasuredRate
from qcalsim.planning.plan import PathPlan, Plan
from qcalsim.protocols.memory import finite_run_share, has_rate_formula, predict, protocol_notes
from qcalsim.scenario.scenario import Scenario
from qcalsim.simulation.uncalibrated import UncalibratedRun


class MeasuredRates:
    """Measures each kind of chain once, and puts its rate into plans."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._runs: dict[tuple[float, ...], UncalibratedRun] = {}
        self._rates: dict[tuple[tuple[float, ...], int], MeasuredRate] = {}

    def in_plan(self, plan: Plan, replications: int) -> Plan:
        """The plan with a prediction for every path, fit to judge so many ``replications``."""
        paths = tuple(self._in_path(path, replications) for path in plan.path_plans)
        if not any(path.measured_rate for path in paths):
            return plan
        outdated = protocol_notes(self._scenario, plan.path_plans)
        kept = [note for note in plan.notes if note not in outdated]
        notes = (*kept, *protocol_notes(self._scenario, paths))
        return replace(plan, path_plans=paths, notes=notes)

    def in_stages(self, stages: Sequence[EpochPlan], replications: int) -> list[EpochPlan]:
        """The same for the plan of each epoch."""
        return [
            replace(s, paths={i: self._in_path(path, replications) for i, path in s.paths.items()})
            for s in stages
        ]

    def _in_path(self, path: PathPlan, replications: int) -> PathPlan:
        scenario, links = self._scenario, [cycle.link for cycle in path.cycles]
        if not path.served or not scenario.protocol.stores or not path.availability:
            return path
        too_short = finite_run_share(scenario, path, scenario.duration) is None
        if has_rate_formula(scenario, links) and not too_short:
            return path
        measured = self._measure(tuple(link.success for link in links), replications)
        rate = measured.per_slot * scenario.attempt_rate
        prediction = predict(scenario, path.cycles, rate, path.availability, measured=True)
        return replace(
            path,
            rate=rate,
            throughput=prediction.throughput,
            approximate=prediction.approximate,
            measured_rate=measured,
        )

    def _measure(self, chances: tuple[float, ...], replications: int) -> MeasuredRate:
        scenario = self._scenario
        if chances not in self._runs:
            self._runs[chances] = UncalibratedRun(scenario, chances)
        if (chances, replications) not in self._rates:
            slots = replications * scenario.duration * scenario.attempt_rate
            self._rates[chances, replications] = self._runs[chances].measure(slots)
        return self._rates[chances, replications]
