"""Goodput that is predicted, and promised, under random drift."""

import math

import numpy as np
import pytest

import qcalsim
from tests.helpers import chain
from tests.logs import WANDER, share_below

TRIGGERED = {"mode": "triggered"}


def walking(n, promise=None, link=None, step=1, **keys):
    link = {"fidelity": 1, "calibration_time": 2, "drift": {"rate": 0.001}, **(link or {})}
    run = {
        "duration": 1500,
        "replications": 150,
        "attempt_rate": 50,
        "random_drift": {"step": step},
    }
    scenario = chain(n, 0.9, link, **run | keys)
    scenario["demands"][0]["max_below_threshold"] = promise
    return scenario


def share_by_series(n, budget):
    """For ``n`` equal links on a continuous walk, straight from the heat kernel of rotations."""
    edges, order = np.linspace(0, budget, 1501), np.arange(400)[:, None]
    angles = np.arccos((3 * np.exp(-edges[1:]) - 1) / 2)
    losses = (np.arange(500) + 0.5) / 500 * budget / n
    fading = np.exp(-order * (order + 1) * losses / 2).mean(axis=1, keepdims=True)
    integrals = angles * np.sinc(order * angles / np.pi) - np.sin((order + 1) * angles) / (
        order + 1
    )
    one = total = np.diff(((2 * order + 1) * fading * integrals).sum(axis=0) / np.pi, prepend=0)
    for _ in range(n - 1):
        total = np.convolve(total, one)
    return 1 - np.interp(1500.5 - n / 2, np.arange(1, len(total) + 1), total.cumsum())


@pytest.mark.parametrize(("n", "budget"), [(1, 0.38), (2, 0.53), (4, 0.72)])
def test_the_plan_has_the_shares_of_a_separate_calculation(n, budget):
    on_mean, promised = (qcalsim.allocate(walking(n, p, step=0.01)) for p in (None, 0.01))
    share = on_mean.path_plans[0].share_below
    assert share == pytest.approx(share_by_series(n, math.log(3 / 2.6)), abs=0.001)
    assert f"{100 * share:.3g}% of pairs are expected" in on_mean.notes[0]
    shorter = promised.cycles[0].activation_time / on_mean.cycles[0].activation_time
    assert shorter == pytest.approx(budget, abs=0.012)


@pytest.mark.parametrize("n", [1, 2, 4])
def test_a_promise_is_kept_and_wastes_little(n):
    result = qcalsim.simulate(walking(n, 0.01, duration=6000, replications=120))
    assert 0.007 < share_below(result) < 0.011
    assert result.plan.feasible and result.goodput_verdict != "disagrees"


@pytest.mark.parametrize("method", ["qlo", "min", "gro", "num", "slsqp", "spc", "aligned"])
def test_every_periodic_method_keeps_promises_on_shared_links(method):
    demands = [
        {"source": 0, "destination": 3, "min_fidelity": 0.9, "max_below_threshold": 0.02},
        {"source": 1, "destination": 2, "min_fidelity": 0.97, "max_below_threshold": 0.05},
    ]
    schedule = {"mode" if method in ("spc", "aligned") else "allocator": method}
    plan = qcalsim.allocate(walking(3, schedule=schedule) | {"demands": demands})
    used = [path.share_below / path.demand.max_below_threshold for path in plan.path_plans]
    assert 0.9 < max(used) <= 1 and plan.feasible
    if plan.runnable:
        result = qcalsim.simulate(plan)
        for i, path in enumerate(plan.path_plans):
            assert share_below(result, i) == pytest.approx(path.share_below, rel=0.25, abs=0.002)


def test_periods_that_break_a_promise_are_marked():
    plan = qcalsim.allocate(walking(1, 0.01, {"activation_time": 100}), "fixed")
    assert plan.path_plans[0].status == "below-threshold" and not plan.feasible
    assert "max_below_threshold allows 1%" in plan.path_plans[0].reason


@pytest.mark.parametrize(("actual", "verdict"), [(0.001, "agrees"), (0.0015, "disagrees")])
def test_a_run_judges_goodput(actual, verdict):
    result = qcalsim.simulate(walking(1, link={"actual_drift": {"rate": actual}}, replications=300))
    assert result.path_rows[0]["verdict"] == "agrees"
    assert result.path_rows[0]["goodput_verdict"] == result.verdict == verdict


@pytest.mark.parametrize("more", [{}, {"polarisations": 6}, {"convention": "bell"}])
@pytest.mark.parametrize("faster", [1, 1.3])
def test_the_closed_form_of_a_wandering_fibre_is_what_it_does(more, faster):
    drift = WANDER | more
    link = {"drift": drift, "actual_drift": drift | {"speed": faster * drift["speed"]}}
    result = qcalsim.simulate(
        walking(1, link=link, random_drift=None, duration=40_000, replications=25)
    )
    close = share_below(result) == pytest.approx(result.plan.path_plans[0].share_below, rel=0.12)
    assert close == (faster == 1)


def test_periods_follow_the_hour_and_keep_the_promise_in_each():
    drift = WANDER | {"bursts": 0.2, "daily": {"07:00": 2, "19:00": 0.5}}
    keys = {"start_date": "2026-01-01 03:00", "duration": "8 h", "replications": 40}
    result = qcalsim.simulate(walking(2, 0.02, {"drift": drift}, random_drift=None, **keys))
    night, day = (epoch.paths[0].cycles[0].activation_time for epoch in result.stages)
    assert night > 3 * day
    for row in result.epoch_rows:
        assert 1 - row["goodput"] / row["measured"] == pytest.approx(0.02, rel=0.3)


def test_a_daily_pattern_on_a_curve_sets_the_rate_by_the_clock():
    link = {"drift": {"rate": 0.001, "daily": {"07:00": 1, "19:00": 0.25}}}
    keys = {"start_date": "2026-01-01 18:00", "duration": "2 h", "attempt_rate": 1}
    result = qcalsim.simulate(chain(1, 0.9, link, **keys))
    day, night = (epoch.paths[0].cycles[0].activation_time for epoch in result.stages)
    assert night == pytest.approx(4 * day) and result.total["below_threshold"] == 0


def test_storage_counts_in_the_goodput_of_repeaters():
    protocol = {"kind": "swap-asap", "coherence_time": 3}
    scenario = walking(2, link={"success": 0.2}, protocol=protocol, replications=60)
    assert qcalsim.allocate(scenario).goodput is None
    result = qcalsim.simulate(scenario)
    assert share_below(result) == pytest.approx(result.plan.path_plans[0].share_below, rel=0.1)
    assert share_below(result) > 0.2  # drift alone gives 0.11


def test_renewal_theory_gives_the_mean_loss_at_which_a_walk_first_reaches_an_angle():
    angle, interval = math.acos(0.9), 0.05  # the fidelity 0.925
    probes = {"interval": interval, "probe_time": 0, "trigger": 0.95}
    scenario = walking(
        1, link={"drift": {"rate": 0.005}}, step=0.01, schedule=TRIGGERED, triggered=probes
    )
    up = qcalsim.allocate(scenario).path_plans[0].availability
    # Looking only at intervals moves the boundary out by 0.5826 of an interval's spread.
    angle += 0.5826 * math.sqrt(0.005 * interval)
    assert 0.005 * 2 * up / (1 - up) == pytest.approx(4 - 2 * angle / np.tan(angle / 2), rel=0.02)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"triggered": {"interval": 3, "trigger": 0.96, "probe_noise": 0.01}, "step": 5},
        {"calibration": {"target": 0.99, "gain": 0.1}},
        {"calibration": {"failure": 0.3, "retry_delay": 4}, "random_drift": None},
        {"random_drift": None, "link": {"drift": WANDER}},
    ],
    ids=["defaults", "noise", "gain", "failures", "wander"],
)
def test_triggered_links_get_a_verdict_that_a_wrong_drift_fails(keys):
    scenario = walking(
        2, schedule=TRIGGERED, duration=4000, replications=40, tolerance=0.01, **keys
    )
    assert qcalsim.simulate(scenario).path_rows[0]["verdict"] == "agrees"
    drift = scenario["link"]["drift"]
    scenario["link"]["actual_drift"] = drift | {
        k: 2 * drift[k] for k in ("rate", "speed") if k in drift
    }
    assert qcalsim.simulate(scenario | {"replications": 15}).path_rows[0]["verdict"] == "disagrees"


def test_links_that_are_tied_together_are_not_judged():
    scenario = walking(2, schedule=TRIGGERED, triggered={"early_trigger": 0.99}, replications=2)
    assert "early triggers" in qcalsim.simulate(scenario).path_rows[0]["note"]


@pytest.mark.parametrize("drift", [{"rate": 0.003}, WANDER])
def test_running_ahead_and_stepping_change_nothing(drift):
    probes = {"interval": 2, "trigger": 0.95, "probe_noise": 0.01}
    keys = {"schedule": TRIGGERED, "triggered": probes, "duration": 400, "attempt_rate": 3}
    scenario = walking(2, link={"drift": drift}, replications=1, record={"pairs": True}, **keys)
    window, attempt = (qcalsim.simulate(scenario | {"engine": e}) for e in ("window", "attempt"))
    assert np.allclose(window.pairs, attempt.pairs, rtol=0, atol=1e-9)
    stepped = qcalsim.Simulation(window.plan)
    for time in np.arange(0.7, 400, 3.3):
        stepped.run_until(time)
        assert stepped.paths[0].pairs == (window.pairs["time"] < time - 1e-9).sum()
    stepped.run_until(400)
    assert [link.probes for link in stepped.links] == [row["probes"] for row in window.link_rows]
