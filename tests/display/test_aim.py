"""Every study leads with the scenario's aim, and gives the sources' settings."""

import html
import json
import re

import pytest

import qcalsim
from qcalsim.display import words
from qcalsim.display.plots.sweep import plot_sweep
from qcalsim.display.summaries import answer
from qcalsim.display.summaries.key import ESTIMATE
from qcalsim.studies.screening import best_planned
from qcalsim.studies.upgrades import hardware_changes

SOURCE = {"setting": [25, 250], "success": [0.00493, 0.07355], "fidelity": [0.9646, 0.866]}
QKD = {
    "attempt_rate": 100_000,
    "duration": 286,
    "replications": 6,
    "schedule": {"objective": "key-rate", "allocator": "fixed"},
    "link": {
        "calibration_time": 2,
        "activation_time": 26.6,
        "drift": {"rate": 5e-4},
        "brightness": SOURCE,
        "setting": 150.5,
    },
    "links": [{"ends": ["A", "B"]}],
    "demands": [{"source": "A", "destination": "B"}],
}
BITS = 1286.5  # by brute force on the closed form


def text(outcome):
    return " ".join(
        html.unescape(re.sub(r"(?s)<style.*?</style>|<[^>]*>", " ", outcome._repr_html_())).split()
    )


def page(outcome, folder):
    qcalsim.save(outcome, folder)
    return qcalsim.report(folder).read_text()


@pytest.fixture(scope="module")
def run():
    return qcalsim.simulate(QKD)


def test_a_plan_and_a_run_lead_with_key(run, tmp_path):
    assert "predicted to give 1,286 secret bits a second" in text(run.plan)[:100]
    assert text(run).startswith(f"A → B delivers {words.rate(run.total['key_rate'])} secret bits")
    for i, outcome in enumerate((run.plan, run)):
        for shown in (text(outcome), page(outcome, tmp_path / str(i))):
            assert shown.count(ESTIMATE) == 1
            assert "150.5" in shown
        assert "6.32%" in text(outcome)  # a mean Werner parameter of 0.87365


def test_a_key_table_adds_key_to_a_run_that_leads_with_pairs():
    pairs = qcalsim.load(QKD, {"schedule.objective": "throughput"})
    assert "secret" not in text(qcalsim.simulate(pairs))
    said = text(qcalsim.simulate(qcalsim.load(pairs, {"key.sifting": 0.5})))
    assert "pairs a second" in said[:40]
    assert "predicts 643.2 secret bits a second" in said


def test_a_verdict_that_comes_from_key_says_so(run):
    document = run.to_dict()
    for verdict, said in ("disagrees", "secret key is more"), ("inconclusive", "key is still in"):
        document["verdict"] = document["paths"][0]["key_rate_verdict"] = verdict
        assert said in list(answer.checked(document))[-1]


@pytest.mark.parametrize(("weight", "field"), [(None, "key_rate"), (3, "weighted_key_rate")])
def test_methods_are_ranked_by_key_though_never_calibrating_gives_more_pairs(
    weight, field, tmp_path
):
    scenario = qcalsim.load(QKD, {"demands.0.weight": weight})
    compared = qcalsim.compare(scenario, ["none", "fixed"], baseline="none")
    none, fixed = compared.rows
    assert none["goodput"] > fixed["goodput"]
    assert fixed["key_rate"] == pytest.approx(BITS, rel=0.01)
    gain = fixed["key_rate"] - none["key_rate"]
    assert fixed[f"{field}_difference"] == pytest.approx((weight or 1) * gain)
    assert "key, of the plans that can run: fixed" in text(compared)
    assert "“fixed” had the most" in (shown := page(compared, tmp_path / "compared"))
    assert "150.5" in shown


def test_methods_that_need_a_threshold_are_compared_only_with_one():
    assert set(qcalsim.compare(QKD).results) == {"none", "spc", "num", "aligned", "fixed"}
    assert "gro" in qcalsim.compare(qcalsim.load(QKD, {"demands.0.min_fidelity": 0.85})).results


def test_advice_gains_key_and_cleans_every_point_of_a_source(run, tmp_path):
    advice = qcalsim.advise(QKD)
    best = advice.changes[0]
    cleaner = qcalsim.allocate(qcalsim.load(QKD, best["set"]))
    assert cleaner.system.links[0].settings.brightness.fidelity == (0.9823, 0.933)
    gain = cleaner.predicted_key_rate - BITS
    assert [best["gain"], best["predicted_gain"]] == pytest.approx([gain, gain], rel=0.01)
    assert best["goodput"] == pytest.approx(advice.goodput, rel=0.01)
    ((upgrade, screened),) = best_planned(run.plan.system, hardware_changes(run.plan)[0], 1)
    assert (upgrade.what, screened) == (best["what"], pytest.approx(gain, rel=0.01))
    assert "bits/s" in text(advice)[:100]
    assert "secret bits a second" in page(advice, tmp_path / "advice")


def test_a_what_if_is_told_in_key(run, tmp_path):
    qcalsim.save(run, tmp_path / "run")
    changed = qcalsim.replay(tmp_path / "run", {"key.sifting": 0.5})
    assert changed.rows[0]["difference"] == pytest.approx(-run.total["key_rate"] / 2)
    assert "secret key falls by" in text(changed)[:80]


def test_a_what_if_chooses_free_settings_again(tmp_path):
    free = qcalsim.load(QKD, {"link.setting": None, "schedule.allocator": "num"})
    qcalsim.save(qcalsim.simulate(free), tmp_path / "run")
    slower = {"link.calibration_time": 20}
    changed = qcalsim.replay(tmp_path / "run", slower)
    assert changed.identical
    assert not any("no longer read" in warning for warning in changed.warnings)
    anew = qcalsim.allocate(qcalsim.load(free, slower)).link_rows[0]["setting"]
    assert changed.what_if.link_rows[0]["setting"] == anew < 145
    notes = qcalsim.compare(free, ["none", "spc"]).notes
    assert "Under none, sources are at the settings num chose." in notes


@pytest.mark.parametrize("simulate", [False, True])
def test_a_sweep_finds_the_setting_with_most_key_and_not_most_pairs(simulate, tmp_path):
    scenario = QKD | {"sweep": {"link.setting": [50, 150, 250]}}
    swept = qcalsim.sweep(scenario, simulate=simulate, out=tmp_path / "sweep")
    assert "It is highest at setting = 150." in text(swept)
    assert "key rate (bits a second)" in plot_sweep(swept).get_ylabel()
    assert "</b> secret bits a second predicted" in qcalsim.report(tmp_path / "sweep").read_text()


def test_an_export_gives_the_setting_only_of_a_source_that_has_one(tmp_path):
    exported = qcalsim.export(QKD)
    assert exported.to_dict()["links"][0]["setting"] == exported.links["setting"][0] == 150.5
    assert "150.5" in text(exported)
    assert "150.5" in page(exported, tmp_path / "exported")
    plain = qcalsim.load(QKD, {"link.brightness": None, "link.setting": None})
    assert '"setting"' not in json.dumps(qcalsim.export(plain).to_dict())
