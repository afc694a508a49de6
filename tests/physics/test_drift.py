"""Drift curves: their values, their files, and the engines on them."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import qcalsim
from qcalsim.physics.curve import Curve
from qcalsim.protocols.engines import window as window_engine
from tests.helpers import chain, fixed
from tests.planning.test_curves import DRIFTS, fidelity

TABLE = {"model": "table", "times": [0, 10, 30], "fidelities": [0.99, 0.95, 0.7]}


def curve_of(drift, best=0.99):
    return Curve(qcalsim.LinkSettings(drift=drift).drift, best)


def test_double_exponential():
    curve = Curve(qcalsim.DoubleExponential(time1=2, time2="1 min", weight=0.25, floor=0.5), 0.9)
    expected = 0.5 + 0.1 * math.exp(-3) + 0.3 * math.exp(-0.1)
    assert curve.fidelity([0, 6, math.inf]) == pytest.approx([0.9, expected, 0.5])


def test_a_table_is_joined_held_capped_and_never_rises():
    drift = {"model": "table", "times": [1, 2, 3, 4, 5], "fidelities": [1, 0.9, 0.95, 0.8, 0.1]}
    ages = [0, 1.5, 2.5, 3.5, 99]
    assert curve_of(drift).fidelity(ages) == pytest.approx([0.99, 0.95, 0.9, 0.85, 0.25])
    plan = qcalsim.allocate(chain(1, link={"drift": drift, "min_fidelity": 0.9}))
    assert plan.cycles[0].activation_time == pytest.approx(3)
    assert "by up to 0.05 (at 3 s)" in plan.system.warnings[0]
    assert not qcalsim.allocate(chain(1, link={"drift": TABLE})).system.warnings


@given(DRIFTS, st.floats(1e-6, 1))
def test_age_at_is_the_last_age_within_a_loss(drift, loss):
    curve, ages = curve_of(drift), np.geomspace(1e-6, 1e5, 200)
    assert curve.fidelity(ages) == pytest.approx(fidelity({"drift": drift, "fidelity": 0.99}, ages))
    assert (np.diff(curve.fidelity(ages)) <= 0).all()
    age = curve.age_at(loss)
    assert curve.loss(age) <= loss + 1e-14
    assert age == math.inf or curve.loss(age * 1.001 + 1e-12) > loss


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"times": [0, 10, 10]}, r"times\[2\]: must be later than the 10 s before it"),
        ({"times": [0, 10]}, "fidelities: has 3 items, but times has 2"),
        ({"times": [0], "fidelities": [1]}, "at least 2"),
        ({"times": None}, "times: is required"),
        ({"fidelities": [99, 95, 70]}, r"fidelities\[0\]: must be at most 1"),
        ({"fidelities": [0.2, 0.2, 0.1]}, "starts at a fidelity of 1/4 or less"),
        ({"path": "drift.csv"}, "either this, or times"),
    ],
)
def test_bad_tables(change, message):
    with pytest.raises(qcalsim.InputError, match=message):
        qcalsim.load(chain(link={"drift": {**TABLE, **change}}))


FROM_FILE = chain(2, 0.85, {"drift": {"model": "table", "path": "drift.csv"}})


@pytest.mark.parametrize(
    "content",
    [
        "time,fidelity\n0,0.99\n10,0.95\n30,0.7\n",
        "0 0.99\n10 0.95\n30 0.7\n",
        "A title\n\nFidelity;Time [ms]\n0,99;0\n0,95;10000\n0,7;30000\n".encode("utf-16"),
        "time,fidelity\n2025-03-01T09:00:00,0.99\n2025-03-01T09:00:10,0.95\n2025-03-01T09:00:30,0.7\n",
    ],
)
def test_a_table_from_a_file_is_inlined(write, content):
    file = write(content, "drift.csv")
    plan = qcalsim.allocate(write(FROM_FILE))
    file.unlink()
    expected = qcalsim.allocate(chain(2, 0.85, {"drift": TABLE})).to_dict()
    assert plan.to_dict() == qcalsim.allocate(plan.system.scenario.to_dict()).to_dict() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,fidelity\n0,0.99\n5,95\n", "line 3: column 'fidelity': must be from 0 to 1"),
        ("time,fidelity\n0,0.99\n5,0.9\n4,0.8\n", "line 4: column 'time': must be later"),
        ("time,fidelity\n-1,0.99\n5,0.9\n", "line 2: column 'time': must be an age"),
        ("time,qber\n0,0.01\n5,0.1\n", "no column 'fidelity'"),
        ("time,fidelity\n0,0.99\n", "at least 2 rows"),
        ("0,1,2\n1,1,2\n", "just two columns"),
    ],
)
def test_bad_table_files(write, cli, content, message):
    write(content, "drift.csv")
    outcome = cli("allocate", write(FROM_FILE))
    assert (outcome.status, "drift.csv" in outcome.err) == (2, True)
    assert message in outcome.err


def test_empty_cells_are_counted(write):
    write("time,fidelity\n0,0.99\n5,\n30,0.7\n", "drift.csv")
    assert "skipped 1 of 3 rows" in qcalsim.allocate(write(FROM_FILE)).system.warnings[0]


def mixed(last=0.93, **keys):
    drifts = [
        {"model": "stretched", "time": 5, "shape": 3},
        {"model": "double-exponential", "time1": 0.2, "time2": 90, "weight": 0.03},
        {"model": "table", "times": [0, 0.4, 0.9, 1.5], "fidelities": [0.99, 0.97, 0.97, last]},
    ]
    links = [{"ends": [i, i + 1], "offset": 0.2 * i, "drift": d} for i, d in enumerate(drifts)]
    keys = {"duration": 4, "links": links, **keys}
    return fixed(3, 1.5, 0.5, threshold=0.92, **keys)


@pytest.mark.parametrize("engine", ["listed", "counted", "attempt"])
def test_certain_links_deliver_the_known_fidelities(monkeypatch, engine):
    monkeypatch.setattr(window_engine, "FEW", -(10**9) if engine == "counted" else 10**9)
    scenario = mixed(attempt_rate=500, **({"engine": engine} if engine == "attempt" else {}))
    ages = np.add.outer([0, 100, 200], np.arange(2000)) % 1000 / 500
    ages = ages[:, (ages < 1.5).all(axis=0)]
    each = [
        fidelity({**x, "fidelity": 0.99}, t) for x, t in zip(scenario["links"], ages, strict=True)
    ]
    known = (3 * ((4 * np.array(each) - 1) / 3).prod(axis=0) + 1) / 4
    path = qcalsim.simulate(scenario).path_rows[0]
    assert (path["pairs"], path["below_threshold"]) == (2 * len(known), 2 * (known < 0.92).sum())
    assert 0 < path["below_threshold"] < path["pairs"]
    assert path["lowest_fidelity"] == pytest.approx(known.min(), abs=1e-9)
    assert path["mean_fidelity"] == pytest.approx(known.mean(), abs=1e-5)


def test_engines_agree_on_mixed_curves_and_a_wrong_curve_is_caught(monkeypatch):
    keys = {"link": {"success": 0.8}, "replications": 60}
    reference = qcalsim.simulate(mixed(engine="attempt", seed=2, **keys)).replications
    monkeypatch.setattr(window_engine, "FEW", -(10**9))
    for last, same in ((0.93, True), (0.9, False)):
        runs = qcalsim.simulate(mixed(last, **keys)).replications
        for name in ("below_threshold", "mean_fidelity"):
            assert (stats.ttest_ind(runs[name], reference[name]).pvalue > 1e-3) == same


def test_actual_drift_changes_the_run_and_not_the_plan():
    link, keys = {"fidelity": 1, "offset": 0}, {"duration": 11, "attempt_rate": 1000}
    right = chain(1, 0.25 + 0.75 * math.exp(-0.1), link, **keys)
    wrong = qcalsim.load(right, {"link.actual_drift": {"rate": 0.04}})
    notes = {"notes": ["The plan leaves out actual_drift; a run includes the effect."]}
    assert qcalsim.allocate(wrong).to_dict() == qcalsim.allocate(right).to_dict() | notes
    kept, broken = (qcalsim.simulate(each).path_rows[0] for each in (right, wrong))
    assert (kept["below_threshold"], kept["pairs"]) == (0, broken["pairs"])
    assert broken["below_threshold"] / broken["pairs"] == pytest.approx(0.75, abs=1e-3)
    assert broken["lowest_fidelity"] == pytest.approx(0.25 + 0.75 * math.exp(-0.4), abs=1e-4)
    assert "simulated with another" in broken["note"]


def test_the_bundled_wrong_models_cost_throughput_or_fidelity():
    right, cautious, hopeful = qcalsim.simulate("wrong-drift").path_rows
    early, late = (math.log(0.75 / 0.65) / rate for rate in (1.1e-4, 8e-6))
    assert right["below_threshold"] == cautious["below_threshold"] == 0
    assert right["measured"] == pytest.approx(5830 / 5950, rel=0.005)
    assert cautious["measured"] == pytest.approx(early / (early + 120), rel=0.005)
    assert hopeful["goodput"] == pytest.approx(5830 / (late + 120), rel=0.02)
