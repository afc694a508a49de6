"""How well a fitted wander forecasts schedules on the NIST–Maryland log, against the log itself.
The environment variable QCALSIM_FIELD_LOG must name the folder that holds its files 00 to 31."""

from __future__ import annotations

import os
from collections.abc import Iterator
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np

import qcalsim
from benchmarks.field import SPAN, START, fit
from benchmarks.harness import Figure
from qcalsim.basics.arrays import Floats
from qcalsim.basics.wall_clock import WallClock
from qcalsim.fitting.free_running import mirrored_samples
from qcalsim.fitting.readings import recording
from qcalsim.io.logs.log_files import log_files, read_logs
from qcalsim.physics.fibre import RunTime, States
from qcalsim.physics.trace import Recording
from qcalsim.theory.schedule_on_states import LinkSchedule, follow

CLOCK = WallClock(16 * 3600 + 42 * 60 + 54)  # at START
MODEL_STEPS = 1_500_000  # in each of two samples
SHIFTS = (0, 17, 43)  # seconds; a replay is averaged over these starts
QUANTITIES = ("lost time", "pairs below threshold", "calibrations")
FEWEST_BELOW = 0.005  # a smaller share of pairs is a handful of events in the log

Case = tuple[float, LinkSchedule]  # with the threshold, as an overlap


def case(threshold: float, calibration_time: float, interval: float, probes: bool) -> Case:
    overlap = 2 * threshold - 1
    probing = (0.1, 1 - 0.4 * (1 - overlap)) if probes else ()
    return overlap, LinkSchedule(interval, calibration_time, *probing)


FOUR = [case(0.95, 2, *each) for each in ((128, False), (40, False), (3, True), (20, True))]
GRID = [
    case(threshold, calibration_time, *each)
    for threshold, calibration_time, each in product(
        (0.9, 0.95, 0.98),
        (0.2, 2, 20),
        ((20, False), (60, False), (300, False), (5, True), (30, True)),
    )
]


def followed(states: States) -> Floats:
    """A row for each case, and a column for each quantity."""
    outcomes = ((overlap, follow(schedule, states)) for overlap, schedule in FOUR + GRID)
    return np.array(
        [(x.lost(at), x.share_below(at), x.calibrations / x.seconds) for at, x in outcomes]
    )


@cache
def whole_log() -> Recording:
    return recording(read_logs(log_files(Path(os.environ["QCALSIM_FIELD_LOG"]))))


def on_log(start: float, span: float) -> Floats:
    log = whole_log()
    parts = (
        slice(*log.times.searchsorted([START + start + x, START + start + span])) for x in SHIFTS
    )
    return np.mean([followed(States(log.times[part], log.vectors[part])) for part in parts], 0)


def on_model(drift: qcalsim.Wander, start: float, span: float) -> Floats:
    samples = mirrored_samples(drift, RunTime(CLOCK.after(start), span), MODEL_STEPS)
    return np.mean([followed(states) for states in samples], 0)


def compared(
    name: str, forecast: Floats, found: Floats, limits: tuple[float, float] | None = None
) -> Iterator[Figure]:
    """The worst error in each quantity. ``limits`` are for lost time, on the four and the grid."""
    counted = found > [0, FEWEST_BELOW, 0]
    errors = np.where(counted, 100 * (forecast / found.clip(min=1e-12) - 1), np.nan)
    for column, quantity in enumerate(QUANTITIES):
        four, grid = np.split(errors[:, column], [len(FOUR)])
        on_four, on_grid = limits if limits and not column else (None, None)
        each = f"[{', '.join(f'{x:+.0f}' for x in four)}]"
        spread = (
            f"[{np.nanmin(grid):+.0f} to {np.nanmax(grid):+.0f}, mean {np.nanmean(grid):+.0f}, "
            f"median size {np.nanmedian(abs(grid)):.0f}]"
        )
        for where, own, most, detail in (
            ("four schedules", four, on_four, each),
            ("grid", grid, on_grid, spread),
        ):
            worst = float(np.nanmax(abs(own)))
            yield Figure(f"{name}, {quantity}, {where}", worst, most, unit="%", detail=detail)


def measure() -> Iterator[Figure]:
    if "QCALSIM_FIELD_LOG" not in os.environ:
        print("forecast: left out, since QCALSIM_FIELD_LOG does not name the log's folder")
        return
    whole = on_model(fit(0, SPAN).drift, 0, SPAN)
    yield from compared("the hours fitted", whole, on_log(0, SPAN), (10, 15))
    half = SPAN / 2
    halves = {start: on_log(start, half) for start in (0, half)}
    for name, known, unseen in (("second half", 0, half), ("first half", half, 0)):
        forecast = on_model(fit(known, half).drift, unseen, half)
        yield from compared(f"{name} by the other's model", forecast, halves[unseen])
        yield from compared(f"{name} by the other replayed", halves[known], halves[unseen])
