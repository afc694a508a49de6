"""Looking beyond the nearest optimum.

The aim is not concave: it can pay to give up a path, to let a curve level off, or to jump over a
poor stretch of a source's points. Each is tried as a fresh start, as far as the network's size
allows.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.basics.blas import one_blas_thread
from qcalsim.physics.werner import from_qber, to_werner
from qcalsim.planning.allocators.joint.climb import Summit, climb
from qcalsim.planning.allocators.joint.model import Choice, Model

_EFFORT = 2_400  # fresh starts times the network's size
_SHARES = np.array([0, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97, 1])
_BETTER = 1e-6


@one_blas_thread()
def best_choice(model: Model, times: Sequence[float] | None = None) -> Choice:
    """The best found, starting from these activation ``times`` of the parts if they are given. A
    minimum rate that cannot be met is set aside, the worst missed first."""
    first, tables = _first_choice(model, model.weights), model.tables
    if times is not None:
        log_times = np.log(np.maximum(times, 1e-9)).clip(tables.lowest, tables.highest)
        first = replace(first, log_time=log_times)
    while True:
        best = _search(model, first)
        missed = best.outcome.excess[1]
        if missed.max() < 0.01:
            return best.choice
        model.minimums[missed > 0.5 * missed.max()] = 0


def _search(model: Model, first: Choice) -> Summit:
    weights, starts = model.weights, _EFFORT // (len(model.part) + 40) - 2
    best = _across_segments(model, climb(model, first, weights), weights)
    while starts > 0:
        before = best
        for start in _fresh_starts(model, before):
            if (
                trial := climb(model, start, weights, best.multipliers)
            ).height > best.height + _BETTER:
                best = _across_segments(model, trial, weights)
            if not (starts := starts - 1):
                break
        if best.height < before.height + 100 * _BETTER:
            break
    return best


def _first_choice(model: Model, weights: Floats) -> Choice:
    """One under which every path with a weight has some key, if it can, and all keep their budgets:
    sources and drift each take a third of what a path can spare, in equal parts. A path that
    can have no key keeps its sources at their cleanest."""
    tables, room = model.tables, model.budgets * np.minimum(model.allowance, 1)
    hopeless = np.zeros(len(room))
    if model.key:
        spare = model.log_werner - math.log(to_werner(from_qber(model.key.highest_error_rate)))
        room = np.minimum(room, np.where((spare > 0) & (weights > 0), spare, math.inf))
        hopeless[(spare <= 0) & (model.weights > 0)] = 1

    def equal_parts(among: Floats) -> Floats:
        allowed = np.full(len(model.parts), math.inf)
        each = room / (3 * np.maximum(model.over_paths(among), 1))
        np.minimum.at(allowed, model.part, each[model.path])
        return allowed

    segment, share = tables.first.copy(), np.zeros(len(model.parts))
    allowed = np.where(model.over_parts(hopeless), 0.0, equal_parts(tables.adjustable))
    for i in np.flatnonzero(tables.adjustable).tolist():
        rows, shares, fresh, success = _points(model, i)
        at = np.where(fresh >= fresh.max() - allowed[i], success, -math.inf).argmax()
        segment[i], share[i] = rows[at // len(_SHARES)], shares.flat[at]
    worst = tables.werner[segment, 1:-1, 0]
    within = worst >= (tables.fresh[segment] * np.exp(-equal_parts(model.chosen)))[:, None]
    nodes = np.maximum(within.sum(axis=1) - 1, 0) * model.chosen
    return Choice(tables.lowest + tables.step * nodes, segment, share)


def _points(model: Model, part: int) -> tuple[Ints, Floats, Floats, Floats]:
    """A source's segments, and for points along each (row): the share, and the logarithms of the
    fresh Werner parameter and of the success."""
    tables, rows = model.tables, np.array(model.tables.segments(part))
    shares = _SHARES.clip(*(limit[:, None] for limit in tables.shares_allowed(rows)))
    fresh, success = (
        np.log(each[rows, None] + shares * (each[rows + 1] - each[rows])[:, None])
        for each in (tables.fresh, tables.success)
    )
    return rows, shares, fresh, success


def _jumps(model: Model, summit: Summit) -> list[tuple[float, int, int, float]]:
    """For each source and each other segment: the gain at today's prices, as a share of what the
    source is worth, the part, the segment and its best share. The best come first."""
    choice, tables = summit.choice, model.tables
    prices, _ = model.prices(summit.outcome, summit.multipliers)
    now = tables.at(choice.log_time, choice.segment, choice.share)[0]
    exchange = (prices.worst + prices.mean + prices.fresh) / np.maximum(prices.success, 1e-100)
    found = []
    for i in range(len(model.parts)):
        if tables.is_uneven[i] and prices.success[i] > 0:
            rows, shares, fresh, success = _points(model, i)
            gains = success - now.success[i] + exchange[i] * (fresh - now.fresh[i])
            for k, at in enumerate(gains.argmax(axis=1).tolist()):
                if rows[k] != choice.segment[i]:
                    found.append((float(gains[k, at]), i, int(rows[k]), float(shares[k, at])))
    return sorted(found, reverse=True)


def _jumped(choice: Choice, jumps: list[tuple[float, int, int, float]]) -> Choice:
    segment, share = choice.segment.copy(), choice.share.copy()
    for _, part, row, along in reversed(jumps):  # so that a source's best jump is its last
        segment[part], share[part] = row, along
    return Choice(choice.log_time, segment, share)


def _across_segments(model: Model, best: Summit, weights: Floats) -> Summit:
    """Move all sources that would gain by it at once, and fewer if that is too many."""
    portion = 1.0
    for _ in range(min(_EFFORT // (len(model.part) + 40), 5) or 1):
        jumps = [jump for jump in _jumps(model, best) if jump[0] > 0.01]
        if not (jumps := jumps[: int(portion * len(jumps))]):
            break
        trial = climb(model, _jumped(best.choice, jumps), weights, best.multipliers)
        if trial.height > best.height + _BETTER:
            best = trial
        else:
            portion /= 3
    return best


def _fresh_starts(model: Model, best: Summit) -> Iterator[Choice]:
    choice, tables, paths = best.choice, model.tables, len(model.paths)
    jumps = [jump for jump in _jumps(model, best)[:20] if jump[0] > -0.25]
    for jump in jumps:
        yield _jumped(choice, [jump])
    if paths > 1 and (model.key or tables.adjustable.any()):
        by_share = np.argsort(best.outcome.shares[:paths]).tolist()
        for path in by_share:  # all for one path, and then all but one
            alone = np.where(np.arange(len(model.weights)) == path, model.weights, 0.0)
            for weights in (alone, model.weights - alone)[: paths - 1]:
                favoured = climb(model, _first_choice(model, weights), weights)
                yield _across_segments(model, favoured, weights).choice
    for i, part in enumerate(model.parts):
        if model.chosen[i] and part.curve.rate is None:
            for log_time in (tables.highest[i], choice.log_time[i] + 1.5, choice.log_time[i] - 1.5):
                moved = model.chosen & (model.tied | (np.arange(len(model.parts)) == i))
                times = np.where(moved, log_time, choice.log_time).clip(
                    tables.lowest, tables.highest
                )
                yield replace(choice, log_time=times)
    for one, other in combinations(jumps[:6], 2):  # one source dimmed may pay for another turned up
        if one[1] != other[1]:
            yield _jumped(choice, [one, other])
