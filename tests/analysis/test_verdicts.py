"""Verdicts and intervals under random drift: promises, bursts and changes of pace."""

import numpy as np
import pytest

import qcalsim
from tests.helpers import chain, needs_shared
from tests.logs import FIELD, WANDER, on_trace, stokes_text, turning

BURSTY = WANDER | {"bursts": 0.5, "burst_time": 820}


def on_fibre(drift, n=1, promise=None, **keys):
    link = {"fidelity": 1, "calibration_time": 2, "drift": drift}
    scenario = chain(n, 0.9, link, **{"duration": 600, "replications": 10, **keys})
    scenario["demands"][0]["max_below_threshold"] = promise
    return scenario


@pytest.mark.parametrize("promise", [None, 0.01])
def test_intervals_hold_under_bursts_and_a_right_model_seldom_disagrees(promise):
    """The truth is the mean of all the runs. Student's interval alone is the twin."""
    scenario = on_fibre(BURSTY, promise=promise)
    plan = qcalsim.allocate(scenario)
    results = [qcalsim.simulate(scenario | {"seed": seed}) for seed in range(200)]
    for measure in ("goodput", "mean_fidelity", "share_below"):
        intervals = [result.estimate(measure, 0) for result in results]
        truth = np.mean([each.mean for each in intervals])
        held = np.mean([each.low <= truth <= each.high for each in intervals])
        print(measure, held)
        assert held >= 0.95 - 2 * (0.95 * 0.05 / 200) ** 0.5
    student = np.mean([abs(each.mean - truth) <= each.mean - each.low for each in intervals])
    assert student < 0.92
    assert sum(result.verdict == "disagrees" for result in results) <= 2
    assert sum(result.promise_verdict == "broken" for result in results) <= 2
    assert plan.path_plans[0].share_below == pytest.approx(truth, rel=0.2)


def test_too_few_bursts_leave_a_run_inconclusive():
    result = qcalsim.simulate(on_fibre(BURSTY, seed=17))
    assert (result.path_rows[0]["verdict"], result.verdict) == ("agrees", "inconclusive")
    assert "too few to judge goodput" in " ".join(result.notes)


def test_twin_with_enough_bursts_a_wrong_model_disagrees_and_breaks_its_promise():
    scenario = on_fibre(BURSTY, promise=0.01, replications=200)
    scenario["link"]["actual_drift"] = BURSTY | {"speed": 0.012}
    result = qcalsim.simulate(scenario)
    assert (result.verdict, result.promise_verdict) == ("disagrees", "broken")


def test_a_promise_is_kept_only_on_evidence():
    scenario = on_fibre(WANDER | {"bursts": 0}, promise=0.05)
    scenario["link"]["actual_drift"] = WANDER | {"bursts": 0, "speed": 0.001}
    few, many = (qcalsim.simulate(scenario | {"replications": n}) for n in (2, 30))
    assert (few.promise_verdict, many.promise_verdict) == ("inconclusive", "kept")
    assert qcalsim.simulate(on_fibre(WANDER)).path_rows[0]["promise_verdict"] is None


@pytest.fixture
def uneven_log(write):
    """The fibre is quiet but for the last tenth of every 1,000 s."""
    times = np.arange(10_000.0)
    turned = np.cumsum(np.where(times % 1000 < 900, 0.001, 0.02))
    return write(stokes_text(times, turning(turned, 1)), "log.csv")


def promised(log, n=1, **keys):
    scenario = on_trace(log, n, 0.9, link={"calibration_time": 2}, **keys)
    scenario["demands"][0]["max_below_threshold"] = 0.01
    return scenario


def test_a_broken_promise_leads_the_output_and_fails_the_check(uneven_log, cli, write):
    scenario = promised(uneven_log, 4, duration=9000, replications=6, schedule={"mode": "spc"})
    outcome = cli("run", write(scenario), "--check")
    assert outcome.status == 1 and "drift together" in outcome.err
    assert outcome.out.startswith("The promise is broken") and "its own start" in outcome.out
    assert outcome.out.endswith("Verdict: promise broken\n")


def test_a_promise_for_a_whole_log_is_broken_on_its_worst_part(uneven_log):
    scenario = promised(uneven_log, duration=150, replications=20)
    scenario["link"]["actual_drift"] = scenario["link"]["drift"] | {"start": 860}
    (path,) = qcalsim.simulate(scenario).path_rows
    assert path["promise_verdict"] == "broken" and "replays only 150 s" in path["promise_note"]


@needs_shared
def test_four_links_on_the_field_log_break_a_promise_of_1_percent():
    keys = {"duration": "10 h", "replications": 4, "schedule": {"mode": "spc"}}
    scenario = promised(FIELD, 4, trace={"start": "18 h"}, **keys)
    scenario["demands"][0]["min_fidelity"] = 0.85
    (path,) = qcalsim.simulate(scenario).path_rows
    assert (path["promise_verdict"], round(path["share_below"], 3)) == ("broken", 0.029)


@pytest.mark.parametrize("start", ["06:50", "18:50"])
def test_predicted_goodput_holds_across_a_change_of_pace(start):
    """Taking each hour's pace as if it had always held gave 84.9 both times."""
    drift = WANDER | {"daily": {"07:00": 1, "19:00": 0.15}}
    keys = {"start_date": f"2026-03-02 {start}", "duration": 1200, "replications": 2000}
    (path,) = qcalsim.simulate(on_fibre(drift, **keys)).path_rows
    assert path["goodput_verdict"] == "agrees" and abs(path["goodput"] / 84.9 - 1) > 0.02


@pytest.mark.parametrize("step", [1, 0.1])
def test_a_cycle_of_a_few_steps_of_a_wander_is_warned_of(step):
    scenario = on_fibre(WANDER | {"time_step": step}, schedule={"allocator": "fixed"})
    short, long = (qcalsim.load(scenario, {"link.activation_time": x}) for x in (0.3, 30))
    assert "says nothing of times under" in qcalsim.allocate(short).warnings[0]
    assert not qcalsim.allocate(long).warnings


def test_a_trace_of_one_polarisation_gets_the_caveat(uneven_log):
    (warning,) = qcalsim.allocate(on_trace(uneven_log)).warnings
    assert "only one polarisation" in warning
