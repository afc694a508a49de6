"""Every allocator on drift that is not exponential, against brute force and known answers."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qcalsim
from qcalsim.planning.allocators import curved_qlo as curved
from tests.helpers import chain, networks

FLOORS = st.sampled_from([0.0, 0.25, 0.6, 0.9, 0.95])


@st.composite
def tables(draw):
    steps = draw(st.lists(st.floats(0.1, 15), min_size=1, max_size=5))
    falls = [draw(st.sampled_from([0, 0.01]) | st.floats(0.001, 0.15)) for _ in steps]
    return {
        "model": "table",
        "times": list(itertools.accumulate(steps, initial=0)),
        "fidelities": [0.97 - fall for fall in itertools.accumulate(falls, initial=0)],
    }


def model(name, **keys):
    return st.fixed_dictionaries({"model": st.just(name), "floor": FLOORS, **keys})


DRIFTS = st.one_of(
    tables(),
    model("stretched", time=st.floats(2, 80), shape=st.floats(0.4, 6)),
    model(
        "double-exponential",
        time1=st.floats(0.3, 5),
        time2=st.floats(20, 500),
        weight=st.floats(0, 1),
    ),
    model("exponential", rate=st.floats(0.003, 0.3)),
)


def fidelity(link, age):
    """The documented formulas, written out again."""
    drift, best = link["drift"], link["fidelity"]
    if drift["model"] == "table":
        return np.interp(age, drift["times"], drift["fidelities"]).clip(0.25, best)
    if drift["model"] == "stretched":
        share = np.exp(-((age / drift["time"]) ** drift["shape"]))
    elif drift["model"] == "exponential":
        share = np.exp(-drift["rate"] * age)
    else:
        weight = drift["weight"]
        share = weight * np.exp(-age / drift["time1"]) + (1 - weight) * np.exp(
            -age / drift["time2"]
        )
    floor = drift.get("floor", 0.25)
    return (floor + (best - floor) * share).clip(0.25, best)


def brute_force(links, threshold):
    """Every pair of ages for two links, with the longest age that the third can then have."""
    options = []
    for link, points in zip(links, (500, 500, 20_000), strict=True):
        limit = max(link["min_fidelity"] or 0, threshold)
        wide = np.geomspace(1e-8, 1e4, 20_000)
        top = wide[fidelity(link, wide) >= limit].max()
        corners = link["drift"].get("times", [])[1:]
        ages = np.union1d(np.geomspace(1e-6 * top, top, points), [*corners, np.inf])
        ages = ages[fidelity(link, ages) >= limit]
        options.append(
            ((4 * fidelity(link, ages) - 1) / 3, 1 / (1 + link["calibration_time"] / ages))
        )
    (w0, up0), (w1, up1), (w2, up2) = options
    with np.errstate(divide="ignore", over="ignore"):
        allowed = np.searchsorted(-w2, -(4 * threshold - 1) / 3 / np.outer(w0, w1), "right")
    return (np.outer(up0, up1) * np.append(0, up2)[allowed]).max()


LINKS = st.fixed_dictionaries(
    {
        "fidelity": st.just(0.99),
        "min_fidelity": st.none() | st.floats(0.7, 0.96),
        "calibration_time": st.floats(0.1, 5),
        "drift": DRIFTS,
    }
)


@given(st.lists(LINKS, min_size=3, max_size=3), st.floats(0.55, 0.88), st.booleans())
def test_qlo_matches_brute_force_on_mixed_curves(links, threshold, twins):
    links = [{**links[0 if twins and i == 2 else i], "ends": [i, i + 1]} for i in range(3)]
    plan = qcalsim.allocate(chain(3, threshold, links=links), "qlo")
    found, best = plan.path_plans[0].availability, brute_force(links, threshold)
    ages = np.array([cycle.activation_time for cycle in plan.cycles])
    ends = [fidelity(link, age) for link, age in zip(links, ages, strict=True)]
    assert all(end >= (links[i]["min_fidelity"] or 0) - 1e-12 for i, end in enumerate(ends))
    werner = math.prod((4 * end - 1) / 3 for end in ends)
    assert (3 * werner + 1) / 4 >= threshold - 1e-12
    assert best * (1 - 1e-9) <= found <= best * 1.06
    assert plan.throughput <= plan.upper_bound <= plan.throughput * (1 + 1e-8)


@settings(max_examples=25)
@given(networks(DRIFTS))
def test_every_allocator_keeps_limits_and_order_on_mixed_curves(scenario):
    plans = {name: qcalsim.allocate(scenario, name) for name in ("min", "gro", "slsqp", "qlo")}
    totals = np.array([plan.throughput for plan in plans.values()])
    assert (np.diff(totals) >= -1e-9 * totals.max()).all()
    plans["qlo"] = qcalsim.allocate({**scenario, "schedule": {"mode": "spc"}})
    for plan in plans.values():
        assert plan.throughput <= plan.upper_bound * (1 + 1e-12)
        ends = [
            fidelity(link, np.float64(cycle.activation_time))
            for link, cycle in zip(scenario["links"], plan.cycles, strict=True)
        ]
        for link, end in zip(scenario["links"], ends, strict=True):
            assert end >= (link["min_fidelity"] or 0) - 1e-12
        for demand, path in zip(scenario["demands"], plan.path_plans, strict=True):
            hops = range(*sorted([demand["source"], demand["destination"]]))
            werner = math.prod((4 * ends[i] - 1) / 3 for i in hops)
            werner *= scenario["swap"]["two_qubit"] ** (len(hops) - 1)
            if path.status != "infeasible":
                assert (3 * werner + 1) / 4 >= (demand["min_fidelity"] or 0) - 1e-12


def times(plan):
    return [cycle.activation_time for cycle in plan.cycles]


def test_curves_that_are_exponential_in_disguise_give_the_closed_form():
    drifts = [
        {"model": "stretched", "time": 100, "shape": 1},
        {"model": "double-exponential", "time1": 20, "time2": 20, "weight": 0.3},
        {"rate": 0.002},
    ]
    plain = [{"rate": 0.01}, {"rate": 0.05}, {"rate": 0.002}]
    one, other = (
        qcalsim.allocate(
            chain(3, 0.8, links=[{"ends": [i, i + 1], "drift": d[i]} for i in range(3)])
        )
        for d in (drifts, plain)
    )
    assert one.throughput == pytest.approx(other.throughput, rel=1e-9)
    assert times(one) == pytest.approx(times(other), rel=1e-4)


@pytest.mark.parametrize("schedule", [{"allocator": "qlo"}, {"allocator": "gro"}, {"mode": "spc"}])
@pytest.mark.parametrize("shape", [0.5, 3])
def test_alike_stretched_links_share_the_budget_equally(schedule, shape):
    link = {"fidelity": 1, "drift": {"model": "stretched", "time": 50, "shape": shape}}
    found = times(qcalsim.allocate(chain(4, 0.85, link, schedule=schedule)))
    assert len(set(found)) == 1
    assert found[0] == pytest.approx(50 * (math.log(0.75 / 0.6) / 4) ** (1 / shape), rel=1e-9)


def test_of_alike_links_that_level_off_some_never_calibrate():
    # Each loses at most ln(0.75/0.72). The budget covers 4.5 of those, among six links.
    link = {"fidelity": 1, "calibration_time": 0.5, "drift": {"rate": 0.2, "floor": 0.97}}
    plan = qcalsim.allocate(chain(6, 0.25 + 0.75 * 0.96**4.5, link), "qlo")

    def availability(endless):
        werner = 0.96 ** ((4.5 - endless) / (6 - endless))
        age = -math.log((werner - 0.96) / 0.04) / 0.2
        return (age / (age + 0.5)) ** (6 - endless)

    best = max(range(5), key=availability)
    assert plan.path_plans[0].availability >= availability(best) * (1 - 1e-9)
    assert plan.upper_bound == pytest.approx(plan.throughput, rel=1e-8)


def test_a_cliff_is_worth_jumping_for_one_link_only():
    drift = {"model": "table", "times": [0, 1, 1000, 1001], "fidelities": [1, 0.94, 0.94, 0.25]}
    plan = qcalsim.allocate(chain(2, 0.25 + 0.75 * 0.92 * 0.96, {"fidelity": 1, "drift": drift}))
    assert sorted(times(plan)) == pytest.approx([0.5, 1000], rel=1e-6)


def test_a_flat_shoulder_serves_a_demand_with_no_budget():
    drift = {"model": "table", "times": [0, 7, 8], "fidelities": [1, 1, 0.5]}
    for schedule in ({"allocator": "gro"}, {"mode": "spc"}):
        plan = qcalsim.allocate(chain(2, 1.0, {"fidelity": 1, "drift": drift}, schedule=schedule))
        assert (times(plan), plan.feasible) == (pytest.approx([7, 7]), True)


def test_a_floor_under_a_quarter_is_cut_off_there():
    link = {"fidelity": 1, "drift": {"rate": 0.1, "floor": 0}}
    assert times(qcalsim.allocate(chain(1, 0.26, link))) == pytest.approx([-10 * math.log(0.26)])
    free = qcalsim.allocate(chain(2, None, link))
    assert (times(free), free.path_plans[0].worst_fidelity) == ([math.inf] * 2, 0.25)


def staircases(n):
    """Links that each offer one cliff, of unlike heights: a knapsack problem."""
    links = []
    for i in range(n):
        low = 0.99 - 0.003 * math.sqrt(i)
        drift = {"model": "table", "times": [0, 1, 50, 51], "fidelities": [1, low, low, 0.25]}
        links.append({"ends": [i, i + 1], "fidelity": 1, "drift": drift})
    return chain(n, 0.93, links=links)


def test_a_search_cut_short_says_so_and_its_bound_still_holds(monkeypatch):
    whole = qcalsim.allocate(staircases(6), "qlo")
    assert not whole.notes
    monkeypatch.setattr(curved, "MOST_STEPS", 1)
    short = qcalsim.allocate(staircases(6), "qlo")
    assert short.feasible
    assert short.throughput < whole.throughput < short.upper_bound
    assert "too many local optima" in short.notes[0]


def test_local_search_says_when_a_curve_levels_off():
    demands = [
        {"source": 0, "destination": 2, "min_fidelity": 0.9},
        {"source": 1, "destination": 3, "min_fidelity": 0.92},
    ]
    for drift, warned in (
        ({"rate": 0.1, "floor": 0.95}, True),
        ({"model": "stretched", "time": 30, "shape": 3}, False),
        ({"model": "stretched", "time": 300, "shape": 0.5}, False),
    ):
        plan = qcalsim.allocate(chain(3, link={"drift": drift}, demands=demands), "slsqp")
        assert any("levels off" in note for note in plan.notes) == warned


def test_a_plan_that_outlasts_its_table_says_so():
    link = {"drift": {"model": "table", "times": [0, 10], "fidelities": [0.99, 0.9]}}
    assert not qcalsim.allocate(chain(1, 0.95, link)).notes
    endless = qcalsim.allocate(chain(1, 0.85, link))
    assert times(endless) == [math.inf]
    assert "past the end of its drift table, at 10 s" in endless.notes[0]


def test_the_bound_allows_for_instant_calibration():
    links = [{"ends": [0, 1], "calibration_time": 0}]
    scenario = chain(2, 0.9, links=links)
    age = math.log(0.74**2 / 0.75 / 0.65) / 0.01
    assert qcalsim.allocate(scenario).upper_bound == pytest.approx(100 * age / (age + 1), rel=1e-12)


@pytest.mark.parametrize("allocator", ["slsqp", "num"])
def test_a_shared_link_among_mixed_curves_matches_brute_force(allocator):
    drifts = [
        {"model": "double-exponential", "time1": 30, "time2": 400, "weight": 0.2},
        {"model": "stretched", "time": 40, "shape": 2},
        {"model": "table", "times": [0, 5, 20, 60], "fidelities": [0.99, 0.98, 0.9, 0.4]},
    ]
    links = [{"ends": [i, i + 1], "fidelity": 0.99, "drift": drifts[i]} for i in range(3)]
    needs = {0: 0.95, 2: 0.85}
    demands = [
        {"source": i // 2, "destination": i // 2 + 2, "min_fidelity": needs[i]} for i in needs
    ]
    # Given the shared link's age, each other link takes the longest that its path allows.
    ages = np.geomspace(0.1, 100, 200_000)
    werner, up = [(4 * fidelity(link, ages) - 1) / 3 for link in links], ages / (ages + 1)
    allowed = [np.searchsorted(-werner[i], (1 - 4 * f) / 3 / werner[1]) for i, f in needs.items()]
    best = 100 * (up * np.append(0, up)[np.array(allowed)]).sum(axis=0).max()
    scenario = chain(3, links=links, demands=demands)
    plan = qcalsim.allocate(scenario, allocator)
    assert plan.feasible
    assert plan.throughput == pytest.approx(best, rel=1e-5)
    assert qcalsim.allocate(scenario, "gro").throughput < 0.9999 * best <= plan.upper_bound
