"""Plans for key and brightness on random small networks. `benchmarks/key.py` checks many more."""

import pytest

import qcalsim
from benchmarks import key
from benchmarks.key_model import brute_force, random_network
from tests.key.cases import pumped

each_aim = pytest.mark.parametrize(("objective", "bright"), key.AIMS)


@each_aim
@pytest.mark.parametrize("mode", ["uspc", "spc"])
def test_a_plan_keeps_its_limits_and_matches_brute_force(mode, objective, bright):
    scenario = random_network(1, objective, bright, mode)
    assert key.value_of(scenario) >= 0.995 * brute_force(scenario, tries=1) > 0


def test_one_source_is_dimmed_so_that_another_can_be_turned_up():
    assert key.value_of(random_network(40, "key-rate", True, "spc")) == pytest.approx(338.227, 1e-4)


@each_aim
def test_no_threshold_or_fixed_setting_does_better(objective, bright):
    scenario = random_network(3, objective, bright)
    assert key.value_of(scenario) >= 0.9999 * key.best_stand_in(scenario) > 0


def test_twin_the_papers_rule_falls_short_of_brute_force():
    scenario = random_network(0, "key-rate", False)
    assert key.value_of(scenario, {"schedule.allocator": "gro"}) < 0.9 * brute_force(scenario, 1)


@each_aim
def test_aligned_is_at_least_spc(objective, bright):
    assert key.aligned_over_spc(4, objective, bright) >= 0.9999


@pytest.mark.parametrize(
    ("mode", "objective"), [("uspc", "key-rate"), ("spc", "key-rate"), ("aligned", "throughput")]
)
def test_a_promise_holds_under_random_drift(mode, objective):
    scenario = pumped(0.92, drift=key.FIBRE) | {"attempt_rate": 1000, "duration": 1000}
    scenario["schedule"] = {"mode": mode, "objective": objective}
    scenario["schedule"] |= {"allocator": "num"} if mode == "uspc" else {}

    def row(promise):
        overrides = {"demands.0.max_below_threshold": promise, "replications": 5}
        return qcalsim.simulate(qcalsim.load(scenario, overrides)).path_rows[0]

    assert row(0.02)["share_below_ci_low"] <= 0.02 < row(None)["share_below_ci_low"]
