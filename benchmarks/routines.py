"""What routines cost: a run against plain links with the same periods, and planning on SURFnet."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import qcalsim
from benchmarks.harness import Figure, best_times, peak_memory

ON_SURFNET = [  # illustrative
    {"name": "phase", "calibration_time": 0.05, "drift": {"rate": 1e-3}},
    {"name": "polarisation", "calibration_time": 1, "drift": {"rate": 1e-4}},
    {"name": "timing", "calibration_time": 3, "drift": {"rate": 2e-5}, "after": "polarisation"},
    {"name": "source", "each": "node", "calibration_time": 10, "drift": {"rate": 5e-6}},
]
PLANNERS = {
    "gro": {},
    "num": {"schedule.allocator": "num"},
    "aligned": {"schedule.mode": "aligned", "schedule.allocator": None},
}


def plain_link(cycle: qcalsim.Cycle, ends: list[str]) -> dict[str, Any]:
    return {
        "ends": ends,
        "activation_time": cycle.activation_time,
        "calibration_time": cycle.calibration_time,
        "drift": {"rate": cycle.link.curve.rate},
        "fidelity": 1,
        "success": 1,
    }


def as_plain_links(plan: qcalsim.Plan) -> qcalsim.Plan:
    """A plain link for each cycle that repeats, in a plan whose routes share none.

    Each route becomes a chain with the same drifts, best fidelity and rate.
    """
    scenario = plan.system.scenario
    links: list[dict[str, Any]] = []
    demands = []
    for number, path in enumerate(plan.path_plans):
        cycles = [cycle for cycle in path.cycles if cycle.repeats]
        nodes = [f"{number}.{i}" for i in range(len(cycles) + 1)]
        chain = [plain_link(cycle, nodes[i : i + 2]) for i, cycle in enumerate(cycles)]
        chain[0] |= {"fidelity": path.best_fidelity, "success": path.rate / scenario.attempt_rate}
        links += chain
        demands.append({"source": nodes[0], "destination": nodes[-1]})
    on_routes = {cycle.name for path in plan.path_plans for cycle in path.cycles}
    for i, cycle in enumerate(plan.cycles):
        if cycle.repeats and cycle.name not in on_routes:
            links.append(plain_link(cycle, [f"off {i}", f"off {i + 1}"]))
    kept = {key: getattr(scenario, key) for key in ("duration", "replications", "attempt_rate")}
    return qcalsim.allocate({"links": links, "demands": demands, **kept}, "fixed")


def against_plain_links(name: str, scenario: qcalsim.Scenario) -> Figure:
    plan = qcalsim.allocate(scenario)
    runs = [partial(qcalsim.simulate, each) for each in (plan, as_plain_links(plan))]
    routines, plain = best_times(*runs, rounds=3)
    detail = f"[{routines:.2f} s against {plain:.2f} s]"
    return Figure(f"{name}, against plain links", routines / plain, at_most=3, detail=detail)


def measure() -> Iterator[Figure]:
    long = qcalsim.load("three-node", {"duration": "100 h", "replications": 5})
    yield against_plain_links("three-node for 100 h", long)
    yield against_plain_links("three-node as bundled", qcalsim.load("three-node"))
    surfnet = qcalsim.load("surfnet", {"routines": ON_SURFNET, "replications": 2})
    route = {"demands": [{"source": "Utrecht", "destination": "Groningen", "min_fidelity": 0.85}]}
    yield against_plain_links(
        "a route of SURFnet", qcalsim.load(surfnet, route | {"duration": "4 h"})
    )

    for name, keys in PLANNERS.items():
        scenarios = [qcalsim.load(each, keys) for each in (surfnet, "surfnet")]
        routines, plain = best_times(*(partial(qcalsim.allocate, each) for each in scenarios))
        detail = f"[{routines:.3f} s against {plain:.3f} s]"
        yield Figure(f"planning SURFnet under {name}", routines / plain, at_most=20, detail=detail)

    for name in ("gro", "aligned"):
        keys = PLANNERS[name] | {"replications": 1}
        plans = [
            qcalsim.allocate(qcalsim.load(surfnet, keys | {"duration": t}))
            for t in (10_000, 100_000)
        ]
        short, longer = (peak_memory(partial(qcalsim.simulate, plan)) for plan in plans)
        yield Figure(f"memory at 10× the duration under {name}", longer / short, at_most=1.2)
