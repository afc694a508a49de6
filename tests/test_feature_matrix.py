"""Mode × protocol × drift × sharing: each cell works."""

from itertools import product

import pytest

import qcalsim
from qcalsim.scenario.schedule import MODES
from tests.invariants import check_run, keeps_its_promise

PROTOCOLS = {
    "coincident": {"kind": "coincident"},
    "swap-asap": {"kind": "swap-asap", "cutoff_slots": 4, "coherence_time": 10},
    "nested": {"kind": "nested", "cutoff_slots": [4, 6], "coherence_time": 10},
}
DRIFTS = {
    "still": {"rate": 0},
    "exponential": {"rate": 0.01},
    "stretched": {"model": "stretched", "time": 20, "shape": 2},
    "double-exponential": {"model": "double-exponential", "time1": 2, "time2": 150, "weight": 0.02},
    "table": {"model": "table", "times": [0, 1, 4, 30], "fidelities": [0.99, 0.99, 0.96, 0.6]},
    "random": {"rate": 0.01},
    "wander": {"model": "wander", "speed": 0.05, "turn_time": 3, "jitter": 0.02, "time_step": 0.2},
}
SHARING = ("independent", "round-robin")
CELLS = [
    cell
    for cell in product(MODES, PROTOCOLS, DRIFTS, SHARING)
    if cell[1] == "coincident" or cell[3] == "independent" or cell[2] == "exponential"
]

DURATION, PAUSE = 12, 0.1
LOG = [
    {"time": time + link + later, "link": [link, link + 1], "state": state}
    for time, link in product((2, 5.5, 9), range(3))
    for later, state in ((0, "calibrating"), (PAUSE, "up"))
]


def cell(mode, protocol, drift, sharing):
    """Three links, of which all three demands want the middle one.

    Calibrations are short and pairs are many, so that chance alone would have to pass four
    standard errors to give a verdict of `disagrees`.
    """
    link = {"success": 0.8, "fidelity": 0.99, "calibration_time": PAUSE, "drift": DRIFTS[drift]}
    return {
        "duration": DURATION,
        "replications": 4,
        "attempt_rate": 2000,
        "network": {"kind": "chain", "links": 3},
        "link": link,
        "swap": {"success": 0.9, "two_qubit": 0.999},
        "demands": [
            {"source": 0, "destination": 3, "min_fidelity": 0.88},
            {"source": 1, "destination": 3, "min_fidelity": 0.93},
            {"source": 1, "destination": 2},
        ],
        "schedule": {"mode": mode, "sharing": sharing, "effort": 0.02 if mode == "aligned" else 1},
        "protocol": PROTOCOLS[protocol],
        "random_drift": {"step": 0.5} if drift == "random" else None,
        "recorded": {"entries": LOG} if mode == "recorded" else None,
    }


@pytest.mark.parametrize(("mode", "protocol", "drift", "sharing"), CELLS)
def test_a_cell_works(mode, protocol, drift, sharing):
    scenario = cell(mode, protocol, drift, sharing)
    result = check_run(scenario)
    plan, rows = result.plan, result.path_rows
    idle = ["link.calibration_time"] if plan.mode in ("none", "recorded") else []
    assert [warning.split()[0] for warning in plan.warnings] in ([], idle)
    assert all(row["pairs"] for row in rows)

    # Each feature leaves its mark, whatever the others are.
    calibrates = mode == "recorded" or (mode != "none" and drift != "still")
    assert (result.total["calibrations_per_hour"] > 0) == calibrates
    assert (rows[2]["lowest_fidelity"] < 0.98) == (drift != "still")
    if protocol != "coincident" and sharing == "round-robin":  # they take long turns
        assert sum(row["measured"] for row in rows) < scenario["attempt_rate"] * 0.8
        return
    alone = scenario["attempt_rate"] * 0.8 * rows[2]["availability"]
    assert rows[2]["measured"] == pytest.approx(alone / (1, 3)[sharing == "round-robin"], rel=0.03)
    at_once = scenario["attempt_rate"] * 0.8**3 * 0.9**2
    assert (rows[0]["measured"] > 1.05 * at_once * rows[0]["availability"]) == (
        protocol != "coincident"
    )

    periodic = mode in ("spc", "uspc", "aligned")
    if (periodic or mode == "triggered") and drift not in ("random", "wander"):
        assert keeps_its_promise(plan)  # so check_run has found no pair below its threshold
    if mode == "none" and drift != "still":
        assert not plan.feasible and result.total["below_threshold"]

    assert result.overlap_verdict != "disagrees"
    exact = [i for i, row in enumerate(rows) if row["predicted"] and not row["approximate"]]
    if periodic or mode == "none":
        assert 2 in exact and (protocol != "coincident" or len(exact) == 3)
    elif mode == "recorded":
        assert all("The formula does not apply" in row["note"] for row in rows)
    wrong = qcalsim.validate(result, lambda path: 1.2 * (path.throughput or 0)).path_rows
    for i in exact:
        assert rows[i]["verdict"] != "disagrees"
        assert wrong[i]["verdict"] == "disagrees"
