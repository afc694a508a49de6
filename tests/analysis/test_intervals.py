"""The interval's floor matches the spread that replications really have."""

import numpy as np
import pytest

import qcalsim
from qcalsim.theory.phases import rate_spread
from tests.helpers import chain, fixed

ONCE = {
    "one offset given": fixed(active=9, links=[{"ends": [0, 1], "offset": 0}], duration=100),
    "clock error": fixed(active=9, schedule={"mode": "spc", "clock_error": 3}, duration=100),
    "small clock error": fixed(
        active=9, schedule={"mode": "spc", "clock_error": 0.1}, duration=100
    ),
    "overruns": fixed(1, 9, schedule={"mode": "spc"}, link={"calibration_spread": 1}, duration=100),
    "jitter": fixed(1, 9, link={"calibration_spread": 2}, duration=300),
    "a short activation": fixed(1, 0.014, 9.986, duration=100),
    "whole slots": fixed(1, 0.9, 0.1, attempt_rate=1, duration=30),
    "a link that takes no time": chain(
        links=[{"ends": [0, 1], "calibration_time": 0, "activation_time": 0.01}],
        link={"activation_time": 3},
        schedule={"allocator": "fixed"},
        duration=6,
    ),
}


@pytest.mark.parametrize("case", ONCE)
def test_the_floor_is_the_spread_that_replications_show(case):
    schedule = {"allocator": "fixed", **ONCE[case]["schedule"]}
    result = qcalsim.simulate({**ONCE[case], "schedule": schedule, "replications": 400})
    path, scenario = result.plan.path_plans[0], result.scenario
    floor, rates = rate_spread(path, scenario.duration, scenario.attempt_rate), result.rates[:, 0]
    error = np.std((rates - rates.mean()) ** 2) / 20  # of the variance
    assert floor**2 == pytest.approx(rates.var(), abs=4 * error)
    assert rates.var() > 4 * error  # the twin: a floor of nothing fails the same check


def test_clock_error_is_named_as_the_cause():
    schedule = {"mode": "spc", "allocator": "fixed", "clock_error": 3}
    result = qcalsim.simulate(fixed(schedule=schedule, duration=400, replications=1))
    assert "clock errors" in result.path_rows[0]["note"]


def test_a_run_starts_in_the_steady_state_though_calibrations_overrun_whole_cycles(monkeypatch):
    keys = {"schedule": {"mode": "spc", "allocator": "fixed"}, "link": {"calibration_spread": 2}}
    scenario = fixed(1, 1, 1, duration=0.5, replications=3000, **keys)

    def errors_off():
        result = qcalsim.simulate(scenario)
        rates = result.rates[:, 0]
        return abs(rates.mean() - result.plan.throughput) / rates.std() * np.sqrt(len(rates))

    assert errors_off() < 4
    monkeypatch.setattr("qcalsim.simulation.timetable._MOST_OVERRUNS", 0)
    assert errors_off() > 4
