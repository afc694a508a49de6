"""What ``advise`` costs against one run, on SURFnet and on a network ten times larger."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import qcalsim
from benchmarks.harness import Figure, best_times


def ten_times_larger() -> qcalsim.Scenario:
    """SURFnet's settings on a grid of 684 links of 30 km, with 60 demands and 10 replications."""
    demands = {"count": 60, "min_fidelity": 0.9}
    grid = {"network": {"kind": "grid", "size": 19}, "link.length": 30, "link.loss": 0.02}
    return qcalsim.load(
        "surfnet", grid | {"demands": None, "random_demands": demands, "replications": 10}
    )


def measure() -> Iterator[Figure]:
    qcalsim.advise("two-link")  # compiling the optimiser is not what is timed
    for name, scenario in (("SURFnet", "surfnet"), ("ten times larger", ten_times_larger())):
        jobs = (partial(job, scenario) for job in (qcalsim.advise, qcalsim.simulate))
        advice, run = best_times(*jobs, rounds=1)
        detail = f"[{advice:.1f} s against {run:.2f} s]"
        yield Figure(f"advise against one run, {name}", advice / run, at_most=30, detail=detail)
