"""How near `aligned` comes to the ceiling on fresh 25×25 grids, and what synchronising costs."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from statistics import fmean
from typing import Any

import qcalsim
from benchmarks.harness import Figure, best_times

SIZE = 25
SEEDS = range(101, 121)
RANGES = ((0.90, 0.94), (0.70, 0.94), (0.50, 0.94))


def plan(scenario: dict[str, Any], **schedule: Any) -> Any:
    return qcalsim.allocate({**scenario, "schedule": schedule})


def calibrations(made: qcalsim.Plan) -> float:
    return sum(1 / cycle.period for cycle in made.cycles if cycle.repeats)


def measure() -> Iterator[Figure]:
    gaps = []
    for low, high in RANGES:
        grids = [qcalsim.grid_instance(SIZE, (low, high), seed) for seed in SEEDS]
        pairs = [(plan(grid, mode="aligned"), plan(grid, mode="spc")) for grid in grids]
        own = [100 * (1 - a.throughput / a.upper_bound) for a, _ in pairs]
        spc = fmean(100 * (1 - s.throughput / s.upper_bound) for _, s in pairs)
        work = fmean(calibrations(a) / calibrations(s) for a, s in pairs)
        detail = f"[worst {max(own):.1f}%; SPC {spc:.1f}%; {work:.2f} of SPC's calibrations]"
        name = f"aligned below the ceiling, thresholds {low:.2f} to {high:.2f}"
        yield Figure(name, fmean(own), at_most=5, unit="%", detail=detail)
        gaps += own
    yield Figure("aligned below the ceiling, all ranges", fmean(gaps), at_most=5, unit="%")

    grid = qcalsim.grid_instance(SIZE, seed=SEEDS[0])
    perfect = plan(grid, mode="aligned").throughput
    for error in (0.001, 0.01, 0.1):
        lost = 1 - plan(grid, mode="aligned", clock_error=error).throughput / perfect
        yield Figure(f"aligned's loss to a clock error of {error:g} s", 100 * lost, unit="%")
    jobs = [partial(plan, grid, mode=mode) for mode in ("aligned", "spc")]
    searched, plain = best_times(*jobs, rounds=3)
    yield Figure("planning aligned against SPC", searched / plain, detail=f"[{searched:.2f} s]")
