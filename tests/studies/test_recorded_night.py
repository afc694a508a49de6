"""What-ifs on a night that was logged: the outages, arrivals and requests stay the same."""

import pytest

import qcalsim
from tests.helpers import chain

LOG = "time,link,state\n{0}00:00,0-1,up\n{0}10:00,0-1,down\n{0}20:00,0-1,up\n"
TRACE = [
    "source,destination,start,stop\n",
    "0,1,{0}04:00,{0}06:00\n",
    "0,1,{0}08:00,{0}28:00\n",
    "0,1,{0}28:00,{0}29:00\n",
]
HOUR = "2025-03-01 22:"


@pytest.fixture
def night(write, tmp_path):
    write(LOG.format(HOUR), "log.csv")
    write("".join(TRACE).format(HOUR), "trace.csv")
    keys = {"recorded": {"path": "log.csv"}, "requests": {"path": "trace.csv"}, "demands": []}
    keys |= {"schedule": {"mode": "recorded"}, "duration": 1800, "attempt_rate": 1}
    scenario = write(chain(1, link={"success": 0.5, "drift": {"rate": 0}}, **keys))
    qcalsim.save(qcalsim.simulate(scenario), tmp_path / "night")
    return tmp_path / "night"


def test_another_mode_meets_the_logs_outage(night, tmp_path):
    replay = qcalsim.replay(night, {"schedule.mode": "uspc"})
    assert list(replay.what_if.paths["availability"]) == [1, 0.5, 1]
    assert "outages (1) still happen" in replay.warnings[0]
    replay.save(tmp_path / "other")
    assert qcalsim.replay(tmp_path / "other").identical
    spared = qcalsim.replay(night, {"schedule.mode": "uspc", "recorded.outages": False})
    assert list(spared.what_if.paths["availability"]) == [1, 1, 1]


@pytest.mark.parametrize("own", ["recorded", "uspc"])
def test_so_does_every_method_of_a_comparison(night, tmp_path, own):
    scenario = qcalsim.load(tmp_path / "scenario.json", {"schedule.mode": own})
    comparison = qcalsim.compare(scenario, ["recorded", "gro"])
    assert list(comparison.table["all_down"]) == [pytest.approx(10 / 23)] * 2
    qcalsim.save(comparison, tmp_path / "both")
    assert qcalsim.replay(tmp_path / "both").identical


def test_time_0_stays_when_the_file_that_set_it_goes(cli, night):
    replay = qcalsim.replay(night, {"schedule.mode": "uspc", "recorded": None})
    assert [demand.start for demand in replay.what_if.scenario.demands] == [240, 480, 1680]
    assert "Time 0 is 2025-03-01 22:00:00." in cli("run", night / "scenario.json", "--details").out


def test_the_requests_that_are_left_are_paired_with_themselves(cli, night, write):
    shorter = write("".join([TRACE[0], *TRACE[2:]]).format(HOUR), "shorter.csv")
    table = qcalsim.replay(night, {"requests.path": str(shorter)}).differences
    own = table[table["path"].notna() | table["measure"].isin(["completed", "waiting_time"])]
    assert len(own) == 2 * 4 + 2 and not own["difference"].any()
    assert "0 → 1 at 8 min" in cli("replay", night, "--set", f"requests.path={shorter}").out


def test_a_what_if_can_add_and_remove_an_event(night, tmp_path):
    added = qcalsim.replay(night, {"events.0": {"time": 300, "kind": "outage", "duration": 60}})
    assert added.what_if.path_rows[0]["availability"] == 0.5
    added.save(tmp_path / "cut")
    assert qcalsim.replay(tmp_path / "cut", {"events.0": None}).what_if.scenario.events == ()


def test_an_outage_of_ones_own_stays_and_the_logs_are_made_afresh(night):
    own = {"time": 600, "kind": "outage", "link": [0, 1], "duration": 600}
    keys = {"schedule.mode": "uspc", "recorded.outages": False, "events": [own]}
    assert qcalsim.replay(night, keys).what_if.path_rows[1]["availability"] == 0.5
    resolved = qcalsim.replay(night, {"schedule.mode": "uspc"}).what_if.scenario
    shorter = qcalsim.allocate(qcalsim.load(resolved, {"recorded.entries.2.time": 700}))
    assert [event.duration for event in shorter.system.scenario.events] == [100]


def test_a_demand_is_paired_with_itself_when_its_twin_is_removed(tmp_path):
    ends = {"source": 0, "destination": 2}
    stream = {**ends, "arrival_rate": 0.2, "holding_time": 5}
    qcalsim.save(
        qcalsim.simulate(chain(demands=[{**ends, "stop": 2}, ends, stream])), tmp_path / "a"
    )
    replay = qcalsim.replay(tmp_path / "a", {"demands.0": None})
    assert not replay.differences.query("path == 0 and measure == 'throughput'")["difference"].any()
    assert "has other arrivals" in replay.warnings[0]
