"""What the user asks the optimiser for: an objective, weights and minimum rates."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.planning.allocators.num.program import Layout, Program, gain
from qcalsim.planning.allocators.num.search import Point, climb
from qcalsim.planning.problem import Path, Problem, Times

Score = tuple[float, float]
"""Higher is better: how far minimum rates are missed (0 or below), then the objective."""


@dataclass(frozen=True)
class Goal:
    fair: bool
    weights: Floats
    minimums: Floats
    """Each path's minimum rate in pairs a second, or 0 if it has none."""
    head_start: float = 1.0
    """The starting weight of a path with a minimum rate. A high one approaches the minimum from
    above, which is slower but more reliable."""

    @classmethod
    def of(cls, problem: Problem, paths: Sequence[Path]) -> Goal:
        return cls(
            problem.system.scenario.schedule.objective == "fair",
            np.array([path.demand.weight or 1.0 for path in paths]),
            np.array([path.demand.min_rate or 0.0 for path in paths]),
        )

    def scaled(self, share: float | Floats) -> Goal:
        """Return the goal with each minimum rate multiplied by ``share``."""
        return replace(self, minimums=self.minimums * share)

    def score(self, log_rates: Floats) -> Score:
        """Score a plan from the logarithms of its paths' throughputs."""
        missed = float(np.minimum(log_rates - self._log_minimums() + 1e-12, 0).sum())
        return missed, math.fsum(self.weights * (log_rates if self.fair else np.exp(log_rates)))

    def pursue(self, layout: Layout, net: Program, *, thorough: bool = True) -> Point:
        margin = 1e-4 if layout.curved else 1e-6  # so that rounding leaves a path above its minimum
        need = self._log_minimums() + margin - layout.log_rates
        net = net._replace(worth=net.worth + np.log(self.weights / self.weights.max()), need=need)
        fair = self.weights if self.fair else None
        return climb(net, fair, thorough=thorough, head_start=self.head_start)

    def _log_minimums(self) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.minimums)


def log_rates(
    problem: Problem, paths: Sequence[Path], times: Times | Mapping[int, float]
) -> Floats:
    """ln of each path's throughput, by the product formula."""
    links = problem.links
    return np.array(
        [
            math.log(max(path.rate, 1e-300)) + sum(gain(links[i], times[i]) for i in path.links)
            for path in paths
        ]
    )
