"""The method `cycles`: a saw-tooth log, of a link that was recalibrated many times.

Triggers end the quick cycles first, so the mean of the cycles at each age flatters the link: only
slow ones are left at great ages. So this fits the steps from each reading to the next, by
generalised least squares. A rule that goes by past readings does not bias those.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.basics.wall_clock import DAY, WallClock
from qcalsim.fitting.model_fit import Figures, Findings, ModelFit, ScheduleCheck
from qcalsim.fitting.readings import Readings
from qcalsim.fitting.resets import FEWEST_RESETS, Cycles
from qcalsim.notes import option
from qcalsim.physics.werner import MIXED, to_qber

_HOUR = 3600
_FEWEST_HOURS = 20  # of the day, for a daily pattern
_MOST_READINGS = 60_000  # more are averaged in runs
_POOLED_AGES = 60


class _Readings(NamedTuple):
    """The readings inside cycles, in order."""

    cycle: Ints
    age: Floats
    time: Floats
    loss: Floats
    """``−ln(fidelity − floor)``."""

    def steps(self, values: Floats) -> Floats:
        """Each value less the one before it in its cycle; the first as it is."""
        return np.where(self.is_first, values, np.diff(values, prepend=0.0))

    @property
    def is_first(self) -> Any:
        return np.diff(self.cycle, prepend=-1) > 0


class _Solution(NamedTuple):
    values: Floats
    """The loss at age 0, then the factor on ``age ** shape`` in each part of the day."""
    covariance: Floats
    deviance: float


def fit_cycles(
    curve: Readings, cycles: Cycles, clock: WallClock | None, floor: float | None
) -> Findings:
    """``clock`` is the local one, if the log is dated."""
    from scipy.optimize import minimize_scalar

    floor = MIXED if floor is None else floor
    seen = _inside(curve, cycles, floor)
    middles = seen.time - seen.steps(seen.age) / 2
    hour = ((clock or WallClock()).time_of_day(middles) % DAY // _HOUR).astype(int)
    if clock is None or len(np.unique(hour)) < _FEWEST_HOURS:
        hour = 0 * hour

    def best(what: Any, low: float, high: float) -> float:
        found = minimize_scalar(what, bounds=(low, high), options={"xatol": 0.01})
        return math.exp(found.x)

    walk = best(lambda x: _solve(seen, hour, 1.0, math.exp(x)).deviance, -16, 8)
    shape = best(lambda x: _solve(seen, hour, math.exp(x), walk).deviance, -1.5, 1.6)
    gain = _solve(seen, hour, 1.0, walk).deviance - _solve(seen, hour, shape, walk).deviance
    shape = round(shape, 2) if gain > 30 and abs(math.log(shape)) > 0.2 else 1.0
    if shape != 1:
        walk = best(lambda x: _solve(seen, hour, shape, math.exp(x)).deviance, -16, 8)
    parts = _parts_of_day(seen, hour, shape, walk)
    solution = _solve(seen, parts[hour], shape, walk)

    pooled = _pooled(seen, solution.values[0], floor)
    paces = np.maximum(solution.values[1:], 1e-30) ** (1 / shape)  # one over each time constant
    model = _model(solution, shape, paces, parts if hour.any() else None, floor, cycles.lateness)
    fitted = floor + np.exp(-solution.values[0] - (paces[parts[hour]] * seen.age) ** shape)
    rms = float(np.sqrt(np.mean((floor + np.exp(-seen.loss) - fitted) ** 2)))
    pause = cycles.calibration_time
    errors = np.sqrt(np.diag(solution.covariance))
    doubts = []
    if len(cycles.first) < FEWEST_RESETS:
        doubts.append(
            f"the log is too short: it holds only {len(cycles.first)} cycles; record "
            f"{FEWEST_RESETS} or more"
        )
    if (solution.values[1:] < 3 * errors[1:]).all():
        doubts.append(
            "the log shows no drift: the fidelity does not clearly fall in its cycles; record for "
            "longer, or with longer between calibrations"
        )
    elif (solution.values[1:] < 7 * errors[1:]).all():
        doubts.append(
            "the log is too short or too noisy to fix the rate within 30%; record for longer, or "
            f"list any calibrations that the noise hides with {option('uptime')}"
        )
    readings_a_cycle = len(seen.age) / len(cycles.first)
    facts = {
        "cycles": len(cycles.first),
        "best_fidelity": floor + math.exp(-solution.values[0]),
        "calibration_time": pause,
        "calibration_time_range": cycles.calibration_range,
        "strays": bool(walk * readings_a_cycle > 1),
    }
    checks = _checks(seen, solution.values[0], paces[parts[hour]], shape, floor, pause or 0.0)
    models = (ModelFit(*model, None, rms),)
    by_age = Readings(seen.age, floor + np.exp(-seen.loss))
    return Findings(
        pooled, len(pooled.times), models, tuple(checks), facts, (), tuple(doubts), by_age
    )


def _inside(curve: Readings, cycles: Cycles, floor: float) -> _Readings:
    """A long log is averaged in runs."""
    counts = cycles.stop - cycles.first
    cycle = np.arange(len(counts)).repeat(counts)
    place = np.arange(counts.sum()) - (counts.cumsum() - counts)[cycle]
    rows, values = cycles.first[cycle] + place, curve.fidelities
    good = values[rows] > floor + 0.01
    rows, cycle, place = rows[good], cycle[good], place[good]
    run = min(len(rows) // _MOST_READINGS + 1, max(int(np.median(counts)) // 20, 1))
    (firsts,) = (np.diff(cycle, prepend=-1) | np.diff(place // run, prepend=-1)).nonzero()
    sizes = np.diff(firsts, append=len(rows))
    time, value = (np.add.reduceat(x[rows], firsts) / sizes for x in (curve.times, values))
    age = np.maximum(time - cycles.calibrated_at[cycle[firsts]], 0.0)
    return _Readings(cycle[firsts], age, time, -np.log(value - floor))


def _solve(seen: _Readings, part: Ints, shape: float, walk: float) -> _Solution:
    """Each reading has its own noise, and on top of that the loss takes a random walk, whose
    variance in a usual step is ``walk`` times that of the noise."""
    from scipy.linalg import cho_solve_banded, cholesky_banded

    first, grown = seen.is_first, seen.steps(seen.age**shape)
    unit = max(float(grown.mean()), 1e-300)
    design = np.zeros((len(part), part.max() + 2))
    design[:, 0], design[np.arange(len(part)), part + 1] = first, grown / unit
    band = np.array([np.where(first, 0.0, -1.0), np.where(first, 1.0, 2.0) + walk * grown / unit])
    factor, steps = cholesky_banded(band), seen.steps(seen.loss)
    weighted = cho_solve_banded((factor, False), design)
    inverse = np.linalg.pinv(design.T @ weighted)
    values = inverse @ (weighted.T @ steps)
    left = steps - design @ values
    variance = max(float(left @ cho_solve_banded((factor, False), left)) / len(left), 1e-14)
    # Where whole cycles differ by more than that explains, their own scatter sets the error.
    pulls = np.bincount(seen.cycle, weighted[:, 1:].sum(axis=1) * left)
    usual = float(weighted[:, 1:].sum(axis=1) @ design[:, 1:].sum(axis=1)) * variance
    widening = max(
        float(pulls @ pulls) / max(usual, 1e-300) * _few(len(pulls) - len(values) + 1), 1.0
    )
    units = np.append(1.0, np.full(len(values) - 1, 1 / unit))
    deviance = len(left) * math.log(variance) + 2 * float(np.log(factor[1]).sum())
    return _Solution(
        values * units, inverse * variance * widening * np.outer(units, units), deviance
    )


def _few(cycles: int) -> float:
    """The factor on a variance that is taken from so few cycles, for two standard errors to hold
    the truth 95% of the time."""
    from scipy.special import stdtrit

    spare = max(cycles, 2)
    return float(stdtrit(spare, 0.975) / 1.96) ** 2 * (spare + 1) / spare


def _parts_of_day(seen: _Readings, hour: Ints, shape: float, walk: float) -> Ints:
    """For each hour, the number of its part of the day. Neighbours join, likest first, until those
    that are left differ clearly and by a tenth or more."""
    parts = np.arange(24 if hour.any() else 1)
    while parts.max():
        values, covariance, _ = _solve(seen, np.append(parts, 0)[hour], shape, walk)
        values, covariance = np.append(values, 0.0), np.pad(covariance, (0, 1))  # for empty hours
        one = np.arange(parts.max() + 1)
        one, other = np.minimum([one + 1, np.roll(one, -1) + 1], len(values) - 1)
        variances = covariance[one, one] + covariance[other, other] - 2 * covariance[one, other]
        limit = np.maximum(4 * np.sqrt(variances), (values[one] + values[other]) / 20)
        apart = np.abs(values[one] - values[other]) / np.maximum(limit, 1e-300)
        apart[(covariance[one, one] < 1e-300) | (values[one] <= 0)] = 0
        if apart.min() > 1:
            break
        likest = int(apart.argmin())
        parts[parts == (likest + 1) % len(one)] = likest
        parts = np.unique(parts, return_inverse=True)[1]
    return parts


def _model(
    solution: _Solution,
    shape: float,
    paces: Floats,
    parts: Ints | None,
    floor: float,
    lateness: float,
) -> tuple[str, dict[str, Any], dict[str, float | None]]:
    """Its rate is that of the quickest part of the day."""
    quickest, errors = int(paces.argmax()), np.sqrt(np.diag(solution.covariance))
    pace, amplitude = float(paces[quickest]), math.exp(-solution.values[0])
    error = float(errors[quickest + 1] / max(solution.values[quickest + 1], 1e-30)) / shape
    name, value = ("rate", pace) if shape == 1 else ("time", min(1 / pace, 1e9))
    keys: dict[str, Any] = {name: float(f"{value:.4g}"), "floor": floor}
    keys |= {"amplitude": round(amplitude, 5)} | ({} if shape == 1 else {"shape": shape})
    if parts is not None and parts.max():
        keys["daily"] = {
            f"{hour:02}:00": max(float(f"{paces[part] / pace:.3g}"), 1e-6)
            for hour, part in enumerate(parts)
            if part != parts[hour - 1]
        }
    missed = (pace * lateness) ** shape / 2  # of the loss before a cycle's first reading
    known = {
        name: value * error,
        "floor": 0.0,
        "amplitude": amplitude * math.hypot(errors[0], missed),
    }
    return "exponential" if shape == 1 else "stretched", keys, dict(known)


def _pooled(seen: _Readings, fresh: float, floor: float) -> Readings:
    """The mean loss at each age, built up from the steps of the cycles that were still running."""
    lengths = np.maximum.reduceat(seen.age, np.flatnonzero(seen.is_first))
    ages = np.linspace(0, max(np.quantile(lengths, 0.9), 1e-9), _POOLED_AGES + 1)
    seconds, lost = seen.steps(seen.age), seen.steps(seen.loss - fresh)
    bins = ages[1:].searchsorted(seen.age - seconds / 2)
    sums = [np.bincount(bins, each, len(ages))[:-1] for each in (lost, seconds)]
    rates = np.interp(ages[1:], ages[1:][sums[1] > 0], sums[0][sums[1] > 0] / sums[1][sums[1] > 0])
    return Readings(ages, floor + np.exp(-fresh - np.append(0.0, np.cumsum(rates) * ages[1])))


def _checks(
    seen: _Readings, fresh: float, paces: Floats, shape: float, floor: float, pause: float
) -> Iterator[ScheduleCheck]:
    """Triggers no lower than the log's own, since it shows nothing beyond that. A cycle that would
    have ended sooner counts for the whole time that it took in the log."""
    from scipy.optimize import isotonic_regression

    firsts = np.flatnonzero(seen.is_first)[1:]
    ages = np.split(seen.age, firsts)
    losses = [isotonic_regression(own).x - fresh for own in np.split(seen.loss, firsts)]
    lengths = np.maximum([age[-1] + pause for age in ages], 1e-9)  # a cycle may be one reading
    usual = float(np.median([own[-1] for own in losses]))
    seconds = seen.steps(seen.age) + pause * seen.is_first
    for share in (1.0, 0.5) if usual > 0 else ():
        loss = share * usual
        reached = [
            np.interp(loss, own, age)
            if own[-1] >= loss
            else age[-1] * (loss / max(own[-1], 1e-9)) ** (1 / shape)
            for age, own in zip(ages, losses, strict=True)
        ]
        on_log = np.average(DAY / (np.maximum(reached, lengths / 50) + pause), weights=lengths)
        on_model = np.average(DAY / (loss ** (1 / shape) / paces + pause), weights=seconds)
        level = floor + math.exp(-fresh - loss)
        yield ScheduleCheck(
            f"calibrate on falling to {level:.4g} (QBER {to_qber(level):.2%})",
            Figures(float(on_log), float(on_log) * pause / DAY or None),
            Figures(float(on_model), float(on_model) * pause / DAY or None),
        )
