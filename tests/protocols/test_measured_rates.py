"""Paths with memory that no formula covers are judged against a rate from a separate run."""

import pytest

import qcalsim

# With three links that always succeed, a slot delivers if both swaps do: 250 pairs a second.
CERTAIN = {"link": {"success": 1}, "swap": {"success": 0.5}}
# With a cut-off and rare pairs, the planner's rough estimate is far too high.
# 2,000 s of it deliver about 2,000 pairs, which can judge a rate to 10%.
RARE = {"link": {"success": 0.03}, "protocol": {"kind": "swap-asap", "cutoff_slots": 12}}


def repeater(links=4, **keys):
    return {
        "duration": 200,
        "replications": 10,
        "tolerance": 0.1,
        "network": {"kind": "chain", "links": links},
        "protocol": {"kind": "swap-asap"},
        "demands": [{"source": 0, "destination": links}],
        **keys,
    }


def test_the_measured_rate_is_the_known_one_and_the_output_says_that_it_was_measured():
    result = qcalsim.simulate(repeater(3, duration=5, **CERTAIN))
    row = result.path_rows[0]
    width = row["uncalibrated_rate_ci_high"] - row["uncalibrated_rate_ci_low"]
    assert 0 < width < 0.05 * 250
    assert row["uncalibrated_rate"] == pytest.approx(250, abs=width)
    assert row["predicted"] != row["measured"]
    assert result.verdict == "agrees"
    assert any("measured in a separate run" in note for note in result.notes)


def test_a_right_model_agrees_and_the_rough_estimate_does_not():
    result = qcalsim.simulate(repeater(**RARE))
    rough = qcalsim.allocate(repeater(**RARE)).path_plans[0]
    assert rough.approximate and rough.throughput is None
    assert qcalsim.validate(result, lambda path: path.rate).verdict == "agrees"
    assert qcalsim.validate(result, lambda path: rough.rate).verdict == "disagrees"


def test_the_error_of_the_measured_rate_is_carried_into_the_verdict():
    result = qcalsim.simulate(repeater(**RARE))
    row, rate = result.path_rows[0], result.plan.path_plans[0].rate
    just_inside = 1.0001 * row["ci_high"] / 1.1
    assert qcalsim.validate(result, lambda path: just_inside).verdict == "agrees"
    same_but_measured = qcalsim.validate(result, lambda path: just_inside * path.rate / rate)
    assert same_but_measured.verdict == "inconclusive"


def test_each_epoch_is_judged_against_it():
    demands = [{"source": 0, "destination": 3, "start": 2}]
    result = qcalsim.simulate(repeater(3, duration=6, demands=demands, **CERTAIN))
    assert result.epochs["predicted"].tolist() == pytest.approx([250], rel=0.02)
    assert result.verdict == "agrees"


def test_a_run_too_short_to_fill_the_chain_is_judged_too():
    """Ten slots are less than the mean wait, so they deliver far under the long-run rate."""
    keys = {"link": {"success": 0.2}, "duration": 0.01, "replications": 600, "tolerance": 0.2}
    result = qcalsim.simulate(repeater(6, **keys))
    assert result.verdict == "agrees"
    assert qcalsim.validate(result, lambda path: path.throughput).verdict == "disagrees"


def test_a_chain_that_never_delivers_is_inconclusive():
    keys = {"link": {"success": 1e-6}, "duration": 1, "protocol": RARE["protocol"]}
    result = qcalsim.simulate(repeater(**keys))
    assert result.judgement == "inconclusive"
    assert any("too few pairs" in note for note in result.notes)


def test_a_path_with_no_guarantee_is_simulated_and_tuned():
    protocol = {"kind": "swap-asap", "cutoff_slots": 200, "coherence_time": 0.1}
    demands = [{"source": 0, "destination": 2, "min_fidelity": 0.8}]
    scenario = repeater(2, duration=20, link={"success": 0.05}, protocol=protocol, demands=demands)
    row = qcalsim.simulate(scenario).path_rows[0]
    assert row["status"] == "below-threshold"
    assert "cutoff_slots to 31 or less" in row["reason"]
    assert 0 < row["goodput"] < row["measured"]
    trial = qcalsim.tune(scenario, cutoffs=[200]).trials[0]
    assert trial["goodput"] == pytest.approx(row["goodput"]) and not trial["guaranteed"]


def test_a_route_with_a_guarantee_is_preferred_to_one_without():
    """The direct way round has four links, and too much storage; the other has two."""
    short = [{"ends": [i, i + 1], "length": 1} for i in range(4)]
    long = [{"ends": ends, "length": 9, "success": 0.01} for ends in ([0, 9], [4, 9])]
    scenario = {
        "links": short + long,
        "protocol": {"kind": "swap-asap", "cutoff_slots": 20, "coherence_time": 0.1},
        "demands": [{"source": 0, "destination": 4, "min_fidelity": 0.8}],
        "schedule": {"allocator": "num", "routes": 2, "routing": "length"},
    }
    path = qcalsim.allocate(scenario).path_plans[0]
    assert (path.route, path.status) == (("0", "9", "4"), "ok")


def test_no_percentile_is_past_what_is_possible():
    protocol = {"kind": "swap-asap", "coherence_time": 30}
    link = {"success": 0.5, "fidelity": 0.9993}
    scenario = repeater(2, duration=1, attempt_rate=8000, link=link, protocol=protocol)
    result = qcalsim.simulate(scenario | {"record": {"pairs": True}})
    row = result.path_rows[0]
    assert row["fidelity_p95"] <= result.pairs["fidelity"].max() < 0.9987
    assert row["gap_p5"] == 1 / 8000
