"""The slips listed in docs/background/paper.md: what the paper's text gives, and what is right."""

import math

import numpy as np
import pytest

import qcalsim
from tests.helpers import chain, fixed


def path_of(scenario):
    return qcalsim.allocate(scenario).path_plans[0]


def test_omega_f_lacks_a_quarter():
    printed = (4 / 3) ** (-1 / 2) * (0.8 - 0.25) ** (1 / 2)
    cycle = qcalsim.allocate("two-link").cycles[0]
    assert printed == pytest.approx(0.6423, abs=5e-5)
    assert cycle.link.curve.fidelity_at(cycle.activation_time) == pytest.approx(printed + 0.25)


def test_the_budget_lacks_the_swaps_noise():
    printed = 2 * math.log(4 / 3) + 3 * math.log(0.74) - math.log(0.85 - 0.25)
    keys = {"threshold": 0.85, "swap": {"two_qubit": 0.98}}
    assert path_of(fixed(3, printed / 0.03, **keys)).worst_fidelity < 0.83
    ours = path_of(chain(3, **keys))
    assert ours.worst_fidelity == pytest.approx(0.85)
    assert 0.03 * ours.cycles[0].activation_time == pytest.approx(printed + math.log(0.98**2))


def test_the_remarks_update_overspends_from_the_second_level():
    def fidelity(age):
        return 0.25 + 0.75 * math.exp(-0.01 * age)

    first = (4 * 13 / 4 - 1) / 3
    second = (4 * first - (1 + 3.5)) / 2
    assert 1 + 3.5 + 2 * second == 16  # of a budget of 13
    links = [{"ends": [i, i + 1], "min_fidelity": fidelity(cap)} for i, cap in enumerate([1, 3.5])]
    ours = path_of(chain(4, fidelity(13), {"fidelity": 1}, links=links))
    assert [c.activation_time for c in ours.cycles] == pytest.approx([1, 3.5, 4.25, 4.25])


def test_the_spc_period_ignores_path_thresholds():
    link, printed = {"min_fidelity": 0.9}, math.log(0.74 / 0.65) / 0.01
    by_hand = {"mode": "spc", "allocator": "fixed"}
    broken = path_of(fixed(3, printed, threshold=0.85, link=link, schedule=by_hand))
    ours = path_of(chain(3, 0.85, link, schedule={"mode": "spc"}))
    assert (broken.status, ours.status) == ("below-threshold", "ok")
    assert ours.worst_fidelity == pytest.approx(0.85)


def test_a_of_1000_is_the_attempt_rate():
    path = path_of(qcalsim.grid_instance(1))
    assert (path.rate, path.cycles[0].link.curve.best - 0.25) == (1000, pytest.approx(0.749))


def test_a_budget_can_be_negative():
    assert 4 * math.log(4 / 3) + 5 * math.log(0.74) - math.log(0.96 - 0.25) < 0
    ours = path_of(chain(5, 0.96))
    assert (ours.status, ours.best_fidelity) == ("infeasible", pytest.approx(0.9513, abs=5e-5))


def test_the_stretched_fit_starts_above_1_and_passes_0_9_early():
    printed = 0.333 + 0.672 * np.exp(-((np.array([0, 7000]) / 10527) ** 3))
    assert printed == pytest.approx([1.005, 0.834], abs=5e-4)
    ours = path_of("innsbruck")
    assert (ours.best_fidelity, ours.cycles[0].activation_time) == (1, pytest.approx(5830, abs=2))


def test_an_exponential_fit_is_not_always_conservative():
    from scipy.optimize import curve_fit

    true = {"model": "stretched", "time": 10527, "shape": 3, "floor": 0.333, "amplitude": 0.672}
    ages = np.linspace(0, 20_000, 200)
    readings = qcalsim.Stretched(**true).fidelity(ages, 1)
    rate = curve_fit(lambda t, r: 0.25 + 0.75 * np.exp(-r * t), ages, readings, [1e-4])[0][0]
    link = {"fidelity": 1, "drift": {"rate": rate}, "actual_drift": true}
    for threshold, safe in ((0.9, True), (0.45, False)):
        cycle = path_of(chain(1, threshold, link)).cycles[0]
        assert (cycle.link.actual_curve.fidelity_at(cycle.activation_time) >= threshold) == safe


@pytest.mark.parametrize("angle", [0.3, 1.0, math.pi])
def test_the_six_state_average_is_not_the_pairs_fidelity(angle):
    axis = np.array([[2, 1 - 2j], [1 + 2j, -2]]) / 3
    fibre = math.cos(angle / 2) * np.eye(2) - 1j * math.sin(angle / 2) * axis
    states = [
        np.array(s) / np.linalg.norm(s)
        for s in ([1, 0], [0, 1], [1, 1], [1, -1], [1, 1j], [1, -1j])
    ]
    average = np.mean([abs(np.vdot(state, fibre @ state)) ** 2 for state in states])
    bell = np.array([1, 0, 0, 1]) / math.sqrt(2)
    pair = abs(np.vdot(bell, np.kron(np.eye(2), fibre) @ bell)) ** 2
    assert pair == pytest.approx((3 * average - 1) / 2, abs=1e-12)
    assert pair < average


def test_uniform_pairs_cannot_give_n_of_1():
    with pytest.raises(qcalsim.InputError, match="at least 2"):
        qcalsim.grid_instance(1, layout="uniform")


def test_one_run_does_not_reach_the_product_formula():
    for offsets, availability in (([0, 0], 0.75), ([0, 2], 0.5)):
        run = qcalsim.simulate(fixed(offsets=offsets, duration=400, replications=1))
        assert run.path_rows[0]["availability"] == pytest.approx(availability)
        assert run.plan.path_plans[0].availability == 0.5625


def test_uspc_does_not_keep_the_network_up_at_all_times():
    scenario = {**qcalsim.grid_instance(25), "duration": 5, "replications": 2}
    assert qcalsim.simulate(scenario).total["all_down"] > 0.1
