"""The aim and its limits, as smooth functions of periods and settings."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.physics.hops import hops_of
from qcalsim.physics.link import Link
from qcalsim.physics.werner import to_fidelity
from qcalsim.planning.allocators.joint.tables import Logs, Tables
from qcalsim.planning.key import typical_werner
from qcalsim.planning.problem import Path, Problem


class Stops(Enum):
    """How the calibrations along a path overlap."""

    APART = "each part stops the path by itself"
    TOGETHER = "all parts share one cycle"
    NESTED = "parts keep their own periods, but a path stops about as often as its average part"


@dataclass(frozen=True)
class Choice:
    """An activation time and a setting for each part; see ``Tables``."""

    log_time: Floats
    segment: Ints
    share: Floats


class Outcome(NamedTuple):
    aim: float
    """The logarithm of the weighted total, or for `fair` the weighted mean of the logarithms."""
    shares: Floats
    """Each path's share of the aim."""
    by_fidelity: Floats
    """The derivative of the aim by the logarithm of each path's mean Werner parameter."""
    excess: Floats
    """How far each limit is passed, as a share of it: budgets of loss, then minimum rates."""
    by_time: Logs
    by_share: Logs
    downtime: Floats
    """The derivative of the logarithm of each part's duty cycle by that of its activation time."""


class Model:
    """Of the parts that the problem's paths use. Each path and each part that it uses make one
    *use*; ``path`` and ``part`` list those. A floor of a link with a free setting is one more path,
    which is worth nothing."""

    def __init__(self, problem: Problem, stops: Stops = Stops.APART) -> None:
        system, scenario = problem.system, problem.system.scenario
        self.paths = problem.in_turns([problem.whole(path) for path in problem.paths])
        self.positions = sorted({i for path in self.paths for i in path.links})
        self.parts = [problem.links[i] for i in self.positions]
        self.tables, self.tied = Tables(self.parts), stops is Stops.TOGETHER
        self.key = scenario.qkd if scenario.schedule.aims_at_key else None
        self._fair = scenario.schedule.objective == "fair"
        self.chosen = self.tables.highest > self.tables.lowest
        """The parts whose activation time is to be chosen."""

        tightest = dict.fromkeys(self.positions, math.inf)
        for path in self.paths:
            tightest |= {i: path.budget for i in path.links if path.budget < tightest[i]}
        floors = [
            k
            for k, (i, part) in enumerate(zip(self.positions, self.parts, strict=True))
            if part.has_free_setting and part.max_loss < tightest[i]
        ]
        place = {position: i for i, position in enumerate(self.positions)}
        uses = [[place[i] for i in path.links] for path in self.paths] + [[i] for i in floors]
        self.path = np.repeat(np.arange(len(uses)), [len(own) for own in uses])
        self.part = np.concatenate(uses)

        def of_paths(values: list[float], for_floors: float) -> Floats:
            return np.array(values + [for_floors] * len(floors))

        self.weights = of_paths([path.demand.weight or 1.0 for path in self.paths], 0.0)
        self.minimums = of_paths([path.demand.min_rate or 0.0 for path in self.paths], 0.0)
        self.budgets = np.array(
            [x.budget for x in self.paths] + [self.parts[i].max_loss for i in floors]
        )
        self.allowance = of_paths([1.0] * len(self.paths), 1.0)
        """The share of what its sources leave of a path's budget that drift may take."""
        self._log_fresh = np.log([max(part.curve.fresh, 1e-9) for part in self.parts])
        links = [hops_of(problem.links_of(path)) for path in self.paths]
        typical = [max(typical_werner(system, each), 1e-300) for each in links]
        self.log_werner = np.log(of_paths(typical, 1.0))
        """Of each path, with its sources at their cleanest and no drift."""

        self._calibration = np.array([part.calibration_time for part in self.parts])
        self._calibration[[x.curve.rate == 0 and not x.fixed_activation for x in self.parts]] = 0
        self._stopping = np.ones(len(self.part))
        if stops is not Stops.APART:
            self._stopping /= np.maximum(self.over_paths(np.sign(self._calibration)), 1)[self.path]
        if self.tied:
            on_link: Counter[object] = Counter()
            for part in problem.links:
                on_link.update(dict.fromkeys(part.stops, part.calibration_time))
            self._calibration[(self._calibration > 0) & self.chosen] = max(on_link.values())
        each_use = [each for path in self.paths for each in _elasticities(problem, path)]
        self._elasticity = np.array(each_use + [0.0] * len(floors))
        now = [
            (s.at(s.cleanest)[0] if (s := x.settings.brightness) and x.has_free_setting else 1.0)
            for x in self.parts
        ]
        self._log_rates = np.log(of_paths([max(path.rate, 1e-300) for path in self.paths], 1.0))
        self._log_rates -= self.over_paths(np.log(now), self._elasticity)
        self._scale = np.maximum(self.budgets, 1e-6)

    def over_paths(self, of_parts: Floats, factor: Floats | float = 1.0) -> Floats:
        return np.bincount(self.path, of_parts[self.part] * factor).astype(float)

    def over_parts(self, of_paths: Floats, factor: Floats | float = 1.0) -> Floats:
        return np.bincount(self.part, of_paths[self.path] * factor).astype(float)

    def outcome(self, choice: Choice, weights: Floats) -> Outcome:
        logs, by_time, by_share = self.tables.at(choice.log_time, choice.segment, choice.share)
        down = self._calibration / (np.exp(choice.log_time) + self._calibration)
        log_rates = self._log_rates + self.over_paths(logs.success, self._elasticity)
        log_rates += self.over_paths(np.log1p(-np.minimum(down, 1 - 1e-16)), self._stopping)
        bits, slopes = self._bits(self.log_werner + self.over_paths(logs.mean - self._log_fresh))
        if self._fair:
            shares = weights / weights.sum()
            aim, by_fidelity = float(shares @ log_rates), slopes
        else:
            top = log_rates[: len(self.paths)].max()
            pairs = weights * np.exp(np.minimum(log_rates - top, 0))
            total = max(float(pairs @ bits), 1e-300)
            aim, shares = top + math.log(total), pairs * bits / total
            by_fidelity = pairs * slopes / total
        loss = self.over_paths(self._log_fresh - logs.fresh)
        loss += self.over_paths(logs.fresh - logs.worst) / self.allowance
        over_budget = np.where(self.budgets < math.inf, loss / self._scale - 1, -1.0)
        wanted = np.log(np.maximum(self.minimums, 1e-300)) + 1e-4
        under_rate = np.where(self.minimums > 0, wanted - log_rates, -1.0)
        excess = np.array([over_budget, under_rate])
        return Outcome(aim, shares, by_fidelity, excess, by_time, by_share, down)

    def _bits(self, log_werner: Floats) -> tuple[Floats, Floats]:
        """What a pair is worth, and the derivative of that."""
        if self.key is None:
            return np.ones(len(log_werner)), np.zeros(len(log_werner))
        loss = np.maximum(-log_werner, 1e-9)
        more, bits, fewer = self.key.balance(to_fidelity(np.exp(np.outer(_NEARBY, -loss))))
        return np.maximum(bits, 0), (bits > 0) * (more - fewer) / (loss * np.ptp(_NEARBY))

    def prices(self, outcome: Outcome, multipliers: Floats) -> tuple[Logs, Floats]:
        """The derivatives of the Lagrangian by each part's logarithms, and by that of its duty."""
        of_loss, of_rate = multipliers[0] / self._scale, outcome.shares + multipliers[1]
        worst = self.over_parts(of_loss / self.allowance)
        prices = Logs(
            worst,
            self.over_parts(outcome.by_fidelity),
            self.over_parts(of_loss) - worst,
            self.over_parts(of_rate, self._elasticity),
        )
        return prices, self.over_parts(of_rate, self._stopping)

    def stiffness(self, outcome: Outcome, penalties: Floats) -> tuple[Floats, Floats]:
        """The curvature that these penalties add, in each part's time and in its share."""
        of_loss = self.over_parts(penalties[0] / self._scale**2)
        of_rate = self.over_parts(penalties[1])
        return (
            of_loss * outcome.by_time.worst**2 + of_rate * outcome.downtime**2,
            of_loss * outcome.by_share.worst**2 + of_rate * outcome.by_share.success**2,
        )


_NEARBY = np.array([0.999, 1.0, 1.001])


def _elasticities(problem: Problem, path: Path) -> list[float]:
    """For each part of the path: the power of its success that the path's rate follows."""
    protocol, scenario = problem.system.protocol_model, problem.system.scenario
    hops = hops_of(problem.links_of(path))
    powers = [1.0] * len(hops)
    if not protocol.is_coincident and any(link.has_free_setting for link in hops):
        middling = [_at_middle(link) for link in hops]
        rate = protocol.rate(scenario, middling)
        for i, link in enumerate(middling):
            dimmer = [*middling[:i], replace(link, success=link.success * 0.9), *middling[i + 1 :]]
            if rate and (less := protocol.rate(scenario, dimmer)):
                powers[i] = math.log(less / rate) / math.log(0.9)
    return powers + [0.0] * (len(path.links) - len(hops))


def _at_middle(link: Link) -> Link:
    """The link with the mean success of its source's points."""
    source = link.settings.brightness
    if not source or not link.has_free_setting:
        return link
    factor = float(np.mean(source.success)) / source.at(source.cleanest)[0]
    return replace(link, success=link.success * factor)
