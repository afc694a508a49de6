"""How near `aligned` comes to the ceiling on fresh 25×25 grids, and what synchronising costs."""

from __future__ import annotations

import random
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from statistics import fmean
from typing import Any

import qcalsim
from benchmarks.harness import Figure, best_times

SIZE = 25
SEEDS = range(101, 111)
RANGES = ((0.90, 0.94), (0.70, 0.94), (0.50, 0.94))


def crowded(scenario: dict[str, Any]) -> dict[str, Any]:
    """The same demands on other shortest routes, which change row only in the first or the last
    column. Many more paths then share a link, which is the hard case for alignment."""
    draw, demands = random.Random(scenario["seed"]), []
    for demand in scenario["demands"]:
        start, end = int(demand["source"][1:]), int(demand["destination"][1:])
        turn, step = draw.choice((0, SIZE - 1)), 1 if end >= start else -1
        cells = [
            *((start, column) for column in range(turn)),
            *((row, turn) for row in range(start, end + step, step)),
            *((end, column) for column in range(turn + 1, SIZE)),
        ]
        route = [demand["source"], *(f"{r}_{c}" for r, c in cells), demand["destination"]]
        demands.append({**demand, "route": route})
    used = sorted({tuple(sorted(hop)) for demand in demands for hop in pairwise(demand["route"])})
    links = [{"ends": ends, "min_fidelity": draw.uniform(0.80, 0.98)} for ends in used]
    return {**scenario, "links": links, "demands": demands}


def plan(scenario: dict[str, Any], **schedule: Any) -> Any:
    return qcalsim.allocate({**scenario, "schedule": schedule})


def calibrations(made: qcalsim.Plan) -> float:
    return sum(1 / cycle.period for cycle in made.cycles if cycle.repeats)


def measure() -> Iterator[Figure]:
    for kind, layout in (("grid_instance", dict), ("crowded routes", crowded)):
        gaps = []
        for low, high in RANGES:
            grids = [layout(qcalsim.grid_instance(SIZE, (low, high), seed)) for seed in SEEDS]
            pairs = [(plan(grid, mode="aligned"), plan(grid, mode="spc")) for grid in grids]
            own = [100 * (1 - a.throughput / a.upper_bound) for a, _ in pairs]
            spc = fmean(100 * (1 - s.throughput / s.upper_bound) for _, s in pairs)
            work = fmean(calibrations(a) / calibrations(s) for a, s in pairs)
            detail = f"[worst {max(own):.1f}%; SPC {spc:.1f}%; {work:.2f} of SPC's calibrations]"
            name = f"aligned below the ceiling, {kind}, thresholds {low:.2f} to {high:.2f}"
            yield Figure(name, fmean(own), unit="%", detail=detail)
            gaps += own
        yield Figure(f"aligned below the ceiling, {kind}, in all", fmean(gaps), at_most=5, unit="%")

    grid = qcalsim.grid_instance(SIZE, seed=SEEDS[0])
    perfect = plan(grid, mode="aligned").throughput
    for error in (0.001, 0.01, 0.1):
        lost = 1 - plan(grid, mode="aligned", clock_error=error).throughput / perfect
        yield Figure(f"aligned's loss to a clock error of {error:g} s", 100 * lost, unit="%")
    jobs = [partial(plan, grid, mode=mode) for mode in ("aligned", "spc")]
    searched, plain = best_times(*jobs, rounds=3)
    yield Figure("planning aligned against SPC", searched / plain, detail=f"[{searched:.2f} s]")
