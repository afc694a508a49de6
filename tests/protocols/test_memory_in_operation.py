"""The memory protocols together with the rest of the simulator."""

import numpy as np
import pytest

import qcalsim
from qcalsim.simulation.link import LinkProcess
from tests.helpers import chain
from tests.protocols.builders import KINDS, deliveries, repeater

LINK = {"fidelity": 0.99, "drift": {"rate": 1}, "calibration_time": 0.004}
EVENTS = [
    {"time": 0.1, "kind": "outage", "link": [1, 2], "duration": 0.0123},
    {"time": 0.2, "kind": "drift", "drift": {"model": "stretched", "time": 0.3, "shape": 2}},
    {"time": 0.25, "kind": "fidelity-drop", "node": 1, "drop": 0.05},
    {"time": 0.3003, "kind": "calibration", "link": [0, 1]},
    {"time": 0.35, "kind": "outage", "link": [2, 3], "duration": 0.05, "reroute": True},
]
LOG = [
    {"time": 0.02 * i + later, "link": [i % 3, i % 3 + 1], "state": state}
    for i in range(1, 24)
    for later, state in ((0, ("calibrating", "down")[i % 2]), (0.0065, "up"))
]
CASES = {
    "events": {"events": EVENTS},
    "request": {"demands.0.start": 0.1234, "demands.0.stop": 0.4},
    "triggered": {"schedule.mode": "triggered", "triggered.probe_time": 0.0015},
    "recorded": {"schedule.mode": "recorded", "recorded.entries": LOG},
    "random drift": {"random_drift.step": 0.003},
    "queue": {"calibration": {"max_concurrent": 1, "failure": 0.3, "retry_delay": 0.002}},
    "aligned": {"schedule.mode": "aligned", "schedule.clock_error": 0.002},
}


def ring(kind, drop=False, success=1):
    """A demand over three links, with a way round over four."""
    protocol = {"coherence_time": 2, "drop_on_calibration": drop}
    scenario = repeater(kind, [success] * 3, 1, 9, 500, LINK, protocol, schedule={})
    scenario["links"] += [{"ends": ends} for ends in ([0, 4], [4, 5], [5, 6], [6, 3])]
    scenario["demands"][0]["min_fidelity"] = 0.9
    return scenario


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    ("kind", "drop"), [("swap-asap", True), ("nested", False), ("nested", True)]
)
def test_the_engines_deliver_the_same_pairs(case, kind, drop):
    scenario = qcalsim.load(ring(kind, drop), CASES[case])
    fast, slow = (deliveries(scenario, engine=engine) for engine in ("window", "attempt"))
    assert len(fast[0]) > 50
    np.testing.assert_array_equal(fast[0], slow[0])
    np.testing.assert_allclose(fast[1], slow[1], rtol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_an_outage_keeps_stored_pairs_and_makes_the_prediction_approximate(kind):
    events = [
        {"time": 0, "kind": "outage", "link": [1, 2], "duration": 0.005},
        {"time": 0.002, "kind": "outage", "link": [0, 1], "duration": 0.02},
    ]
    protocol = {"drop_on_calibration": True}
    scenario = repeater(kind, [1, 1], slots=24, protocol=protocol, events=events)
    assert deliveries(scenario)[0].tolist() == [5, 22, 23]
    assert qcalsim.simulate(scenario).path_rows[0]["approximate"]


def test_a_saved_run_replays_and_shows_its_distributions(cli, write, tmp_path):
    file = write({**ring("nested", success=0.3), "events": EVENTS, "replications": 2})
    told = cli("run", file, "--details", "--out", tmp_path / "run")
    assert "secret key" in told.out
    assert (tmp_path / "run" / "distributions.png").is_file()
    assert qcalsim.replay(tmp_path / "run").identical


def test_a_sweep_over_cut_offs_and_protocols(tmp_path):
    grid = {"protocol.kind": ["coincident", *KINDS], "protocol.cutoff_slots": [0, "none"]}
    scenario = repeater("nested", [0.2] * 3, slots=20_000, replications=2, sweep=grid)
    qcalsim.sweep(scenario, tmp_path / "sweep", workers=1)
    table = qcalsim.read_sweep(tmp_path / "sweep").table
    stores = (table["protocol.kind"] != "coincident") & (table["protocol.cutoff_slots"] == "none")
    assert stores.sum() == 2
    assert table["measured"][stores].min() > 10 * table["measured"][~stores].max()


@pytest.mark.parametrize("kind", KINDS)
def test_a_cut_off_keeps_the_threshold_across_new_plans(kind, monkeypatch):
    """A strict visitor on link 1–2 leaves most of the budget to link 0–1, which stores an old
    pair. The visitor goes, and link 1–2 comes back from an outage older than it could be before."""
    cut = {"time": 9.5, "kind": "outage", "link": [1, 2], "duration": 4}
    protocol = {"kind": kind, "cutoff_slots": 500}
    scenario = chain(2, 0.9, {"offset": 0}, protocol=protocol, events=[cut], replications=1)
    scenario["demands"].append({"source": 1, "destination": 2, "min_fidelity": 0.98, "stop": 10})
    assert qcalsim.simulate(scenario).total["below_threshold"] == 0
    monkeypatch.setattr(LinkProcess, "made_worse", lambda *_: False)
    assert qcalsim.simulate(scenario).total["below_threshold"] == 1
