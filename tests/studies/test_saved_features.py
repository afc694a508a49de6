"""Every kind of scenario can be swept, saved, moved and replayed."""

import shutil

import pytest

import qcalsim
from qcalsim.basics.plain_data import plain
from tests.helpers import chain

FILES = {
    "trace.csv": "source,destination,start,pairs\n0,2,1,100\n0,1,3,50\n0,2,3,9000\n",
    "log.csv": "time,link,state\n2,0-1,calibrating\n3,0-1,up\n",
    "drift.csv": "time,fidelity\n0,0.99\n10,0.9\n20,0.7\n",
    "saved_policy.py": "class Never:\n    def decide(self, *state):\n        return []\n",
}
OUTAGE = {"time": 5, "kind": "outage", "link": [0, 1], "duration": 2}
ARRIVALS = {"arrival_rate": 0.5, "pairs": 60, "min_fidelity": 0.9}
KINDS = {
    "trace": {"requests": {"path": "trace.csv"}, "schedule": {"sharing": "round-robin"}},
    "arrivals": {"requests": ARRIVALS, "events": [OUTAGE], "calibration": {"failure": 0.3}},
    "triggered": {"schedule": {"mode": "triggered"}, "random_drift": {"step": 0.5}},
    "recorded": {"schedule": {"mode": "recorded"}, "recorded": {"path": "log.csv"}},
    "policy": {"policy": {"plugin": "saved_policy:Never"}},
    "table": {"link": {"drift": {"model": "table", "path": "drift.csv"}}},
    "memory": {"protocol": {"kind": "swap-asap", "cutoff_slots": 3}},
    "aligned": {"schedule": {"mode": "aligned"}, "record": {"pairs": True}},
    "drawn": {"demands": [], "random_demands": {"count": 2}},
}


def scenario(keys):
    return chain(2, 0.9, **{**keys, "link": {"success": 0.5, **keys.get("link", {})}})


@pytest.mark.parametrize("kind", KINDS)
def test_a_sweep_and_a_replay_both_give_the_plain_run(kind, write, tmp_path):
    (tmp_path / "home").mkdir()
    for name, text in FILES.items():
        write(text, f"home/{name}")
    path = write(scenario(KINDS[kind]), "home/scenario.json")
    run = qcalsim.simulate(path, timeline=True, allow_plugins=True)
    over = {"replications": [2], "same_seed": True}
    rows = qcalsim.sweep(path, over=over, workers=1, allow_plugins=True).rows
    for row, own in zip(rows, plain(run.path_rows), strict=True):
        assert {key: row[key] for key in own} == own

    qcalsim.save(run, tmp_path / "run")
    shutil.rmtree(tmp_path / "home")
    replay = qcalsim.replay(tmp_path / "run", {"tolerance": 0.1}, allow_plugins=True)
    assert replay.difference is None and replay.warnings == run.plan.system.warnings
    assert {row["difference"] for row in replay.rows} - {None} == {0}


def test_a_what_if_meets_the_same_arrivals_and_compares_each_request_with_itself(tmp_path):
    before = qcalsim.simulate(scenario({**KINDS["arrivals"], "replications": 4}))
    qcalsim.save(before, tmp_path)
    replay = qcalsim.replay(tmp_path, {"link.success": 1, "schedule.allocator": "min"})
    old, new = before.requests, replay.what_if.requests
    same = ["replication", "source", "destination", "arrival"]
    assert len(old) > 20 and old[same].equals(new[same])
    change = (new["completion_time"] - old["completion_time"]).groupby(old["replication"]).mean()
    row = replay.differences.set_index("measure").loc["completion_time"]
    assert row["difference"] == pytest.approx(change.mean())
    assert row["ci_high"] < 0
