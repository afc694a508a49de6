"""Events, queues and failures, on timelines that can be worked out on paper."""

import math

import numpy as np
import pytest
from hypothesis import given, settings

import qcalsim
from tests.helpers import chain, fixed, networks
from tests.simulation.scripts import both_engines, event, ring, run, states, up

A, C, W, F = "active", "calibrating", "waiting", "failed"


def one_link(*events, **keys):
    """Left alone it is active in [0, 3), [4, 7) and [8, 10)."""
    return run(fixed(1, offsets=[0], **{"duration": 10, "events": events, **keys}))


@both_engines
@pytest.mark.parametrize(
    ("events", "expected"),
    [
        pytest.param(
            [event(1, "outage", duration=1)],
            [(0, A), (1, F), (2, A), (3, C), (4, A), (7, C), (8, A)],
            id="it keeps its age through an outage",
        ),
        pytest.param(
            [event(1, "outage", duration=1, recalibrate=True)],
            [(0, A), (1, F), (2, C), (3, A), (6, C), (7, A)],
            id="a repair that needs a calibration",
        ),
        pytest.param(
            [event(3.5, "outage", duration=2)],
            [(0, A), (3, C), (3.5, F), (5.5, C), (6.5, A), (9.5, C)],
            id="an outage during a calibration, which starts again",
        ),
        pytest.param(
            [event(3, "outage", duration=2)],
            [(0, A), (3, F), (5, C), (6, A), (9, C)],
            id="an outage as a calibration falls due",
        ),
        pytest.param(
            [event(4, "outage", duration=1)],
            [(0, A), (3, C), (4, F), (5, A), (7, C), (8, A)],
            id="an outage as a calibration ends, which counts",
        ),
        pytest.param(
            [event(1, "outage", duration=4), event(2, "outage", duration=1), event(5, "outage")],
            [(0, A), (1, F)],
            id="outages that overlap and adjoin",
        ),
        pytest.param(
            [event(1, "calibration"), event(1.5, "calibration")],
            [(0, A), (1, C), (2, A), (5, C), (6, A), (9, C)],
            id="a forced calibration, and one that is not needed",
        ),
        pytest.param(
            [event(1, "calibration"), event(1, "outage", duration=1)],
            [(0, A), (1, F), (2, C), (3, A), (6, C), (7, A)],
            id="two events at one instant",
        ),
        pytest.param(
            [event(1, "outage", duration=1), event(1, "calibration")],
            [(0, A), (1, F), (2, C), (3, A), (6, C), (7, A)],
            id="the same in the other order",
        ),
    ],
)
def test_one_link(engine, events, expected):
    result = one_link(*events, engine=engine)
    assert states(result) == expected
    assert result.link_rows[0]["calibrations"] == sum(state == C for _, state in expected)
    assert result.total["pairs"] == round(100 * result.link_rows[0]["time_active"])


@both_engines
def test_a_drop_lasts_until_the_next_calibration(engine):
    result = one_link(event(1, "fidelity-drop", drop=0.1), engine=engine)
    fidelity = result.pairs.set_index("time")["fidelity"]
    assert fidelity[1] == pytest.approx(0.25 + 0.74 * math.exp(-0.01) - 0.1)
    assert fidelity[2] == pytest.approx(0.25 + (fidelity[1] - 0.25) * math.exp(-0.01))
    assert fidelity[4] == pytest.approx(0.99)


@both_engines
@pytest.mark.parametrize(("replan", "calibrates"), [(False, 8), (True, 5)])
def test_a_change_of_drift(engine, replan, calibrates):
    # The threshold allows a loss of 0.08. By t = 4 half is spent, and the rest now takes 1 s.
    change = event(4, "drift", drift={"rate": 0.04}, replan=replan)
    threshold = 0.25 + 0.74 * math.exp(-0.08)
    result = run(chain(1, threshold, {"offset": 0}, duration=9, events=[change], engine=engine))
    assert states(result)[1] == (pytest.approx(calibrates), C)
    fidelity = result.pairs.set_index("time")["fidelity"]
    assert fidelity[4.5] == pytest.approx(0.25 + 0.74 * math.exp(-0.06))
    assert (result.total["below_threshold"] == 0) == replan


@both_engines
@pytest.mark.parametrize("reroute", [True, False])
def test_rerouting(engine, reroute):
    cut = event(2, "outage", link=["b", "a"], duration=3, reroute=reroute)
    result = run(ring(events=[cut], engine=engine))
    direct, detour = ("a", "b"), [(2, 5, ("a", "c", "b"))] * reroute
    assert up(result, routes=True) == [(0, 2, direct), *detour, (5, 10, direct)]
    assert result.total["pairs"] == (1000 if reroute else 700)
    assert list(result.epochs["predicted"]) == [100, 100 * reroute, 100]
    assert result.path_rows[0]["longest_outage"] == (0 if reroute else 3)


@pytest.mark.parametrize("demand", [{"route": ["a", "b"]}, {"min_fidelity": 0.985}])
def test_a_request_waits_if_it_may_not_or_cannot_go_round(demand):
    cut = event(2, "outage", link=["a", "b"], duration=3, reroute=True)
    assert up(run(ring(demand, events=[cut]))) == [(0, 2), (5, 10)]


def test_a_node_takes_its_links_down():
    result = run(ring(events=[event(2, "outage", node="C")]))
    assert list(result.links["time_failed"]) == [0, 8, 8]


def test_links_queue_to_calibrate():
    result = run(fixed(3, offsets=[0, 0, 0], duration=9, calibration={"max_concurrent": 1}))
    assert states(result, 0) == [(0, A), (3, C), (4, A), (7, C), (8, A)]
    assert states(result, 1) == [(0, A), (3, W), (4, C), (5, A), (8, C)]
    assert states(result, 2) == [(0, A), (3, W), (5, C), (6, A)]


def test_an_outage_frees_the_place_of_a_link_that_was_calibrating():
    keys = {"calibration": {"max_concurrent": 1}, "events": [event(3.5, "outage", link=[0, 1])]}
    result = run(fixed(2, offsets=[0, 0], duration=6, **keys))
    assert states(result, 1) == [(0, A), (3, W), (3.5, C), (4.5, A)]


def test_failed_calibrations_are_tried_again():
    keys = {"calibration": {"failure": 0.5, "retry_delay": 0.5}, "attempt_rate": 1}
    result = qcalsim.simulate(fixed(1, duration=2000, replications=5, **keys))
    link = result.link_rows[0]
    # A cycle is 3 s active, two tries of 1 s and one delay. With one try it would be 3 in 4.
    assert link["time_active"] / 2000 == pytest.approx(3 / 5.5, rel=0.04)
    assert link["failed_calibrations"] / link["calibrations"] == pytest.approx(0.5, abs=0.03)
    assert link["time_waiting"] == pytest.approx(0.5 * link["failed_calibrations"], abs=0.5)
    assert (result.verdict, result.path_rows[0]["predicted"]) == ("inconclusive", None)


def test_a_link_on_a_clock_falls_back_into_step():
    keys = {"schedule": {"mode": "spc", "allocator": "fixed"}, "link": {"offset": 0}}
    cut = event(2, "outage", link=[0, 1], duration=2.5)
    result = run(fixed(2, duration=12, events=[cut], **keys))
    assert up(result) == [(0, 2), (5.5, 7), (8, 11)]


@settings(max_examples=12)
@given(networks())
def test_a_managed_link_left_alone_is_a_plain_one(scenario):
    for mode, spread in (("uspc", None), ("spc", 0.3)):
        plain = scenario | {"schedule": {"mode": mode}, "link": {"calibration_spread": spread}}
        managed = plain | {"events": [event(99, "outage")]}
        one, other = (
            run(each).links.filter(regex="time_|calibrations") for each in (plain, managed)
        )
        assert np.array_equal(one, other)
