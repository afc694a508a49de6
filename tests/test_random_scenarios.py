"""Any scenario gives a result that keeps every invariant, or an InputError."""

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
