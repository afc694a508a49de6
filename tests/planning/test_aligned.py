import csv
import math
from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qcalsim
from qcalsim.theory.overlap import exact_overlap
from tests.helpers import SHARED, chain, fixed, needs_shared, networks

ALIGNED = {"mode": "aligned"}
CURVES = st.one_of(
    st.fixed_dictionaries({"rate": st.sampled_from([0, 0.002, 0.03])}),
    st.fixed_dictionaries({"rate": st.floats(0.002, 0.05), "floor": st.sampled_from([0.4, 0.95])}),
    st.fixed_dictionaries(
        {"model": st.just("stretched"), "time": st.floats(20, 200), "shape": st.floats(0.6, 3)}
    ),
)


def plan(scenario, mode="aligned", **schedule):
    return qcalsim.allocate({**scenario, "schedule": {"mode": mode, **schedule}})


def lasting(links, seconds, rate=0.01):
    """The threshold that lets ``links`` perfect links age together for ``seconds``."""
    return 0.25 + 0.75 * math.exp(-links * rate * seconds)


def star(runs, trunk=None, **keys):
    """A path of two own links and a shared trunk for each run."""
    links, demands = [{"ends": ["x", "y"], **(trunk or {})}], []
    for i, run in enumerate(runs):
        links += [{"ends": [f"a{i}", "x"]}, {"ends": ["y", f"b{i}"]}]
        demands += [{"source": f"a{i}", "destination": f"b{i}", "min_fidelity": lasting(3, run)}]
    link = {"calibration_time": 1, "drift": {"rate": 0.01}}
    return {"links": links, "demands": demands, "link": link, "attempt_rate": 100, **keys}


def periods(made):
    return {cycle.link.name: cycle.period for cycle in made.cycles}


def test_one_path_reaches_the_ceiling():
    made = plan(chain(3, lasting(3, 4), {"fidelity": 1}))
    assert made.throughput == pytest.approx(80)
    assert made.upper_bound == pytest.approx(80)
    assert {cycle.offset for cycle in made.cycles} == {0}


def test_paths_that_share_no_link_have_their_own_clocks():
    scenario = star([3, 7.3], trunk={"drift": {"rate": 0}})
    made = plan(scenario)
    assert made.throughput == pytest.approx(made.upper_bound)
    assert made.throughput > 1.04 * plan(scenario, "spc").throughput
    assert len({cycle.clock for cycle in made.cycles if cycle.repeats}) == 2
    assert periods(made)["x–y"] == math.inf


def test_a_ratio_of_two_to_three():
    # Periods of 4 s and 6 s, and 12 s on a trunk that hardly drifts, spend both budgets.
    scenario = star([3, 5], trunk={"drift": {"rate": 1e-6}})
    for demand, run in zip(scenario["demands"], (3, 5), strict=True):
        demand["min_fidelity"] = lasting(2, run)
    made = plan(scenario)
    assert periods(made)["a1–x"] / periods(made)["a0–x"] == pytest.approx(1.5, rel=1e-12)
    assert made.throughput == pytest.approx(100 * (3 / 4 + 5 / 6), rel=1e-3)


@pytest.mark.parametrize("runs", [(1, 2.5, 9), (2, 3, 4), (0.7, 6, 30)])
def test_the_search_matches_brute_force(runs):
    def total(counts):
        trunk = math.gcd(*counts)
        span = min((3 * u + 3) / (2 / k + 1 / trunk) for u, k in zip(runs, counts, strict=True))
        return sum(100 * (1 - k / span) for k in counts) if span > max(counts) else 0

    best = max(map(total, product(range(1, 7), repeat=3)))
    assert plan(star(runs)).throughput >= best * (1 - 1e-6)
    assert plan(star(runs), effort=0).throughput == pytest.approx(total((1, 1, 1)))


def test_a_slow_calibration_is_made_rarer_than_the_quick_ones():
    slow = [{"ends": [0, 1], "calibration_time": 5, "drift": {"rate": 0.001}}]
    scenario = chain(3, 0.9, {"calibration_time": 0.1}, links=slow)
    made = plan(scenario)
    assert periods(made)["0–1"] > 3 * periods(made)["1–2"]
    assert made.throughput > 1.5 * plan(scenario, "spc").throughput
    budget = math.log((0.74 / 0.75) ** 3 / (0.65 / 0.75))
    down = 0.1 / (budget / 0.021) + 4.9 / (budget / 0.001)
    assert made.upper_bound == pytest.approx(100 / (1 + down))


def test_links_with_slack_skip_calibrations():
    made = plan(star([2, 40], trunk={"min_fidelity": 0.99}), effort=0)
    assert periods(made)["a1–x"] >= 8 * periods(made)["x–y"]
    assert made.feasible


def test_no_path_is_starved_for_the_others():
    scenario = star([0.3, 20, 20, 20])
    scenario["links"][1]["success"] = 1e-6
    shares = [plan(scenario, mode).path_plans[0].availability for mode in ("aligned", "spc")]
    assert shares[0] >= shares[1] / 2


@given(networks() | networks(CURVES))
def test_between_spc_and_the_ceiling_and_exact(scenario):
    made = plan(scenario, effort=0.1)
    assert made.feasible
    assert plan(scenario, "spc").throughput <= made.throughput
    assert made.throughput <= made.upper_bound * (1 + 1e-8)
    for cycle in made.cycles:
        assert cycle.calibration_time >= cycle.link.calibration_time - 1e-9
    for path in made.path_plans:
        if clocks := {cycle.clock for cycle in path.cycles if cycle.repeats}:
            (clock,) = clocks
            share, _ = exact_overlap(path.cycles, [0] * len(path.cycles), clock.period, 1)
            assert path.availability == pytest.approx(share, rel=1e-8)


@settings(max_examples=15)
@given(networks() | networks(CURVES), st.sampled_from([0, 0.4]), st.sampled_from([0, 0.2]))
def test_no_pair_falls_below_its_threshold(scenario, spread, error):
    scenario = {**scenario, "link": {"calibration_spread": spread}}
    schedule = {**ALIGNED, "clock_error": error, "effort": 0.1}
    result = qcalsim.simulate({**scenario, "schedule": schedule})
    assert result.total["below_threshold"] == 0
    assert result.total["overlap_verdict"] != "disagrees"
    assert plan(scenario, "spc", clock_error=error).throughput <= result.plan.throughput * 1.000001


@pytest.mark.parametrize(
    ("mode", "spread", "error"),
    [
        ("aligned", 0.7, 0),
        ("spc", 4, 0),
        ("aligned", 0.7, 0.3),
        ("spc", 0.7, 0),
        ("spc", 0, 0.3),
    ],
)
def test_the_prediction_allows_for_overruns_and_clock_error(mode, spread, error):
    duration, replications = (60, 80) if error else (1500, 12)
    scenario = star([2, 7], duration=duration, replications=replications)
    scenario["link"]["calibration_spread"] = spread
    result = qcalsim.simulate({**scenario, "schedule": {"mode": mode, "clock_error": error}})
    total = result.total
    reach = total["ci_high"] - total["ci_low"]  # about four standard errors
    assert abs(total["measured"] - total["predicted"]) < reach
    perfect = sum(
        path.rate * exact_overlap(path.cycles, [0] * 3, path.cycles[0].clock.period, 1)[0]
        for path in result.plan.path_plans
    )
    assert perfect - total["measured"] > reach


def test_overruns_that_spoil_any_timetable_leave_links_on_their_own_cycles():
    scenario = star([2, 7])
    scenario["link"]["calibration_spread"] = 4
    aligned, gro = (
        qcalsim.allocate(scenario | {"schedule": {"mode": m}}) for m in ("aligned", "uspc")
    )
    assert aligned.throughput == pytest.approx(gro.throughput, rel=1e-12)
    assert not any(cycle.clock for cycle in aligned.cycles)


@pytest.mark.parametrize("mode", ["aligned", "spc"])
def test_what_a_clock_error_costs(mode):
    # Two links are apart by 2σ/√π on average, and the path is down for that much longer.
    made = plan(chain(2, lasting(2, 3), {"fidelity": 1}), mode, clock_error=0.1)
    assert made.throughput == pytest.approx(100 * (3 - 0.2 / math.sqrt(math.pi)) / 4, rel=1e-4)
    assert "costs 3.76%" in made.notes[0]
    lost = plan(chain(2, lasting(2, 3), {"fidelity": 1}), mode, clock_error=50)
    assert lost.throughput == pytest.approx(100 * 0.75**2)


@pytest.mark.parametrize(("offsets", "share"), [(None, 0.75), ([0, 2], 0.5), ([0.5, 0], 0.625)])
def test_periods_and_offsets_given_by_hand(offsets, share):
    scenario = fixed(offsets=offsets, schedule={**ALIGNED, "allocator": "fixed"})
    result = qcalsim.simulate(scenario)
    assert result.plan.throughput == result.total["measured"] == 100 * share


def test_what_cannot_line_up_is_refused():
    odd = [{"ends": [0, 1], "activation_time": math.pi}]
    with pytest.raises(qcalsim.InputError, match="whole-number ratios"):
        plan(fixed(links=odd), allocator="fixed")
    offsets = [{"ends": [i, i + 1], "offset": i} for i in range(2)]
    with pytest.raises(qcalsim.InputError, match="0–1 has offset 0 s and 1–2 1 s"):
        plan(chain(2, 0.9, links=offsets))


def test_one_offset_places_the_whole_clock():
    made = plan(chain(2, 0.9, {"offset": 2}))
    assert {(cycle.offset, cycle.clock.period) for cycle in made.cycles} == {(2, 0)}


def test_another_route_frees_a_path_from_a_strict_neighbour():
    scenario = star([1.3, 8])
    scenario["links"] += [{"ends": ends} for ends in (["a1", "p"], ["p", "q"], ["q", "b1"])]
    for link in scenario["links"]:
        link["length"] = 2 if {"p", "q"} & set(link["ends"]) else 1
    first, chosen = (plan(scenario, routing="length", routes=k) for k in (1, 3))
    assert chosen.path_plans[1].route == ("a1", "p", "q", "b1")
    assert first.throughput < chosen.throughput == pytest.approx(chosen.upper_bound)


def test_choosing_routes_never_does_worse():
    gains = []
    for seed in range(3):
        scenario = qcalsim.grid_instance(6, seed=seed)
        scenario |= {"network": {"kind": "grid", "size": 6, "terminals": True}, "links": []}
        scenario["demands"] = [{**demand, "route": None} for demand in scenario["demands"]]
        first, chosen = (plan(scenario, routes=k, effort=0.2) for k in (1, 4))
        assert chosen.feasible
        assert chosen.throughput <= chosen.upper_bound * (1 + 1e-9)
        gains.append(chosen.throughput - first.throughput)
    assert min(gains) >= 0 < max(gains)


def test_the_plan_depends_on_neither_seed_nor_order():
    scenario = star([1, 2.5, 9])
    other = {**scenario, "seed": 7, "links": scenario["links"][::-1]}
    assert plan(scenario).to_dict() == plan(other).to_dict()


@needs_shared
def test_the_reference_cases():
    folder, gaps = SHARED / "cases" / "optimiser", []
    for row in csv.DictReader((folder / "expected.csv").read_text().splitlines()):
        scenario = qcalsim.load(folder / row["scenario"], {"schedule": ALIGNED})
        made = qcalsim.allocate(scenario)
        assert made.feasible
        assert made.throughput >= float(row["aligned"])
        assert made.upper_bound == pytest.approx(float(row["ceiling"]), rel=1e-6)
        gaps += [1 - made.throughput / made.upper_bound] * row["scenario"].startswith("grid25")
    assert sum(gaps) / len(gaps) <= 0.05


def test_routes_are_chosen_for_what_paths_get_in_turns():
    demands = [{"source": a, "destination": b, "min_fidelity": 0.9} for a, b in ("01", "12", "02")]
    scenario = chain(demands=demands, links=[{"ends": [0, 2], "success": 0.8}])
    schedule = {"mode": "aligned", "sharing": "round-robin"}
    one, two = (qcalsim.allocate(scenario | {"schedule": schedule | {"routes": k}}) for k in (1, 2))
    assert two.throughput >= one.throughput


@pytest.mark.parametrize(
    ("quick", "slow", "alone"), [((0.1, 1), (0.01, 10), 0.95), ((0.1, 0.1), (0.002, 10), None)]
)
def test_a_quick_link_is_not_held_to_a_slow_ones_slot(quick, slow, alone):
    scenario = {
        "links": [
            {"ends": [i, i + 1], "drift": {"rate": rate}, "calibration_time": pause}
            for i, (rate, pause) in enumerate((quick, slow))
        ],
        "demands": [{"source": 0, "destination": 2, "min_fidelity": 0.9}]
        + [{"source": 0, "destination": 1, "min_fidelity": alone}] * bool(alone),
    }
    plan = qcalsim.allocate(scenario | {"schedule": {"mode": "aligned"}})
    spc, gro = (qcalsim.allocate(scenario | {"schedule": {"mode": m}}) for m in ("spc", "uspc"))
    assert plan.feasible and plan.throughput >= (1 - 1e-12) * gro.throughput > 3 * spc.throughput
    assert any("No shared clock" in note for note in plan.notes)
