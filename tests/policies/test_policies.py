"""Triggered, recorded and plug-in policies, and the random drift that they answer."""

import math

import numpy as np
import pytest
from scipy import stats

import qcalsim
from qcalsim.physics.curve import Curve
from qcalsim.physics.drift import Exponential, Stretched
from qcalsim.physics.random_walk import RandomWalk
from tests.helpers import chain, fixed
from tests.simulation.scripts import both_engines, event, run, states, up

A, C, W, F = "active", "calibrating", "waiting", "failed"
LEVEL = 1e-3


def at_age(seconds):
    return 0.25 + 0.74 * math.exp(-0.01 * seconds)


def probing(n=1, **keys):
    table = {"interval": 2, "probe_time": 0.5, "trigger": at_age(4), **keys.pop("triggered", {})}
    schedule = {"mode": "triggered"}
    return chain(n, link={"offset": 0}, duration=10, schedule=schedule, triggered=table, **keys)


@both_engines
def test_a_probe_under_the_trigger_starts_a_calibration(engine):
    result = run(probing(engine=engine))
    assert states(result) == [(0, A), (2, W), (2.5, A), (4.5, W), (5, C), (6, A), (8, W), (8.5, A)]
    assert (result.link_rows[0]["probes"], result.total["pairs"]) == (3, 750)
    assert result.plan.path_plans[0].availability == pytest.approx(4 / 6)
    assert result.plan.link_rows[0]["trigger"] == at_age(4)


def test_the_next_probe_finds_a_sudden_loss():
    result = run(probing(events=[event(1, "fidelity-drop", drop=0.2)]))
    assert states(result)[:4] == [(0, A), (2, W), (2.5, C), (3.5, A)]


@pytest.mark.parametrize(("early", "calibrates"), [(None, 5), (at_age(2), 3), (at_age(3), 5)])
def test_calibrating_early_while_the_path_is_down_anyway(early, calibrates):
    other = event(3, "calibration", link=[1, 2])
    result = run(probing(2, events=[other], triggered={"early_trigger": early}))
    assert next(time for time, state in states(result) if state == C) == calibrates


def test_triggered_needs_no_settings_to_be_compared():
    table = qcalsim.compare(chain(2, 0.95, duration=60), ["triggered", "gro"]).table
    assert list(table["goodput"]) == list(table["measured"])
    assert 0 < table["measured"][0] < table["measured"][1]


@both_engines
def test_links_follow_their_log(engine):
    rows = [(2, "calibrating", None), (3, "up", 0.95), (5, None, 0.9), (6, "down", None)]
    rows += [(8, "up", None)]
    entries = [{"time": t, "link": [1, 0], "state": s, "fidelity": f} for t, s, f in rows[::-1]]
    keys = {"schedule": {"mode": "recorded"}, "recorded": {"entries": entries}, "engine": engine}
    result = run(chain(1, duration=10, events=[event(7, "outage", duration=2)], **keys))
    assert states(result) == [(0, A), (2, C), (3, A), (6, F), (9, A)]
    fidelity = result.pairs.set_index("time")["fidelity"]
    expected = [at_age(1), 0.95, 0.25 + 0.7 * math.exp(-0.01), 0.9, at_age(1)]
    assert list(fidelity[[1, 3, 4, 5, 9]]) == pytest.approx(expected)
    assert result.plan.throughput == pytest.approx(70)


class Together:
    def __init__(self):
        self.seen = []

    def decide(self, time, links, demands):
        self.seen.append(time)
        assert self.seen.count(0) == 1, "each replication has its own copy"
        return [k for d in demands if any(k.age >= k.limit for k in d.links) for k in d.links]


def test_your_own_policy():
    scenario = fixed(offsets=[0, 1], duration=10)
    assert up(run(scenario, policy=Together())) == [(0, 2), (3, 6), (7, 10)]
    result = qcalsim.simulate(scenario, policy=Together(), workers=2)
    assert (result.total["pairs"], result.custom) == (1600, ("policy",))


def test_a_policy_named_in_a_file(cli, write):
    code = "class Every:\n    def decide(self, time, links, demands):\n        return {}\n"
    for name, answer in (("good", "links"), ("wrong", "[1]"), ("broken", "1 / 0")):
        write(code.format(answer), f"{name}_policy.py")

    def command(name, *options):
        policy = {"plugin": f"{name}_policy:Every", "interval": 4}
        return cli("run", write(chain(1, policy=policy)), "--json", *options)

    assert "--allow-plugins" in command("good").err
    assert command("good", "--allow-plugins").json["paths"][0]["availability"] == 0.75
    assert "must return some of the links" in command("wrong", "--allow-plugins").err
    assert "broken_policy.py, line 3" in command("broken", "--allow-plugins").err


@pytest.mark.parametrize("drift", [Exponential(rate=0.3), Stretched(time=4, shape=2, floor=0.4)])
def test_the_mean_of_the_walk_is_the_drift_curve(drift):
    curve, random = Curve(drift, 0.98), np.random.default_rng(1)
    walks = np.empty((1500, 6))
    for walk in walks:
        link = RandomWalk(curve, 1)
        link.calibrate(0)
        link.draw_from(random, 0)
        for step in range(1, 7):
            walk[step - 1] = link.werner((step + 0.5) * 10**9)
    ages = np.arange(2, 7) + 0.5
    assert stats.ttest_1samp(walks[:, 1:], curve.werner(ages)).pvalue.min() > LEVEL
    assert stats.ttest_1samp(walks[:, 1:], curve.werner(1.15 * ages)).pvalue.min() < LEVEL


def test_random_drift_makes_cycles_differ_but_not_throughput():
    scenario = fixed(1, offsets=[0], duration=40, random_drift={"step": 0.25})
    window, attempt = (run(scenario | {"engine": engine}) for engine in ("window", "attempt"))
    assert np.allclose(window.pairs, attempt.pairs, rtol=0, atol=1e-12)
    fidelity = window.pairs["fidelity"].to_numpy().reshape(10, 300)
    assert np.allclose(fidelity[:, 0], 0.99)
    assert fidelity[:, -1].std() > 0.002
    assert fidelity.max() <= 0.99 + 1e-12


def test_the_walk_is_the_same_under_another_schedule():
    walks = [
        run(fixed(1, active, offsets=[0], duration=8, random_drift={"step": 0.5})).pairs
        for active in (3, 6)
    ]
    assert walks[0].query("time < 3").equals(walks[1].query("time < 3"))


def test_the_bundled_trigger_beats_the_periodic_plan_on_goodput():
    short = qcalsim.load("periodic-or-triggered", {"replications": 3})
    triggered, periodic = qcalsim.compare(short, ["triggered", "gro"]).rows
    assert triggered["goodput"] > 0.99 * triggered["measured"] > periodic["goodput"]
    assert periodic["goodput"] < 0.97 * periodic["measured"]
