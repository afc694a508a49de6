"""Requests that come and go, and paths that take turns."""

import math
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import qcalsim
from qcalsim.planning.allocators.rules import gro, minimum
from qcalsim.planning.incremental import Incremental
from qcalsim.planning.problem import Path, Problem
from qcalsim.planning.replanning import Replanner
from qcalsim.planning.sharing import take_turns
from qcalsim.protocols.engines import window as window_engine
from qcalsim.simulation import quota
from tests.helpers import chain, fixed, networks
from tests.simulation.scripts import both_engines, event, ring, run, states, up

LEVEL = 1e-3
ROUND_ROBIN = {"sharing": "round-robin"}


def demand(source=0, destination=1, **keys):
    return {"source": source, "destination": destination, **keys}


def allowing(seconds):
    """The threshold at which one link of ``chain`` may stay active for so long."""
    return 0.25 + 0.74 * math.exp(-0.01 * seconds)


def story(result, row=0):
    keys = ["outcome", "pairs", "waiting_time", "completion_time"]
    return tuple(None if x != x else x for x in result.requests.iloc[row][keys])


@both_engines
@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"start": 1, "stop": 6}, ("completed", 400, 0, 5)),
        ({"start": 3.5, "pairs": 50}, ("completed", 50, 0.5, 0.99)),
        ({"start": 2, "pairs": 100}, ("completed", 100, 0, 0.99)),
        ({"start": 2, "pairs": 101}, ("completed", 101, 0, 2)),
        ({"start": 2, "pairs": 101, "stop": 4}, ("expired", 100, 0, None)),
        ({"start": 3, "stop": 4}, ("expired", 0, None, None)),
        ({"start": 8, "stop": 10}, ("completed", 200, 0, 2)),
        ({"pairs": 10**12}, ("unfinished", 800, 0, None)),
        ({"start": 1, "min_fidelity": 0.999}, ("infeasible", 0, None, None)),
    ],
)
def test_one_request(engine, keys, expected):
    # The link is active in [0, 3), [4, 7) and [8, 10), with an attempt every 10 ms.
    result = run(fixed(1, offsets=[0], duration=10, demands=[demand(**keys)], engine=engine))
    assert story(result) == expected
    row = result.to_dict()["paths"][0]
    assert (row["outcome"], row["pairs"], row["waiting_time"], row["completion_time"]) == expected


@both_engines
@pytest.mark.parametrize(
    ("strict", "changes"),
    [
        pytest.param({"start": 1}, [0, 2, 3, 5, 6, 8, 9], id="the link keeps its age"),
        pytest.param({"start": 4}, [0, 4, 5, 7, 8], id="past its new limit"),
        pytest.param({"start": 6.5}, [0, 6, 7, 9], id="during a calibration"),
        pytest.param({"start": 1, "stop": 2}, [0, 6, 7], id="leaving as one falls due"),
        pytest.param({"start": 1, "stop": 2.5}, [0, 2, 3, 9], id="leaving during one"),
        pytest.param({"start": 1, "pairs": 150}, [0, 2, 3, 9], id="leaving with its pairs"),
    ],
)
def test_each_change_brings_a_new_plan(engine, strict, changes):
    demands = [
        demand(min_fidelity=allowing(6 + 1e-10)),
        demand(min_fidelity=allowing(2 + 1e-10), **strict),
    ]
    result = run(chain(1, link={"offset": 0}, duration=10, demands=demands, engine=engine))
    assert [time for time, _ in states(result)] == changes
    assert result.total["below_threshold"] == 0


@both_engines
def test_a_request_takes_its_count_to_another_route(engine, monkeypatch):
    monkeypatch.setattr(quota, "MOST_AHEAD", 64)
    cut = event(2, "outage", link=["a", "b"], reroute=True)
    result = run(ring({"pairs": 500}, events=[cut], engine=engine))
    assert story(result) == ("completed", 500, 0, 4.99)
    assert result.requests["reroutes"][0] == 1
    assert list(result.pairs["time"]) == [k / 100 for k in range(500)]


@pytest.mark.parametrize(
    "schedule",
    [{"allocator": name} for name in ("ref", "min", "num", "slsqp")]
    + [{"allocator": "num", "routes": 2}, {"mode": "aligned", "routes": 2}],
)
def test_every_method_plans_again(schedule):
    cut = event(2, "outage", link=["a", "b"], duration=3, reroute=True)
    link = {"drift": {"rate": 0.05}, "calibration_time": 0.2, "min_fidelity": 0.96}
    wanted = {"start": 3, "stop": 9, "min_fidelity": 0.92}
    result = run(ring(wanted, link=link, events=[cut], schedule=schedule))
    assert [len(route) for route in result.epochs["route"]] == [3, 2]
    assert (result.requests["reroutes"][0], result.total["below_threshold"]) == (2, 0)
    assert result.overlap_verdict != "disagrees"


def test_your_own_allocator_is_asked_at_each_change():
    scenario = chain(1, link={"offset": 0}, duration=10, demands=[demand(), demand(start=5)])
    result = run(scenario, allocator=lambda problem: [4 / len(problem.paths)])
    assert [time for time, _ in states(result)] == [0, 4, 5, 7, 8]


@pytest.mark.parametrize(("engine", "replications"), [("window", 300), ("attempt", 150)])
def test_completion_time_is_negative_binomial(engine, replications):
    keys = {"link": {"success": 0.5}, "swap": {"success": 0.8}, "schedule": {"mode": "none"}}
    scenario = chain(2, demands=[demand(0, 2, pairs=5)], duration=1.5, engine=engine, **keys)
    times = qcalsim.simulate(scenario | {"replications": replications}).requests["completion_time"]
    failures, random = (100 * times).round() - 4, np.random.default_rng(1)
    for chance, fits in ((0.2, True), (0.25, False)):
        law = stats.nbinom(5, chance)
        uniform = law.cdf(failures) - random.random(replications) * law.pmf(failures)
        assert (stats.kstest(uniform, "uniform").pvalue > LEVEL) == fits


def test_random_arrivals_are_poisson_and_survive_a_change_of_schedule():
    keys = {"arrival_rate": 3, "holding_time": 0.5, "nodes": [0, 1, 2], "min_fidelity": 0.95}
    scenario = chain(3, demands=[], requests=keys, duration=150, replications=1)
    result = qcalsim.simulate(scenario)
    requests = result.requests
    assert list(result.paths["source"] + result.paths["destination"]) == ["01", "02", "12"]
    gaps, stays = np.diff(requests["arrival"]), (requests["end"] - requests["arrival"]).dropna()
    for sample, mean in ((gaps, 1 / 3), (stays, 0.5)):
        assert stats.kstest(sample, stats.expon(scale=mean).cdf).pvalue > LEVEL
        assert stats.kstest(sample, stats.expon(scale=1.5 * mean).cdf).pvalue < LEVEL
    assert requests["pairs"].sum() == result.total["pairs"]

    other = qcalsim.simulate(scenario | {"schedule": {"mode": "spc"}, "duration": 20}).requests
    same = ["path", "number", "arrival"]
    assert other[same].equals(requests[same].iloc[: len(other)])


@both_engines
def test_round_robin_uses_no_pair_twice(engine):
    demands = [demand(0, 1), demand(1, 2), demand(0, 2, start=2, stop=6), demand(2, 3)]
    schedule = ROUND_ROBIN | {"mode": "none"}
    result = run(chain(3, demands=demands, duration=10, schedule=schedule, engine=engine))
    assert list(result.paths["pairs"]) == [800, 800, 200, 1000]
    assert list(result.paths["sharing_cost"]) == [0.2, 0.2, 0.5, 0]
    assert result.total["sharing_cost"] == 600 / 3400
    assert list(result.paths["predicted"]) == [80, 80, 20, 100]
    for sharers in ([0, 2], [1, 2]):
        assert not result.pairs["time"][result.pairs["path"].isin(sharers)].duplicated().any()


def test_round_robin_when_pairs_are_counted_in_pieces(monkeypatch):
    demands = [demand(0, 1, min_fidelity=0.98), demand(0, 2), demand(0, 2), demand(1, 2)]
    schedule = ROUND_ROBIN | {"allocator": "fixed"}
    scenario = fixed(offsets=[0, 2], demands=demands, schedule=schedule, replications=1)
    reference = qcalsim.simulate(scenario | {"engine": "attempt"}).paths
    monkeypatch.setattr(window_engine, "FEW", -(10**9))
    for counted in (qcalsim.simulate(scenario).paths, run(scenario).paths):
        for key in ("pairs", "below_threshold", "lowest_fidelity", "mean_gap", "mean_fidelity"):
            assert list(counted[key]) == pytest.approx(list(reference[key]), rel=1e-5)


def test_the_plan_says_what_round_robin_costs():
    plan = qcalsim.allocate(chain(1, 0.9, demands=[demand()] * 2, schedule=ROUND_ROBIN))
    assert plan.throughput == 100
    assert "costs 50.0%" in plan.notes[-1]


@given(st.lists(st.sets(st.integers(0, 6), min_size=1, max_size=3).map(sorted), max_size=8))
def test_turns_never_clash_and_leave_no_path_out(paths):
    turns = take_turns(paths)
    for attempt in range(30):
        owners = [p for p, t in zip(paths, turns, strict=True) if attempt % t.period in t.slots]
        used = Counter(link for path in owners for link in path)
        assert set(used.values()) <= {1}
        assert all(any(link in used for link in path) for path in paths)
    for own in turns:
        attempts = [own.attempt(i) for i in range(20)]
        assert all(a < b for a, b in pairwise(attempts))
        assert list(own.all_attempts(np.arange(20))) == attempts
        assert list(own.all_before(np.array(attempts))) == list(map(own.before, attempts))
        assert list(map(own.before, attempts)) == list(range(20))


def test_many_requests_are_planned_as_they_come():
    demands = [demand(0, 1 + i % 2, start=i / 4, stop=i / 4 + 0.1) for i in range(250)]
    result = qcalsim.simulate(chain(demands=demands, duration=70, replications=1), timeline=True)
    assert list(result.paths["pairs"]) == [10] * 250
    assert up(result, 200) == [(50, 50.1)]
    assert result.epochs is None
    assert "changes too often" in result.path_rows[0]["note"]


def test_workers_change_nothing():
    keys = {"arrival_rate": 0.5, "pairs": 30, "min_fidelity": 0.95}
    scenario = chain(requests=keys, random_drift={}, events=[event(3, "outage", duration=2)])
    one, two = (qcalsim.simulate(scenario, workers=workers) for workers in (1, 2))
    assert one.to_dict() == two.to_dict() == qcalsim.simulate(one.scenario.to_dict()).to_dict()


@given(networks(), st.lists(st.sets(st.integers(0, 3)), max_size=6), st.booleans())
def test_incremental_plans_are_the_allocators_own(scenario, steps, spends):
    system = qcalsim.allocate(scenario).system
    planner, quick = Replanner(system), Incremental(system, spends)
    routed = [planner.route(i, each) for i, each in enumerate(system.scenario.demands)]
    for present in steps:
        paths = tuple(p for p in routed if isinstance(p, Path) and p.index in present)
        before, touched = quick.activation.copy(), quick.update(paths)
        assert quick.activation == (gro if spends else minimum)(Problem(system, paths))
        assert all(i in touched for i, time in enumerate(before) if time != quick.activation[i])


def test_time_with_no_request_is_not_time_with_every_path_down():
    rare = {"source": 0, "destination": 1, "arrival_rate": 0.005, "holding_time": 20}
    result = qcalsim.simulate(fixed(1, 1, 1, demands=[rare], duration=100, replications=40))
    assert 0 in result.samples.wanted
    assert result.total["all_down"] == pytest.approx(
        1 - result.path_rows[0]["availability"], abs=0.01
    )
