"""Key and brightness on small networks, in closed form and by brute force, without qcalsim.

A scenario here lists every link in full, and gives each demand its route.
"""

from __future__ import annotations

import random
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution, minimize
from scipy.special import entr

Keys = dict[str, Any]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
SHARES, WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
SHORTEST, LONGEST = 1e-2, 1e6


def entropy(*chances: Any) -> Any:
    return sum(entr(chance) for chance in chances) / np.log(2)


def secret_bits(
    error: Any, protocol: str = "bb84", sifting: float = 1, error_correction: float = 1
) -> Any:
    """Per Werner pair with that error rate."""
    binary = entropy(error, 1 - error)
    leaked = binary if protocol == "bb84" else entropy(1 - 1.5 * error, *([error / 2] * 3)) - binary
    return sifting * np.maximum(0, 1 - leaked - error_correction * binary)


def werner(fidelity: Any) -> Any:
    return (4 * fidelity - 1) / 3


def fidelity_at(drift: Keys, best: Any, age: Any) -> Any:
    model, floor = drift.get("model"), drift.get("floor", 0.25)
    if model == "stretched":
        left = np.exp(-((age / drift["time"]) ** drift["shape"]))
    elif model == "double-exponential":
        quick, slow = np.exp(-age / drift["time1"]), np.exp(-age / drift["time2"])
        left = drift["weight"] * quick + (1 - drift["weight"]) * slow
    else:
        left = np.exp(-drift["rate"] * age)
    return floor + (best - floor) * left


def source_at(link: Keys, setting: Any) -> tuple[Any, Any]:
    """The link's success and its best fidelity."""
    if "brightness" not in link:
        return link.get("success", 1) + 0 * setting, link["fidelity"] + 0 * setting
    points = link["brightness"]
    order = np.argsort(points["setting"])
    at, success, fidelity = (np.take(points[x], order) for x in ("setting", "success", "fidelity"))
    return np.interp(setting, at, success), np.interp(setting, at, fidelity)


def outcome(scenario: Keys, times: Any, settings: Any) -> tuple[Any, Any]:
    """The aim's total, and the margin of each threshold and floor. ``times`` and ``settings`` have
    a row for each link, and a column for each plan."""
    links, schedule = scenario["links"], scenario["schedule"]
    together = schedule.get("mode") == "spc"
    slot = max(link["calibration_time"] for link in links)
    number = {frozenset(link["ends"]): i for i, link in enumerate(links)}
    success, duty, during, last, margins = [], [], [], [], [np.ones_like(times[0])]
    for link, time, setting in zip(links, times, settings, strict=True):
        chance, best = source_at(link, setting)
        success.append(chance)
        duty.append(time / (time + (slot if together else link["calibration_time"])))
        during.append(werner(fidelity_at(link["drift"], best, SHARES[:, None] * time)))
        last.append(werner(fidelity_at(link["drift"], best, time)))
        if "min_fidelity" in link:
            margins.append(last[-1] - werner(link["min_fidelity"]))
    total = 0
    for demand in scenario["demands"]:
        route = [number[frozenset(ends)] for ends in pairwise(demand["route"])]
        rate = scenario["attempt_rate"] * np.prod([success[i] for i in route], axis=0)
        rate *= scenario.get("swap", {}).get("success", 1) ** (len(route) - 1)
        if together:
            rate *= duty[0]
            mean = WEIGHTS @ np.prod([during[i] for i in route], axis=0)
        else:
            rate *= np.prod([duty[i] for i in route], axis=0)
            mean = np.prod([WEIGHTS @ during[i] for i in route], axis=0)
        if schedule.get("objective") == "key-rate":
            rate *= secret_bits((1 - mean) / 2, **scenario.get("key", {}))
        total += demand.get("weight", 1) * rate
        if "min_fidelity" in demand:
            worst = np.prod([last[i] for i in route], axis=0)
            margins.append(worst - werner(demand["min_fidelity"]))
    return total, np.array(margins)


def judge(scenario: Keys, link_rows: list[Keys]) -> tuple[float, float]:
    """The total of a plan's periods and settings, and its least margin."""
    times = [[min(row["activation_time"] or np.inf, 1e12)] for row in link_rows]
    settings = [[row.get("setting") or 0] for row in link_rows]
    total, margins = outcome(scenario, np.array(times, float), np.array(settings, float))
    return float(total[0]), float(margins.min())


def brute_force(scenario: Keys, tries: int = 2) -> float:
    """The best total that differential evolution finds, polished by SLSQP."""
    links = scenario["links"]
    clocks = 1 if scenario["schedule"].get("mode") == "spc" else len(links)
    bright = [i for i, link in enumerate(links) if "brightness" in link]
    spans = np.array([np.sort(links[i]["brightness"]["setting"])[[0, -1]] for i in bright])
    bounds = [np.log([SHORTEST, LONGEST])] * clocks + [(0, 1)] * len(bright)

    def at(x: Any) -> tuple[Any, Any]:
        x = x.reshape(len(bounds), -1)
        settings = np.zeros((len(links), x.shape[1]))
        if bright:
            settings[bright] = spans[:, :1] + np.diff(spans) * x[clocks:]
        return outcome(scenario, np.broadcast_to(np.exp(x[:clocks]), settings.shape), settings)

    def cost(x: Any) -> Any:
        total, margins = at(x)
        missed = -margins.clip(max=0).sum(axis=0)
        return np.where(missed > 1e-8, missed, -total)

    best = 0.0
    for seed in range(tries):
        options = {"vectorized": True, "updating": "deferred", "polish": False, "maxiter": 200}
        options["strategy"] = ("best1bin", "rand1bin")[seed % 2]
        found = differential_evolution(cost, bounds, rng=seed, popsize=25, tol=1e-3, **options)
        if found.fun >= 0:
            continue
        polished = minimize(
            lambda x, scale=found.fun: -at(x)[0][0] / -scale,
            found.x,
            method="SLSQP",
            bounds=bounds,
            constraints={"type": "ineq", "fun": lambda x: at(x)[1][:, 0]},
            options={"ftol": 1e-10},
        )
        best = max(best, -found.fun, -cost(polished.x)[0])
    return float(best)


def random_network(seed: int, objective: str, bright: bool, mode: str = "uspc") -> Keys:
    """A synthetic chain or star of two to four links, whose demands share some. From seed to seed
    it has thresholds, floors, weights, curved drift and rough or shuffled points of brightness."""
    draw = random.Random(seed)
    size, is_star = draw.randint(2, 4), draw.random() < 0.3
    ends = [[0 if is_star else i, i + 1] for i in range(size)]
    curved, rough, limited = (draw.random() < 0.4 for _ in range(3))
    links = []
    for pair in ends:
        time = 10 ** draw.uniform(2.5, 3.7)
        curves = [
            {"rate": 1 / time},
            {"model": "stretched", "time": time / 3, "shape": draw.choice([0.8, 2])},
            {"model": "double-exponential", "time1": time / 50, "time2": time, "weight": 0.02},
            {"rate": 8 / time, "floor": 0.85},
        ]
        link = {"ends": pair, "calibration_time": 10 ** draw.uniform(-0.3, 1.2)}
        link["drift"] = draw.choice(curves) if curved else curves[0]
        best, success, points = (
            draw.uniform(0.98, 0.998),
            draw.uniform(0.3, 1),
            _source(draw, rough),
        )
        if draw.random() < 0.8 and bright:
            link["brightness"] = points
        else:
            link |= {"fidelity": best, "success": success}
        if draw.random() < 0.3 and limited:
            link["min_fidelity"] = draw.uniform(0.93, 0.97)
        links.append(link)
    if is_star:
        routes = [[a, 0, b] for a in range(1, size) for b in range(a + 1, size + 1)]
        routes += [[0, a] for a in range(1, size + 1)]
    else:
        routes = [list(range(a, b + 1)) for a in range(size) for b in range(a + 1, size + 1)]
    while True:
        chosen = draw.sample(routes, draw.randint(2, min(4, len(routes))))
        used = [frozenset(pair) for route in chosen for pair in pairwise(route)]
        if len(used) > len(set(used)) == size:
            break
    demands = []
    for route in chosen:
        demand = {"source": route[0], "destination": route[-1], "route": route}
        threshold = 0.97 - len(route) * draw.uniform(0.012, 0.03)
        if (draw.random() < 0.5 and limited) or objective != "key-rate":
            demand["min_fidelity"] = threshold
        demands.append(demand | {"weight": draw.choice([1, 1, 1, 5])})
    keys = [{}, {}, {"protocol": "six-state"}, {"sifting": 0.5, "error_correction": 1.16}]
    return {
        "attempt_rate": 1000,
        "links": links,
        "demands": demands,
        "key": draw.choice(keys),
        "schedule": {"mode": mode, "objective": objective}
        | ({"allocator": "num"} if mode == "uspc" else {}),
    }


def _source(draw: random.Random, rough: bool) -> Keys:
    best, fall, most = draw.uniform(0.985, 0.998), draw.uniform(0.03, 0.11), draw.uniform(0.3, 1)
    points = [(10.0, 0.05 * most, best)]
    for share in np.linspace(0, 1, 7 if rough else 2)[1:].tolist():
        noise = [draw.uniform(0.8, 1), draw.uniform(-0.012, 0.012)] if rough else [1, 0]
        fidelity = min(best - fall * share + noise[1], 1)
        points.append((10 + 190 * share, most * (0.05 + 0.95 * share) * noise[0], fidelity))
    draw.shuffle(points)
    names = ("setting", "success", "fidelity")
    return {name: [point[i] for point in points] for i, name in enumerate(names)}
