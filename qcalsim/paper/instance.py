"""One instance of the grid study: planned by every method, or run in the time domain."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.loading.own_code import OwnCode
from qcalsim.paper.design import Assumptions, Range
from qcalsim.physics.werner import ROUNDING, to_fidelity
from qcalsim.planning.allocators.spc import ceiling
from qcalsim.planning.problem import Allocation, Path, Problem, availability
from qcalsim.planning.routing import admit
from qcalsim.registry import ALLOCATORS, MODES, built_in
from qcalsim.scenario.demand import Demand
from qcalsim.scenario.system import System
from qcalsim.studies.planning import prepare

PAPERS_METHODS = ("ref", "qlo", "num", "gro", "min")
"""In the order of their totals, highest first."""
METHODS = (*PAPERS_METHODS, "spc", "aligned")
SIMULATED = ("gro", "num", "spc", "aligned")
REPLICATIONS, DURATION = 50, 10
"""Runs, and seconds. Phases lock and a run starts in the steady state, so short runs say most."""


@dataclass(frozen=True)
class Instance:
    assumptions: Assumptions
    size: int
    thresholds: Range
    seed: int
    draw: int

    def scenario(self) -> dict[str, Any]:
        return self.assumptions.instance(self.size, self.thresholds, self.seed, self.draw)

    def key(self) -> dict[str, Any]:
        low, high = self.thresholds
        return {"low": low, "high": high, "n": self.size, "draw": self.draw}


@dataclass(frozen=True)
class Planned:
    """What each method predicts for an instance. The arrays have one entry a path."""

    instance: Instance
    threshold: Floats
    throughput: dict[str, Floats]
    worst_fidelity: dict[str, Floats]
    calibrations: dict[str, float]
    """An hour, over all links in use."""
    ceiling: float

    def total(self, method: str) -> float:
        return math.fsum(self.throughput[method])

    def keeps(self, method: str) -> Any:
        return self.worst_fidelity[method] >= self.threshold - ROUNDING

    def row(self) -> dict[str, Any]:
        return {
            **self.instance.key(),
            **{method: self.total(method) for method in self.throughput},
            "ref_score": math.fsum(self.throughput["ref"][self.keeps("ref")]),
            "ceiling": self.ceiling,
            **{f"{method}_calibrations": count for method, count in self.calibrations.items()},
        }

    def faults(self) -> list[str]:
        """Which of the properties that the paper proves do not hold here."""
        totals = np.array([self.total(method) for method in PAPERS_METHODS])
        slack = 1e-9 * totals[1]
        broken = {
            "order": (np.diff(totals) > slack).any(),
            "equal": self.instance.size == 1 and np.ptp(totals[1:]) > slack,
            "thresholds": not all(self.keeps(m).all() for m in self.throughput if m != "ref"),
        }
        return [name for name, is_broken in broken.items() if is_broken]


def plan_draw(instances: Sequence[Instance], methods: tuple[str, ...] = METHODS) -> list[Planned]:
    """As ``allocate`` with each method, for instances that differ only in their thresholds.

    Their links are read once, which would otherwise be half the work, and no bound is proved.
    """
    scenarios = [instance.scenario() for instance in instances]
    system = prepare(scenarios[0], None, OwnCode())
    return [_plan(system, *each, methods) for each in zip(instances, scenarios, strict=True)]


def _plan(system: System, instance: Instance, scenario: Any, methods: Sequence[str]) -> Planned:
    demands = [Demand(**demand) for demand in scenario["demands"]]
    admitted = [admit(system, i, demand, demand.route) for i, demand in enumerate(demands)]
    problem = Problem(system, tuple(path for path in admitted if isinstance(path, Path)), demands)
    throughput, fidelity, calibrations = {}, {}, {}
    for method in methods:
        if method in MODES:
            answer = built_in(MODES, method)().model().allocate(problem)
        else:
            answer = built_in(ALLOCATORS, instance.assumptions.allocator(method))(problem)
        plan = answer if isinstance(answer, Allocation) else Allocation(answer)
        each = [_predict(problem, path, plan) for path in problem.paths]
        throughput[method], fidelity[method] = np.array(each).T
        if method in SIMULATED:
            own = [link.calibration_time for link in problem.links]
            periods = np.add(plan.activation, own if plan.slots is None else plan.slots)
            calibrations[method] = float((3600 / periods).sum())
    needs = np.array([path.demand.min_fidelity for path in problem.paths])
    return Planned(instance, needs, throughput, fidelity, calibrations, ceiling(problem))


def _predict(problem: Problem, path: Path, plan: Allocation) -> tuple[float, float]:
    links, times = problem.links_of(path), plan.private.get(path.index)
    if times is None:
        times = [plan.activation[i] for i in path.links]
    up = plan.availability.get(path.index)
    loss = math.fsum(link.curve.loss(time) for link, time in zip(links, times, strict=True))
    return (
        path.rate * (availability(links, times) if up is None else up),
        to_fidelity(path.werner * math.exp(-loss)),
    )


def simulate_instance(instance: Instance, method: str) -> dict[str, Any]:
    """The instance's total throughput as measured, with its verdicts."""
    from qcalsim.studies.run import simulate

    scenario = {**instance.scenario(), "duration": DURATION, "replications": REPLICATIONS}
    scenario["schedule"] |= {
        "mode" if method in MODES else "allocator": instance.assumptions.allocator(method)
    }
    result = simulate(scenario)
    kept = ("predicted", "measured", "ci_low", "ci_high", "verdict", "pairs", "below_threshold")
    return {
        **instance.key(),
        "method": method,
        **{key: result.total[key] for key in (*kept, "all_down")},
        "overlap_verdict": result.overlap_verdict,
    }
