"""Renewal theory for a link that probes at intervals, and calibrates on a low reading.

Every calibration starts the link afresh. If a cycle holds N probes on average, each after an active
interval I and taking p, and a calibration takes c, the link is active for NI / (N(I + p) + c) of
the time. N is the sum, over probes, of the chance that no earlier one has read under the trigger.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, singledispatch
from typing import NamedTuple

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.physics.compensator import error_angle, seconds_to_close, werner_factor
from qcalsim.physics.werner import allowed_loss, to_fidelity, to_werner
from qcalsim.theory.scatter import (
    FibreScatter,
    ProcessScatter,
    Scatter,
    WalkScatter,
    since_last_step,
)
from qcalsim.theory.schedule_on_states import LinkSchedule, follow
from qcalsim.theory.walk import WalkAngles, angle_of_loss

_MOST_PROBES = 1 << 20  # probes in one cycle of a link that follows its curve
_MOST_WALKED_PROBES = 5_000
_PHASES = (np.arange(6) + 0.5) / 6  # where a cycle may start between two steps of a walk
_MOST_ROWS = 64  # moments of a cycle that are kept, for the distribution of a link's loss
_UNFINISHED = 1e-3  # the share of cycles that is left over when the sum stops


@dataclass(frozen=True)
class Probing:
    """How a link probes and calibrates. Times are in seconds."""

    interval: float
    probe_time: float
    trigger: float
    noise: float
    calibration_time: float
    """The mean calibration time with any retries, but without the time that ``gain`` adds."""
    gain: float | None = None


class SteadyLink(NamedTuple):
    """What a link does in the long run."""

    duty: float
    within: Callable[[Floats], Floats]
    """The share of its active time with a loss of at most each of the losses given."""
    headroom: float = 0.0
    """How far the link can stray above its fresh ``ln(werner)``."""
    approximate: bool = False


@lru_cache(maxsize=4096)
def steady_link(scatter: Scatter, probing: Probing) -> SteadyLink | None:
    """A probing link's long run; None if its cycles may not end, or hold too many probes."""
    return _steady(scatter, probing)


@singledispatch
def _steady(scatter: Scatter, probing: Probing) -> SteadyLink | None:
    """The default case: a link that follows its curve exactly."""
    curve, spacing, count = scatter.curve, probing.interval + probing.probe_time, 64
    if curve.rate == 0 and not probing.noise and to_fidelity(curve.fresh) >= probing.trigger:
        return SteadyLink(probing.interval / spacing, np.ones_like)
    while count <= _MOST_PROBES:
        ages = spacing * np.arange(1, count + 1)
        alive = np.append(1.0, np.cumprod(_pass_chance(curve.fidelity(ages), probing)))
        if alive[-1] < _UNFINISHED / 100:
            closing = float(-np.diff(alive) @ _closing_time(scatter, probing, curve.werner(ages)))
            parts = (np.arange(16) + 0.5) / 16 * probing.interval
            losses = curve.losses((ages - spacing)[:, None] + parts).ravel()
            within = _distribution(losses, alive[:-1].repeat(len(parts)))
            return SteadyLink(_duty(alive.sum(), probing, closing), within)
        count *= 4
    return None


@_steady.register
def _on_user_process(scatter: ProcessScatter, probing: Probing) -> None:
    """Give no prediction: the chances at each age do not say how readings are correlated."""


@_steady.register
def _on_walk(scatter: WalkScatter, probing: Probing) -> SteadyLink | None:
    """Follow the distribution of a walk's angle from probe to probe, dropping the cycles that have
    ended. There is a row for each of ``_PHASES``."""
    curve, step, spacing = scatter.curve, scatter.step, probing.interval + probing.probe_time
    lowest = allowed_loss(curve.fresh, probing.trigger - 4 * probing.noise)
    usual = curve.age_at(max(allowed_loss(curve.fresh, probing.trigger), 0.0))
    if usual / spacing > _MOST_WALKED_PROBES / 5:
        return None
    at_probes = curve.losses(np.arange(0, 3 * usual + 2 * spacing, spacing))
    reach = float(np.diff(at_probes.clip(max=1e300)).max())
    reach = min(reach, 10.0) * max(step / spacing, 1.0)
    grid = WalkAngles(float(angle_of_loss(np.array(max(lowest, 0.0)))), 2 * reach)
    terms, factors = np.tile(grid.unturned(), (len(_PHASES), 1)), werner_factor(grid.middles)
    steps, walked = np.zeros(len(_PHASES)), np.zeros(len(_PHASES))
    probes, closing, alive, active = 0.0, 0.0, 1.0, []

    def advance(ages: Floats) -> Floats:
        """Take the steps up to ``ages``, and return the loss along the curve since the last."""
        nonlocal terms, steps, walked
        taken = np.maximum(np.floor(ages / step - _PHASES) + _PHASES, 0.0)
        lost = np.minimum(curve.losses(taken * step), 50.0)
        terms, steps, walked = grid.stepped(terms, lost - walked, taken - steps), taken, lost
        return since_last_step(curve, ages, walked)

    for number in range(_MOST_WALKED_PROBES):
        probes += alive
        into_interval = (_PHASES * 5 + number * 0.6180339887498949) % 1 * probing.interval
        extra = advance(number * spacing + into_interval)
        active.append((grid.chances(terms), extra))
        extra = advance(np.full(len(_PHASES), (number + 1) * spacing))
        chances = grid.chances(terms)
        werner = curve.fresh * np.exp(-extra)[:, None] * factors
        kept = chances * _pass_chance(to_fidelity(werner), probing, as_bins=True)
        if probing.gain:
            seconds = _closing_time(scatter, probing, werner)
            closing += ((chances - kept) * seconds).sum() / len(kept)
        terms, alive = grid.terms(kept), float(kept.sum()) / len(kept)
        if alive < _UNFINISHED:
            chances, extra = _merged(*map(np.concatenate, zip(*active, strict=True)))

            def within(losses: Floats, chances: Floats = chances, extra: Floats = extra) -> Floats:
                angles = angle_of_loss(losses - extra[:, None])
                return (grid.within(chances, angles).sum(axis=0) / chances.sum()).clip(0, 1)

            return SteadyLink(_duty(probes / (1 - alive), probing, closing / (1 - alive)), within)
    return None


def _merged(chances: Floats, extra: Floats) -> tuple[Floats, Floats]:
    """Cut ``chances`` to ``_MOST_ROWS`` rows, by adding rows with similar ``extra`` losses."""
    order, weights = extra.argsort(kind="stable"), np.abs(chances).sum(axis=1) + 1e-300
    firsts = np.arange(0, len(order), -(-len(order) // _MOST_ROWS))
    chances, weighted, weights = (
        np.add.reduceat(each[order], firsts) for each in (chances, extra * weights, weights)
    )
    return chances, weighted / weights


@_steady.register
def _on_fibre(scatter: FibreScatter, probing: Probing) -> SteadyLink:
    """Average the cycles over a long stretch of a fibre's motion. A fibre keeps its pace and its
    direction for a while, so its cycles are not independent."""
    fibre, best = scatter.fibre, to_werner(scatter.curve.best)
    trigger, plus_noise = (
        fibre.overlap_for(to_werner(probing.trigger + x) / best) for x in (0.0, probing.noise)
    )
    schedule = LinkSchedule(
        probing.interval,
        probing.calibration_time,
        probing.probe_time,
        trigger,
        plus_noise - trigger,
        fibre.target_angle(scatter.curve.residual),
        probing.gain,
    )
    outcome = follow(schedule, fibre.typical_states(scatter.during))

    def within(losses: Floats) -> Floats:
        return 1 - outcome.overlaps.searchsorted(scatter.overlaps(losses)) / len(outcome.overlaps)

    return SteadyLink(outcome.active / outcome.seconds, within, scatter.headroom, approximate=True)


def _pass_chance(fidelities: Floats, probing: Probing, as_bins: bool = False) -> Floats:
    """The chance that a probe reads the trigger or more, at each true fidelity. With ``as_bins``,
    each fidelity stands for the range that reaches half-way to its neighbours in the row."""
    above = fidelities - probing.trigger
    width = np.abs(np.gradient(fidelities, axis=-1)) + 1e-300 if as_bins else 0.0
    if probing.noise:
        from scipy.special import ndtr

        return ndtr(above / np.sqrt(probing.noise**2 + width**2 / 12))  # type: ignore[no-any-return]
    return (above / width + 0.5).clip(0, 1) if as_bins else (above >= 0).astype(float)


def _closing_time(scatter: Scatter, probing: Probing, werner: Floats) -> Floats:
    """The seconds that a compensator takes, beyond its fixed time, from each Werner parameter."""
    curve = scatter.curve
    if not probing.gain:
        return np.zeros_like(werner)
    angles = error_angle(werner * curve.residual / curve.fresh)
    return seconds_to_close(angles, error_angle(curve.residual), probing.gain)  # type: ignore[no-any-return]


def _duty(probes: float, probing: Probing, closing: float) -> float:
    cycle = probes * (probing.interval + probing.probe_time) + probing.calibration_time + closing
    return float(probes * probing.interval / cycle)


def _distribution(losses: Floats, weights: Floats) -> Callable[[Floats], Floats]:
    """The cumulative distribution function of rising ``losses`` that have these weights."""
    shares = np.append(0.0, np.cumsum(weights)) / math.fsum(weights)
    return lambda levels: shares[losses.searchsorted(levels, "right")]
