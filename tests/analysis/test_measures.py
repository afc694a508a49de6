"""Goodput, mean fidelity and availability, with their intervals, wherever a run is reported."""

import math

import pytest

import qcalsim
from tests.helpers import ROOT, fixed

# One link, up for 3 s in every 4. Its fidelity 1/4 + 0.74·exp(−0.1·t) passes 0.87 at AGE.
SCENARIO = fixed(1, threshold=0.87, link={"drift": {"rate": 0.1}, "success": 0.3}, duration=5)
AGE = -10 * math.log(0.62 / 0.74)
TRUTH = {
    "goodput": 30 * AGE / 4,
    "mean_fidelity": 0.25 + 0.74 * (1 - math.exp(-0.3)) / 0.3,
    "availability": 0.75,
}
WRONG = {"goodput": 1.25, "mean_fidelity": 1.03, "availability": 1.12}


def test_the_intervals_hold_the_truth_and_leave_out_a_wrong_value():
    results = [qcalsim.simulate(SCENARIO | {"seed": s, "replications": 20}) for s in range(60)]
    for name, truth in TRUTH.items():
        intervals = [result.estimate(name, path=0) for result in results]
        # A true 95% interval misses 9 or more of 60 about three times in a thousand.
        assert sum(each.low <= truth <= each.high for each in intervals) >= 52, name
        assert sum(each.low <= truth * WRONG[name] <= each.high for each in intervals) <= 15, name


def test_with_no_pair_below_threshold_goodput_is_as_sure_as_throughput():
    result = qcalsim.simulate(fixed(2, link={"success": 0.5}, replications=4))
    goodput, throughput = result.estimate("goodput"), result.estimate("throughput")
    assert (goodput.low, goodput.high) == pytest.approx((throughput.low, throughput.high))


def test_comparisons_and_sweeps_carry_them_and_draw_them():
    row = qcalsim.compare(SCENARIO, ["fixed"]).rows[0]
    sweep = qcalsim.sweep(SCENARIO, over={"link.success": [0.3, 1]}, workers=1)
    for name in TRUTH:
        assert row[f"{name}_ci_low"] <= row[name] <= row[f"{name}_ci_high"]
        assert sweep.rows[0][f"total_{name}_ci_low"] == pytest.approx(
            sweep.rows[0][f"{name}_ci_low"]
        )
        bars = qcalsim.plot_sweep(sweep, name).collections[0].get_segments()
        assert bars[0][:, 1].tolist() == [
            sweep.rows[0][f"{name}_ci_{end}"] for end in ("low", "high")
        ]


def test_epochs_have_goodput_fidelity_and_uptime():
    events = [{"time": 4, "kind": "fidelity-drop", "drop": 0.5}]
    scenario = fixed(1, offsets=[0], threshold=0.9, events=events, duration=8)
    before, after = qcalsim.simulate(scenario).epoch_rows
    assert (before["goodput"], after["goodput"]) == (75, 0)
    assert before["availability"] == after["availability"] == 0.75
    assert before["mean_fidelity"] - after["mean_fidelity"] == pytest.approx(0.5, abs=0.01)


def test_a_sweep_judges_the_users_model_and_simulates_nothing_twice(tmp_path):
    scenario, over = fixed(1, duration=40, replications=3), {"link.calibration_time": [1, 2]}

    def verdicts(model):
        return qcalsim.sweep(scenario, tmp_path, over=over, model=model, workers=1).verdicts

    assert verdicts(lambda path: path.rate * path.cycles[0].duty) == {"agrees": 2}
    assert verdicts(lambda path: path.rate) == {"disagrees": 2}
    assert len((tmp_path / "replications.jsonl").read_bytes().splitlines()) == 6
    assert qcalsim.replay(tmp_path, model=lambda path: path.rate).identical


def test_a_saved_run_opens_without_simulating(tmp_path, monkeypatch):
    result = qcalsim.simulate(fixed(2, link={"success": 0.5}, replications=5), timeline=True)
    qcalsim.save(result, tmp_path)
    wrong = qcalsim.validate(result, lambda path: path.rate)
    monkeypatch.setattr(qcalsim.Simulation, "__init__", None)
    saved = qcalsim.read_run(tmp_path)
    assert saved.to_dict() == result.to_dict() and repr(saved) == repr(result)
    for table in ("paths", "links", "replications", "fidelity_histogram"):
        assert getattr(saved, table).equals(getattr(result, table)), table
    assert qcalsim.validate(saved, lambda path: path.rate).total == wrong.total
    assert qcalsim.plot_timeline(saved).lines and "Verdict" in saved._repr_html_()


def test_a_run_saved_in_format_1_opens():
    saved = qcalsim.read_run(ROOT / "tests/fixtures/format-1/run")
    assert saved.paths["pairs"].sum() == saved.replications["pairs"].sum() > 0
    assert "measured" in saved._repr_html_()
    with pytest.raises(qcalsim.InputError, match="a saved sweep, not a run"):
        qcalsim.read_run(ROOT / "tests/fixtures/format-1/sweep")
