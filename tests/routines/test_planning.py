"""Allocators divide a path's budget among links and routines, and a routine is not a link."""

import math
from itertools import pairwise

import pytest

import qcalsim
from tests.routines.test_timetables import random_network

MAINTENANCE = [
    {"name": "cleaning", "node": "B", "calibration_time": 2, "activation_time": 90},
    {"name": "lock", "calibration_time": 0.5, "activation_time": 40, "drift": {"rate": 2e-4}},
]


def equal_shares(problem):
    times = [link.max_activation for link in problem.links]
    for path in problem.paths:
        for i in path.links:
            times[i] = min(times[i], problem.links[i].curve.age_at(path.budget / len(path.links)))
    return times


def equal_shares_by_ends(problem):
    times = equal_shares(problem)
    return {problem.links[i].ends: times[i] for path in problem.paths for i in path.links}


def worst_fidelity(scenario, plan, route):
    """With all on the route at its oldest, from the scenario's rates and the plan's times."""
    hops = [{a, b} for a, b in pairwise(route)]
    werner = 1.0
    for link in scenario["links"]:
        if set(link["ends"]) in hops:
            (row,) = [row for row in plan.link_rows if set(row["ends"]) == set(link["ends"])]
            loss = link["drift"]["rate"] * row["activation_time"] if "drift" in link else 0
            werner *= (4 * link["fidelity"] - 1) / 3 * math.exp(-loss)
    rates = {entry["name"]: entry.get("drift", {}).get("rate", 0) for entry in scenario["routines"]}
    for row in plan.routine_rows:
        if row["node"] in route or set(row["link"] or ()) in hops:
            werner *= math.exp(-rates[row["name"]] * row["activation_time"])
    return (1 + 3 * werner) / 4


@pytest.mark.parametrize("fixed", [[], MAINTENANCE], ids=["planned", "with fixed periods"])
@pytest.mark.parametrize(
    "allocator", ["qlo", "min", "gro", "num", "slsqp", equal_shares, equal_shares_by_ends]
)
def test_every_allocator_keeps_every_threshold(allocator, fixed):
    for seed in range(2):
        scenario = random_network(seed) | {"duration": 300, "replications": 1}
        scenario["routines"] += fixed
        if allocator == "qlo":  # it plans each path as if it were alone
            del scenario["demands"][1:]
        plan = qcalsim.allocate(scenario, allocator)
        rows = qcalsim.simulate(plan).to_dict()["paths"]
        spare = [worst_fidelity(scenario, plan, x["route"]) - x["min_fidelity"] for x in rows]
        assert min(spare) > -1e-9
        if allocator in ("qlo", "gro", "num"):
            assert min(spare) < 1e-4
        assert [row["below_threshold"] for row in rows] == [0] * len(rows)
        for entry in fixed:
            times = {x["activation_time"] for x in plan.routine_rows if x["name"] == entry["name"]}
            assert times == {entry["activation_time"]}


def two_links(routines=None, **keys):
    return {
        "duration": 20,
        "replications": 1,
        "warm_up": 0,
        "attempt_rate": 1000,
        "links": [{"ends": ends} for ends in (["A", "B"], ["B", "C"])],
        "link": {"fidelity": 1, "success": 1},
        "demands": [{"source": "A", "destination": "C"}],
        **({"routines": routines} if routines else {}),
        **keys,
    }


TIMING = {"name": "timing", "calibration_time": 1, "activation_time": 9, "offset": 0}


@pytest.mark.parametrize(
    ("kind", "memories"), [("coincident", None), ("swap-asap", 1), ("nested", 2)]
)
@pytest.mark.parametrize(
    ("place", "times"), [({"node": "B"}, 1), ({"node": "A"}, 1), ({}, 2), ({"link": ["B", "C"]}, 1)]
)
def test_a_routine_counts_once_for_each_of_its_places_on_a_path(kind, memories, place, times):
    scenario = two_links([TIMING | place | {"drift": {"rate": 0.01}}], protocol={"kind": kind})
    scenario["link"]["memories"] = memories
    (row,) = qcalsim.simulate(scenario).to_dict()["paths"]
    fall = times * 0.01 * 9
    assert row["mean_fidelity"] == pytest.approx(0.25 - 0.75 * math.expm1(-fall) / fall, abs=1e-4)
    worst = qcalsim.allocate(scenario).path_plans[0].worst_fidelity
    assert worst == pytest.approx(0.25 + 0.75 * math.exp(-fall), abs=1e-4)


@pytest.mark.parametrize("sharing", ["independent", "round-robin"])
def test_a_routine_adds_no_swap_and_no_turn(sharing):
    """A–B and B–D meet only in B's routine, and A–C shares a link with A–B."""
    keys = {
        "links": [{"ends": list(ends)} for ends in ("AB", "BC", "BD")],
        "demands": [{"source": a, "destination": b} for a, b in ("AC", "AB", "BD")],
        "swap": {"success": 0.5, "two_qubit": 0.97},
        "schedule": {"sharing": sharing},
        "attempt_rate": 10**6,
    }
    routines = [TIMING | {"node": "B"}, TIMING | {"name": "phase", "offset": 5}]
    plain, stopped = (
        qcalsim.simulate(two_links(each, **keys)).to_dict()["paths"] for each in (None, routines)
    )
    for before, after in zip(plain, stopped, strict=True):
        assert after["measured"] == pytest.approx(0.8 * before["measured"], rel=5e-3)
        assert after["mean_fidelity"] == pytest.approx(before["mean_fidelity"], abs=1e-12)
    for before, after in zip(
        *(qcalsim.allocate(two_links(each, **keys)).path_plans for each in (None, routines)),
        strict=True,
    ):
        assert (after.rate, after.best_fidelity) == pytest.approx(
            (before.rate, before.best_fidelity)
        )
