import csv
import math

import numpy as np
import pytest
from hypothesis import given

import qcalsim
from tests.helpers import SHARED, chain, fixed, needs_shared, networks

SPC = {"schedule.mode": "spc"}


@pytest.mark.parametrize("allocator", ["qlo", "min", "gro", "slsqp", "num"])
def test_two_links_at_0_8_end_at_0_8923(allocator):
    for cycle in qcalsim.allocate("two-link", allocator).cycles:
        assert 0.25 + 0.74 * math.exp(-0.6 * cycle.activation_time) == pytest.approx(
            0.8923, abs=5e-5
        )


@needs_shared
def test_reference_cases():
    folder = SHARED / "cases" / "optimiser"
    rows = list(csv.DictReader((folder / "expected.csv").read_text().splitlines()))
    assert len(rows) == 9
    for row in rows:
        scenario = qcalsim.load(folder / row["scenario"])
        found = {
            name: qcalsim.allocate(scenario, name).throughput for name in ("qlo", "min", "gro")
        }
        spc = qcalsim.allocate(qcalsim.load(scenario, SPC))
        found |= {"spc": spc.throughput, "ceiling": spc.upper_bound}
        assert found == pytest.approx({name: float(row[name]) for name in found}, rel=1e-6)
    small = qcalsim.allocate(folder / rows[0]["scenario"], "slsqp")
    assert small.throughput == pytest.approx(float(rows[0]["slsqp"]), rel=1e-5)


def test_water_filling_counts_fixed_links_once():
    # Caps of 1 s and 3.5 s bind at successive levels of a 13 s budget, leaving 4.25 s each.
    def floor(age):
        return 0.25 + 0.75 * math.exp(-0.01 * age)

    links = [{"ends": [i, i + 1], "min_fidelity": floor(age)} for i, age in enumerate([1, 3.5])]
    plan = qcalsim.allocate(chain(4, floor(13), {"fidelity": 1}, links=links), "qlo")
    assert list(plan.links["activation_time"]) == pytest.approx([1, 3.5, 4.25, 4.25])


@pytest.mark.parametrize("floor", [None, 0.97])
def test_qlo_with_unlike_links_matches_brute_force(floor):
    rates, pauses = np.array([0.01, 0.05, 0.002]), np.array([1, 0.3, 4])
    links = [
        {"ends": [i, i + 1], "drift": {"rate": rates[i]}, "calibration_time": pauses[i]}
        for i in range(3)
    ]
    links[1]["min_fidelity"] = floor
    plan = qcalsim.allocate(chain(3, 0.85, {"fidelity": 1}, links=links), "qlo")
    budget, cap = math.log(0.75 / 0.6), math.log(0.75 / (floor - 0.25)) if floor else 0.2
    one, two = np.meshgrid(np.linspace(1e-4, budget, 900), np.linspace(1e-4, cap, 900))
    ages = np.stack([one, two, np.maximum(budget - one - two, 0)], axis=-1) / rates
    best = (ages / (ages + pauses)).prod(axis=-1).max()
    assert best - 1e-12 <= plan.path_plans[0].availability <= best * (1 + 1e-5)


def test_gro_spends_what_min_leaves():
    demands = [
        {"source": 0, "destination": 1, "min_fidelity": 0.25 + 0.75 * math.exp(-0.02)},
        {"source": 0, "destination": 2, "min_fidelity": 0.25 + 0.75 * math.exp(-0.10)},
    ]
    scenario = chain(2, link={"fidelity": 1}, demands=demands)
    times = {
        n: list(qcalsim.allocate(scenario, n).links["activation_time"]) for n in ("min", "gro")
    }
    assert times == {"min": pytest.approx([2, 5]), "gro": pytest.approx([2, 8])}
    bound = qcalsim.allocate(scenario, "qlo")
    assert not bound.runnable
    assert list(bound.links["activation_time"]) == pytest.approx([2, 5, 5])


def assert_within_limits(plan, scenario):
    """Recomputes every fidelity from the scenario's own numbers."""
    werner = {}
    for link, cycle in zip(scenario["links"], plan.cycles, strict=True):
        age = min(cycle.activation_time, 1e12)
        fidelity = 0.25 + (link["fidelity"] - 0.25) * math.exp(-link["drift"]["rate"] * age)
        assert fidelity >= (link["min_fidelity"] or 0) - 1e-12
        werner[link["ends"][0]] = (4 * fidelity - 1) / 3
    for demand, path in zip(scenario["demands"], plan.path_plans, strict=True):
        hops = range(*sorted([demand["source"], demand["destination"]]))
        product = math.prod(werner[i] for i in hops) * scenario["swap"]["two_qubit"] ** (
            len(hops) - 1
        )
        if path.status != "infeasible":
            assert (3 * product + 1) / 4 >= (demand["min_fidelity"] or 0) - 1e-12


@given(networks())
def test_feasible_plans_keep_every_limit_and_their_order(scenario):
    names = ["min", "gro", "slsqp", "num", "qlo", "ref"]
    plans = {name: qcalsim.allocate(scenario, name) for name in names}
    plans["spc"] = qcalsim.allocate(qcalsim.load(scenario, SPC))
    for name in ("min", "gro", "slsqp", "num", "spc"):
        assert plans[name].feasible
        assert plans[name].throughput <= plans[name].upper_bound * (1 + 1e-9)
        assert_within_limits(plans[name], scenario)
    for order in (["min", "gro", "slsqp", "qlo", "ref"], ["gro", "num", "qlo"]):
        totals = np.array([plans[name].throughput for name in order])
        assert (np.diff(totals) >= -1e-9 * totals.max()).all()


def test_hopeless_demands_are_explained_and_harm_nobody():
    alone = chain(3, 0.9, nodes=[{"name": "island"}])
    hopeless = [
        {"source": 0, "destination": 2, "min_fidelity": 0.99},
        {"source": 0, "destination": "island"},
    ]
    crowd = {**alone, "demands": hopeless + alone["demands"]}
    impossible, unreachable, served = qcalsim.simulate(crowd).path_rows
    assert (impossible["status"], impossible["pairs"]) == ("infeasible", 0)
    assert "at best 0.980133" in impossible["reason"]
    assert (unreachable["status"], unreachable["verdict"]) == ("unreachable", None)
    assert served == qcalsim.simulate(alone).path_rows[0]


def test_plans_that_break_limits_say_so():
    ref = qcalsim.allocate(chain(2, 0.9, {"min_fidelity": 0.9}), "ref")
    assert (ref.path_plans[0].status, ref.feasible, ref.score) == ("below-threshold", False, 0)
    assert ref.throughput > 0
    worn = qcalsim.allocate(fixed(1, active=50, link={"min_fidelity": 0.9}))
    assert not worn.feasible
    assert "below the link floor" in worn.notes[0]


def test_none_and_spc():
    never = qcalsim.allocate(chain(2, 0.9, schedule={"mode": "none"})).to_dict()
    assert (never["throughput"], never["links"][0]["activation_time"]) == (100, None)
    assert never["paths"][0]["status"] == "below-threshold"
    slow = [{"ends": [0, 1], "calibration_time": 2}]
    assert qcalsim.allocate(qcalsim.load(fixed(2, links=slow), SPC)).throughput == 60


def test_own_allocator():
    def five_seconds(problem):
        return [5] * len(problem.links)

    plan = qcalsim.allocate(chain(2, 0.95), five_seconds)
    assert (plan.allocator, plan.feasible) == ("five_seconds", False)
    assert plan.throughput == pytest.approx(100 * (5 / 6) ** 2)
    assert qcalsim.allocate(chain(2), lambda _: {("1", "0"): 3}).throughput == 75


@pytest.mark.parametrize("answer", [[1], [1, math.nan], [1, -1], None, {("0", "9"): 1}])
def test_own_allocator_with_a_bad_answer(answer):
    with pytest.raises(qcalsim.InputError, match="the allocator"):
        qcalsim.allocate(chain(2), lambda _: answer)


def test_routes_by_hops_or_length_with_fixed_ties():
    lengths = {"ab": 1, "bd": 1, "ac": 1, "cd": 1, "ad": 5}
    links = [{"ends": list(ends), "length": km} for ends, km in lengths.items()]
    for listed in (links, links[::-1]):
        scenario = {"links": listed, "demands": [{"source": "a", "destination": "d"}]}
        for routing, route in (("hops", "ad"), ("length", "abd")):
            plan = qcalsim.allocate({**scenario, "schedule": {"routing": routing}})
            assert plan.path_plans[0].route == tuple(route)


def test_a_demand_over_a_dead_link_harms_no_other():
    useful = {"source": 1, "destination": 2, "min_fidelity": 0.8}
    scenario = chain(links=[{"ends": [0, 1], "success": 0}], demands=[useful])
    hopeless = {"source": 0, "destination": 2, "min_fidelity": 0.97}
    plan = qcalsim.allocate(scenario | {"demands": [hopeless, useful]})
    assert plan.path_plans[0].status == "infeasible"
    assert plan.path_plans[0].reason == "link 0–1 never generates a pair"
    assert plan.throughput == qcalsim.allocate(scenario).throughput


def test_python_is_pointed_to_the_warnings():
    result = qcalsim.simulate(chain(schedule={"clock_error": 1}))
    assert "clock_error is not used" in result.warnings[0]
    assert "see .warnings" in repr(result) and "see .warnings" in repr(result.plan)


def test_a_job_that_one_link_makes_too_large_names_it():
    with pytest.raises(qcalsim.InputError, match="because link 0–1 calibrates every"):
        qcalsim.simulate(
            chain(2, 0.9, links=[{"ends": [0, 1], "calibration_time": 0}], duration=1e6)
        )


def test_a_slot_that_the_clock_rounds_down_does_not_take_spc_past_its_bound():
    link = {"calibration_time": 1.0000000004, "drift": {"rate": 0.1}}
    plan = qcalsim.allocate(chain(1, 0.9, link, schedule={"mode": "spc"}))
    assert plan.throughput <= plan.upper_bound == pytest.approx(plan.throughput, rel=1e-9)
