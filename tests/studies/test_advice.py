import json
import shlex

import numpy as np
import pytest

import qcalsim
from qcalsim.analysis.aims import Aim
from qcalsim.loading.overrides import as_flags, parse_settings
from qcalsim.studies import advice as study

THREE_LINKS = {
    "duration": 300,
    "replications": 30,
    "attempt_rate": 200,
    "link": {"fidelity": 0.99, "calibration_time": 0.5, "drift": {"rate": 0.002}},
    "links": [
        {"ends": ["Lab", "Campus"]},
        {"ends": ["Campus", "Hut"], "calibration_time": 4, "drift": {"rate": 0.006}},
        {"ends": ["Hut", "St. Anne-on-Sea"]},
    ],
    "demands": [{"source": "Lab", "destination": "St. Anne-on-Sea", "min_fidelity": 0.9}],
    "schedule": {"effort": 0.05},
}


@pytest.fixture(scope="module")
def advice():
    return qcalsim.advise(THREE_LINKS, [{"attempt_rate": 202}, {"description": "the same"}])


def test_it_tries_every_schedule_and_three_upgrades_of_each_link(advice):
    kinds = advice.table["kind"].value_counts().to_dict()
    assert kinds == {"schedule": 6, "calibration": 3, "drift": 3, "source": 3, "own": 2}
    assert advice.table["gain"].is_monotonic_decreasing


def test_the_planted_bottleneck_comes_first(advice):
    hardware = [change for change in advice.changes if change["link"]]
    assert [change["link"] for change in hardware[:2]] == [("Campus", "Hut")] * 2
    assert "The bottleneck is link Campus–Hut" in advice._repr_html_()


def test_a_change_gives_its_gain_again_and_on_fresh_seeds(advice):
    def gains(change, **keys):
        before, after = (qcalsim.load(THREE_LINKS, each | keys) for each in ({}, change["set"]))
        return Aim().by_replication(qcalsim.simulate(after)) - Aim().by_replication(
            qcalsim.simulate(before)
        )

    periodic = [change for change in advice.changes if change["predicted_gain"] is not None]
    inside = 0
    for change in periodic:
        assert gains(change).mean() == pytest.approx(change["gain"], abs=1e-9)
        fresh = gains(change, seed=2, replications=150).mean()
        inside += change["gain_ci_low"] <= fresh <= change["gain_ci_high"]
        half = change["gain_ci_high"] - change["gain"]
        assert abs(fresh - change["gain"]) <= 2 * half
    assert inside >= 0.75 * len(periodic) > 9


def test_on_periodic_plans_the_gains_match_the_formula(advice):
    def up(calibration_times):
        # GRO shares the budget so that each link's activation goes as the root of c / rate.
        plan = qcalsim.allocate(qcalsim.load(THREE_LINKS, calibration_times))
        return np.prod([c.activation_time / c.period for c in plan.cycles])

    for change in advice.changes:
        if change["link"]:
            formula = 200 * (up(change["set"]) - up({}))
            half = change["gain_ci_high"] - change["gain"]
            assert change["predicted_gain"] == pytest.approx(formula)
            assert abs(change["gain"] - formula) <= 2 * half
    best = next(change for change in advice.changes if change["link"])
    assert abs(best["gain"] - 1.1 * best["predicted_gain"]) > best["gain_ci_high"] - best["gain"]


def test_a_change_of_nothing_gains_nothing_and_equal_gains_are_tied(advice):
    nothing = next(change for change in advice.changes if "description" in change["set"])
    assert (nothing["gain"], nothing["gain_ci_low"], nothing["gain_ci_high"]) == (0, 0, 0)
    quicker, slower = (
        next(i for i, x in enumerate(advice.changes) if x["kind"] == kind)
        for kind in ("calibration", "drift")
    )
    assert slower in advice.changes[quicker]["tied_with"]  # under GRO only c · rate matters
    assert advice.changes.index(nothing) not in advice.changes[quicker]["tied_with"]


def test_it_says_when_the_schedule_matters_more_than_hardware():
    alike = {**THREE_LINKS, "link": {"calibration_time": 3, "drift": {"rate": 0.006}}}
    alike["links"] = [{"ends": link["ends"]} for link in THREE_LINKS["links"]]
    found = qcalsim.advise(alike | {"replications": 10, "duration": 100})
    assert found.schedule_matters_most and found.changes[0]["kind"] == "schedule"
    assert "The schedule matters more" in found._repr_html_()


def test_screening_keeps_the_best_upgrades(monkeypatch):
    scenario = qcalsim.load("shared-links", {"replications": 10, "schedule.effort": 0})
    monkeypatch.setattr(study, "schedule_changes", lambda *_: ())
    screened = qcalsim.advise(scenario)
    monkeypatch.setattr(study, "MOST_UPGRADES", 1000)
    every = qcalsim.advise(scenario)
    assert len(screened.changes) == study.SCREENED_UPGRADES < len(every.changes)
    assert [x["what"] for x in screened.changes[:3]] == [x["what"] for x in every.changes[:3]]
    assert "most promising" in screened.notes[0]


def test_a_source_that_would_let_a_path_be_served_is_found(monkeypatch):
    monkeypatch.setattr(study, "schedule_changes", lambda *_: ())
    monkeypatch.setattr(study, "MOST_UPGRADES", 0)
    monkeypatch.setattr(study, "SCREENED_UPGRADES", 1)
    found = qcalsim.advise(qcalsim.load(THREE_LINKS, {"links.lab-campus.fidelity": 0.9}))
    assert found.goodput == 0 and found.changes[0]["gain"] > 0
    assert found.changes[0]["set"] == {"links.Campus-Lab.fidelity": 0.95}


@pytest.mark.parametrize(
    "drift",
    [
        {"model": "stretched", "time": 50, "shape": 2},
        {"model": "table", "times": [0, 20, 90], "fidelities": [0.99, 0.97, 0.5]},
        {"model": "double-exponential", "time1": 30, "time2": 900, "weight": 0.1},
    ],
)
def test_half_the_drift_takes_twice_as_long(drift, monkeypatch):
    monkeypatch.setattr(study, "schedule_changes", lambda *_: ())
    scenario = qcalsim.load(THREE_LINKS, {"link.drift": drift, "replications": 2, "duration": 20})
    change = next(
        x
        for x in qcalsim.advise(scenario).changes
        if x["what"].endswith("drift of link Campus–Lab")
    )
    flags = parse_settings(shlex.split(as_flags(change["set"]))[1::2])
    before, after = (
        qcalsim.allocate(qcalsim.load(scenario, each)).system.links[1].curve for each in ({}, flags)
    )
    assert after.fidelity_at(24) == pytest.approx(before.fidelity_at(12))
    assert before.fidelity_at(12) < before.fidelity_at(0)


def test_it_is_saved_and_reported(advice, tmp_path):
    qcalsim.save(advice, tmp_path / "advice")
    saved = json.loads((tmp_path / "advice/summary.json").read_text("utf-8"))
    assert saved["goodput"] == advice.goodput and saved["changes"] == advice.to_dict()["changes"]
    page = qcalsim.report(tmp_path / "advice").read_text("utf-8")
    assert "<h1>Best change:" in page and "Calibrate link Campus–Hut twice as quickly" in page
    assert len(qcalsim.plot_advice(advice).patches) == len(advice.changes)


def test_a_bound_and_a_mistaken_change_are_refused():
    with pytest.raises(qcalsim.InputError, match="no network can run"):
        qcalsim.advise(qcalsim.load("shared-links", {"schedule.allocator": "qlo"}))
    with pytest.raises(qcalsim.InputError, match=r"no such link.*Campus-Hut"):
        qcalsim.advise(THREE_LINKS, [{"links.Campus-Hat.success": 1}])
