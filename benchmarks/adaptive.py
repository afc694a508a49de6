"""The adaptive policy against a tuned fixed trigger on synthetic drift, and its speed."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np

import qcalsim
from benchmarks.harness import Figure, best_times
from qcalsim.io.logs.synthetic import NIST_MARYLAND

PACES, CALIBRATIONS, NOISES = (0.1, 1, 10), (0.2, 2, 60), (0, 0.005)
FIELD = NIST_MARYLAND.model_dump(exclude={"daily"})


def drift(kind: str, pace: float) -> dict[str, Any]:
    """A walk, or the field's kind of fibre with no daily pattern, on a clock of another speed."""
    if kind == "walk":
        return {"link.drift": {"rate": 5e-4 * pace}, "random_drift.step": 0.25 / pace}
    times = {key: FIELD[key] / pace for key in ("turn_time", "burst_time", "time_step")}
    return {"link.drift": FIELD | times | {"speed": 2 * FIELD["speed"] * pace}}


def one_link(kind: str, pace: float, calibration: float, noise: float) -> qcalsim.Scenario:
    scenario = {
        "duration": 100_000 / pace,
        "replications": 6,
        "network": {"kind": "chain", "links": 1},
        "link": {"calibration_time": calibration},
        "demands": [{"source": 0, "destination": 1, "min_fidelity": 0.95}],
        "schedule": {"mode": "adaptive"},
        "triggered": {"probe_time": calibration / 20, "probe_noise": noise},
    }
    return qcalsim.load(scenario, drift(kind, pace))


def tuned(scenario: qcalsim.Scenario, pace: float) -> qcalsim.Scenario:
    """With the trigger and interval that the plan predicts most goodput for, on a fine grid."""

    def variant(trigger: float, interval: float) -> qcalsim.Scenario:
        keys = {"triggered.trigger": trigger, "triggered.interval": interval / pace}
        return qcalsim.load(scenario, {"schedule.mode": "triggered", **keys})

    grid = product(np.arange(0.93, 0.996, 0.008), np.geomspace(2, 200, 9))
    return max((variant(*x) for x in grid), key=lambda each: qcalsim.allocate(each).goodput or 0)


def lost(scenario: qcalsim.Scenario) -> float:
    return 1 - qcalsim.simulate(scenario).total["goodput"] / scenario.attempt_rate


def chains(count: int) -> qcalsim.Scenario:
    """So many paths of four links, end to end. All deliver too rarely for pairs to cost time."""
    demands = [
        {"source": 4 * i, "destination": 4 * i + 4, "min_fidelity": 0.9} for i in range(count)
    ]
    scenario = {
        "duration": 200_000 / count,
        "replications": 1,
        "warm_up": 0,
        "network": {"kind": "chain", "links": 4 * count},
        "link": {"calibration_time": 2, "success": 0.05},
        "demands": demands,
        "schedule": {"mode": "adaptive"},
    }
    return qcalsim.load(scenario, drift("walk", 0.25) | {"link.drift": {"rate": 5e-4}})


def measure() -> Iterator[Figure]:
    for kind in ("wander", "walk"):
        ratios = {}
        for pace, calibration, noise in product(PACES, CALIBRATIONS, NOISES):
            scenario = one_link(kind, pace, calibration, noise)
            ratios[pace, calibration, noise] = lost(scenario) / lost(tuned(scenario, pace))
        worst = max(ratios, key=ratios.__getitem__)
        detail = (
            f"[at pace, calibration and noise {worst}; median {np.median([*ratios.values()]):.2f}]"
        )
        yield Figure(
            f"{kind}: lost time against the tuned trigger", ratios[worst], 1.1, detail=detail
        )

    for name, keys in (("its curves", {}), ("random drift", {"random_drift.step": 1})):
        runs = [
            partial(qcalsim.simulate, qcalsim.load("surfnet", {"schedule.mode": mode, **keys}))
            for mode in ("triggered", "adaptive")
        ]
        triggered, adaptive = best_times(*runs, rounds=2)
        detail = f"[{adaptive:.1f} s against {triggered:.1f} s]"
        yield Figure(
            f"SURFnet on {name}, against triggered", adaptive / triggered, 3, detail=detail
        )

    runs = [partial(qcalsim.simulate, chains(count)) for count in (5, 50)]
    decisions = [
        sum(row["probes"] + row["calibrations"] for row in run().link_rows) for run in runs
    ]
    small, large = np.array(best_times(*runs, rounds=2)) / decisions
    yield Figure("a decision on a network ten times larger", large / small, 1.5)
