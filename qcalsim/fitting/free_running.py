"""The method `wander`: Stokes readings of a fibre that nothing corrected. It fits the model, then
follows a few schedules on the log and on the model."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import astuple

import numpy as np

from qcalsim.basics.wall_clock import DAY, WallClock
from qcalsim.fitting.daily_pattern import FEWEST_HOURS
from qcalsim.fitting.model_fit import Figures, Findings, ModelFit, ScheduleCheck
from qcalsim.fitting.readings import Readings
from qcalsim.fitting.wander import USUAL_OVERLAP, fit_wander, round_time, scales
from qcalsim.physics.fibre import Convention, RunTime, States, to_werner_factor
from qcalsim.physics.trace import Recording, evenly_spread
from qcalsim.physics.wander import Wander
from qcalsim.physics.werner import Value, to_fidelity
from qcalsim.theory.schedule_on_states import LinkSchedule, follow

USUAL_DAY_FACTOR = 1.7
"""Between the paces of two days, if a log cannot say. The NIST–Maryland log shows about this."""
FEWEST_TURNS = 5
"""How often a log's state must move as far as the threshold, for a model to be trusted."""
_FEWEST_AGES = 100
"""In a log of under a day: how often it must hold the time to the threshold. On logs of 15 to 40
times that, a promise of 1% came out at up to 30%."""
_BLOCKS, _STUDENT = 6, 2.571  # parts of a log whose scatter gives its error, and t for so many
_SHORTEST_OVERLAP = 6 * 3600  # seconds of the day that two days must share, to be compared
_MODEL_STEPS = 375_000  # in each of two samples


def fit_free_running(log: Recording, clock: WallClock | None, convention: Convention) -> Findings:
    drift, (overlap, age) = fit_wander(log, clock, convention), scales(log)

    def fidelity(overlap: Value) -> Value:
        return to_fidelity(to_werner_factor(overlap, convention))

    turns = log.turns(0.0, log.span)
    curve = Readings(turns.ages, fidelity(turns.mean_overlap))
    points = int(turns.ages.searchsorted(4 * age, "right"))
    during = RunTime(clock or WallClock(), log.span)
    misses = (curve.fidelities - drift.mean_fidelity(curve.times, during))[:points]
    model = ModelFit("wander", _keys(drift), {}, None, float(np.sqrt(np.mean(misses**2))))

    scale = 1.0 if 64 <= age <= 256 else round_time(max(age / 128, log.step / 3))
    trigger = 1 - 0.4 * (1 - overlap)
    schedules = {
        f"every {seconds * scale:g} s": LinkSchedule(seconds * scale, 2 * scale)
        for seconds in (128, 40)
    } | {
        f"probe every {seconds * scale:g} s, trigger {fidelity(trigger):.4g}": LinkSchedule(
            seconds * scale, 2 * scale, 0.1 * scale, trigger
        )
        for seconds in (3, 20)
    }
    seen = _day_factor(log, age)
    factor = seen or USUAL_DAY_FACTOR
    on_log = _figures(list(schedules.values()), _without_holes(log), overlap)

    def on_model(pace: float, steps: int) -> list[Figures]:
        samples = mirrored_samples(drift.at_pace(pace), during, steps)
        both = [_figures(list(schedules.values()), states, overlap) for states in samples]
        means = np.mean([[astuple(each) for each in figures] for figures in both], axis=0)
        return [Figures(*row) for row in means.tolist()]

    # The range comes from shorter samples. They share their random numbers, so it is their ratios
    # that are sure.
    # A model of several days lies between them, but one day may itself be the quiet or lively one.
    reach = 0.5 if seen else 1.0
    usual = on_model(1.0, _MODEL_STEPS)
    quiet, middle, lively = (
        np.array([each.lost for each in on_model(factor**power, _MODEL_STEPS // 8)])
        for power in (-reach, 0.0, reach)
    )
    ranges = np.array([quiet, lively]) / middle * [each.lost for each in usual]
    checks = tuple(
        ScheduleCheck(name, on_log[i], usual[i], (float(ranges[0, i]), float(ranges[1, i])))
        for i, name in enumerate(schedules)
    )
    facts = {
        "span_fitted": log.span,
        "threshold": fidelity(overlap),
        "age_at_threshold": age,
        "age_at_threshold_error": age * _relative_error(log, age),
        "checked_with": {"calibration_time": 2 * scale, "probe_time": 0.1 * scale},
        "day_factor": factor,
        "day_factor_is_measured": seen is not None,
    }
    warnings, doubts = [], []
    if not drift.daily and log.span > 600 and not (clock and log.span >= FEWEST_HOURS * 3600):
        why = "has no date" if log.span > DAY else "covers under a day"
        warnings.append(
            f"the log {why}, so the model has no daily pattern, and holds only for hours like "
            "these. On aerial fibre the pace can change tenfold with the hour"
        )
    if 1 - overlap < 2e-4 or age < 3 * log.step:
        doubts.append(
            "the fibre moves too far between readings to be followed; read it more often"
            if overlap < 0.99
            else "the log shows no drift, but only jitter; if the fibre does drift, record longer"
        )
    elif log.span < min(_FEWEST_AGES * age, FEWEST_HOURS * 3600):
        wanted = _FEWEST_AGES * age * (1 - USUAL_OVERLAP) / (1 - overlap)
        doubts.append(
            "the log is too short to have seen the fibre's bursts and lulls, and a promise planned "
            f"on it would not hold; record for about {min(wanted / 3600, 24):.2g} hours or more"
        )
    elif on_log[-1].calibrations_per_day * log.span / DAY < FEWEST_TURNS:
        doubts.append("the polarisation moves too little in this log to learn from; record more")
    return Findings(curve, points, (model,), checks, facts, tuple(warnings), tuple(doubts))


def mirrored_samples(drift: Wander, during: RunTime, steps: int) -> Iterator[States]:
    """Two samples, of which one has a lull wherever the other has a burst. One sample holds few
    bursts in its lively hours, and their luck moves its lost time by a tenth. In the mean of these
    two, most of that cancels."""
    for sign in (1, -1):
        yield drift.model_copy(update={"bursts": sign * drift.bursts}).sample(during, steps)


def _keys(drift: Wander) -> dict[str, object]:
    """Those that must be written."""
    keys = drift.model_dump(exclude_defaults=True)
    if drift.daily:
        keys["daily"] = list(drift.daily.values())
    return keys


def _figures(schedules: Sequence[LinkSchedule], states: States, overlap: float) -> list[Figures]:
    return [
        Figures(
            DAY * each.calibrations / each.seconds, each.lost(overlap), each.share_below(overlap)
        )
        for each in (follow(schedule, states) for schedule in schedules)
    ]


def _without_holes(log: Recording) -> States:
    """The readings, with the time of each hole cut out."""
    if not len(log.holes):
        return States(log.times, log.vectors)
    cut = np.append(0.0, np.cumsum(log.holes[:, 1] - log.holes[:, 0]))
    return States(log.times - cut[log.holes[:, 1].searchsorted(log.times, "right")], log.vectors)


def _relative_error(log: Recording, age: float) -> float:
    """Of the mean loss at that age: half its 95% interval, from the scatter of parts of the log."""
    losses = 1 - log.overlaps(log.span * evenly_spread(4000 * _BLOCKS), age)
    if len(losses := losses[~np.isnan(losses)]) < _BLOCKS or not losses.any():
        return 1.0
    means = np.array([part.mean() for part in np.array_split(losses, _BLOCKS)])
    return float(_STUDENT * means.std(ddof=1) / math.sqrt(_BLOCKS) / means.mean())


def _day_factor(log: Recording, age: float) -> float | None:
    """The pace of the liveliest day over that of the quietest, in the hours that all days share."""
    days, shared = int(log.span // DAY) + 1, log.span % DAY
    if shared < _SHORTEST_OVERLAP:
        days, shared = days - 1, DAY
    if days < 2:
        return None
    starts, sizes = shared * evenly_spread(20_000), []
    for day in range(days):
        losses = 1 - log.overlaps(day * DAY + starts, age / 2)
        if np.mean(np.isnan(losses)) < 0.5:
            sizes.append(math.sqrt(max(float(np.nanmean(losses)), 1e-12)))
    return round(max(sizes) / min(sizes), 2) if len(sizes) > 1 else None
