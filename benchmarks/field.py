"""The figures of docs/background/fibre.md, from the NIST–Maryland log. The environment variable
QCALSIM_FIELD_LOG must name the folder that holds its files 00 to 31."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import Any

import qcalsim
from benchmarks.harness import Figure
from qcalsim.studies.hindsight import hindsight

START, SPAN, DAY = 5000, 154_990, 86_400  # seconds; file 00, which has dark spells, is left out
SCHEDULES: dict[str, dict[str, Any]] = {
    "every 128 s": {"schedule.allocator": "fixed", "link.activation_time": 128},
    "every 40 s": {"schedule.allocator": "fixed", "link.activation_time": 40},
    **{
        f"probe every {seconds} s": {
            "schedule.mode": "triggered",
            "triggered": {"interval": seconds, "probe_time": 0.1, "trigger": 0.98},
        }
        for seconds in (3, 20)
    },
}


def trace(start: float = 0) -> dict[str, Any]:
    return {"model": "trace", "path": os.environ["QCALSIM_FIELD_LOG"], "start": START + start}


def one_link(drift: Any, *settings: dict[str, Any]) -> qcalsim.Scenario:
    scenario = {
        "duration": SPAN,
        "replications": 2,
        "start_date": "2023-09-29 16:42:54",
        "network": {"kind": "chain", "links": 1},
        "link": {"calibration_time": 2, "drift": drift},
        "demands": [{"source": 0, "destination": 1, "min_fidelity": 0.95}],
    }
    return qcalsim.load(scenario, {key: x for each in settings for key, x in each.items()})


def lost(result: qcalsim.Result) -> float:
    """In per cent of the time."""
    return 100 * (1 - result.total["goodput"] / result.plan.path_plans[0].rate)


def described(result: qcalsim.Result) -> str:
    total = result.total
    below, calibrations = total["below_threshold"] / total["pairs"], total["calibrations_per_hour"]
    return f"[{below:.2%} of pairs below threshold; {24 * calibrations:,.0f} calibrations a day]"


def fit(start: float, window: float) -> qcalsim.DriftFit:
    return qcalsim.fit(os.environ["QCALSIM_FIELD_LOG"], start=START + start, window=window)


def _adaptive(drift: dict[str, Any]) -> Iterator[Figure]:
    keys = {"schedule.mode": "adaptive", "triggered.probe_time": 0.1, "link.actual_drift": trace()}
    chain = {
        "duration": "42 h",
        "network.links": 4,
        "demands": [{"source": 0, "destination": 4, "min_fidelity": 0.85}],
        "links": [{"ends": [i, i + 1], "actual_drift": trace(1200 * i)} for i in range(4)],
    }
    for name, scenario, most in (
        ("one link", one_link(drift, keys), 2.0),
        ("four links", one_link(drift, keys, chain), 2.8),
        ("one link, with a wrong model", one_link({"rate": 0.005}, keys), None),
    ):
        result = qcalsim.simulate(scenario)
        yield Figure(f"adaptive on {name}", lost(result), most, unit="%", detail=described(result))
        bound = 100 * hindsight(result.plan).paths[0]["lost"]
        yield Figure(f"hindsight on {name}", bound, unit="%")


def measure() -> Iterator[Figure]:
    if "QCALSIM_FIELD_LOG" not in os.environ:
        print("field: left out, since QCALSIM_FIELD_LOG does not name the log's folder")
        return
    drift = fit(0, SPAN).drift
    for name, keys in SCHEDULES.items():
        on_log = qcalsim.simulate(one_link(trace(), keys))
        repeats = 120 if name == "every 128 s" else 30  # its loss scatters most
        on_model = qcalsim.simulate(one_link(drift, keys, {"replications": repeats}))
        yield Figure(f"{name}, lost on the log", lost(on_log), unit="%", detail=described(on_log))
        ratio, detail = (
            lost(on_model) / lost(on_log),
            f"{lost(on_model):.2f}% {described(on_model)}",
        )
        yield Figure(f"{name}, on the model against that", ratio, 1.1, 0.9, detail=detail)

    yield from _adaptive(drift)

    shared = SPAN - DAY  # the hours that both days have
    for fitted, other in ((0, DAY), (SPAN - DAY, 0)):
        day = fit(fitted, DAY)
        for (name, keys), check in zip(SCHEDULES.items(), day.checks, strict=True):
            own = keys, {"duration": shared}
            found = lost(qcalsim.simulate(one_link(trace(other), *own)))
            forecast = lost(qcalsim.simulate(one_link(day.drift, *own, {"replications": 20})))
            low, high = (forecast * end / check.model.lost for end in check.lost_on_one_day)
            detail = f"[forecast {forecast:.1f}%, range {low:.1f}% to {high:.1f}%]"
            yield Figure(f"{name}, from {other} s, unseen", found, unit="%", detail=detail)

    mean = qcalsim.fit(os.environ["QCALSIM_FIELD_LOG"], start=START).tabulated(200)
    promise = {"demands.0.max_below_threshold": 0.01, "link.actual_drift": trace()}
    for name, planned, more in (
        ("the log itself", trace(), {}),
        ("the fitted model, by the hour", drift, {}),
        ("a random walk about the mean curve", mean, {"random_drift.step": 1}),
    ):
        result = qcalsim.simulate(one_link(planned, promise, more))
        yield Figure(f"1% promised on {name}", lost(result), unit="%", detail=described(result))
        if planned is drift:
            below = 100 * result.total["below_threshold"] / result.total["pairs"]
            yield Figure("pairs below threshold under that promise", below, 1, unit="%")

    replayed = {"link.drift": trace(), "duration": SPAN, "replications": 1}
    published = {"link.calibration_time": 0.044}
    for name, keys in (
        ("model", {"replications": 10}),
        ("log", replayed),
        ("model, with nothing matched", {"replications": 10, **published}),
        ("log, with nothing matched", replayed | published),
    ):
        total = qcalsim.simulate(qcalsim.load("nist-maryland", keys)).total
        up, detail = 100 * total["availability"], f"[{total['measured']:,.0f} pairs/s]"
        yield Figure(f"the testbed's settings on the {name}, up", up, unit="%", detail=detail)
