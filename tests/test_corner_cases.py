"""Extreme values and unusual pairs of features, each with its right answer."""

import numpy as np
import pytest

import qcalsim
from tests.helpers import chain, fixed


def test_a_spread_finer_than_the_clock_is_no_spread():
    plain, spread = (fixed(link={"calibration_spread": size}) for size in (0, 1e-200))
    assert qcalsim.simulate(spread).total == qcalsim.simulate(plain).total


def test_a_clock_error_leaves_one_link_its_duty_cycle_however_small():
    schedule = {"mode": "spc", "allocator": "fixed", "clock_error": 0.05}
    plan = qcalsim.allocate(fixed(1, active=1, pause=1e7, schedule=schedule))
    assert plan.path_plans[0].availability == pytest.approx(1e-7, rel=0.01)


def test_a_plan_says_when_only_the_end_of_the_run_saves_a_threshold():
    short, long = (qcalsim.allocate(chain(2, 0.8, duration=time), "ref") for time in (5, 50))
    assert short.feasible and short.throughput > short.upper_bound
    assert "only because the run ends at 5 s" in short.notes[0]
    assert not long.feasible and not long.notes
    assert not qcalsim.allocate(chain(2, 0.8, duration=5)).notes


def test_numbers_of_any_type_are_read():
    assert qcalsim.load(chain(link={"success": np.float32(0.5)})).link.success == 0.5
    for value in (10**400, np.float32("inf"), float("nan")):
        with pytest.raises(qcalsim.InputError, match="finite"):
            qcalsim.load(chain(attempt_rate=value))


def test_the_default_trigger_keeps_the_threshold_on_a_flat_shoulder():
    cliff = {"model": "table", "times": [0, 5, 5.1], "fidelities": [0.99, 0.99, 0.5]}
    result = qcalsim.simulate(chain(1, 0.985, {"drift": cliff}, schedule={"mode": "triggered"}))
    assert result.total["below_threshold"] == 0
    assert result.total["measured"] == pytest.approx(result.plan.throughput, rel=0.05)


def test_the_bound_of_qlo_allows_for_taking_turns():
    alone = qcalsim.allocate(chain(2, 0.9), "qlo")
    scenario = chain(2, 0.9, schedule={"sharing": "round-robin"})
    twice = qcalsim.allocate(scenario | {"demands": scenario["demands"] * 2}, "qlo")
    assert twice.throughput == pytest.approx(alone.throughput)


def test_a_plan_names_what_it_leaves_out():
    plan = qcalsim.allocate(chain(2, 0.9, calibration={"failure": 0.5}, random_drift={"step": 1}))
    assert "leaves out failed calibrations; a run" in plan.notes[-1]


WORN_FROM_THE_START = {"model": "table", "times": [0, 100], "fidelities": [0.95, 0.94]}
BETTER = {"time": 5, "kind": "drift", "drift": {"rate": 0.01}, "replan": True}


def test_a_known_drift_that_starts_higher_keeps_the_threshold():
    scenario = chain(1, 0.93, {"drift": WORN_FROM_THE_START, "offset": 0}, events=[BETTER])
    assert qcalsim.simulate(scenario).total["below_threshold"] == 0


def test_a_change_of_drift_does_not_lift_a_random_walk():
    keys = {"random_drift": {"step": 0.5}, "schedule": {"mode": "none"}, "record": {"pairs": True}}
    scenario = chain(1, None, {"drift": WORN_FROM_THE_START}, events=[BETTER], duration=7, **keys)
    assert qcalsim.simulate(scenario).pairs["fidelity"].max() <= 0.95
