"""Where each path's time went, and the checks that a replication makes on itself."""

import pytest

import qcalsim
from qcalsim.simulation.history import History
from tests.helpers import chain, fixed

A, B = ("0", "1"), ("1", "2")
TRIGGERED = {"schedule": {"mode": "triggered"}, "attempt_rate": 1000}


def shares(result, path=0):
    return {(x["link"], x["cause"]): x["share"] for x in result.path_rows[path]["time_lost"]}


def test_a_moment_with_two_links_down_is_split_equally():
    result = qcalsim.simulate(fixed(offsets=[0, 0.5]))
    assert shares(result) == pytest.approx({(A, "calibrating"): 3 / 16, (B, "calibrating"): 3 / 16})
    assert result.path_rows[0]["product_of_duty_cycles"] == pytest.approx(9 / 16)


def test_independent_links_share_their_overlap():
    links = [{"ends": B, "activation_time": 2.3 * 2**0.5, "calibration_time": 2}]
    result = qcalsim.simulate(fixed(links=links, duration=20_000, attempt_rate=1))
    first, second = 1 / 4, 2 / (2 + 2.3 * 2**0.5)
    expected = {(A, "calibrating"): first * (1 - second / 2)}
    expected[B, "calibrating"] = second * (1 - first / 2)
    assert shares(result) == pytest.approx(expected, abs=1e-3)


def test_pairs_below_threshold_are_laid_on_the_links_that_drifted():
    links = [{"ends": A, "offset": 0}, {"ends": B, "offset": 0, "drift": {"rate": 0.03}}]
    result = qcalsim.simulate(fixed(threshold=0.93, links=links))
    path, lost = result.path_rows[0], shares(result)
    first, second = (lost[link, "below-threshold"] for link in (A, B))
    assert first + second == pytest.approx(path["availability"] * path["share_below"])
    assert second == pytest.approx(3 * first) and first > 0


def test_a_path_that_is_never_served_waits_all_the_time():
    assert shares(qcalsim.simulate(chain(2, 0.9999))) == {(None, "waiting"): 1}


def test_an_outage_of_a_triggered_link_costs_its_own_length_and_no_more():
    link = {"fidelity": 1, "calibration_time": 2, "drift": {"rate": 1e-4}}
    outage = {"kind": "outage", "time": 1000, "duration": 200}
    keys = {"duration": 3600, "replications": 20, "events": [outage], **TRIGGERED}
    result = qcalsim.simulate(chain(1, 0.9, link, **keys))
    assert result.path_rows[0]["availability"] == pytest.approx(0.9415, abs=1e-4)
    assert result.verdict == "agrees"
    assert shares(result)[A, "failed"] == pytest.approx(200 / 3600)
    assert {cause for _, cause in shares(result)} == {"failed", "probing", "calibrating"}


def test_nightfall_costs_a_triggered_link_nothing():
    drift = {"rate": 2e-4, "daily": {"07:00": 1, "19:00": 0.15}}
    keys = {"start_date": "2026-03-02 18:00", "duration": 7200, "replications": 10, **TRIGGERED}
    link = {"fidelity": 1, "calibration_time": 2, "drift": drift}
    result = qcalsim.simulate(chain(1, 0.9, link, triggered={"probe_time": 0.1}, **keys))
    assert result.path_rows[0]["availability"] == pytest.approx(0.9974, abs=1e-4)


@pytest.mark.parametrize(
    ("keys", "how"),
    [
        ({"schedule": {"mode": "adaptive"}}, "together"),
        ({"calibration": {"failure": 0.2}}, "independently"),
        ({"policy": {}}, "in turn"),
    ],
)
def test_with_no_prediction_a_run_says_how_its_links_went_down(keys, how):
    class InTurn(qcalsim.CalibrationPolicy):
        def next_action(self, link):
            return link.calibrate_at(link.time + (2 * int(link.ends[0]) - link.time) % 4)

    scenario = chain(2, 0.9, duration=1000, replications=10, **keys)
    result = qcalsim.simulate(scenario, policy=InTurn() if "policy" in keys else None)
    assert (result.path_rows[0]["predicted"], result.path_rows[0]["links_down"]) == (None, how)
    assert f"went down {how}" in result._repr_html_()


def test_comparisons_and_saved_folders_have_it(tmp_path):
    result = qcalsim.simulate(chain(2, 0.9))
    qcalsim.save(result, tmp_path / "run")
    assert qcalsim.read_run(tmp_path / "run").time_lost.equals(result.time_lost)
    comparison = qcalsim.compare(chain(2, 0.9), ["gro", "spc"])
    assert comparison.to_dict()["methods"][1]["paths"][0]["time_lost"][0]["cause"] == "calibrating"
    qcalsim.save(comparison, tmp_path / "both")
    for name in ("run", "both"):
        assert "calibrating" in (tmp_path / name / "time_lost.csv").read_text()


def test_lost_in_a_comparison_weights_each_path_by_its_rate():
    scenario = chain(2, links=[{"ends": B, "success": 0.01}], link={"drift": None})
    scenario["demands"] = [{"source": i, "destination": i + 1} for i in (0, 1)]
    scenario["events"] = [{"kind": "outage", "time": 10, "link": B}]
    (row,) = qcalsim.compare(scenario | {"attempt_rate": 1e6}, ["gro"]).rows
    assert row["lost"] == pytest.approx(0.5 * 0.01 / 1.01, rel=0.02)


@pytest.fixture
def faulty_history(monkeypatch):
    note = History.note
    monkeypatch.setattr(History, "note", lambda own, tick, *x: note(own, tick + 1000 * x[0], *x))


def test_records_that_differ_give_no_verdict_and_a_status_of_their_own(faulty_history, cli, write):
    outcome = cli("run", write(chain(2, 0.9)), "--check")
    assert (outcome.status, outcome.out) == (3, "")
    assert "The fault is in qcalsim" in outcome.err and "by its own clock" in outcome.err


def test_a_sweep_exits_with_that_status_too(faulty_history, cli, write, tmp_path):
    scenario = write(chain(2, 0.9, sweep={"seed": [1]}))
    assert cli("sweep", scenario, "--workers", 1, "--out", tmp_path / "out").status == 3
