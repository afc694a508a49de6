"""Ordinary scenarios off the periodic path give the right number, a warning or a refusal."""

import json
import pickle
import shutil

import numpy as np
import pytest

import qcalsim
from tests.helpers import ROOT, chain, fixed

TRIGGERED = {"schedule": {"mode": "triggered"}}


@pytest.mark.parametrize("first", [0.99, 0.97])
def test_a_probe_on_a_plateau_calibrates_before_the_cliff(first):
    """With the lower first value, the link stands above its new curve."""
    table = {"model": "table", "times": [0, 7, 11, 12], "fidelities": [first, 0.93, 0.93, 0.4]}
    events = [{"time": 3, "kind": "drift", "replan": True, "drift": table}]
    scenario = chain(1, 0.9, {"drift": {"rate": 0.007}}, events=events, **TRIGGERED)
    total = qcalsim.simulate(scenario | {"replications": 30}).total
    assert total["pairs"] > 0 == total["below_threshold"]


def logged(fidelity, **keys):
    entries = [{"time": 0, "link": [0, 1], "fidelity": fidelity}]
    log = {"schedule": {"mode": "recorded"}, "recorded": {"entries": entries}}
    return chain(2, 0.1, {"drift": {"rate": 0.1}}, replications=1, attempt_rate=400, **log | keys)


WALKING = {"schedule": {"mode": "none"}, "random_drift": {"step": 2}, "attempt_rate": 400}


@pytest.mark.parametrize(
    "scenario", [logged(0.03), chain(1, 0.2, {"drift": {"rate": 0.2}}, **WALKING)]
)
def test_the_engines_agree_below_a_fidelity_of_one_quarter(scenario):
    quick, plain = (qcalsim.simulate(scenario | {"engine": e}) for e in ("window", "attempt"))
    assert plain.path_rows[0]["lowest_fidelity"] < 0.2 and plain.total["below_threshold"]
    for key in ("lowest_fidelity", "mean_fidelity", "below_threshold"):
        assert quick.path_rows[0][key] == pytest.approx(plain.path_rows[0][key], rel=1e-6)
    assert np.array_equal(quick.fidelity_histogram, plain.fidelity_histogram)


def test_a_run_with_nothing_to_judge_says_so_and_keeps_its_json(cli, write):
    scenario = write(chain(2, 0.9, **TRIGGERED, calibration={"max_concurrent": 1}))
    done = cli("run", scenario, "--check")
    assert done.status == 1
    assert done.out.rstrip().endswith("Verdict: not judged") and "inconclusive" not in done.out
    assert cli("run", scenario, "--json").json["verdict"] == "inconclusive"
    assert "inconclusive" not in cli("compare", scenario, "--methods", "triggered").out


def test_a_check_fails_if_only_some_paths_are_judged(cli, write):
    """Two links come back from an outage in step, which the formula does not allow for."""
    outage = {"time": 1, "kind": "outage", "node": 1, "duration": 1, "recalibrate": True}
    demands = [{"source": 0, "destination": 2}, {"source": 2, "destination": 3}]
    keys = {"events": [outage], "demands": demands, "tolerance": 0.1, "replications": 20}
    done = cli("run", write(fixed(3, **keys)), "--check")
    assert done.status == 1 and done.out.rstrip().endswith("Verdict: partly judged")


def test_memories_cannot_attempt_faster_than_light_allows():
    link = {"length": 40, "loss": 0.2}
    scenario = chain(link=link, protocol={"kind": "nested"}, attempt_rate=5000)
    assert not qcalsim.allocate(scenario).warnings
    (warning,) = qcalsim.allocate(scenario | {"attempt_rate": 1e5}).warnings
    assert "heralding allows about 5,000 attempts a second" in warning


def test_a_length_with_no_loss_gets_a_warning():
    (warning,) = qcalsim.allocate(chain(link={"length": 80})).warnings
    assert warning.startswith("link.length is not used") and "link.loss" in warning
    one_lossy = chain(link={"length": 80}, links=[{"ends": [0, 1], "loss": 0.2}])
    assert "1–2" in qcalsim.allocate(one_lossy).warnings[0]


def test_a_precision_out_of_reach_stops_at_once_but_other_paths_still_get_theirs():
    scenario = chain(8, link={"success": 0.01}, precision=0.2, replications=3)
    result = qcalsim.simulate(scenario)
    assert len(result.samples) == 3
    assert "0 → 8 delivers so few pairs" in result.remarks[0]
    scenario["demands"].append({"source": 0, "destination": 1})
    row = qcalsim.simulate(scenario).path_rows[1]
    assert row["ci_high"] <= 1.2 * row["measured"]


def test_an_error_is_not_blamed_on_a_key_named_like_the_events_kind(write):
    text = '[[events]]\nkind = "drift"\ndrift = { rate = 1 }\ntime = "soon"\n'
    with pytest.raises(qcalsim.InputError) as error:
        qcalsim.load(write(text, "late.toml"))
    assert (error.value.key, error.value.line) == (("events", 0, "time"), 4)
    with pytest.raises(qcalsim.InputError) as error:
        qcalsim.load(write(text.replace("= 1", "= -1").replace('"soon"', "1"), "late.toml"))
    assert (error.value.key, error.value.line) == (("events", 0, "drift", "rate"), 3)


def test_the_default_allocator_is_warned_of_like_any_other_when_it_is_asked_for():
    spc = chain(2, 0.9, schedule={"mode": "spc"})
    wanted = ('schedule.allocator is not used: gro needs mode = "uspc", not "spc".',)
    assert qcalsim.simulate(spc, "gro").warnings == wanted
    assert (
        qcalsim.allocate(spc | {"schedule": {"mode": "spc", "allocator": "gro"}}).warnings == wanted
    )
    assert not qcalsim.allocate(qcalsim.load(spc).to_dict()).warnings


def test_an_allocators_claims_are_checked_or_marked():
    def claiming(share):
        return qcalsim.allocate(
            chain(), lambda problem: qcalsim.Allocation([1, 1], availability={0: share})
        )

    assert claiming(1).throughput == pytest.approx(25)
    assert "claimed more availability" in claiming(1).notes[0]
    assert claiming(0.5).throughput == pytest.approx(50)
    assert "own claim" in claiming(0.5).notes[0]


def test_an_allocator_cannot_raise_a_paths_rate():
    from dataclasses import replace

    def boastful(problem):
        return qcalsim.Allocation([1, 1], paths=(replace(problem.paths[0], rate=1e6),))

    assert qcalsim.allocate(chain(), boastful).throughput == pytest.approx(25)


@pytest.mark.parametrize("keys", [TRIGGERED, {"policy": {}}])
def test_a_drop_that_leads_to_a_calibration_needs_a_calibration_time(keys):
    events = [{"time": 1, "kind": "fidelity-drop", "drop": 0.2}]
    scenario = chain(1, link={"drift": None, "calibration_time": None}, events=events, **keys)
    with pytest.raises(qcalsim.InputError, match="needs calibration_time"):
        qcalsim.load(scenario)


@pytest.mark.parametrize("method", ["none", "spc", "aligned", "triggered", "qlo", "num"])
def test_a_result_can_be_pickled(method):
    result = qcalsim.compare(chain(2, 0.9), [method], timeline=True).results[method]
    again = pickle.loads(pickle.dumps(result))
    assert again.to_dict() == result.to_dict()
    assert again.plan.to_dict() == result.plan.to_dict()


@pytest.mark.parametrize("key", ["link.activation_time", "triggered.interval", "link.length"])
def test_a_sweep_of_a_key_with_no_effect_is_refused(key):
    with pytest.raises(qcalsim.InputError, match="has no effect at any point") as error:
        qcalsim.sweep(chain(), over={key: [1, 2]}, workers=1)
    assert error.value.key == ("sweep", key)


def test_a_key_with_an_effect_at_some_points_is_swept():
    over = {"link.activation_time": [1, 2], "schedule.allocator": ["gro", "fixed"]}
    assert qcalsim.sweep(chain(), over=over, simulate=False, workers=1).points == 4


def test_replay_says_when_qcalsims_version_is_the_cause(cli, tmp_path):
    """This folder was saved by 0.1.0, which gave a run with one crew no warm-up."""
    folder = shutil.copytree(ROOT / "tests/fixtures/format-1/corrected-run", tmp_path / "old")
    done = cli("replay", folder)
    assert done.status == 1 and "qcalsim's version is" in done.out and "0.1.0" in done.out
    saved = json.loads((folder / "summary.json").read_text("utf-8"))
    as_it_was = qcalsim.replay(folder, {"warm_up": 0}).what_if
    assert as_it_was.total["pairs"] == saved["total"]["pairs"]
