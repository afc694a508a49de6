"""How the time of a sweep grows with its number of instances."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import qcalsim
from benchmarks.harness import Figure, best_times


def study(instances: int) -> object:
    over = {"seed": range(instances), "schedule.allocator": ["qlo", "gro"]}
    make = partial(qcalsim.grid_instance, 5, (0.9, 0.94))
    result = qcalsim.sweep(make, over=over, simulate=False, workers=1)
    return result.means("predicted", baseline={"schedule.allocator": "qlo"})


def measure() -> Iterator[Figure]:
    few, many = best_times(partial(study, 50), partial(study, 500), rounds=2)
    detail = f"[{many:.1f} s against {few:.2f} s]"
    yield Figure("500 instances against 50", many / few, at_most=11, detail=detail)
