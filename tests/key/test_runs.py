"""The key that a run measures, its interval, and its verdict on the plan's prediction."""

import numpy as np
import pytest

import qcalsim
from benchmarks.key import FIBRE, key_intervals, two_paths
from benchmarks.key_model import secret_bits
from qcalsim.analysis import quality
from tests.key.cases import COSTLY, SIX_STATE

CURVE = {"rate": 0.004}
CHOSEN = {
    "links.0.activation_time": None,
    "links.1.activation_time": None,
    "schedule.allocator": None,
    "demands.1.min_fidelity": 0.88,
}
TIMING = [{"name": "timing", "node": 1, "calibration_time": 2, "drift": {"rate": 0.0005}}]
QUICKER = {"time": 300, "kind": "drift", "link": [0, 1], "drift": {"rate": 0.012}, "replan": True}
SOURCE = {"success": [0.2, 0.9], "fidelity": [0.995, 0.96]}
WAYS = {
    "num": CHOSEN,
    "spc": CHOSEN | {"schedule.mode": "spc"},
    "aligned": CHOSEN | {"schedule.mode": "aligned"},
    "triggered": CHOSEN | {"schedule.mode": "triggered"},
    "routines": CHOSEN | {"schedule.mode": "aligned", "routines": TIMING},
    "replanned": CHOSEN | {"events": [QUICKER]},
    "round-robin": {"schedule.sharing": "round-robin"},
    "curved": {"links.0.drift": {"model": "stretched", "time": 30, "shape": 2}},
    "random": {"links.0.drift": FIBRE},
    "brightness": CHOSEN | {"links.0.success": None, "links.0.brightness": SOURCE},
}


def rows_of(overrides):
    result = qcalsim.simulate(qcalsim.load(two_paths(CURVE, duration=600), overrides))
    return [*result.path_rows, result.total]


@pytest.mark.parametrize("key", [{}, COSTLY, SIX_STATE])
def test_the_measured_key_is_that_of_the_delivered_pairs(key):
    """The first link drifts three times as fast as the plan knows."""
    scenario = two_paths(CURVE, key=key, replications=3, record={"pairs": True})
    result = qcalsim.simulate(qcalsim.load(scenario, {"links.0.actual_drift": {"rate": 0.012}}))
    pairs = result.pairs.groupby("path")["fidelity"]
    rates = pairs.size() / (3 * 60) * secret_bits(2 * (1 - pairs.mean()) / 3, **key)
    assert [row["key_rate"] for row in result.path_rows] == pytest.approx(rates.tolist())
    assert result.total["key_rate"] == pytest.approx(rates.sum())
    assert result.total["key_rate"] < 0.9 * result.plan.predicted_key_rate
    assert result.key_rate_verdict == "disagrees"


@pytest.mark.parametrize("way", WAYS)
def test_a_run_gives_the_predicted_key(way):
    for row in rows_of(WAYS[way]):
        assert row["key_rate_verdict"] == "agrees"
        assert row["key_rate"] == pytest.approx(row["predicted_key_rate"], rel=0.01)


@pytest.mark.parametrize("factor", [0.96, 1.04])
@pytest.mark.parametrize("duration", [20, 600])
@pytest.mark.parametrize("drift", [CURVE, FIBRE])
def test_twin_a_prediction_that_is_4_percent_off_never_agrees(drift, duration, factor, monkeypatch):
    right = quality.key_rate
    monkeypatch.setattr(quality, "key_rate", lambda *given: factor * right(*given))
    verdicts = {
        row["key_rate_verdict"]
        for seed in range(2)
        for row in rows_of({"links.0.drift": drift, "duration": duration, "seed": seed})
    }
    assert verdicts <= {"disagrees", "inconclusive"}
    assert duration < 600 or verdicts == {"disagrees"}


@pytest.mark.parametrize("drift", [CURVE, FIBRE])
def test_the_interval_covers_the_true_key(drift):
    """Of 50 intervals that cover 95%, under 43 do so three times in a thousand. `benchmarks/key.py`
    measures it more closely."""
    low, high, true = key_intervals(two_paths(drift, replications=5), 50)
    assert ((low <= true) & (true <= high)).sum(axis=0).min() >= 43
    # The twin: intervals of a third the width.
    assert (np.abs((low + high) / 2 - true) <= (high - low) / 6).sum(axis=0).max() < 43
