"""A run starts in the steady state, unless the scenario says how it starts."""

import numpy as np
import pytest

import qcalsim
from tests.helpers import chain, fixed


def one_crew(**keys):
    """Six links want 2 s of one crew for every 4 s up. The crew serves one every 2 s, so the round
    takes 12 s, and two links are up at any time."""
    demands = [{"source": i, "destination": i + 1} for i in range(6)]
    keys = {"calibration": {"max_concurrent": 1}, "demands": demands, **keys}
    return fixed(6, active=4, pause=2, duration=12, replications=20, **keys)


def test_one_crew_keeps_as_many_links_up_as_it_can_serve():
    assert qcalsim.simulate(one_crew()).total["measured"] == pytest.approx(200, rel=1e-3)


def test_with_no_warm_up_the_same_run_is_too_good():
    assert qcalsim.simulate(one_crew(warm_up=0)).total["ci_low"] > 220


def test_a_warm_up_of_the_users_own_length_is_not_recorded():
    result = qcalsim.simulate(one_crew(warm_up="2 min"), timeline=True)
    assert result.total["measured"] == pytest.approx(200, rel=1e-3)
    assert result.timeline.links["start"].min() == 0
    assert result.links["calibrations"].sum() == 6


# Each case has a known share of time up in the long run, far from what its plan starts with.
FAILING = fixed(1, active=4, pause=1, calibration={"failure": 0.75}), 4 / 8
TRIGGERED = {"schedule": {"mode": "triggered"}}
PROBES = {"interval": 1, "probe_time": 0, "trigger": 0.95}
# Fidelity passes 0.95 after 5.6 s, so the sixth probe calls for a calibration of 3 s.
SLOWER_THAN_PLANNED = {
    "calibration_time": 3,
    "drift": {"rate": 0.2},
    "actual_drift": {"rate": 0.01},
}
WRONG_DRIFT = chain(2, link=SLOWER_THAN_PLANNED, triggered=PROBES, **TRIGGERED), (6 / 9) ** 2


@pytest.mark.parametrize(("scenario", "share"), [FAILING, WRONG_DRIFT], ids=["failing", "probed"])
@pytest.mark.parametrize("warm_up", [None, 0])
def test_the_first_moments_are_like_the_long_run(scenario, share, warm_up):
    keys = {"duration": 0.5, "replications": 500, "warm_up": warm_up}
    up = qcalsim.simulate(scenario | keys).replications["availability"]
    errors = abs(up.mean() - share) / (up.std() / np.sqrt(len(up)))
    assert errors < 3.5 if warm_up is None else errors > 5


@pytest.mark.parametrize("warm_up", [None, 0])
def test_no_link_starts_under_its_trigger_for_want_of_an_earlier_probe(warm_up):
    """A walk that nobody probed is far under the trigger much more often than a probed one."""
    probes = {"interval": 1, "probe_time": 0, "trigger": 0.93}
    keys = {"triggered": probes, "random_drift": {"step": 1}, "warm_up": warm_up}
    scenario = chain(1, 0.88, {"drift": {"rate": 0.004}}, **TRIGGERED, **keys)
    total = qcalsim.simulate(scenario | {"duration": 0.5, "replications": 400}).total
    share = total["below_threshold"] / total["pairs"]
    assert share < 0.005 if warm_up is None else share > 0.02


def test_given_offsets_start_as_written_and_the_run_says_so():
    scenario = fixed(2, offsets=[0, 0], calibration={"max_concurrent": 1})
    result = qcalsim.simulate(scenario, timeline=True)
    first = result.timeline.links.groupby("link").first()
    assert first[["state", "end"]].to_numpy().tolist() == [["active", 3], ["active", 3]]
    assert any("not in the steady state" in note for note in result.notes)


def test_a_warm_up_changes_no_draw_of_the_run_proper():
    """Both runs calibrate at time 0, and then fail the same calibrations."""
    keys = {"calibration": {"failure": 0.5}, "duration": 60, "replications": 1}
    scenario = fixed(1, active=1e3, pause=1, offsets=[0], **keys)
    scenario["events"] = [{"time": time, "kind": "calibration"} for time in range(0, 60, 15)]
    cold, warm = (qcalsim.simulate(scenario | {"warm_up": each}) for each in (0, 2002))
    assert cold.links["failed_calibrations"][0] > 0
    assert warm.links["failed_calibrations"][0] == cold.links["failed_calibrations"][0]


@pytest.mark.parametrize(("warm_up", "first"), [(None, 0), (3, -3)])
def test_a_users_policy_is_asked_before_time_0_only_on_request(warm_up, first):
    times = []

    class Watcher:
        def decide(self, time, links, demands):
            times.append(time)
            assert len(demands) == 1

    qcalsim.simulate(chain(2, 0.9, duration=2, replications=1, warm_up=warm_up), policy=Watcher())
    assert times == list(range(first, 2))


def test_a_link_that_probes_too_often_to_warm_up_is_named_in_a_note():
    link = {"drift": {"rate": 1e-7}}
    scenario = chain(1, link=link, triggered=PROBES, duration=1, replications=1, **TRIGGERED)
    assert any("warmed up in full" in note for note in qcalsim.simulate(scenario).notes)


def test_random_requests_that_take_long_to_fill_the_network_get_a_note():
    result = qcalsim.simulate(chain(requests={"arrival_rate": 1, "holding_time": 5}))
    assert any("takes that long to fill" in note for note in result.notes)
