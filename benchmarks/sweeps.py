"""How sweeps scale with workers and with points. Each is saved to a fresh folder."""

from __future__ import annotations

import time
from collections.abc import Iterator
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

import qcalsim
from benchmarks.harness import Figure, best_times


def run(overrides: dict[str, Any], workers: int) -> None:
    with TemporaryDirectory() as folder:
        scenario = qcalsim.load("calibration-sweep", overrides)
        if failures := qcalsim.sweep(scenario, folder, workers=workers).failures:
            raise RuntimeError(failures[0]["error"])


def predictions(points: int) -> dict[str, Any]:
    times = {"first": 0.1, "last": 10, "count": points // 20, "scale": "log"}
    thresholds = {"first": 0.8, "last": 0.95, "count": 20}
    grid = {"link.calibration_time": times, "demands.0.min_fidelity": thresholds}
    return {"sweep": {**grid, "simulate": False}}


def by_points() -> Figure:
    run(predictions(20), 1)  # imports
    few, many = best_times(*(partial(run, predictions(n), 1) for n in (1_000, 10_000)), rounds=2)
    detail = f"[{many:.1f} s against {few:.2f} s]"
    return Figure("10,000 predicted points against 1,000", many / few, at_most=12, detail=detail)


def by_workers() -> Figure:
    """By the wall clock, so it needs two idle cores. Starting the workers is counted, so the job
    is about a minute long.
    """
    jobs = (partial(run, {"replications": 400}, workers) for workers in (1, 2))
    one, two = best_times(*jobs, rounds=3, clock=time.perf_counter)
    detail = f"[{two:.1f} s against {one:.1f} s]"
    return Figure("speed of two workers against one", one / two, at_least=1.7, detail=detail)


def measure() -> Iterator[Figure]:
    yield by_points()
    yield by_workers()
