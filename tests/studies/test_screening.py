"""Screening and the bottleneck count what a link costs other links."""

import numpy as np
import pytest

import qcalsim
from benchmarks.advice import SCHEDULES, random_network, share_of_best_gain
from qcalsim.display.summaries.advice import findings
from qcalsim.display.summaries.answer import circumstances
from qcalsim.studies import advice as study
from qcalsim.studies import screening
from qcalsim.studies.upgrades import hardware_changes
from tests.helpers import chain


def one_slow_link(routes=((0, 3), (1, 4), (2, 5), (4, 8)), **keys):
    """Eight links, of which the last takes ten times as long to calibrate."""
    return {
        "duration": 1200,
        "replications": 5,
        "network": {"kind": "chain", "links": 8},
        "link": {"success": 0.9, "fidelity": 0.995, "calibration_time": 2, "drift": {"rate": 5e-4}},
        "links": [{"ends": [7, 8], "calibration_time": 20}],
        "demands": [{"source": a, "destination": b, "min_fidelity": 0.85} for a, b in routes],
        "schedule": {"mode": "spc"},
        **keys,
    }


@pytest.fixture(autouse=True)
def hardware_only(monkeypatch):
    monkeypatch.setattr(study, "schedule_changes", lambda *_: ())


def test_the_link_that_sets_everyones_pause_is_the_bottleneck():
    advice = qcalsim.advise(one_slow_link())
    best = advice.changes[0]
    assert best["set"] == {"links.7-8.calibration_time": 10}
    assert best["gain_ci_low"] < 225 < best["gain_ci_high"]
    assert "The bottleneck is link 7–8" in " ".join(findings(advice.to_dict()))
    of_run = " ".join(circumstances(advice.run.to_dict()))
    assert "Link 7–8 is the slowest to calibrate, and sets the pause of 7 other links" in of_run
    assert "2–3" not in of_run


@pytest.mark.parametrize("routes", [[(0, 2)], [(0, 3), (3, 6)]], ids=["whole", "screened"])
def test_a_link_on_no_route_can_be_the_bottleneck(routes):
    advice = qcalsim.advise(one_slow_link(routes, replications=2))
    assert advice.changes[0]["set"] == {"links.7-8.calibration_time": 10}


def test_a_link_is_charged_for_holding_up_a_queue():
    """The slow link's own path is worth little, so only the others' waits speak against it."""
    slow = {"ends": [7, 8], "calibration_time": 40, "success": 0.01}
    keys = {"links": [slow], "schedule": {}, "calibration": {"max_concurrent": 1}}
    scenario = one_slow_link([(0, 3), (3, 7), (7, 8)], duration=4000, replications=3, **keys)
    advice = qcalsim.advise(scenario)
    assert advice.changes[0]["link"] == ("7", "8")
    assert "queue to calibrate, and link 7–8" in " ".join(circumstances(advice.run.to_dict()))
    unqueued = qcalsim.allocate(scenario | {"calibration": {}})
    best = screening.best_planned(unqueued.system, hardware_changes(unqueued)[0], 8)
    assert ("7", "8") not in [upgrade.link for upgrade, _ in best]


def test_a_drift_that_the_plan_does_not_know_is_found_by_the_pairs_that_it_spoils():
    links = [{"ends": [0, 1], "drift": {"rate": 0}, "actual_drift": {"rate": 2e-4}}]
    advice = qcalsim.advise(one_slow_link(links=links, schedule={}, replications=2))
    assert "Halve the drift of link 0–1" in [change["what"] for change in advice.changes[:2]]


@pytest.mark.parametrize("mode", ["spc", "uspc"])
def test_a_screened_gain_is_that_of_the_scenario_with_the_overrides(mode):
    link = {"fidelity": 0.99, "calibration_spread": 0.1, "drift": {"rate": 0.01}}
    scenario = chain(3, 0.9, link, schedule={"mode": mode})
    plan = qcalsim.allocate(scenario)
    found = screening.best_planned(plan.system, hardware_changes(plan)[0], 9)
    assert len(found) == 9 and found[0][1] > 0
    for upgrade, gain in found:
        changed = qcalsim.allocate(qcalsim.load(scenario, upgrade.overrides))
        assert gain == pytest.approx(changed.goodput - plan.goodput, abs=1e-9)


def test_planning_in_groups_finds_the_same_upgrades(monkeypatch):
    plan = qcalsim.allocate(random_network(0))
    upgrades = hardware_changes(plan)[0]
    singly = screening.best_planned(plan.system, upgrades, 6)
    monkeypatch.setattr(screening, "_MOST_GROUPS", 3)
    assert screening.best_planned(plan.system, upgrades, 6) == singly


def test_in_a_full_queue_each_link_waits_for_all_the_others():
    waits = screening._mean_waits(np.full(20, 5.0), np.full(20, 10.0), 1)
    assert waits == pytest.approx(19 * 10 - 5, rel=0.1)


@pytest.mark.parametrize(("seed", "name"), list(enumerate(SCHEDULES)))
def test_screening_keeps_the_best_gain_on_a_random_network(seed, name):
    scenario = qcalsim.load(random_network(seed), SCHEDULES[name] | {"replications": 2})
    assert share_of_best_gain(scenario) >= 0.95


def test_screening_that_keeps_the_wrong_upgrades_is_caught(monkeypatch):
    delivered = screening._delivered
    monkeypatch.setattr(screening, "_delivered", lambda plan: -delivered(plan))
    assert share_of_best_gain(qcalsim.load(random_network(2), {"replications": 2})) < 0.95
