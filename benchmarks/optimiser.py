"""``num``: its speed against SLSQP, a large network, and how near the bound it comes."""

from __future__ import annotations

import json
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import qcalsim
from benchmarks.harness import Figure, best_times
from benchmarks.slsqp_peer import tuned_slsqp

SIDE = 72  # 10,224 links


def large_network(demands: int = 1000) -> dict[str, Any]:
    """A synthetic lattice of unlike links, with demands between random nodes."""
    random = np.random.default_rng(1)
    links = [
        {
            "ends": [f"{row}_{column}", f"{row + down}_{column + 1 - down}"],
            "min_fidelity": random.uniform(0.8, 0.98),
            "calibration_time": random.uniform(0.05, 0.2),
            "drift": {"rate": random.uniform(0.0005, 0.002)},
        }
        for row, column, down in np.ndindex(SIDE, SIDE, 2)
        if max(row + down, column + 1 - down) < SIDE
    ]
    ends = random.choice(SIDE**2, (demands, 2), replace=False).tolist()
    return {
        "link": {"fidelity": 0.9995},
        "links": links,
        "demands": [
            {
                "source": "{}_{}".format(*divmod(one, SIDE)),
                "destination": "{}_{}".format(*divmod(other, SIDE)),
                "min_fidelity": random.uniform(0.7, 0.92),
            }
            for one, other in ends
        ],
        "schedule": {"allocator": "num"},
    }


def _plan_large() -> None:
    """Run in a process of its own, so that its peak memory is this job's alone."""
    import resource

    scenario, began = large_network(), time.process_time()
    plan = qcalsim.allocate(scenario)
    planned, bound = time.process_time() - began, plan.upper_bound
    assert plan.feasible and bound and plan.throughput
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    print(json.dumps([planned, time.process_time() - began, peak, bound / plan.throughput]))


def measure() -> Iterator[Figure]:
    gaps = []
    for seed in range(1, 21):  # this also compiles
        plan = qcalsim.allocate(qcalsim.grid_instance(25, seed=seed), "num")
        gaps.append(100 * (plan.upper_bound / plan.throughput - 1))
    detail = f"[20 grids, n = 25; the widest {max(gaps):.1f}%]"
    yield Figure("bound above the plan", statistics.mean(gaps), at_most=5, unit="%", detail=detail)

    job = "from benchmarks.optimiser import _plan_large; _plan_large()"
    planned, total, peak, ratio = json.loads(subprocess.check_output([sys.executable, "-c", job]))
    detail = f"[{planned:.1f} s before the bound, which is {ratio - 1:.1%} above the plan]"
    yield Figure("10,224 links and 1,000 demands", total, at_most=30, unit=" s", detail=detail)
    yield Figure("its peak memory", peak / 1e6, at_most=1000, unit=" MB")

    yield from against_slsqp()


def against_slsqp() -> Iterator[Figure]:
    """Each time is a whole call of `allocate`: resolving, routing, GRO and the search."""
    grids = [qcalsim.load(qcalsim.grid_instance(25, seed=seed)) for seed in range(1, 6)]

    def plans(allocator: Any) -> list[qcalsim.Plan]:
        return [qcalsim.allocate(grid, allocator) for grid in grids]

    pairs = list(zip(plans(tuned_slsqp), plans("num"), strict=True))
    assert all(theirs.feasible for theirs, _ in pairs)
    worst = min(theirs.throughput / ours.throughput for theirs, ours in pairs)
    yield Figure("the tuned SLSQP's throughput over num's, at worst", worst, at_least=0.999)

    totals = best_times(
        lambda: plans(tuned_slsqp),
        lambda: [plan.upper_bound for plan in plans("num")],
        lambda: plans("num"),
        lambda: plans("gro"),
        rounds=10,
    )
    tuned, bounded, alone, common = (total / len(grids) for total in totals)
    detail = (
        f"[{tuned:.3f} s against {bounded:.3f} s, or {alone:.3f} s without the bound; "
        f"GRO alone takes {common:.3f} s]"
    )
    name = "the tuned SLSQP's time over num's at n = 25"
    yield Figure(name, tuned / bounded, detail=detail)

    first = grids[0]
    (ours,) = best_times(lambda: qcalsim.allocate(first, "num").upper_bound)
    (plain,) = best_times(lambda: qcalsim.allocate(first, "slsqp"), rounds=1)
    detail = f"[{plain:.1f} s against {ours:.3f} s]"
    name = "the paper's SLSQP's time over num's at n = 25"
    yield Figure(name, plain / ours, at_least=50, detail=detail)
