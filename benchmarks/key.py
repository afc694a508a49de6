"""Plans for key and brightness against brute force, the key's interval, and planning time."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import product

import numpy as np
from scipy.optimize import minimize

import qcalsim
from benchmarks.harness import Figure, best_times
from benchmarks.key_model import Keys, brute_force, judge, random_network

AIMS = [("key-rate", False), ("key-rate", True), ("throughput", True)]
NETWORKS, FEWER, TRIALS = 50, 10, 400
THRESHOLDS = (0.85, 0.88, 0.91, 0.94, 0.97)
SETTINGS = (10, 40, 80, 130, 200)
GRID_SOURCE = {"setting": [1, 5], "success": [0.2, 1], "fidelity": [1, 0.99]}
FIBRE = {"model": "wander", "speed": 0.03, "turn_time": 3, "time_step": 0.25}


def planned(scenario: Keys, overrides: Keys | None = None) -> qcalsim.Plan:
    return qcalsim.allocate(qcalsim.load(scenario, overrides))


def value_of(scenario: Keys, overrides: Keys | None = None) -> float:
    """What the separate model says of the plan; 0 if that breaks a threshold or a floor."""
    total, margin = judge(scenario, planned(scenario, overrides).link_rows)
    return total if margin > -1e-6 else 0.0


def best_stand_in(scenario: Keys) -> float:
    """The best of planning for pairs above one threshold, and of one setting for all sources."""
    plans: list[Keys] = []
    if scenario["schedule"]["objective"] == "key-rate":
        for least in THRESHOLDS:
            demands = [
                x | {"min_fidelity": max(least, x.get("min_fidelity", 0))}
                for x in scenario["demands"]
            ]
            plans.append({"schedule.objective": "throughput", "demands": demands})
    if bright := [i for i, link in enumerate(scenario["links"]) if "brightness" in link]:
        plans += [{f"links.{i}.setting": setting for i in bright} for setting in SETTINGS]
    best = 0.0
    for overrides in plans:
        with suppress(qcalsim.InputError):  # a setting may put a link below its floor
            best = max(best, value_of(scenario, overrides))
    return best


def predicted_total(plan: qcalsim.Plan) -> float:
    """The aim's weighted total by the plan's own formulas; 0 if a path misses its threshold."""
    if any(row["status"] not in ("ok", "starved") for row in plan.path_rows):
        return 0.0
    scenario = plan.system.scenario
    name = "predicted_key_rate" if scenario.schedule.objective == "key-rate" else "throughput"
    return sum(
        x.weight * row[name] for x, row in zip(scenario.demands, plan.path_rows, strict=True)
    )


def aligned_over_spc(seed: int, objective: str, bright: bool) -> float:
    plans = [planned(random_network(seed, objective, bright, mode)) for mode in ("aligned", "spc")]
    return predicted_total(plans[0]) / predicted_total(plans[1])


def with_a_routine(seed: int, objective: str, bright: bool) -> Keys:
    routine = {"name": "timing", "node": seed % 2, "calibration_time": 8, "drift": {"rate": 1e-4}}
    scenario = random_network(seed, objective, bright)
    for link in scenario["links"]:
        link.pop("min_fidelity", None)
    return scenario | {"routines": [routine]}


def share_with_a_routine(scenario: Keys) -> float:
    """The plan over the best that Nelder–Mead finds from it, among plans with fixed periods."""
    plan = planned(scenario)
    rows = plan.link_rows
    keys = [f"links.{i}.activation_time" for i in range(len(rows))] + ["routines.0.activation_time"]
    start = [min(row["activation_time"] or 1e6, 1e6) for row in (*rows, *plan.routine_rows)]
    for i, link in enumerate(scenario["links"]):
        if "brightness" in link:
            keys.append(f"links.{i}.setting")
            start.append(rows[i]["setting"])

    def cost(x: np.ndarray) -> float:
        values = dict(zip(keys, (start * np.exp(x)).tolist(), strict=True))
        try:
            return -predicted_total(planned(scenario, values | {"schedule.allocator": "fixed"}))
        except qcalsim.InputError:  # a setting outside the measured ones
            return 0.0

    simplex = np.vstack([np.zeros(len(keys)), -0.2 * np.eye(len(keys))])
    options = {"initial_simplex": simplex, "maxfev": 300}
    found = minimize(cost, simplex[0], method="Nelder-Mead", options=options)
    return predicted_total(plan) / -float(found.fun)


def two_paths(drift: Keys, **keys: object) -> Keys:
    """Two links with fixed periods, of which the first has this drift and serves both paths."""
    first = {"ends": [0, 1], "drift": drift, "success": 0.8, "activation_time": 7.3}
    second = {"ends": [1, 2], "drift": {"rate": 0.003}, "activation_time": 9.1}
    return {
        "duration": 60,
        "attempt_rate": 200,
        "replications": 10,
        "settle": False,
        "link": {"fidelity": 0.99, "calibration_time": 1},
        "links": [first, second],
        "demands": [{"source": 0, "destination": 1}, {"source": 0, "destination": 2}],
        "schedule": {"objective": "key-rate", "allocator": "fixed"},
        **keys,
    }


def key_intervals(scenario: Keys, trials: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The low ends, the high ends and the predictions, by trial, for each path and the total."""
    runs = [qcalsim.simulate(scenario | {"seed": seed}) for seed in range(trials)]
    low, high, predicted = (
        np.array([[row[name] for row in (*run.path_rows, run.total)] for run in runs])
        for name in ("key_rate_ci_low", "key_rate_ci_high", "predicted_key_rate")
    )
    return low, high, predicted


def measure() -> Iterator[Figure]:
    yield from planning_time()
    for objective, bright in AIMS:
        yield from against_brute_force(objective, bright)
    for name, drift in (("a curve", {"rate": 0.004}), ("random drift", FIBRE)):
        low, high, predicted = key_intervals(two_paths(drift), TRIALS)
        covered = 100 * ((low <= predicted) & (predicted <= high)).mean(axis=0)
        detail = f"[two paths and their total: {covered.round(1).tolist()}]"
        yield Figure(f"least coverage under {name}", covered.min(), None, 92.5, "%", detail)


def against_brute_force(objective: str, bright: bool) -> Iterator[Figure]:
    def worst(name: str, ratios: list[float], least: float) -> Figure:
        aim, detail = objective + " with brightness" * bright, f"[seed {np.argmin(ratios)}]"
        return Figure(f"{aim}: {name}, at worst", min(ratios), at_least=least, detail=detail)

    for mode, name in (("uspc", "num"), ("spc", "spc")):
        networks = [random_network(seed, objective, bright, mode) for seed in range(NETWORKS)]
        values = [value_of(each) for each in networks]
        for rival, find, count, least in (
            ("brute force", brute_force, NETWORKS, 0.995),
            ("the best stand-in", best_stand_in, FEWER, 0.9999),
        ):
            ratios = [values[i] / max(find(networks[i]), 1e-9) for i in range(count)]
            yield worst(f"{name} over {rival}", ratios, least)
    ratios = [aligned_over_spc(seed, objective, bright) for seed in range(FEWER)]
    yield worst("aligned over spc", ratios, 0.9999)
    ratios = [share_with_a_routine(with_a_routine(x, objective, bright)) for x in range(5)]
    yield worst("num with a routine over a local search", ratios, 0.995)


def planning_time() -> Iterator[Figure]:
    grid = qcalsim.grid_instance(25, seed=1)
    plain = [
        {k: x for k, x in link.items() if k not in ("success", "fidelity")}
        for link in grid["links"]
    ]
    sources = {"link.success": None, "link.fidelity": None, "link.brightness": GRID_SOURCE}
    aims = {"": {}, "key": {"schedule.objective": "key-rate"}}
    kinds = {"": {}, "brightness": sources | {"links": plain}}
    cases = {
        " and ".join(filter(None, names)): qcalsim.load(grid, aims[names[0]] | kinds[names[1]])
        for names in product(aims, kinds)
    }
    jobs = [partial(qcalsim.allocate, case, "num") for case in cases.values()]
    usual, *times = best_times(*jobs, rounds=3)
    for name, time in zip(list(cases)[1:], times, strict=True):
        detail = f"[{time:.2f} s against {usual:.2f} s]"
        yield Figure(f"planning for {name} at n = 25", time / usual, at_most=10, detail=detail)
