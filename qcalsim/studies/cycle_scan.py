"""Where the product formula holds for repeaters with memory: the same duty cycles, at any pace."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from qcalsim.basics.plain_data import frame
from qcalsim.errors import InputError
from qcalsim.loading.scenarios import Source, read_scenario
from qcalsim.planning.plan import Plan
from qcalsim.scenario.scenario import Scenario
from qcalsim.studies.planning import allocate
from qcalsim.studies.run import measure_only
from qcalsim.theory.product import product_availability

if TYPE_CHECKING:
    import pandas as pd

_SET_THE_RATE = ("length", "heralding", "memories", "fidelity")


def scan_cycles(
    scenario: Source,
    scales: Iterable[float] = (0.003, 0.01, 0.03, 0.1, 0.3, 1, 3),
    cutoffs: Iterable[Any] | None = None,
    *,
    workers: int | None = 1,
) -> pd.DataFrame:
    """Measured throughput over "uncalibrated rate × product of duty cycles", at several paces.

    The plan's activation and calibration times are multiplied by each of ``scales``, for each of
    ``cutoffs`` (by default the scenario's own, and none). The uncalibrated rate is measured too,
    so any chain will do. Phases are independent, and fidelity plays no part. There is a row per
    point, and ``period`` is its shortest cycle in seconds.
    """
    plan = allocate(scenario)
    plan.system.refuse_routines("scan_cycles")
    scenario, paths = plan.system.scenario, [path for path in plan.path_plans if path.served]
    periods = [cycle.period for path in paths for cycle in path.cycles if cycle.repeats]
    if not plan.system.protocol_model.has_cutoff or not periods or not plan.runnable:
        raise InputError(
            "a scan needs a protocol with memory, a served path that calibrates, and a plan that "
            "can be run"
        )
    duties = [product_availability(path.cycles) for path in paths]
    scales, rows = list(scales), []
    own = scenario.protocol.in_slots(scenario.attempt_rate).cutoff_slots
    for cutoff in dict.fromkeys([own, None]) if cutoffs is None else cutoffs:
        still = measure_only(_paced(plan, None, cutoff), workers)
        formula = math.fsum(c.measured.mean * d for c, d in zip(still.checks, duties, strict=True))
        if not formula:
            raise InputError(f"nothing is delivered with the cut-off {cutoff}; use a longer run")
        doubt = still.total_check.measured.half_width / still.total_check.measured.mean
        for scale in scales:
            measured = measure_only(_paced(plan, scale, cutoff), workers).total_check.measured
            half = math.hypot(measured.half_width, measured.mean * doubt)
            rows.append(
                {
                    "cutoff_slots": str(still.scenario.protocol.cutoff_slots).lower(),
                    "period": scale * min(periods),
                    "formula": formula,
                    "measured": measured.mean,
                    "ratio": measured.mean / formula,
                    "ratio_low": max(measured.mean - half, 0.0) / formula,
                    "ratio_high": (measured.mean + half) / formula,
                }
            )
    return frame(rows)


def _paced(plan: Plan, scale: float | None, cutoff: Any) -> Scenario:
    """The plan's routes and cycles alone, ``scale`` times as slow; with None, never calibrating."""
    scenario, links = plan.system.scenario, []
    paths = [path for path in plan.path_plans if path.served]
    for cycle in dict.fromkeys(cycle for path in paths for cycle in path.cycles):
        link = {"ends": cycle.link.ends, "success": cycle.link.success}
        link |= {key: getattr(cycle.link.settings, key) for key in _SET_THE_RATE}
        if scale is not None and cycle.repeats:
            link["activation_time"] = scale * cycle.activation_time
            link["calibration_time"] = scale * cycle.calibration_time
            link["calibration_spread"] = scale * cycle.link.calibration_spread
        links.append({"activation_time": scenario.duration, **link})
    kept = ("seed", "duration", "replications", "attempt_rate", "swap", "protocol", "limits")
    return read_scenario(
        {key: value for key, value in scenario.to_dict().items() if key in kept},
        {
            "links": links,
            "demands": [
                {"source": p.route[0], "destination": p.route[-1], "route": p.route} for p in paths
            ],
            "schedule.allocator": "fixed",
            "schedule.mode": "none" if scale is None else "uspc",
            "protocol.cutoff": None,
            "protocol.cutoff_slots": cutoff,
        },
    )
