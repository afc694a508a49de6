"""Climbing to the nearest optimum, by L-BFGS-B on an augmented Lagrangian."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.planning.allocators.joint.model import Choice, Model, Outcome

_ROUNDS, _STEPS = 14, 40
_FIRST_PENALTY = 30.0
_WITHIN = 3e-4  # the share by which a limit may be passed; the answer is then made exact


@dataclass(frozen=True)
class Summit:
    choice: Choice
    outcome: Outcome
    multipliers: Floats

    @property
    def height(self) -> float:
        """The aim, less what it would cost to keep the limits."""
        passed = np.maximum(self.outcome.excess, 0)
        broken = np.maximum(passed - 10 * _WITHIN, 0).sum()
        return self.outcome.aim - float((self.multipliers * passed).sum() + 100 * broken)


def climb(
    model: Model, choice: Choice, weights: Floats, multipliers: Floats | None = None
) -> Summit:
    """In each round a source stays on its segment, where the model is smooth."""
    outcome = model.outcome(choice, weights)
    multipliers = np.zeros_like(outcome.excess) if multipliers is None else multipliers
    # A limit is as stiff as the paths that it holds back are valuable.
    at_stake = model.over_paths(model.over_parts(outcome.shares)) / np.bincount(model.path)
    penalties = np.tile(_FIRST_PENALTY * at_stake + 1e-12, (2, 1))
    before, settled = np.full_like(multipliers, np.inf), False
    for _ in range(_ROUNDS):
        choice, last = _ascend(model, choice, outcome, weights, multipliers, penalties), outcome
        outcome = model.outcome(choice, weights)
        unsettled = np.abs(np.maximum(outcome.excess, -multipliers / penalties))
        multipliers = np.maximum(multipliers + penalties * outcome.excess, 0)
        if moved := _round_corners(model, choice, weights, multipliers):
            choice, outcome = moved, model.outcome(moved, weights)
        in_doubt = abs(outcome.aim - last.aim) + (multipliers * unsettled).sum()
        if outcome.excess.max() < _WITHIN and in_doubt < _WITHIN and (settled or not moved):
            break
        settled = in_doubt < _WITHIN
        slow = (unsettled > 0.25 * before) & (unsettled > _WITHIN)
        penalties, before = np.where(slow, 6 * penalties, penalties), unsettled
    return Summit(choice, outcome, multipliers)


def _round_corners(
    model: Model, choice: Choice, weights: Floats, multipliers: Floats
) -> Choice | None:
    """The same settings, with a source that has reached the end of its segment put on the next one
    if that leads on upwards. None if there is no such source."""
    tables, segment = model.tables, choice.segment
    step = ((choice.share > 1 - 1e-9) & (segment + 1 < tables.last)).astype(np.int64)
    step -= (choice.share < 1e-9) & (segment > tables.first)
    if not step.any():
        return None

    def after(steps: Ints) -> Choice:
        return Choice(choice.log_time, segment + steps, np.where(steps, steps < 0, choice.share))

    beyond = model.outcome(after(step), weights)
    slopes = np.einsum("kp,kp->p", model.prices(beyond, multipliers)[0], beyond.by_share)
    step *= step * slopes > 0
    return after(step) if step.any() else None


def _ascend(
    model: Model,
    start: Choice,
    outcome: Outcome,
    weights: Floats,
    multipliers: Floats,
    penalties: Floats,
) -> Choice:
    from scipy.optimize import Bounds, minimize

    tables, timed, sources = model.tables, model.chosen, model.tables.adjustable
    lowest, highest, times = tables.lowest[timed], tables.highest[timed], start.log_time[timed]
    if model.tied and timed.any():
        highest = highest.min(keepdims=True)
        lowest, times = np.minimum(lowest.min(), highest), times.min(keepdims=True)

    def packed(of_times: Floats, of_shares: Floats) -> Floats:
        own = of_times[timed].sum(keepdims=True)[: len(times)] if model.tied else of_times[timed]
        return np.append(own, of_shares[sources])

    # Paths' rates span orders of magnitude, so each variable is scaled by its own curvature.
    pushing = np.maximum(multipliers + penalties * outcome.excess, 0)
    prices, of_duty = model.prices(outcome, pushing)
    in_time, in_share = model.stiffness(outcome, penalties * (outcome.excess > -0.2))
    in_time += of_duty * outcome.downtime + np.abs(np.einsum("kp,kp->p", prices, outcome.by_time))
    in_share += prices.success * outcome.by_share.success**2
    in_share += np.abs(np.multiply(prices, outcome.by_share)).sum(axis=0) / 4
    scale = np.sqrt(packed(in_time, in_share) + 1e-30)
    if not len(scale):
        return start

    def unpacked(scaled: Floats) -> Choice:
        values, log_time, share = scaled / scale, start.log_time.copy(), start.share.copy()
        log_time[timed], share[sources] = values[: len(times)], values[len(times) :]
        return Choice(log_time, start.segment, share)

    def descent(scaled: Floats) -> tuple[float, Floats]:
        now = model.outcome(unpacked(scaled), weights)
        pushing = np.maximum(multipliers + penalties * now.excess, 0)
        prices, of_duty = model.prices(now, pushing)
        by_time = of_duty * now.downtime + np.einsum("kp,kp->p", prices, now.by_time)
        slope = packed(by_time, np.einsum("kp,kp->p", prices, now.by_share))
        cost = ((pushing**2 - multipliers**2) / (2 * penalties)).sum()
        return float(cost) + outcome.aim - now.aim, -slope / scale

    least, most = tables.shares_allowed(start.segment[sources])
    bounds = Bounds(np.append(lowest, least) * scale, np.append(highest, most) * scale)
    first = (np.append(times, start.share[sources]) * scale).clip(bounds.lb, bounds.ub)
    options = {"maxiter": _STEPS, "ftol": 1e-8, "gtol": 1e-7}
    found = minimize(descent, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return unpacked(found.x)
