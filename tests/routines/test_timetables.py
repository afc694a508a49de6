"""`aligned` and `spc` with routines: exact predictions, and plans against brute force and GRO."""

import math
import random

import numpy as np
import pytest

import qcalsim

ALIGNED, SPC = ({"schedule.mode": mode} for mode in ("aligned", "spc"))
EXAMPLE = {"rates": (1.5e-4, 3e-4, 3e-5, 1e-5), "pauses": (15, 40, 120), "threshold": 0.9}
BEST = 0.985


def like_the_example(seed):
    """Each drift rate and calibration time is within a factor of two of the example's."""
    draw = random.Random(seed)
    rates, pauses = (
        [x * 2 ** draw.uniform(-1, 1) for x in EXAMPLE[k]] for k in ("rates", "pauses")
    )
    return {"rates": rates, "pauses": pauses, "threshold": draw.uniform(0.86, 0.92)}


def station(rates, pauses, threshold):
    keys = {"demands.0.min_fidelity": threshold, "link.fidelity": BEST}
    keys |= {f"routines.{i}.drift.rate": rate for i, rate in enumerate(rates)}
    keys |= {f"routines.{i}.calibration_time": x for i, x in zip((0, 2, 3), pauses, strict=True)}
    return qcalsim.load("three-node", keys)


def brute_force(rates, pauses, threshold, most=16):
    """The best share of time up when both links stop after each equal spell, timing follows at
    every m-th stop, and source comes first at every (m·n)-th.

    The worst pair is the last before source runs, and its loss is linear in the spell.
    """
    (polarisation, timing, _), links = pauses, rates[0] + rates[1]
    budget = 2 * math.log((4 * BEST - 1) / 3) - math.log((4 * threshold - 1) / 3)
    m, n = np.mgrid[1 : most + 1, 1 : most + 1]
    spell = np.inf
    for first in (False, True):  # or the first pairs' spell, when polarisation waited for timing
        spells = np.ones_like(m) if first else m
        stops = m * (n - 1) + spells
        loss = links * timing * (spells == 1) + rates[2] * (spells - 1) * polarisation
        loss = loss + rates[3] * (stops * polarisation + n * timing)
        spell = np.minimum(spell, (budget - loss) / (links + rates[2] * spells + rates[3] * stops))
    up = m * n * np.maximum(spell, 0)
    return (up / (up + m * n * polarisation + n * timing + pauses[2])).max()


def share(scenario, keys):
    (path,) = qcalsim.allocate(qcalsim.load(scenario, keys)).path_plans
    return path.availability


def test_the_example_on_a_timetable():
    assert brute_force(**EXAMPLE) == pytest.approx(0.808, abs=5e-4)
    result = qcalsim.simulate(qcalsim.load("three-node", ALIGNED)).to_dict()
    (path,) = result["paths"]
    assert path["availability"] >= 0.8
    assert (result["verdict"], path["approximate"], path["below_threshold"]) == ("agrees", False, 0)


def test_aligned_is_within_a_point_of_brute_force():
    for seed in range(12):
        bed = like_the_example(seed)
        assert share(station(**bed), ALIGNED) > brute_force(**bed) - 0.01, f"seed {seed}"


@pytest.mark.parametrize("worse", [SPC, {}], ids=["spc", "gro"])
def test_a_worse_planner_is_not(worse):
    for bed in map(like_the_example, range(4)):
        assert share(station(**bed), worse) < brute_force(**bed) - 0.01


def random_network(seed, routines=True):
    """Calibrations from a millisecond to a minute, on links that several demands share."""
    draw = random.Random(seed)

    def calibration():
        pause = 10 ** draw.uniform(-1 if routines else -3, 1.8)
        return {
            "calibration_time": pause,
            "drift": {"rate": 10 ** draw.uniform(-3.7, -2.7) / pause},
        }

    hops = draw.choice([["AB", "BC"], ["AB", "BC", "CD"], ["AB", "BC", "BD"]])
    nodes = sorted(set("".join(hops)))
    listed = [
        {"name": "phase", **calibration()},
        {"name": "timing", "node": "B", **calibration(), "after": ["phase"][: draw.randint(0, 1)]},
        {
            "name": "source",
            **draw.choice([{"each": "node"}, {"link": ["B", "C"]}]),
            **calibration(),
        },
    ]
    own = not routines or draw.random() < 0.3
    pairs = [("A", nodes[-1]), draw.sample(nodes, 2)]
    return {
        "replications": 2,
        "links": [
            {"ends": list(x), "fidelity": 0.995, **(calibration() if own else {})} for x in hops
        ],
        "demands": [
            {"source": a, "destination": b, "min_fidelity": draw.uniform(0.8, 0.9)}
            for a, b in pairs
        ],
        **({"routines": listed} if routines else {}),
    }


def whole_periods(scenario, keys):
    """The plan, and each path's row from a run of one common period of its only clock; no rows if
    there is no such clock."""
    try:
        plan = qcalsim.allocate(qcalsim.load(scenario, keys))
    except qcalsim.InputError as refusal:
        assert keys == SPC and "no common cycle" in str(refusal)
        return None, None
    clocks = {cycle.clock for cycle in plan.cycles if cycle.repeats}
    if len(clocks) > 1 or None in clocks:
        return plan, None
    run = keys | {"duration": clocks.pop().period, "replications": 1}
    return plan, qcalsim.simulate(qcalsim.load(scenario, run)).to_dict()["paths"]


@pytest.mark.parametrize("keys", [ALIGNED, SPC], ids=["aligned", "spc"])
def test_a_timetable_predicts_exactly_and_keeps_every_threshold(keys):
    stations = [station(**bed) for bed in (EXAMPLE, *map(like_the_example, range(3)))]
    compared = 0
    for scenario in (*stations, *map(random_network, range(8))):
        plan, rows = whole_periods(scenario, keys)
        for path, row in zip(plan.path_plans, rows, strict=True) if rows else ():
            assert not path.approximate
            assert row["availability"] == pytest.approx(path.availability, abs=1e-9)
            assert row["below_threshold"] == 0
            compared += 1
    assert compared >= 10


@pytest.mark.parametrize("pause", [20, 60])
def test_a_common_stop_may_outlast_the_age_that_its_last_routine_is_allowed(pause):
    """Phase runs last, so the link is then up for the 20 s that phase may age."""
    scenario = {
        "links": [{"ends": ["A", "B"], "fidelity": 1}],
        "routines": [
            {"name": "source", "calibration_time": pause, "drift": {"rate": 1e-9}},
            {"name": "phase", "calibration_time": 1, "drift": {"rate": 0.01}},
        ],
        "demands": [{"source": "A", "destination": "B", "min_fidelity": (1 + 3 / math.e**0.2) / 4}],
    }
    _, (row,) = whole_periods(scenario, SPC)
    assert row["availability"] == pytest.approx(20 / (21 + pause), abs=1e-3)
    assert row["below_threshold"] == 0


@pytest.mark.parametrize("routines", [False, True], ids=["plain links", "routines"])
def test_aligned_gives_at_least_what_gro_does(routines):
    for seed in range(10):
        scenario = random_network(seed, routines)
        aligned = qcalsim.allocate(qcalsim.load(scenario, ALIGNED))
        assert aligned.throughput >= qcalsim.allocate(scenario, "gro").throughput * (1 - 1e-6)


def test_a_slow_calibration_is_not_hurried_by_a_link_that_drifts_in_milliseconds():
    quick = {"model": "stretched", "time": 0.02, "shape": 2, "floor": 0.5}
    scenario = {
        "replications": 2,
        "links": [
            {"ends": [0, 1], "fidelity": 0.85, "calibration_time": 0.0005, "drift": quick},
            {"ends": [1, 2], "calibration_time": 10, "drift": {"rate": 2e-4}},
        ],
        "demands": [{"source": 0, "destination": 2, "min_fidelity": 0.8}],
    }
    aligned = qcalsim.allocate(qcalsim.load(scenario, ALIGNED))
    assert aligned.throughput >= qcalsim.allocate(scenario, "gro").throughput * (1 - 1e-6)
    assert aligned.cycles[1].period > 100
    run = qcalsim.load(scenario, ALIGNED | {"duration": aligned.cycles[1].period})
    (row,) = qcalsim.simulate(run).to_dict()["paths"]
    assert row["availability"] == pytest.approx(aligned.path_plans[0].availability, abs=1e-4)
    assert row["below_threshold"] == 0
