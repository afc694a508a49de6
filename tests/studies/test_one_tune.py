"""`tune` improves the scenario's own kind of schedule, for its own aim, with its sources."""

import tomllib

import numpy as np
import pytest

import qcalsim
from qcalsim.physics.key import Key
from tests.helpers import ROOT, chain, png

SOURCE = {"setting": [25, 250], "success": [0.00493, 0.07355], "fidelity": [0.9646, 0.866]}
KEY = {"objective": "key-rate"}


def bright(threshold=None, **keys):
    demand = {"source": 0, "destination": 1} | ({"min_fidelity": threshold} if threshold else {})
    link = {"calibration_time": 2, "drift": {"rate": 5e-4}, "brightness": SOURCE}
    scenario = {"network": {"kind": "chain", "links": 1}, "link": link, "demands": [demand]}
    return scenario | {"attempt_rate": 1000, "duration": 600, "replications": 2} | keys


def exact_key(setting, activation):
    """Bits an attempt from `bright`, by the closed form of its mean fidelity."""
    success, best = (
        np.interp(setting, SOURCE["setting"], SOURCE[x]) for x in ("success", "fidelity")
    )
    left = -np.expm1(-5e-4 * activation) / (5e-4 * activation)
    return success * activation / (activation + 2) * Key().bits(0.25 + (best - 0.25) * left)


def assert_repeats(found):
    run = qcalsim.simulate(qcalsim.load(found.scenario, found.confirmation))
    reported = found.given if found.keep_given else found.best
    assert run.total[found.objective] == pytest.approx(reported[found.objective], rel=1e-12)


@pytest.mark.parametrize("mode", ["uspc", "spc", "aligned"])
def test_a_periodic_schedule_gets_better_periods_and_keeps_its_mode(mode):
    link = {"fidelity": 1, "drift": {"rate": 0.01}, "activation_time": 1}
    schedule = {"mode": mode, "allocator": "fixed"}
    found = qcalsim.tune(chain(1, 0.9, link, schedule=schedule, duration=500, replications=2))
    at_threshold = -np.log((4 * 0.9 - 1) / 3) / 0.01
    assert found.links[0]["activation_time"] == pytest.approx(at_threshold, rel=0.06)
    assert found.scenario.schedule.mode == mode and found.best["trigger"] is None
    assert_repeats(found)


def test_it_leads_with_key_and_finds_the_period_and_the_setting():
    scenario = bright(schedule=KEY | {"allocator": "fixed"})
    found = qcalsim.tune(qcalsim.load(scenario, {"link.activation_time": 200}))
    (link,) = found.links
    assert found.objective == "key_rate"
    most = exact_key(150.5, 26.6)
    assert exact_key(link["setting"], link["activation_time"]) > 0.98 * most > exact_key(25, 200)
    assert_repeats(found)
    assert png(qcalsim.plot_tuning(found).figure).startswith(b"\x89PNG")


def test_an_objective_that_is_given_wins_and_a_threshold_holds_for_key():
    scenario = bright(0.93, schedule=KEY, duration=100)
    assert qcalsim.tune(scenario, "goodput", activation_times=[5]).objective == "goodput"
    assert qcalsim.simulate(qcalsim.tune(scenario).scenario).total["below_threshold"] == 0


@pytest.mark.parametrize(
    ("keys", "options"),
    [
        ({"schedule": KEY | {"mode": "triggered"}, "triggered": {"interval": 50}}, {}),
        ({"schedule": KEY, "protocol": {"kind": "swap-asap"}}, {"cutoffs": [0]}),
    ],
    ids=["triggers", "memories"],
)
def test_it_searches_a_free_setting_and_leaves_a_fixed_one(keys, options):
    scenario = bright(duration=100, replications=1, **keys)
    found = qcalsim.tune(scenario, **options)
    assert 110 < found.links[0]["setting"] < 190
    assert_repeats(found)
    fixed = qcalsim.tune(qcalsim.load(scenario, {"link.setting": 40}), **options)
    assert qcalsim.allocate(fixed.scenario).link_rows[0]["setting"] == 40


@pytest.mark.parametrize("mode", ["uspc", "spc", "triggered"])
def test_routines_are_tuned_but_keep_a_period_of_their_own(mode):
    routines = [
        {"name": "phase", "calibration_time": 1, "drift": {"rate": 0.005}},
        {"name": "check", "node": 0, "calibration_time": 1, "activation_time": 50},
    ]
    scenario = bright(0.9, routines=routines, schedule={"mode": mode}, duration=200, link={})
    found = qcalsim.tune(scenario)
    assert [row["name"] for row in found.routines] == ["phase"]
    assert found.scenario.routines[1].activation_time == 50
    assert found.keep_given or found.best["goodput"] > found.given["goodput"]
    assert_repeats(found)


def test_fresh_streams_serve_the_same_random_demands():
    link = {"calibration_time": 1, "drift": {"rate": 0.005}}
    scenario = {"network": {"kind": "chain", "links": 12}, "link": link, "duration": 30}
    scenario |= {"random_demands": {"count": 1, "min_fidelity": 0.9}, "replications": 1}
    found = qcalsim.tune(scenario, activation_times=[2])
    again = qcalsim.load(found.scenario, found.confirmation)
    routes = [qcalsim.allocate(x).path_plans[0].route for x in (scenario, again)]
    assert routes[0] == routes[1] and again.seed != found.scenario.seed
    assert_repeats(found)


def test_a_plan_that_keeps_its_promise_is_not_traded_for_less():
    link = {"fidelity": 1, "drift": {"rate": 0.005}}
    scenario = chain(1, 0.9, link, random_drift={"step": 1}, duration=300, replications=3)
    found = qcalsim.tune(qcalsim.load(scenario, {"demands.0.max_below_threshold": 0.02}))
    assert found.keep_given or found.best["goodput"] > found.given["goodput"]
    assert found.best["promise_verdict"] != "broken"


def test_the_bundled_link_is_the_guides_and_gives_its_figures():
    guide = (ROOT / "docs/guides/key.md").read_text("utf-8")
    written = qcalsim.load(tomllib.loads(guide.split("```toml\n")[1].split("```")[0]))
    plan, bundled = qcalsim.allocate(written), qcalsim.allocate("qkd-link")
    (link,) = plan.link_rows
    assert bundled.link_rows == [link]
    assert f"{link['setting']:.0f} mW" in guide and f"{link['activation_time']:.1f} s" in guide
    assert f"{plan.key_rates[0]:,.0f} bits" in guide


def test_the_route_that_the_plan_chose_is_kept():
    links = [{"ends": [0, 1]}, {"ends": [1, 2]}, {"ends": [0, 2], "success": 0.01}]
    scenario = {"links": links, "link": {"calibration_time": 1, "drift": {"rate": 0.005}}}
    scenario |= {"demands": [{"source": 0, "destination": 2, "min_fidelity": 0.9}]}
    scenario |= {"schedule": {"allocator": "num", "routes": 2}, "duration": 100, "replications": 2}
    found = qcalsim.tune(scenario)
    assert [link["ends"] for link in found.links] == [("0", "1"), ("1", "2")]
    assert found.best["goodput"] > 0.95 * found.given["goodput"]
    assert_repeats(found)


def test_a_plan_that_never_calibrates_gets_periods():
    found = qcalsim.tune(bright(0.95, schedule={"allocator": "ref"}, attempt_rate=100))
    assert found.best["goodput"] > found.given["goodput"] and found.best["activation_time"] < 600


def test_a_link_that_never_calibrates_stays_as_fresh_as_in_the_plan():
    still = {"ends": [1, 2], "drift": {"rate": 1e-5}}
    drifting = {"ends": [0, 1], "drift": {"rate": 0.005}, "min_fidelity": 0.95}
    scenario = {"links": [drifting, still], "link": {"calibration_time": 1}, "duration": 100}
    scenario |= {"demands": [{"source": 0, "destination": 2}], "replications": 2}
    found = qcalsim.tune(scenario)
    assert found.best["mean_fidelity"] == pytest.approx(found.given["mean_fidelity"], abs=0.01)
