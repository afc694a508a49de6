"""The method `decay`: one fall in fidelity after one calibration, as in the paper."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.basics.wall_clock import DAY
from qcalsim.errors import InputError
from qcalsim.fitting.decay import correlation_length, fit_models
from qcalsim.fitting.model_fit import TRUSTED_WITHIN, Figures, Findings, ModelFit, ScheduleCheck
from qcalsim.fitting.readings import Readings, bin_medians, noise
from qcalsim.notes import option
from qcalsim.physics.werner import MIXED

FEWEST_POINTS = 4
_FEWEST_FOR_A_LINE = 8
_TABLE_ROWS = 60


def fit_decay(curve: Readings, window: float | None, floor: float | None, file: str) -> Findings:
    times = curve.times
    points = len(times) if window is None else int(np.searchsorted(times, window + 1e-9, "right"))
    distinct = 1 + np.count_nonzero(np.diff(times[:points]) > 1e-10) if points else 0
    if distinct < FEWEST_POINTS:
        what = "log" if points == len(times) else "window"
        cause = f"the {what} is too short to fit: a fit needs readings at {FEWEST_POINTS} times"
        raise InputError(f"{cause} or more, and it has {distinct}", file=file)
    errors = None if curve.reference_error is None else curve.reference_error[:, :points]
    part = Readings(times[:points], curve.fidelities[:points], errors)
    models, lowest = fit_models(part, floor), _lowest_so_far(part)
    checks, doubts, warnings = _checks(lowest, models[0]), list(_doubts(part, models[0])), []
    if not rise(part) and (miss := _miss(part, lowest, models[0], checks)):
        warnings.append(
            f"even the best formula misses the readings by up to {miss:.2g}, so the drift is a "
            "table of the lowest reading so far, against time since calibration"
        )
        models.insert(0, _as_table(lowest, part))
        checks, doubts = _checks(lowest, models[0]), []
    elif _FEWEST_FOR_A_LINE <= len(part.times) < 12 or not doubts:
        warnings += _cautions(part, models[0], floor is not None)
    return Findings(curve, points, tuple(models), checks, {}, tuple(warnings), tuple(doubts))


def rise(curve: Readings) -> tuple[float, float] | None:
    """How far the fidelity clearly rises again, and after what time, if it does."""
    smooth, error = _smoothed(curve)
    rises = smooth.fidelities - np.minimum.accumulate(smooth.fidelities)
    if rises.max() <= max(0.01, 6 * error, 0.2 * np.ptp(smooth.fidelities)):
        return None
    turn = smooth.times[np.argmin(smooth.fidelities[: rises.argmax() + 1])]
    return float(rises.max()), float(turn)


def _smoothed(curve: Readings) -> tuple[Readings, float]:
    """The medians of up to 40 runs of readings, and the error of each."""
    smooth = bin_medians(curve, max(min(40, len(curve.times) // 5), 4))
    return smooth, noise(curve.fidelities) * 1.25 * np.sqrt(len(smooth.times) / len(curve.times))


def _lowest_so_far(curve: Readings) -> Readings:
    """The running minimum of medians. Their runs are short at first, where plans are made, but
    never so short that noise alone sets a low."""
    count, values = len(curve.times), curve.fidelities
    fall = max(float(np.ptp(_smoothed(curve)[0].fidelities)), 1e-9)
    shortest = int(min((50 * noise(values) / fall) ** 2 + 1, max(count // 8, 1)))
    edges = np.unique(np.geomspace(1, count // shortest + 1, _TABLE_ROWS).round()) - 1
    parts = (np.split(each, edges[1:-1].astype(int) * shortest) for each in (curve.times, values))
    times, medians = (np.array([np.median(run) for run in runs]) for runs in parts)
    times, first = np.unique(times, return_index=True)
    return Readings(times, np.minimum.accumulate(medians[first]).clip(0, 1))


def _checks(lowest: Readings, best: ModelFit) -> tuple[ScheduleCheck, ...]:
    """Calibrating at a quarter, a half and three quarters of the fall."""
    top, bottom = lowest.fidelities[[0, -1]].tolist()
    ages = np.geomspace(lowest.times[-1] * 1e-6, lowest.times[-1] * 10, 2000)

    def figures(level: float, times: Floats, fidelities: Floats) -> Figures:
        return Figures(DAY / max(float(np.interp(-level, -fidelities, times)), float(ages[0])))

    levels = [round(top - share * (top - bottom), 4) for share in (0.25, 0.5, 0.75)]
    return tuple(
        ScheduleCheck(
            f"calibrate on falling to {level:g}",
            figures(level, lowest.times, lowest.fidelities),
            figures(level, ages, best.fidelity(ages)),
        )
        for level in (levels if top - bottom >= 0.002 else ())
    )


def _miss(
    curve: Readings, lowest: Readings, best: ModelFit, checks: tuple[ScheduleCheck, ...]
) -> float:
    """How far the formula is from the readings, if that is too far to plan with; else 0."""
    smooth, error = _smoothed(curve)
    if len(curve.times) < 40:
        return 0.0
    miss = float(np.abs(smooth.fidelities - best.fidelity(smooth.times)).max())
    if miss > max(0.05, 8 * error):
        return miss
    miss = float(np.abs(lowest.fidelities - best.fidelity(lowest.times)).max())
    mistimed = any(check.factor > TRUSTED_WITHIN for check in checks)
    return miss if mistimed and miss > 3 * max(best.rms, noise(curve.fidelities)) else 0.0


def _as_table(lowest: Readings, curve: Readings) -> ModelFit:
    times, first = np.unique([float(f"{t:.6g}") for t in lowest.times], return_index=True)
    values = lowest.fidelities[first].round(5)
    corner = np.concatenate(([True], values[:-2] > values[2:], [True]))
    times, values = times[corner], values[corner]
    rms = np.sqrt(np.mean((curve.fidelities - np.interp(curve.times, times, values)) ** 2))
    keys = {"times": times.tolist(), "fidelities": values.tolist()}
    return ModelFit("table", keys, {}, None, float(rms))


def _loose(best: ModelFit) -> list[str]:
    return [
        name
        for name, spread in best.uncertainties.items()
        if spread is None or spread > (0.1 if name == "floor" else 0.3 * best.parameters[name])
    ]


def _doubts(curve: Readings, best: ModelFit) -> Iterator[str]:
    """Reasons not to trust any curve that is fitted to these readings."""
    times, values = curve.times, curve.fidelities
    start, end = best.fidelity([times[0], times[-1]]).tolist()
    # What the model explains, in units of what chance would explain.
    independent = len(times) / correlation_length(values - best.fidelity(times))
    evidence = independent * (np.var(values) / max(best.rms**2, 1e-12) - 1)
    if rising := rise(curve):
        yield (
            f"the fidelity rises again by {rising[0]:.2g} after {rising[1]:.4g} s, which no decay "
            f"model can follow; fit the fall alone with {option('window')}, or begin at a "
            "calibration with "
            f"{option('start')}"
        )
    fall = start - end
    if not rising and (fall < 0.002 or evidence < 12):
        yield (
            f"the log shows no drift: it is too flat to fit, with a fall of {fall:.2g} in "
            f"{times[-1]:.4g} s and a scatter of {best.rms:.2g}. If the link does drift, record "
            f"for longer, or give its calibrations with {option('uptime')}"
        )
    elif fall < 0.002 or (not rising and fall < 0.02 and _loose(best)):
        yield (
            f"the log is too flat to fix the parameters: the fit falls by {fall:.2g} in "
            f"{times[-1]:.4g} s, with a scatter of {best.rms:.2g}; record for longer before you "
            "plan with it"
        )
    if len(times) < _FEWEST_FOR_A_LINE:
        yield (
            f"the log is too short to fix the parameters: only {len(times)} points were fitted; "
            f"record {_FEWEST_FOR_A_LINE} or more"
        )
    if best.fidelity(0) <= MIXED:
        yield (
            "the fit starts at a fidelity of 1/4 or less, which no link can use; check that the "
            f"column holds what its name says, or name it with {option('columns')}"
        )


def _cautions(curve: Readings, best: ModelFit, floor_is_held: bool) -> Iterator[str]:
    """Limits of a fit that can still be used."""
    last, floor = curve.times[-1], best.parameters["floor"]
    left = (best.fidelity(last) - floor) / best.parameters["amplitude"]
    if (points := len(curve.times)) < 12:
        yield f"the log is too short to fix the parameters: only {points} points were fitted"
    if left > 0.25 and not floor_is_held:
        yield (
            f"the log is too short to fix the parameters: it ends at {last:.4g} s, before "
            "the fidelity levels off, so the floor and all later ages are extrapolated; record "
            f"for longer, or hold the floor with {option('floor')}"
        )
    elif loose := _loose(best):
        yield (
            f"the log is too short or too noisy to fix {' and '.join(loose)}; see the uncertainties"
        )
    elif floor > 0.9 and not floor_is_held:
        yield (
            f"the log is too flat to show a full decay: the fit levels off at {floor:.4g}, so a "
            f"plan with a lower threshold would never calibrate, on the evidence of {last:.4g} s"
        )
