import csv
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qcalsim
from qcalsim.planning.allocators.num import solver
from qcalsim.planning.allocators.qlo import qlo_bound
from tests.helpers import ROOT, SHARED, chain, needs_shared, networks
from tests.planning.small_networks import any_drift, brute_force, problem_of, three_links


def rates(plan):
    return np.array([path.throughput for path in plan.path_plans])


def weights(scenario):
    return np.array([demand.get("weight", 1) for demand in scenario["demands"]])


def rivals(first=None, second=None, **schedule):
    """Two demands share link 1–2. The long one crosses links that are mostly down."""
    demands = [
        {"source": 0, "destination": 2, "min_fidelity": 0.95, **(first or {})},
        {"source": 1, "destination": 6, "min_fidelity": 0.945, **(second or {})},
    ]
    schedule = {"allocator": "num", **schedule}
    return chain(6, demands=demands, schedule=schedule)


@needs_shared
def test_reference_cases_are_matched_and_closely_bounded():
    folder, gaps = SHARED / "cases" / "optimiser", []
    for row in csv.DictReader((folder / "expected.csv").read_text().splitlines()):
        plan = qcalsim.allocate(folder / row["scenario"], "num")
        assert plan.feasible
        assert float(row["best_known"]) * (1 - 1e-5) <= plan.throughput <= plan.upper_bound
        assert plan.upper_bound <= float(row["qlo"])
        gaps.append(plan.upper_bound / plan.throughput - 1)
    assert len(gaps) == 9 and gaps[0] < 1e-3 and np.mean(gaps) < 0.05


@pytest.mark.parametrize("seed", range(1, 4))
def test_fresh_grids_match_slsqp(seed):
    small = qcalsim.grid_instance(8, seed=seed)
    plan, other = qcalsim.allocate(small, "num"), qcalsim.allocate(small, "slsqp")
    assert other.throughput * (1 - 1e-7) <= plan.throughput <= plan.upper_bound


def test_fresh_grids_are_closely_bounded_on_average():
    gaps = []
    for seed in range(1, 5):
        grid = qcalsim.grid_instance(25, seed=seed)
        plan, gro = qcalsim.allocate(grid, "num"), qcalsim.allocate(grid, "gro")
        assert plan.feasible
        assert gro.throughput < plan.throughput <= plan.upper_bound < gro.upper_bound
        gaps.append(plan.upper_bound / plan.throughput - 1)
    assert np.mean(gaps) < 0.05


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("seed", range(15))
def test_brute_force_beats_neither_the_plan_nor_the_bound(seed, curved):
    scenario = three_links(seed, curved)
    plan, every = qcalsim.allocate(scenario), brute_force(problem_of(scenario))
    assert plan.feasible
    assert weights(scenario) @ rates(plan) >= (weights(scenario) @ every).max() * (1 - 1e-3)
    assert every.sum(axis=0).max() <= plan.upper_bound * (1 + 1e-12)


def test_brute_force_does_beat_gro():
    scenarios = [three_links(seed, curved=True) for seed in range(5)]
    best = [brute_force(problem_of(each)).sum(axis=0).max() for each in scenarios]
    assert max(np.divide(best, [qcalsim.allocate(s, "gro").throughput for s in scenarios])) > 1.01


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_fair_plans_and_minimum_rates_match_brute_force(seed, curved):
    scenario = three_links(seed, curved, "fair")
    every, weight = brute_force(problem_of(scenario)), weights(scenario)
    fair = rates(qcalsim.allocate(scenario))
    assert weight @ np.log(fair) >= (weight @ np.log(every)).max() - 1e-3

    scenario["schedule"]["objective"] = "throughput"
    least = 0.98 * every[:, (weight @ np.log(every)).argmax()]
    for demand, rate in zip(scenario["demands"], least, strict=True):
        demand["min_rate"] = rate
    found, allowed = rates(qcalsim.allocate(scenario)), (least <= every.T).all(axis=1)
    assert (found >= least).all()
    assert weight @ found >= (weight @ every[:, allowed]).max() * (1 - 1e-3)


DRIFTS = st.integers(0, 99).map(lambda seed: any_drift(np.random.default_rng(seed)))


@given(networks() | networks(DRIFTS))
def test_plans_are_feasible_and_lie_between_gro_and_the_bounds(scenario):
    plan = qcalsim.allocate(scenario, "num")
    assert plan.feasible
    assert qcalsim.allocate(scenario, "gro").throughput <= plan.throughput * (1 + 1e-12)
    assert plan.throughput <= plan.upper_bound * (1 + 1e-12)
    assert plan.upper_bound <= qlo_bound(problem_of(scenario)) * (1 + 1e-12)


@pytest.mark.parametrize(
    "odd",
    [
        {"calibration_time": 0},
        {"calibration_time": 1e8},
        {"success": 0},
        {"success": 1e-200},
        {"drift": {"rate": 0}},
        {"drift": {"rate": 1e-14}},
        {"drift": {"rate": 1e5}},
        {"drift": {"rate": 1, "floor": 0.985}},
        {"drift": {"rate": 1, "floor": 0}},
        {"drift": {"model": "stretched", "time": 50, "shape": 3, "amplitude": 0.9}},
    ],
)
@pytest.mark.parametrize("objective", ["throughput", "fair"])
def test_extreme_links(odd, objective):
    for ends in ([1, 2], [3, 4]):
        scenario = {**rivals(objective=objective), "links": [{"ends": ends, **odd}]}
        plan, gro = qcalsim.allocate(scenario), qcalsim.allocate(scenario, "gro")
        assert plan.feasible
        assert max(plan.throughput, gro.throughput) <= plan.upper_bound * (1 + 1e-9)
        assert objective == "fair" or plan.throughput >= gro.throughput * (1 - 1e-12)


def test_a_starved_path_is_explained_and_can_be_simulated():
    plan = qcalsim.allocate(rivals())
    served, starved = plan.path_plans
    assert (served.status, starved.status) == ("ok", "starved")
    assert "alone" in starved.reason and 'objective = "fair"' in " ".join(plan.notes)
    assert 0 < min(cycle.activation_time for cycle in starved.cycles) < 1e-3
    paths = qcalsim.simulate({**rivals(), "replications": 10}).paths
    assert paths.pairs[0] > 0 and paths.pairs[1] == 0 and not paths.below_threshold.any()


@pytest.mark.parametrize(
    "remedy", [{"objective": "fair"}, {"second": {"weight": 1e5}}, {"second": {"min_rate": 0.001}}]
)
def test_each_remedy_serves_the_starved_path(remedy):
    plan = qcalsim.allocate(rivals(**remedy))
    assert plan.path_plans[1].status == "ok" and plan.path_plans[1].throughput >= 0.001
    assert plan.throughput < qcalsim.allocate(rivals()).throughput <= plan.upper_bound


def test_a_minimum_rate_is_met_and_no_more():
    plan = qcalsim.allocate(rivals(second={"min_rate": 0.001}))
    assert 0.001 <= plan.path_plans[1].throughput < 0.001 * 1.0001


def test_a_minimum_rate_allows_for_taking_turns():
    plan = qcalsim.allocate(rivals(second={"min_rate": 0.001}, sharing="round-robin"))
    assert 0.001 <= plan.path_plans[1].throughput < 0.001 * 1.0001
    assert plan.throughput <= plan.upper_bound < 0.51 * qcalsim.allocate(rivals()).upper_bound


def test_a_minimum_beyond_the_route_is_set_aside():
    plan = qcalsim.allocate(rivals(second={"min_rate": 50}))
    assert plan.path_plans[1].status == "starved" and "set aside" in plan.path_plans[1].reason
    assert rates(plan) == pytest.approx(rates(qcalsim.allocate(rivals())))


def test_clashing_minimums_are_cut_alike_and_others_are_kept():
    first, second = 0.999 * rates(qcalsim.allocate(rivals(), "qlo"))
    scenario = rivals({"min_rate": first}, {"min_rate": second})
    scenario["network"]["links"] = 7
    scenario["demands"].append({"source": 5, "destination": 7, "min_fidelity": 0.9, "min_rate": 1})
    plan = qcalsim.allocate(scenario)
    shares = rates(plan) / [first, second, 1]
    assert [path.status for path in plan.path_plans] == ["starved", "starved", "ok"]
    assert shares[0] == pytest.approx(shares[1], rel=5e-3) and 0.5 < shares[0] < 1 <= shares[2]
    assert plan.feasible and "cannot all be met" in " ".join(plan.notes)


def test_another_allocator_warns_that_it_ignores_the_keys():
    scenario = rivals({"weight": 2}, {"min_rate": 1}, objective="fair", routes=2)
    warnings = " ".join(qcalsim.allocate(scenario, "gro").system.warnings)
    assert all(key in warnings for key in ("weight", "min_rate", "objective", "routes"))
    (only,) = qcalsim.allocate(scenario).system.warnings
    assert "only one route" in only


def test_the_bound_waits_until_it_is_read_and_survives_pickling(monkeypatch):
    calls = []
    monkeypatch.setattr(solver, "upper_bound", lambda problem: calls.append(1) or math.inf)
    plan = pickle.loads(pickle.dumps(qcalsim.allocate(rivals())))
    assert not calls
    assert plan.upper_bound == plan.upper_bound == math.inf and len(calls) == 1


def test_the_same_scenario_gives_the_same_plan():
    scenario = qcalsim.grid_instance(20)
    assert len({str(qcalsim.allocate(scenario, "num").to_dict()) for _ in range(2)}) == 1


def test_numba_is_not_loaded_when_no_link_is_shared():
    job = f"import qcalsim, sys; qcalsim.allocate({chain(3, 0.9)}, 'num').upper_bound; "
    subprocess.run(
        [sys.executable, "-c", job + "assert 'numba' not in sys.modules"], check=True, cwd=ROOT
    )
