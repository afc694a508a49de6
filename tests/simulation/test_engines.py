"""The window engine against the attempt-by-attempt reference."""

import numpy as np
import pytest
from scipy import stats

import qcalsim
from qcalsim.protocols.engines import window as window_engine
from tests.helpers import fixed

LEVEL = 1e-3


def scenario(success=0.6, rate=0.002, **keys):
    link = {"success": success, "drift": {"rate": rate}}
    keys = {"duration": 5, "replications": 400, "swap": {"success": 0.8}, **keys}
    return fixed(2, 1.5, 0.5, offsets=[0, 0.3], threshold=0.977, link=link, **keys)


@pytest.fixture(scope="module")
def reference():
    return qcalsim.simulate(scenario(engine="attempt", seed=2))


def differences(one, other):
    """The names of the measures on which two runs differ by more than chance."""
    a, b = one.replications, other.replications
    chances = {"variance": stats.levene(a["pairs"], b["pairs"]).pvalue}
    for name in ("pairs", "below_threshold", "mean_fidelity"):
        summary = [x for runs in (a, b) for x in (runs[name].mean(), runs[name].std(), len(runs))]
        chances[name] = stats.ttest_ind_from_stats(*summary).pvalue
    lowest = [runs["lowest_fidelity"].round(12) for runs in (a, b)]
    chances["lowest_fidelity"] = stats.ks_2samp(*lowest, method="asymp").pvalue
    found = {name for name, chance in chances.items() if chance < LEVEL}
    # Gaps inside a piece are sampled with weights, so their histograms get a plain distance.
    gaps = [run.gap_histogram.set_index("low")["count"] for run in (one, other)]
    if (gaps[0] / gaps[0].sum()).sub(gaps[1] / gaps[1].sum(), fill_value=0).abs().max() > 0.012:
        found.add("gaps")
    return found


@pytest.mark.parametrize("few", [10**9, -(10**9)], ids=["listed", "counted"])
def test_engines_agree(reference, monkeypatch, few):
    monkeypatch.setattr(window_engine, "FEW", few)
    assert differences(qcalsim.simulate(scenario()), reference) == set()


def test_twin_wrong_models_are_caught(reference, monkeypatch):
    assert {"pairs", "gaps"} <= differences(qcalsim.simulate(scenario(success=0.64)), reference)
    drifted = differences(qcalsim.simulate(scenario(rate=0.0021)), reference)
    assert {"mean_fidelity", "lowest_fidelity", "below_threshold"} <= drifted
    monkeypatch.setattr(window_engine, "_survivors", lambda _, n, p: round(n * np.prod(p)))
    assert "variance" in differences(qcalsim.simulate(scenario()), reference)


def test_logging_pairs_changes_no_count():
    plain = scenario(attempt_rate=20_000, replications=3)
    logged = qcalsim.simulate({**plain, "record": {"pairs": True, "timeline": True}})
    path, pairs = logged.path_rows[0], logged.pairs
    unlogged = qcalsim.simulate(plain).path_rows[0]
    for key in ("pairs", "below_threshold", "lowest_fidelity", "mean_gap", "ci_low"):
        assert path[key] == unlogged[key]
    assert path["mean_fidelity"] == pytest.approx(unlogged["mean_fidelity"], abs=1e-5)
    assert (len(pairs), pairs["fidelity"].min()) == (path["pairs"], path["lowest_fidelity"])
    assert not pairs.duplicated(["replication", "time"]).any()


def test_random_calibration_has_the_given_mean_and_spread():
    one = fixed(1, 1, 2, link={"calibration_spread": 0.5}, duration=6000, replications=1)
    pauses = qcalsim.simulate(one, timeline=True).timeline.links.query("state == 'calibrating'")
    ends = pauses.groupby((pauses["start"] != pauses["end"].shift()).cumsum())
    lengths = (ends["end"].max() - ends["start"].min()).iloc[1:-1]
    assert stats.kstest(lengths, stats.gamma(16, scale=2 / 16).cdf).pvalue > LEVEL
    assert stats.kstest(lengths, stats.gamma(8, scale=2 / 8).cdf).pvalue < LEVEL


def test_jitter_lets_one_locked_run_reach_the_product():
    keys = {"offsets": [0, 0], "duration": 40_000, "replications": 1, "attempt_rate": 1}
    for spread, reaches in ((0.5, True), (0, False)):
        run = qcalsim.simulate(fixed(link={"calibration_spread": spread}, **keys))
        assert (run.path_rows[0]["availability"] == pytest.approx(0.5625, rel=0.02)) == reaches


def test_spc_waits_for_calibrations_that_overrun():
    schedule = {"mode": "spc", "allocator": "fixed"}
    keys = {"schedule": schedule, "duration": 400, "replications": 40}
    result = qcalsim.simulate(fixed(3, link={"calibration_spread": 0.4}, **keys))
    assert result.verdict == "agrees"
    assert qcalsim.validate(result, lambda path: 0.75 * path.rate).verdict == "disagrees"
