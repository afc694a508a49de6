"""What ``advise`` costs against one run, and whether its screening keeps the best upgrade."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

import qcalsim
from benchmarks.harness import Figure, best_times
from qcalsim.studies.advice import SCREENED_UPGRADES
from qcalsim.studies.run import measure_only
from qcalsim.studies.screening import most_promising
from qcalsim.studies.upgrades import changes_off_the_routes, hardware_changes

NETWORKS = 50
SCHEDULES = {
    "SPC": {"schedule.mode": "spc"},
    "a queue": {"calibration.max_concurrent": 1},
    "gro": {},
    "aligned": {"schedule.mode": "aligned", "schedule.effort": 0.05},
}


def ten_times_larger() -> qcalsim.Scenario:
    """SURFnet's settings on a grid of 684 links of 30 km, with 60 demands and 10 replications."""
    demands = {"count": 60, "min_fidelity": 0.9}
    grid = {"network": {"kind": "grid", "size": 19}, "link.length": 30, "link.loss": 0.02}
    return qcalsim.load(
        "surfnet", grid | {"demands": None, "random_demands": demands, "replications": 10}
    )


def random_network(seed: int) -> qcalsim.Scenario:
    """A synthetic grid of 12 unequal links, with demands whose routes take six of them or more."""
    random = np.random.default_rng(seed)
    hops = [(i, i + 1) for i in range(9) if i % 3 < 2] + [(i, i + 3) for i in range(6)]
    links = [
        {
            "ends": ends,
            "success": random.uniform(0.6, 0.95),
            "fidelity": random.uniform(0.985, 0.998),
            "calibration_time": float(np.exp(random.uniform(np.log(0.5), np.log(10)))),
            "drift": {"rate": float(np.exp(random.uniform(np.log(3e-4), np.log(3e-3))))},
        }
        for ends in hops
    ]
    keys = {"seed": seed, "duration": 1500, "replications": 4, "attempt_rate": 1000, "links": links}
    demands: list[dict[str, float]] = []
    while True:
        source, destination = random.choice(9, 2, replace=False).tolist()
        threshold = random.uniform(0.82, 0.92)
        demands.append({"source": source, "destination": destination, "min_fidelity": threshold})
        scenario = qcalsim.load(keys | {"demands": demands})
        used = {x.ends for path in qcalsim.allocate(scenario).path_plans for x in path.links}
        if len(demands) >= 4 and len(used) >= 6:
            return scenario


def share_of_best_gain(scenario: qcalsim.Scenario) -> float:
    """The best simulated gain among the upgrades that screening keeps, against that among all."""
    base = measure_only(scenario, 1)
    upgrades = hardware_changes(base.plan)[0] + changes_off_the_routes(base.plan)
    gains = {
        upgrade: measure_only(qcalsim.load(scenario, upgrade.overrides), 1).total["goodput"]
        - base.total["goodput"]
        for upgrade in upgrades
    }
    kept = most_promising(base, upgrades, SCREENED_UPGRADES)
    return float(max(gains[upgrade] for upgrade in kept) / max(gains.values()))


def screening(name: str, seeds: range = range(NETWORKS)) -> Figure:
    shares = [
        share_of_best_gain(qcalsim.load(random_network(seed), SCHEDULES[name])) for seed in seeds
    ]
    found = sum(share >= 0.95 for share in shares)
    what = f"networks where screening keeps 95% of the best gain, under {name}"
    return Figure(what, found, at_least=len(shares), unit="", detail=f"[least {min(shares):.1%}]")


def measure() -> Iterator[Figure]:
    qcalsim.advise("two-link")  # compiling the optimiser is not what is timed
    for name, scenario in (("SURFnet", "surfnet"), ("ten times larger", ten_times_larger())):
        jobs = (partial(job, scenario) for job in (qcalsim.advise, qcalsim.simulate))
        advice, run = best_times(*jobs, rounds=1)
        detail = f"[{advice:.1f} s against {run:.2f} s]"
        yield Figure(f"advise against one run, {name}", advice / run, at_most=30, detail=detail)
    yield from map(screening, SCHEDULES)
