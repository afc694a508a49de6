"""Predictions for paths whose rate without calibration no formula gives."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from qcalsim.physics.hops import hop_of_each
from qcalsim.planning.epochs import EpochPlan
from qcalsim.planning.goodput import expected_below, goodput_notes, needs_storage_losses
from qcalsim.planning.measured_rate import MeasuredRate
from qcalsim.planning.plan import PathPlan, Plan
from qcalsim.planning.prediction import finite_run_share, predict, prediction_notes
from qcalsim.planning.sharing import Turns, turns_of
from qcalsim.scenario.system import System
from qcalsim.simulation.uncalibrated import UncalibratedRun


class MeasuredRates:
    """Measures each kind of path once, and puts its rate into plans."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._runs: dict[Hashable, UncalibratedRun] = {}
        self._rates: dict[tuple[Hashable, int], MeasuredRate] = {}

    def in_plan(self, plan: Plan, replications: int) -> Plan:
        """The plan with a prediction for every path, fit to judge so many ``replications``."""
        paths = self._in_paths(plan.path_plans, replications)
        if all(new is old for new, old in zip(paths, plan.path_plans, strict=True)):
            return plan
        outdated = self._notes(plan.path_plans)
        notes = (*(note for note in plan.notes if note not in outdated), *self._notes(paths))
        return replace(plan, path_plans=paths, notes=notes)

    def in_epochs(self, epochs: Sequence[EpochPlan], replications: int) -> list[EpochPlan]:
        """The same for the plan of each epoch."""
        found = (self._in_paths(list(epoch.paths.values()), replications) for epoch in epochs)
        return [
            replace(epoch, paths=dict(zip(epoch.paths, paths, strict=True)))
            for epoch, paths in zip(epochs, found, strict=True)
        ]

    def _notes(self, paths: Sequence[PathPlan]) -> list[str]:
        return prediction_notes(self._system, paths) + goodput_notes(self._system, paths)

    def _in_paths(self, paths: Sequence[PathPlan], replications: int) -> tuple[PathPlan, ...]:
        turns = turns_of(self._system, [path.links for path in paths])
        return tuple(self._in_path(*own, replications) for own in zip(paths, turns, strict=True))

    def _in_path(self, path: PathPlan, turns: Turns, replications: int) -> PathPlan:
        system, scenario = self._system, self._system.scenario
        if not path.served or not path.availability:
            return path
        links = path.links
        too_short = finite_run_share(system, path, scenario.duration) is None
        if (
            system.has_random_drift
            and needs_storage_losses(system, path.cycles)
            and not path.no_theory
        ):
            self._measure(path, turns, replications)
            storage = self._runs[self._kind(path, turns)].storage_losses()
            path = replace(
                path, share_below=expected_below(system, path.demand, path.cycles, storage)
            )
        if system.protocol_model.has_formula(scenario, links) and not too_short:
            return path
        measured = self._measure(path, turns, replications)
        rate = measured.per_slot * scenario.attempt_rate
        prediction = predict(system, path.cycles, rate, path.availability or 0.0, measured=True)
        return replace(
            path,
            rate=rate,
            throughput=prediction.throughput,
            approximate=prediction.approximate or bool(path.no_theory),
            measured_rate=measured,
        )

    def _kind(self, path: PathPlan, turns: Turns) -> Hashable:
        protocol = self._system.protocol_model
        werners = self._werners(path) if protocol.purifies else ()
        return protocol.what_sets_rate(path.links), turns, werners

    def _werners(self, path: PathPlan) -> tuple[float, ...]:
        """Fresh, or under purification, whose success depends on them, the means over a cycle."""
        if not self._system.protocol_model.purifies:
            return tuple(link.curve.fresh for link in path.links)
        shares, duration = (np.arange(64) + 0.5) / 64, self._system.scenario.duration
        ages = (shares * (x.activation_time if x.repeats else duration) for x in path.cycles)
        parts, werners = [cycle.link for cycle in path.cycles], [1.0] * len(path.links)
        for part, hop, own in zip(parts, hop_of_each(parts), ages, strict=True):
            werners[hop] *= float(part.curve.werner(own).mean())
        return tuple(werners)

    def _measure(self, path: PathPlan, turns: Turns, replications: int) -> MeasuredRate:
        scenario, kind = self._system.scenario, self._kind(path, turns)
        if kind not in self._runs:
            self._runs[kind] = UncalibratedRun(self._system, path.links, self._werners(path), turns)
        if (kind, replications) not in self._rates:
            slots = replications * scenario.duration * scenario.attempt_rate
            self._rates[kind, replications] = self._runs[kind].measure(slots)
        return self._rates[kind, replications]
