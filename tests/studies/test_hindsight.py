"""The best timetable for a known log."""

from itertools import combinations, pairwise

import numpy as np
import pytest

import qcalsim
from qcalsim.physics.fibre import States
from qcalsim.theory.hindsight import best_timetable
from tests.helpers import chain, needs_shared
from tests.logs import FIELD, on_trace, stokes_text, turning


def restless(seed, readings, step):
    angles = np.random.default_rng(seed).normal(0, step, readings).cumsum()
    return turning(angles, 1)


def lost_by(starts, vectors, overlap, pause):
    """Counted reading by reading, with two readings a second."""
    lost, reference, back = 0.0, vectors[0], -1
    for i, vector in enumerate(vectors):
        back = i + 2 * pause if i / 2 in starts else back
        reference = vector if i == back else reference
        lost += 0.5 * (i < back or vector @ reference < overlap)
    return lost


@pytest.mark.parametrize("pause", [0.5, 1, 2])
@pytest.mark.parametrize("seed", range(6))
def test_it_is_the_best_of_all_timetables(seed, pause):
    vectors = restless(seed, 20, 0.3)
    every = (x for n in range(11) for x in combinations(range(10), n))
    possible = (x for x in every if all(b - a >= pause for a, b in pairwise(x)))
    best = best_timetable(States(np.arange(20) / 2, vectors), 10, 0.9, pause, 1)
    assert best.lost == pytest.approx(min(lost_by(x, vectors, 0.9, pause) for x in possible))
    assert best.lost == pytest.approx(lost_by(set(best.calibrations), vectors, 0.9, pause))


@pytest.mark.parametrize("seed", range(3))
def test_its_short_cuts_on_a_long_log_change_nothing(seed):
    vectors, seconds, costs = restless(seed, 1200, 0.04), 600, {}
    for start in range(seconds - 1, -3, -1):  # the last ends at 0, like a fresh start
        fresh = min(start + 2, seconds)
        bad = np.cumsum([0, *(vectors[2 * fresh :] @ vectors[min(2 * fresh, 1199)] < 0.9)]) / 2
        onwards = [bad[2 * (t - fresh)] + costs.get(t, 0) for t in range(fresh, seconds + 1)]
        costs[start] = fresh - start + min(onwards)
    best = best_timetable(States(np.arange(1200) / 2, vectors), seconds, 0.9, 2, 1)
    assert best.lost == pytest.approx(costs[-2] - 2) and best.lost > 0


def rows(scenario, *methods):
    return {row["method"]: row for row in qcalsim.compare(scenario, methods).rows}


@pytest.mark.parametrize("n", [1, 3])
def test_no_policy_on_its_grid_beats_it_and_its_own_timetable_equals_it(write, n):
    vectors = restless(1, 1000, 0.06)
    log = write(stokes_text(np.arange(1000), vectors), "log.csv")
    link = {"calibration_time": 2, "offset": 0}
    scenario = on_trace(log, n, link=link, duration=900, warm_up=0, replications=1)
    bound = rows(scenario, "gro", "hindsight")["hindsight"]
    assert not bound["runnable"]
    for seconds in (3, 10, 30):
        for keys in (
            {"schedule.allocator": "fixed", "link.activation_time": seconds},
            {
                "schedule.mode": "triggered",
                "triggered": {"interval": seconds, "probe_time": 0, "trigger": 0.97},
            },
        ):
            assert (
                qcalsim.simulate(qcalsim.load(scenario, keys)).total["goodput"] < bound["goodput"]
            )
    if n == 1:
        best = best_timetable(States(np.arange(1000.0), vectors), 900, 0.9, 2, 1)
        entries = [
            {"time": start + later, "link": [0, 1], "state": state}
            for start in best.calibrations.tolist()
            for later, state in ((0, "calibrating"), (2, "up"))
        ]
        played = qcalsim.load(scenario, {"schedule.mode": "recorded", "recorded.entries": entries})
        assert qcalsim.simulate(played).total["goodput"] == pytest.approx(bound["goodput"])


def test_it_needs_a_log():
    with pytest.raises(qcalsim.InputError, match=r'hindsight needs .* model = "trace"'):
        rows(chain(1, 0.9), "gro", "hindsight")


@needs_shared
def test_on_the_field_log():
    scenario = on_trace(
        FIELD, trace={"start": 5000}, link={"calibration_time": 2}, duration=154_990
    )
    scenario |= {"replications": 1, "triggered": {"probe_time": 0.1}}
    found = qcalsim.compare(scenario, ["gro", "adaptive", "hindsight"]).rows
    lost = {row["method"]: row["lost"] for row in found}
    assert lost["hindsight"] == pytest.approx(0.0088, rel=0.05)
    assert lost["hindsight"] < lost["adaptive"] < 0.02 < 0.1 < lost["gro"]
