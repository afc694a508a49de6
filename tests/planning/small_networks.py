"""Random three-link networks, and their optimum by brute force."""

import numpy as np

import qcalsim
from qcalsim.planning.problem import Problem
from qcalsim.planning.routing import admit


def problem_of(scenario):
    """What an allocator is given for this scenario."""
    plan = qcalsim.allocate(scenario, "ref")
    served = [(i, path) for i, path in enumerate(plan.path_plans) if path.served]
    return Problem(plan.system, tuple(admit(plan.system, i, p.demand, p.route) for i, p in served))


def any_drift(random):
    time = 10 ** random.uniform(1, 2.5)
    steps = np.cumsum(random.choice([0, 0.005, 0.03, 0.08], 5))
    return [
        {"rate": 1 / time},
        {"rate": 3 / time, "floor": random.uniform(0.6, 0.97)},
        {"model": "stretched", "time": time, "shape": random.choice([0.4, 2, 3]), "floor": 0.33},
        {"model": "double-exponential", "time1": time / 99, "time2": 3 * time, "weight": 0.05},
        {
            "model": "table",
            "times": [0, *np.cumsum(random.uniform(0.005, 0.1, 5) * time).tolist()],
            "fidelities": [0.99, *(0.99 - steps).tolist()],
        },
    ][random.integers(5)]


def three_links(seed, curved=False, objective="throughput"):
    """Unlike links, often down most of the time, under two to four weighted demands."""
    random = np.random.default_rng(seed)
    links = [
        {
            "ends": [i, i + 1],
            "success": random.uniform(0.3, 1),
            "fidelity": 0.99,
            "min_fidelity": random.uniform(0.6, 0.96),
            "calibration_time": 10 ** random.uniform(-0.5, 1.7),
            "drift": any_drift(random) if curved else {"rate": 10 ** random.uniform(-2.5, -1)},
        }
        for i in range(3)
    ]
    spans = random.permutation([(0, 2), (1, 3), (0, 3), (1, 2), (0, 2)])[: random.integers(2, 5)]
    demands = [
        {"source": a, "destination": b, "min_fidelity": random.uniform(0.75, 0.96)}
        for a, b in spans.tolist()
    ]
    if seed % 3 == 0:
        demands[0]["weight"] = 3
    schedule = {"allocator": "num", "objective": objective}
    return {"links": links, "demands": demands, "schedule": schedule}


def brute_force(problem):
    """Each path's throughput (rows) in many feasible plans (columns).

    The middle link's time and the first's run over grids; the last takes what is left.
    """
    tightest = [
        min([link.max_loss, *(path.budget for path in problem.paths if i in path.links)])
        for i, link in enumerate(problem.links)
    ]
    ages, losses = [], []
    for link, most, points in zip(problem.links, tightest, (150, 150, 3000), strict=True):
        top = min(link.curve.age_at(most), 1e9)
        ages.append(top * np.union1d(np.geomspace(1e-9, 1, points), np.linspace(0, 1, points)[1:]))
        losses.append(np.maximum.accumulate(link.curve.losses(ages[-1])))
    picks = [each.ravel() for each in np.indices((len(ages[0]), len(ages[1])))]
    room, fits = np.full(len(picks[0]), np.inf), np.ones(len(picks[0]), bool)
    for path in problem.paths:
        left = path.budget - sum(losses[i][picks[i]] for i in path.links if i < 2)
        fits &= left >= 0
        room = np.minimum(room, left) if 2 in path.links else room
    picks.append(np.searchsorted(losses[2], room, "right") - 1)
    fits &= picks[2] >= 0
    duty = [
        (age / (age + link.calibration_time))[pick[fits]]
        for age, link, pick in zip(ages, problem.links, picks, strict=True)
    ]
    return np.array([p.rate * np.prod([duty[i] for i in p.links], axis=0) for p in problem.paths])
