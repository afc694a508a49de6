"""Requests on SURFnet under GRO: a whole run, with a new plan as each one comes and goes."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

import qcalsim
from benchmarks.harness import Figure, best_times

RATE, STAY = 0.2, 50.0  # requests a second and their mean seconds: ten are in service at a time


def listed(count: int, **keys: object) -> qcalsim.Scenario:
    """``count`` listed requests between random sites, on the bundled `surfnet`."""
    random = np.random.default_rng(1)
    sites = [node.name for node in qcalsim.allocate("surfnet").system.scenario.nodes]
    demands = []
    for start in random.exponential(1 / RATE, count).cumsum().tolist():
        source, destination = (sites[i] for i in random.choice(len(sites), 2, replace=False))
        stop, threshold = start + random.exponential(STAY), random.uniform(0.8, 0.95)
        ends = {"source": source, "destination": destination}
        demands.append({**ends, "start": start, "stop": stop, "min_fidelity": threshold, **keys})
    return qcalsim.load("surfnet", {"demands": demands, "duration": stop, "replications": 1})


def arriving(count: int) -> qcalsim.Scenario:
    requests = {"arrival_rate": RATE, "holding_time": STAY, "pairs": 1000, "min_fidelity": 0.9}
    keys = {"demands": [], "requests": requests, "duration": count / RATE, "replications": 1}
    return qcalsim.load("surfnet", keys)


def _whole_run(scenario: qcalsim.Scenario) -> None:
    qcalsim.simulate(scenario).to_dict()


def measure() -> Iterator[Figure]:
    jobs = [partial(_whole_run, s) for s in (listed(10_000), arriving(10_000), listed(100_000))]
    few, random, many = best_times(*jobs, rounds=1)
    yield Figure("each of 10,000 listed requests", few / 10, at_most=2, unit=" ms")
    yield Figure("each of 10,000 random requests for pairs", random / 10, at_most=2, unit=" ms")
    yield Figure("time for 10× the requests", many / few, at_most=12)
