"""Paths that share links, as the arrays that the compiled loops work on."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.physics.link import Link
from qcalsim.planning.allocators.num.tables import Span, ceiling_table, response_table
from qcalsim.planning.allocators.tradeoff import SHORTEST_CALIBRATION
from qcalsim.planning.problem import Path

SLIVER = 1e-6
"""A starved link keeps this part of an even share of the budget, so it still has a cycle."""


class Program(NamedTuple):
    """The optimisation problem as arrays. A variable stands for ``copies`` identical links that
    carry the same paths."""

    start: Any
    """By path: where its variables begin in ``member``."""
    member: Any
    first_user: Any
    """By variable: where its paths begin in ``user``."""
    user: Any
    copies: Floats
    knee: Floats
    """K = Γc, the loss at which the link is up half the time; 0 if it has a table instead."""
    low: Floats
    high: Floats
    rows: Any
    """By variable: its first and last row in ``table``."""
    table: Floats
    """Columns: Σw/Σλ, and the loss and gain that a link then takes."""
    budget: Floats
    worth: Floats
    """By path: ln of what it adds to the objective at a gain of 0."""
    least_gain: Floats
    """By path: any lower gain is treated as this one."""
    need: Floats
    """By path: the gain that its minimum rate needs."""


class Variable(NamedTuple):
    links: list[int]
    users: tuple[int, ...]
    high: float


def gain(link: Link, time: float) -> float:
    """ln of the share of time that the link is active."""
    return -math.log1p(link.calibration_time / max(time, 1e-30))


@dataclass(frozen=True, eq=False)
class Layout:
    """Which links of ``paths`` are variables, and which have only one sensible time."""

    links: Sequence[Link]
    paths: Sequence[Path]

    @cached_property
    def _classified(self) -> tuple[list[Variable], dict[int, float], Floats]:
        users: dict[int, list[int]] = {}
        for p, path in enumerate(self.paths):
            for i in path.links:
                users.setdefault(i, []).append(p)
        alike: dict[tuple[tuple[int, ...], float | None, float], list[int]] = {}
        for i, sharers in users.items():
            link = self.links[i]
            alike.setdefault((tuple(sharers), link.curve.rate, link.calibration_time), []).append(i)

        variables, settled = [], {}
        rates = np.log([max(path.rate, 1e-300) for path in self.paths])
        for (group, rate, _), members in alike.items():
            budget = min(self.paths[p].budget for p in group)
            if rate == 0 or budget in (0, math.inf):
                for i in members:
                    link = self.links[i]
                    settled[i] = min(link.max_activation, link.curve.age_at(budget))
                    rates[list(group)] += gain(link, settled[i])
                continue
            # Alike links do best with equal shares, unless a floor cuts in below that share.
            members.sort(key=lambda i: -self.links[i].max_loss)
            while members and (
                not rate or self.links[members[-1]].max_loss * len(members) < budget
            ):
                i = members.pop()
                variables.append(Variable([i], group, min(self.links[i].max_loss, budget)))
            if members:
                variables.append(Variable(members, group, budget / len(members)))
        return variables, settled, rates

    @property
    def variables(self) -> list[Variable]:
        return self._classified[0]

    @property
    def log_rates(self) -> Floats:
        """By path: ln of its throughput if no variable link ever calibrated."""
        return self._classified[2]

    @cached_property
    def curved(self) -> dict[int, Link]:
        """By variable: the links whose loss is not proportional to their age."""
        firsts = (self.links[variable.links[0]] for variable in self.variables)
        return {e: link for e, link in enumerate(firsts) if link.curve.rate is None}

    def program(self, spans: Mapping[int, Span] | None = None, *, ceiling: bool = False) -> Program:
        """The arrays, for the plain total and no minimum rates.

        ``spans`` confines curved variables to ranges of loss. With ``ceiling``, nothing that a
        real plan could do is left out, and no gain is understated.
        """
        variables, paths = self.variables, self.paths
        firsts = [self.links[variable.links[0]] for variable in variables]
        count = np.array([len(variable.links) for variable in variables], float)
        high = np.array([variable.high for variable in variables], float)
        rate = np.array([link.curve.rate or 0.0 for link in firsts], float)
        calibration = np.array([link.calibration_time for link in firsts], float)
        knee = rate * np.maximum(calibration, 1e-30 if ceiling else SHORTEST_CALIBRATION)
        longest = max(len(path.links) for path in paths)
        even = high * count / longest  # no budget is broken if every link takes this
        low = np.minimum(np.maximum(SLIVER * even, 2e-9 * rate), even)
        if ceiling:
            low = np.zeros_like(low)

        rows = np.zeros((len(variables), 2), np.int64)
        tables, places, size = [np.empty((0, 3))], dict[int, int](), 0
        for e, link in self.curved.items():
            span = (spans or {}).get(e, (0.0, high[e]))
            make = ceiling_table if ceiling else response_table
            table = make(link.curve, link.calibration_time, span)
            if places.setdefault(id(table), size) == size:
                tables.append(table)
                size += len(table)
            rows[e] = places[id(table)], places[id(table)] + len(table) - 1
            low[e], high[e] = table[0, 1], table[-1, 1]

        sizes = [len(variable.users) for variable in variables]
        user = np.array([p for variable in variables for p in variable.users], np.int64)
        member = np.repeat(np.arange(len(variables)), sizes)[np.argsort(user, kind="stable")]
        ample = np.bincount(user, np.repeat(count * high, sizes), len(paths)) + 1
        budget = np.array([path.budget for path in paths]) * (1 if ceiling else 1 - 1e-13)
        return Program(
            np.cumsum([0, *np.bincount(user, minlength=len(paths))], dtype=np.int64),
            member.astype(np.int64),
            np.cumsum([0, *sizes], dtype=np.int64),
            user,
            count,
            knee,
            low,
            high,
            rows,
            np.concatenate(tables),
            np.clip(budget, 1e-300, ample),
            self.log_rates - self.log_rates.max(),
            np.full(len(paths), -200.0),
            np.full(len(paths), -math.inf),
        )

    def times(self, losses: Floats) -> dict[int, float]:
        """By link: the longest activation time within its variable's loss."""
        times = dict(self._classified[1])
        for variable, loss in zip(self.variables, losses.tolist(), strict=True):
            time = self.links[variable.links[0]].curve.age_at(loss)
            for i in variable.links:
                times[i] = min(time, self.links[i].max_activation)
        return times
