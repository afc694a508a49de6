"""Validation when things happen: judged where the formula applies, and declined elsewhere."""

import pytest

import qcalsim
from qcalsim.simulation.timetable import Timetable
from tests.helpers import chain, fixed
from tests.simulation.scripts import event

BOTH = [{"source": 0, "destination": 2}, {"source": 1, "destination": 2, "start": 20, "stop": 60}]


def visited(**keys):
    keys = {"duration": 80, "replications": 60, "tolerance": 0.1, "demands": BOTH, **keys}
    return fixed(**keys)


@pytest.fixture(scope="module")
def result():
    return qcalsim.simulate(visited())


def test_each_epoch_is_judged_against_its_own_plan(result):
    epochs = result.epochs
    assert epochs[["start", "end", "path", "predicted"]].values.tolist() == [
        [0, 20, 0, 56.25],
        [20, 60, 0, 56.25],
        [20, 60, 1, 75],
        [60, 80, 0, 56.25],
    ]
    assert {*epochs["verdict"], *epochs["overlap_verdict"], result.verdict} == {"agrees"}
    assert list(result.paths["predicted"]) == [56.25, 37.5]
    assert list(result.paths["availability"])[1] == 0.75


def test_twin_a_wrong_model_disagrees_in_every_epoch(result):
    wrong = qcalsim.validate(result, lambda path: path.rate)
    assert {*wrong.epochs["verdict"], wrong.verdict} == {"disagrees"}


def test_twin_a_wrong_link_is_caught_by_the_exact_overlap(monkeypatch):
    due = Timetable.next_calibration
    monkeypatch.setattr(Timetable, "next_calibration", lambda *now: due(*now) + 10**8)  # 0.1 s late
    with pytest.raises(qcalsim.SimulatorError, match="misses the exact value"):
        qcalsim.simulate(visited(replications=2))


def test_links_that_come_back_together_are_not_independent():
    cut = event(20, "outage", duration=20)
    result = qcalsim.simulate(visited(demands=BOTH[:1], events=[cut]))
    before, during, after = result.epoch_rows
    assert (before["verdict"], during["predicted"], during["measured"]) == ("agrees", 0, 0)
    assert (after["predicted"], after["verdict"]) == (None, None)
    assert "phases were set" in after["reason"]
    assert (after["measured"], after["exact"], after["overlap_verdict"]) == (75, 75, "agrees")
    assert result.verdict == "inconclusive"
    assert "1 of its 3 epochs" in result.path_rows[0]["note"]
    assert qcalsim.validate(result, lambda path: path.rate).verdict == "disagrees"


def test_only_epochs_with_a_request_of_random_timing_are_declined():
    visitor = {"source": 1, "destination": 2, "start": 20, "pairs": 100}
    later = event(50, "fidelity-drop", drop=0.1)
    result = qcalsim.simulate(visited(demands=[BOTH[0], visitor], events=[later], replications=3))
    assert [bool(row["reason"]) for row in result.epoch_rows] == [False, True, False]
    assert "random times" in result.path_rows[1]["note"]


@pytest.mark.parametrize("engine", ["window", "attempt"])
def test_a_protocol_with_memory_lives_through_events(engine):
    keys = {"protocol": {"kind": "swap-asap"}, "schedule": {"mode": "none"}, "engine": engine}
    demands = [{"source": 0, "destination": 2, "start": 1, "stop": 6}]
    cut = event(2, "outage", link=[0, 1], duration=1)
    result = qcalsim.simulate(chain(demands=demands, events=[cut], duration=7, **keys))
    assert list(result.epochs["measured"]) == [100, 0, 100]


def test_a_short_run_is_not_mistaken_for_locked_phases():
    links = [{"ends": [0, 1], "activation_time": 15.11}, {"ends": [1, 2], "activation_time": 9.585}]
    scenario = fixed(links=links, link={"offset": 0}, duration=10, replications=3)
    assert "A run holds only" in qcalsim.simulate(scenario).path_rows[0]["note"]


def test_a_calibration_forced_on_a_link_with_no_cycle_is_no_disagreement():
    keys = {"schedule": {"mode": "none"}, "events": [event(5, "calibration")], "replications": 10}
    result = qcalsim.simulate(chain(1, **keys))
    before, after = result.epoch_rows
    assert (before["verdict"], after["verdict"], result.verdict) == ("agrees", None, "inconclusive")
    assert result.total["measured"] == 95
    assert qcalsim.simulate(chain(1, duration=1000, **keys)).verdict == "agrees"


@pytest.mark.parametrize(("sharing", "gap"), [("independent", 0.013), ("round-robin", 0.03)])
def test_an_epoch_of_a_few_attempts_is_no_disagreement(sharing, gap):
    drops = [event(time, "fidelity-drop", drop=0.01) for time in (5, 5 + gap)]
    scenario = chain(1, schedule={"mode": "none", "sharing": sharing}, events=drops)
    result = qcalsim.simulate(scenario | {"replications": 30, "demands": scenario["demands"] * 2})
    brief = result.epoch_rows[2]
    assert (brief["verdict"], result.verdict) == ("inconclusive", "agrees")
    assert "too few attempts" in brief["reason"]
    wrong = qcalsim.validate(result, lambda path: 5 * path.rate)
    assert wrong.epoch_rows[2]["verdict"] == "disagrees"


def test_a_run_of_a_few_attempts_is_no_disagreement():
    result = qcalsim.simulate(chain(1, duration=0.013, replications=50))
    assert (result.total["verdict"], result.verdict) == ("inconclusive", "inconclusive")
    assert "too few attempts" in result.path_rows[0]["note"]
    assert qcalsim.validate(result, lambda path: 5 * path.rate).verdict == "disagrees"


def test_a_stored_pair_that_arrives_in_an_outage_is_no_disagreement():
    cut = event(10, "outage", link=[0, 1])
    keys = {"protocol": {"kind": "swap-asap"}, "schedule": {"mode": "none"}, "events": [cut]}
    result = qcalsim.simulate(chain(link={"success": 0.3}, replications=40, **keys))
    during = result.epoch_rows[1]
    assert during["ci_low"] > 0 == during["predicted"]
    assert during["verdict"] is None and "made before" in during["reason"]
    assert result.verdict != "disagrees"


def test_a_fixed_start_is_explained_where_no_exact_value_is_known():
    jittery = fixed(1, active=30, offsets=[0], link={"calibration_spread": 0.1})
    result = qcalsim.simulate(jittery)
    assert result.verdict == "disagrees"
    assert "0.645 cycles" in result.path_rows[0]["note"]


def test_many_epochs_give_a_right_model_no_more_false_alarms_than_one():
    """The 41 epochs have few pairs each, so in most runs one misses its 95% interval."""
    cuts = [event(10 * i + 5, "outage", link=[1, 2], duration=2) for i in range(20)]
    keys = {"link": {"success": 0.005}, "schedule": {"mode": "none"}, "events": cuts}
    keys |= {"demands": [{"source": 0, "destination": 1}], "duration": 200, "replications": 8}
    results = [qcalsim.simulate(chain(seed=seed, **keys)) for seed in range(20)]
    assert sum(result.verdict == "disagrees" for result in results) <= 3
    assert "disagrees" not in [result.overlap_verdict for result in results]
    excused = [r for r in results if any("chance" in (e["reason"] or "") for e in r.epoch_rows)]
    assert len(excused) >= 5  # the twin: judged at 95% each, these runs would have disagreed
    wrong = qcalsim.validate(results[0], lambda path: 4 * path.rate)
    assert set(wrong.epochs.query("end - start == 8")["verdict"]) == {"disagrees"}
