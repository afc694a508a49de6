"""Checks that any policy, protocol or drift process should pass, built in or your own."""

from __future__ import annotations

import math
from typing import Any

from qcalsim.errors import InputError
from qcalsim.loading.scenarios import load
from qcalsim.physics.drift import DriftProcess
from qcalsim.policies.base import CalibrationPolicy
from qcalsim.protocols.base import DeliveryProtocol
from qcalsim.simulation.simulation import Simulation
from qcalsim.studies.run import simulate

_KINDS = {CalibrationPolicy: "policy", DeliveryProtocol: "protocol", DriftProcess: "drift"}
_CHAIN = {
    "duration": 60,
    "replications": 20,
    "attempt_rate": 50,
    "network": {"kind": "chain", "links": 2},
    "link": {"success": 0.8, "calibration_time": 1, "drift": {"rate": 0.01}},
    "demands": [{"source": 0, "destination": 2, "min_fidelity": 0.9}],
}


def check_part(part: object, overrides: dict[str, Any] | None = None) -> None:
    """Run a policy, protocol or drift process on a small chain, and raise ``AssertionError`` at the
    first thing that is amiss. ``overrides`` sets any scenario keys that the part needs.

    It checks that pairs are delivered, that a seed repeats a run, that a pause changes nothing, and
    that an outage stops delivery. If the part has a prediction, the run must not contradict it.
    """
    if not (kind := next((name for base, name in _KINDS.items() if isinstance(part, base)), None)):
        raise InputError("give a CalibrationPolicy, a DeliveryProtocol or a DriftProcess object")
    own: dict[str, Any] = {kind: part}
    scenario = load(_CHAIN, overrides)
    result = simulate(scenario, **own)
    (path,) = result.path_rows

    def require(holds: object, fault: str) -> None:
        if not holds:
            raise AssertionError(f"{type(part).__name__}: {fault}")

    require(path["pairs"], "no pair is delivered")
    require(0 <= path["lowest_fidelity"] <= path["mean_fidelity"] <= 1, "a fidelity is not 0 to 1")
    require(
        simulate(scenario, **own).path_rows == result.path_rows,
        "two runs from one seed differ; keep state in attributes, and use only the random given",
    )
    looked_at = Simulation(result.plan)
    looked_at.run_until(scenario.duration / 3)
    require(looked_at.paths, "a run in progress cannot be looked at")
    require(
        looked_at.finish().links == Simulation(result.plan).finish().links,
        "a pause in a run changes what its links do",
    )
    require(path["approximate"] or path["verdict"] != "disagrees", "its prediction disagrees")
    require(path["goodput_verdict"] != "disagrees", "its predicted goodput disagrees")
    if path["predicted"] is not None and result.plan.path_plans[0].share_below == 0:
        require(
            path["approximate"] or not path["below_threshold"],
            "its plan keeps every pair above threshold, but the run does not; a policy's model "
            "must plan each link's longest activation",
        )
    cut = simulate(load(scenario, {"events": [{"kind": "outage", "time": 0}]}), **own).path_rows[0]
    require(math.isclose(cut["measured"], 0), "pairs are delivered while every link is out")
