"""A tuning's search: it runs each setting once, ranks them all, and climbs to better ones."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qcalsim.analysis.result import Result
from qcalsim.basics.plain_data import Row
from qcalsim.errors import InputError
from qcalsim.studies.pools import Progress
from qcalsim.studies.trials import Trials, measured_row, over_promise
from qcalsim.studies.tuning_dials import Dials, Point, Turn, Values, typical

Rank = tuple[bool, float, bool, float]
_REFUSED: Rank = (False, -np.inf, False, 0.0)
_AIM = 0.7  # of a promise, since the best of many short trials is partly lucky
_MOST_APART = 8  # links and routines that are also tuned one by one


@dataclass(frozen=True)
class Candidate:
    """One setting to try."""

    overrides: dict[str, Any]
    shown: Row
    """What its row says of it."""
    values: Values = field(default_factory=dict)
    at_edge: tuple[str, ...] = ()


@dataclass
class Search:
    trials: Trials
    goal: str
    guaranteed: bool
    """Whether a setting must be sure to keep every threshold."""
    with_margin: bool
    """Whether a promise must be kept with room to spare, and not just escape being broken."""
    progress: Progress | None
    _tried: dict[str, tuple[Candidate, Row]] = field(default_factory=dict)
    _expected: int = 0

    def expect(self, trials: int) -> None:
        """Tell the progress bar of trials to come."""
        self._expected = len(self._tried) + trials + 12

    def score(self, candidate: Candidate) -> Rank:
        if (key := repr(candidate.overrides)) not in self._tried:
            result = self.trials.search(candidate.overrides)
            self._tried[key] = candidate, self.row(candidate, result, _AIM)
            if self.progress:
                self.progress(len(self._tried), max(len(self._tried) + 1, self._expected))
        return self.rank(self._tried[key][1])

    def row(self, candidate: Candidate, result: Result, aim: float = 1.0) -> Row:
        cycles = [x for path in result.plan.path_plans for x in path.cycles]
        keeps_floors = not candidate.shown.get("activation_time") or all(
            cycle.activation_time <= cycle.link.max_activation for cycle in cycles
        )
        row = candidate.shown | measured_row(result) | {"keeps_floors": keeps_floors}
        return row | {"over_promise": over_promise(result, aim)} if self.with_margin else row

    def rank(self, row: Row) -> Rank:
        """Floors and guarantees count first, then promises, and only then the objective."""
        allowed = row["keeps_floors"] and (row["guaranteed"] or not self.guaranteed)
        unbroken = row["promise_verdict"] != "broken"
        return allowed, -row.get("over_promise", 0.0), unbroken, row[self.goal]

    @property
    def ranked(self) -> list[tuple[Candidate, Row]]:
        """Every trial, best first."""
        return sorted(self._tried.values(), key=lambda x: self.rank(x[1]), reverse=True)

    def turn(self, dials: Dials, base: Candidate) -> None:
        """All parts move together over a grid, then closer in; a few are then each moved alone.
        ``dials`` are those of the scenario with the overrides of ``base``."""
        count, refusals = len(dials.parts), []

        def score(point: Point) -> Rank:
            try:
                values = dials.values(point)
                overrides = base.overrides | dials.overrides(values)
                shown = base.shown | typical(values)
                return self.score(Candidate(overrides, shown, values, tuple(dials.edges(point))))
            except InputError as error:  # such as a source too bright for its link's floor
                refusals.append(error)
                return _REFUSED

        def climb(best: Point, moved: Container[int], moves: list[Turn]) -> Point:
            while True:
                near = [_moved(best, moved, by, dials) for by in moves]
                if (better := max([best, *near], key=score)) == best:
                    return best
                best = better

        self.expect(len(dials.first) + 12 + 4 * min(count, _MOST_APART))
        best = max(((turn,) * count for turn in dials.first), key=score)
        if dials.sources:  # measured points need not rise to a single peak
            across = [Turn(source=x / 4) for x in range(-4, 5)]
            best = climb(best, range(count), across)
        for step in dials.steps:
            best = climb(best, range(count), dials.moves(step, alone=False))
        for i in range(count) if 1 < count <= _MOST_APART else ():
            best = climb(best, [i], dials.moves(1.0, alone=True))
        if not self._tried:
            raise refusals[0]


def _moved(point: Point, moved: Container[int], by: Turn, dials: Dials) -> Point:
    return tuple(
        Turn(*np.clip(np.add(turn, by), dials.lowest, dials.highest).tolist())
        if i in moved
        else turn
        for i, turn in enumerate(point)
    )
