import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qcalsim
from qcalsim.scenario.protocol import Protocol
from tests.helpers import chain, networks
from tests.protocols.builders import KINDS, deliveries, mean_and_error, repeater

CYCLE = {"activation_time": 0.03, "calibration_time": 0.01}


def stored(n=2, threshold=0.9, **protocol):
    protocol = {"kind": "swap-asap", "coherence_time": 2, **protocol}
    return chain(n, threshold, {"success": 0.1}, protocol=protocol)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("links", [1, 2, 3, 4, 5])
def test_the_worst_storage_is_reached_and_never_passed(kind, links):
    scenario = repeater(kind, [0.4] * links, 1, 2, 200_000, protocol={"coherence_time": 0.1})
    worst = Protocol(kind=kind, cutoff_slots=2).worst_storage(links)
    assert deliveries(scenario)[1].min() == pytest.approx(math.exp(-worst / 100))


@settings(max_examples=15)
@given(
    networks(),
    st.sampled_from(KINDS),
    st.integers(0, 6),
    st.sampled_from(["spc", "aligned", "qlo", "min", "gro", "num"]),
)
def test_with_a_cut_off_no_pair_is_below_threshold(scenario, kind, cutoff, method):
    schedule = {"mode": method} if method in ("spc", "aligned") else {"allocator": method}
    protocol = {"kind": kind, "cutoff_slots": cutoff, "coherence_time": 1}
    result = qcalsim.simulate({**scenario, "protocol": protocol, "schedule": schedule})
    assert result.total["below_threshold"] == 0
    for path, row in zip(result.plan.path_plans, result.path_rows, strict=True):
        assert not row["pairs"] or row["lowest_fidelity"] >= path.worst_fidelity - 1e-9


def test_without_a_cut_off_there_is_no_guarantee():
    result = qcalsim.simulate({**stored(), "replications": 20})
    assert result.total["below_threshold"] > 0
    assert result.plan.path_plans[0].worst_fidelity is None
    assert any("no guarantee" in note for note in result.notes)
    assert not any("guarantee" in n for n in qcalsim.allocate(stored(cutoff_slots=9)).notes)


@pytest.mark.parametrize("kind", KINDS)
def test_a_demand_that_storage_rules_out_is_told_the_longest_cut_off(kind):
    def path(cutoff):
        return qcalsim.allocate(stored(4, kind=kind, cutoff_slots=cutoff)).path_plans[0]

    longest = int(re.search(r"storage .*cutoff_slots to (\d+)", path(500).reason)[1])
    assert (path(longest).status, path(longest + 1).status) == ("ok", "below-threshold")


def test_storage_is_not_blamed_for_poor_links():
    assert "storage" not in qcalsim.allocate(stored(4, 0.99, cutoff_slots=5)).path_plans[0].reason


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("chances", "swap", "cutoff"), [([0.1, 0.4], 0.7, 4), ([0.1, 0.3, 0.2, 0.9, 0.15], 1, None)]
)
def test_exact_theory_agrees(kind, chances, swap, cutoff):
    result = qcalsim.simulate(repeater(kind, chances, swap, cutoff, 200_000, replications=10))
    assert (result.verdict, result.path_rows[0]["approximate"]) == ("agrees", False)
    assert qcalsim.validate(result, lambda path: 1.05 * path.rate).verdict == "disagrees"


def test_elsewhere_a_plan_predicts_nothing():
    plan = qcalsim.allocate(repeater("swap-asap", [0.5] * 3, 0.9))
    assert (plan.throughput, plan.upper_bound) == (None, None)
    assert any("No formula" in note for note in plan.notes)


def test_links_that_pause_together_keep_the_formula_exact():
    scenario = repeater("nested", [0.05] * 3, 1, None, 20_000, CYCLE, replications=50)
    apart = qcalsim.simulate(scenario)
    together = qcalsim.simulate(qcalsim.load(scenario, {"schedule.mode": "spc"}))
    assert (together.verdict, together.path_rows[0]["approximate"]) == ("agrees", False)
    assert (apart.verdict, apart.path_rows[0]["approximate"]) == ("disagrees", True)
    for key, value in (("cutoff_slots", 5), ("drop_on_calibration", True)):
        two = repeater("nested", [0.05] * 2, link=CYCLE, protocol={key: value})
        plan = qcalsim.allocate(qcalsim.load(two, {"schedule.mode": "spc"}))
        assert plan.path_plans[0].approximate


def test_an_unfinished_delivery_does_not_bias_a_short_run():
    scenario = repeater("swap-asap", [0.01] * 8, slots=1200, replications=400)
    result = qcalsim.simulate(scenario)
    mean, error = mean_and_error(result.rates[:, 0])
    assert abs(mean - result.path_rows[0]["predicted"]) < 4 * error < result.plan.throughput - mean
    assert result.verdict != "disagrees"
    assert any("unfinished" in note for note in result.notes)
    assert qcalsim.validate(result, lambda path: path.throughput).verdict == "disagrees"


def test_a_plan_says_when_a_run_is_too_short_to_fill_the_chain():
    plan = qcalsim.allocate(repeater("swap-asap", [0.01] * 8, slots=200))
    assert any("too short" in note for note in plan.notes)


@pytest.mark.parametrize(
    ("protocol", "message"),
    [
        ({"cutoff_slots": 3}, "cutoff_slots: needs a protocol with memory"),
        ({"kind": "swap-asap", "cutoff_slots": [1, 2]}, "a list is for nested"),
        ({"kind": "nested", "cutoff_slots": [1]}, "2 levels, but the list has 1"),
        ({"kind": "nested", "cutoff_slots": []}, "cutoff_slots: must be a number"),
        ({"kind": "nested", "cutoff_slots": -1}, "must be from 0"),
        ({"kind": "nested", "cutoff_slots": 1e30}, "must be from 0"),
        ({"kind": "nested", "cutoff_slots": 2.5}, "whole number"),
        ({"kind": "nested", "cutoff_slots": True}, "must be a number"),
        ({"kind": "nested", "cutoff_slots": "5 ms"}, "number of slots"),
        ({"kind": "nested", "coherence_time": 0}, "coherence_time"),
    ],
)
def test_bad_keys_are_refused(protocol, message):
    with pytest.raises(qcalsim.InputError, match=message):
        qcalsim.allocate(chain(3, protocol=protocol))


def test_spare_cut_offs_are_pointed_out():
    protocol = {"kind": "nested", "cutoff_slots": [1, 2, 3]}
    assert any("first 2" in each for each in qcalsim.allocate(chain(3, protocol=protocol)).notes)


@pytest.mark.parametrize("cutoff", ["None", math.inf, 0, [3, 4]])
def test_a_cut_off_survives_saving(cutoff):
    scenario = qcalsim.load(chain(3, protocol={"kind": "Nested", "cutoff_slots": cutoff}))
    assert qcalsim.load(scenario.to_dict()).protocol == scenario.protocol
