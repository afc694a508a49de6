"""A run's sentences and rows speak of what was judged, and of what its total counts."""

import re

import pytest

import qcalsim
from qcalsim.display.summaries import answer, run
from tests.helpers import chain

ALIKE = {"fidelity": 0.995, "calibration_time": 2, "drift": {"rate": 0.003}}


def test_a_note_speaks_of_the_model_that_is_judged():
    result = qcalsim.simulate(chain(6, 0.85, ALIKE, duration=600, replications=30))
    formula = result.plan.throughput
    assert f"against {formula:.6g} predicted" in result.path_rows[0]["note"]
    far = qcalsim.validate(result, lambda path: 0.2 * path.rate)
    assert far.verdict == "disagrees" and far.path_rows[0]["note"] is None
    assert next(answer.checked(far.to_dict())).startswith("Your model predicts")
    note = qcalsim.validate(result, lambda path: 1.01 * path.throughput).path_rows[0]["note"]
    assert f"against {1.01 * formula:.6g} predicted" in note and "formula" not in note


@pytest.mark.parametrize("wrong", [3, 31])
def test_among_many_paths_the_worst_are_shown(wrong):
    """The model is wrong on the least busy paths, and more so the less busy they are."""
    links = [{"ends": [i, i + 1], "success": 0.3 + i / 100} for i in range(61)]
    demands = [{"source": i, "destination": i + 1} for i in range(61)]
    scenario = {"links": links, "demands": demands, "duration": 500, "replications": 4}

    def model(path):
        return path.rate * (1 + max(wrong - int(path.demand.source), 0) / 10)

    result = qcalsim.simulate(scenario, model=model)
    worst = [f"{i} → {i + 1}" for i in range(min(wrong, 15))]
    for blocks in (answer.summary(result), run.details(result)):
        table = next(block for block in blocks if "predicted" in getattr(block, "headers", ()))
        assert [row[0] for row in table.rows[: len(worst)]] == worst
    assert re.search(f"{wrong} (that )?fail a check", answer.path_table(result.path_rows).caption)


def test_a_total_says_that_it_counts_shared_links_several_times():
    demands = [{"source": a, "destination": b} for a, b in [(0, 2), (1, 3), (1, 2), (3, 4)]]
    scenario = chain(4, None, demands=demands, replications=4, attempt_rate=1000)
    (said,) = (x for x in answer.circumstances(qcalsim.simulate(scenario).to_dict()) if "once" in x)
    in_turns = qcalsim.simulate(qcalsim.load(scenario, {"schedule.sharing": "round-robin"}))
    about = float(re.search(r"about ([\d,.]+) in all", said)[1].replace(",", ""))
    assert about == pytest.approx(in_turns.total["goodput"], rel=0.02)
    assert "sharing_note" not in in_turns.to_dict()
    apart = qcalsim.load(scenario, {"demands": demands[2:]})
    assert "sharing_note" not in qcalsim.simulate(apart).to_dict()


@pytest.mark.parametrize(
    ("schedule", "allocator", "cause"),
    [
        ({"allocator": "fixed"}, None, "the periods that were given break the limit"),
        ({"allocator": "fixed", "mode": "spc"}, None, "the periods that were given break"),
        ({"allocator": "ref"}, None, "without regard to any demand"),
        ({}, lambda problem: [30, 30], "the periods from your allocator break the limit"),
    ],
)
def test_a_promise_broken_by_given_periods_blames_no_search(schedule, allocator, cause):
    link = {"drift": {"rate": 0.005}, "activation_time": 30, "min_fidelity": 0.8}
    scenario = chain(2, 0.93, link, schedule=schedule, replications=5, duration=300)
    scenario = qcalsim.load(scenario, {"demands.0.max_below_threshold": 0.01})
    assert cause in qcalsim.simulate(scenario, allocator).path_rows[0]["promise_note"]
