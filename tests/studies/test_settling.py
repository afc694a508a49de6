"""A run with no `replications` goes on until its verdict is settled."""

import numpy as np
import pytest

import qcalsim
from benchmarks.settling import CHAINS, equal_links
from qcalsim.planning.spreading import lattice_for
from qcalsim.studies.sweeps import jobs
from qcalsim.theory.phases import rate_spread

FOUR = equal_links(4, 2, 0.01, 1) | {"duration": 120, "attempt_rate": 100}


@pytest.fixture(scope="module")
def four():
    return qcalsim.simulate(FOUR, timeline=True)


def test_four_equal_links_agree(four):
    assert (four.verdict, four.replication_count, four.lattice.size) == ("agrees", 310, 31)
    assert "did not settle it" in four.notes[0]


def test_a_scenario_that_sets_replications_keeps_them_and_is_told():
    for scenario in (FOUR | {"replications": 100}, qcalsim.load(FOUR, {"replications": 100})):
        result = qcalsim.simulate(scenario)
        assert (result.verdict, result.replication_count) == ("inconclusive", 100)
        assert "Leave replications out" in result.notes[0]
    first = qcalsim.Simulation(result.plan, 0).finish().ledger.paths[0]
    assert first.pairs == result.replications["pairs"][0]


@pytest.mark.parametrize("links", [2, 3, 4])  # the benchmark has the slow chains of six
def test_plain_chains_agree_and_a_model_that_is_4_percent_off_never_does(links):
    results = [qcalsim.simulate(equal_links(*each)) for each in CHAINS if each[0] == links]
    verdicts = [result.verdict for result in results]
    assert verdicts.count("agrees") >= 11 and "disagrees" not in verdicts
    for factor in (0.96, 1.04):
        for result in results:
            wrong = qcalsim.validate(result, lambda path, factor=factor: factor * path.throughput)
            assert wrong.verdict != "agrees"


def test_a_wrong_model_is_given_as_many_replications_as_a_right_one(four):
    wrong = qcalsim.simulate(FOUR, model=lambda path: 1.04 * path.throughput)
    assert (wrong.verdict, wrong.replication_count) == ("disagrees", four.replication_count)


def test_the_grid_of_the_paper_is_settled():
    scenario = qcalsim.load(qcalsim.grid_instance(10), {"replications": None})
    assert qcalsim.simulate(scenario).verdict == "agrees"


def test_a_lattice_is_unbiased_and_leaves_the_spread_that_theory_says():
    plan = qcalsim.allocate(FOUR | {"duration": 20})
    path, lattice = plan.path_plans[0], lattice_for(plan, 31)
    runs = [qcalsim.Simulation(plan, n, lattice=lattice).finish() for n in range(60 * 31)]
    rates = np.array([run.ledger.paths[0].up_ticks / 20e9 * path.rate for run in runs])
    groups = rates.reshape(-1, 31).mean(axis=1)
    error = groups.std(ddof=1) / len(groups) ** 0.5
    assert abs(groups.mean() - path.throughput) < 3 * error < 0.01 * path.throughput
    assert groups.var() < rates.var() / 31 / 20
    assert 0.6 < groups.std() / (rate_spread(path, 20, 100, lattice) / 31**0.5) < 1.3


def test_where_groups_are_nearly_exact_the_interval_keeps_a_least_width():
    result = qcalsim.simulate(equal_links(2, 2, 0.03, 1) | {"tolerance": 0.005})
    path, interval = result.plan.path_plans[0], result.estimate("throughput")
    known = rate_spread(path, 60, 1000, result.lattice) / result.replication_count**0.5
    assert interval.half_width >= 1.95 * known > 0
    assert interval.low <= path.throughput <= interval.high


def test_where_counts_are_the_noise_it_adds_plain_replications():
    result = qcalsim.simulate(equal_links(1, 0.1, 0.01, 0.001))
    assert (result.verdict, result.lattice) == ("agrees", None)
    assert 500 < result.replication_count < 3000


def test_it_gives_up_at_once_where_that_is_hopeless():
    calls = []
    result = qcalsim.simulate(equal_links(1, 0.1, 0.01, 1e-6), progress=lambda *x: calls.append(x))
    (note,) = result.notes
    assert (result.verdict, calls[-1]) == ("inconclusive", (100, 100))
    assert note.startswith("Gave up") and "budget of 10,000,000 events" in note


def test_max_replications_bounds_it():
    result = qcalsim.simulate(FOUR | {"max_replications": 200})
    assert result.replication_count <= 200 and "max_replications" in result.notes[-1]
    assert not result.warnings


def test_it_is_saved_replayed_and_stepped(four, tmp_path):
    qcalsim.save(four, tmp_path / "run")
    assert qcalsim.read_run(tmp_path / "run").lattice == four.lattice
    what_if = qcalsim.replay(tmp_path / "run", {"link.calibration_time": 1.9})
    gain = what_if.rows[0]
    exact = what_if.what_if.plan.throughput - four.plan.throughput
    assert what_if.identical and 0 < gain["ci_low"] < exact < gain["ci_high"]
    stepped = qcalsim.Simulation(four.plan, 40, lattice=four.lattice).finish()
    assert stepped.ledger.paths[0].pairs == four.replications["pairs"][40]
    assert qcalsim.report(tmp_path / "run").is_file()


def test_a_sweep_settles_each_point_however_the_work_is_cut(monkeypatch):
    monkeypatch.setattr(jobs, "TIME_SLICE", 0.05)
    (row,) = qcalsim.sweep(FOUR, over={"description": ["the same"]}, workers=1).rows
    four = qcalsim.simulate(FOUR | {"seed": row["point_seed"]})
    assert (row["replications"], row["measured"]) == (310, four.total["measured"])


def test_runs_that_were_settled_in_different_ways_are_compared_unpaired():
    comparison = qcalsim.compare(FOUR, ["gro", "spc"])
    gro, spc = comparison.rows
    assert spc["difference_low"] < spc["predicted"] - gro["predicted"] < spc["difference_high"]
    assert spc["difference"] == pytest.approx(spc["measured"] - gro["measured"])
    assert "not paired" in comparison.notes[0]
