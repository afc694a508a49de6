"""What `advise` and `tune` lead with either harms nothing, or says what it harms."""

import json

import pytest

import qcalsim
from qcalsim.analysis.harm import starved
from qcalsim.display.summaries import advice as advice_words
from qcalsim.display.summaries import tuning as tuning_words
from qcalsim.studies import advice as study
from qcalsim.studies.upgrades import schedule_changes
from tests.helpers import chain
from tests.studies.test_tuning import drifting

LONG_AND_SHORT = {
    "duration": 600,
    "replications": 4,
    "link": {"calibration_time": 10, "drift": {"rate": 0.005}},
    "links": [{"ends": [0, 1], "success": 0.5}, {"ends": [1, 2], "success": 0.05}],
    "demands": [
        {"source": 0, "destination": 2, "min_fidelity": 0.95},
        {"source": 0, "destination": 1, "min_fidelity": 0.85},
    ],
}


def test_a_change_that_starves_a_path_says_so_everywhere(monkeypatch, tmp_path):
    def only_num(*arguments):
        return [change for change in schedule_changes(*arguments) if "(num)" in change.what]

    monkeypatch.setattr(study, "schedule_changes", only_num)
    advice = qcalsim.advise(LONG_AND_SHORT)
    assert [change["starved"] for change in advice.changes] == [["0 → 2"], [], [], [], []]
    qcalsim.save(advice, tmp_path / "advice")
    for page in (advice._repr_html_(), qcalsim.report(tmp_path / "advice").read_text("utf-8")):
        assert "%), but it starves 0 → 2." in page and "(num) (starves 0 → 2)" in page
        assert "To make the best change (starves 0 → 2)" in page
        assert "Best change that does no such harm" in page and "schedule matters" not in page
    assert "starves 0 → 2" in repr(advice)
    assert "starves 0 → 2" in qcalsim.plot_advice(advice).get_yticklabels()[0].get_text()


@pytest.mark.parametrize(
    ("change", "names"),
    [
        ({"demands": LONG_AND_SHORT["demands"][1:]}, ["0 → 2"]),
        ({"demands": LONG_AND_SHORT["demands"][::-1]}, []),
        ({"links.1-2.fidelity": 0.9}, ["0 → 2"]),
        ({"links.1-2.actual_drift": {"rate": 50}}, ["0 → 2"]),
        ({"links.1-2.success": 0.025}, []),
    ],
)
def test_a_path_is_starved_however_it_loses_its_good_pairs(change, names):
    before, after = (qcalsim.simulate(qcalsim.load(LONG_AND_SHORT, x)) for x in ({}, change))
    assert starved(before, after) == names
    assert starved(after, before) == []


def test_the_headline_says_that_the_best_change_breaks_a_promise(monkeypatch):
    monkeypatch.setattr(study, "schedule_changes", lambda *_: ())
    scenario = qcalsim.load(chain(1, 0.9, replications=5), {"demands.0.max_below_threshold": 0.01})
    careless = {"schedule.allocator": "fixed", "link.activation_time": 40, "attempt_rate": 10_000}
    advice = qcalsim.advise(scenario, [careless | {"link.drift.rate": 0.01}])
    assert advice_words.headline(advice.to_dict()).endswith("but it breaks a promise.")


def test_advice_leads_with_the_change_that_it_says_how_to_make():
    row = {"link": None, "promise_verdict": None}
    lucky = row | {"what": "Lucky", "gain": 9, "gain_ci_low": -1}
    sure = row | {"what": "Sure", "gain": 5, "gain_ci_low": 4}
    assert "sure" in advice_words.headline({"changes": [lucky, sure], "goodput": 10})
    assert [change for _, change in advice_words.worth_making([lucky, sure])] == [sure]


def test_tune_keeps_a_shared_clock_that_beats_every_other_period(cli, write, tmp_path):
    link = {"fidelity": 0.985, "calibration_time": 15, "drift": {"rate": 3e-4}}
    scenario = chain(2, 0.94, link, schedule={"mode": "spc"}, duration=1500, replications=2)
    told = cli("tune", write(scenario), "--out", tmp_path / "out")
    assert told.out.startswith("Keep what you have.") and "To use it" not in told.out
    assert not any(line.startswith("best  ") for line in told.out.splitlines())
    saved = json.loads((tmp_path / "out/summary.json").read_text("utf-8"))
    assert saved["keep_given"] and saved["best"]["goodput"] <= saved["given"]["goodput"]
    given = qcalsim.allocate(scenario).link_rows
    kept = [tmp_path / "out/scenario.json", tmp_path / "out/inputs/scenario.json"]
    for each in (*kept, qcalsim.load(scenario, saved["settings"])):
        assert qcalsim.allocate(each).link_rows == given


def test_tune_keeps_a_cut_off_that_beats_those_tried():
    found = qcalsim.tune(drifting(replications=4), cutoffs=[0], activation_times=[0.2])
    assert found.keep_given and found.settings == {"protocol.cutoff_slots": 1}
    assert found.scenario.schedule.allocator == "gro" and "keep what you have" in repr(found)
    assert qcalsim.plot_tuning(found).get_title().startswith("Keep what you have.")


def test_tune_says_when_a_guarantee_costs_goodput():
    scenario = qcalsim.load(drifting(replications=4), {"protocol.cutoff_slots": "none"})
    found = qcalsim.tune(scenario, cutoffs=[0], guaranteed=True, activation_times=[None])
    assert not found.keep_given
    assert "That is less, but it is sure" in tuning_words.headline(found.to_dict())


def test_tune_does_not_trade_a_promise_for_goodput():
    scenario = qcalsim.load(drifting(replications=4), {"demands.0.max_below_threshold": 0.01})
    found = qcalsim.tune(scenario, cutoffs=[30], activation_times=[9])
    assert found.keep_given and found.best["goodput"] > found.given["goodput"]
    assert tuning_words.headline(found.to_dict()).endswith("but it breaks a promise.")


def test_tune_says_that_its_best_setting_starves_a_path():
    protocol = {"kind": "swap-asap", "cutoff_slots": 1}
    scenario = LONG_AND_SHORT | {"protocol": protocol, "attempt_rate": 100, "replications": 2}
    scenario = qcalsim.load(
        scenario, {"links.1-2.drift.rate": 0.5, "links.1-2.calibration_time": 0.01}
    )
    found = qcalsim.tune(scenario, cutoffs=[1], activation_times=[40])
    assert found.best["starved"] == ["0 → 2"]
    assert "but it starves 0 → 2" in tuning_words.headline(found.to_dict())


def test_the_report_of_a_tuning_leads_with_keeping_what_is_better(tmp_path):
    found = qcalsim.tune(drifting(replications=4), cutoffs=[0], activation_times=[0.2])
    qcalsim.save(found, tmp_path)
    page = qcalsim.report(tmp_path).read_text("utf-8")
    assert "<h1>Keep what you have." in page and "Give these to a scenario" not in page
