"""What a step of the learning environment costs, and a look at a running simulation."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator

import gymnasium

import qcalsim
from benchmarks.harness import Figure, best_times
from qcalsim.gym import CalibrationEnv

STEPS = 4000
THREE_LINKS = {
    "duration": 5 * STEPS,
    "network": {"kind": "chain", "links": 3},
    "link": {"success": 0.5, "calibration_time": 1, "drift": {"rate": 0.002}},
    "demands": [{"source": 0, "destination": 3, "min_fidelity": 0.9}],
}


def end_against_start(begin: Callable[[], Callable[[int], object]], steps: int) -> float:
    """The best time of the last tenth of the steps, against that of the first tenth."""
    tenths = [float("inf")] * 10
    for _ in range(3):
        step = begin()
        for tenth in range(10):
            began = time.process_time()
            for number in range(tenth * steps // 10, (tenth + 1) * steps // 10):
                step(number)
            tenths[tenth] = min(tenths[tenth], time.process_time() - began)
    return tenths[-1] / tenths[0]


def measure() -> Iterator[Figure]:
    env, pole = CalibrationEnv(THREE_LINKS, step=5.0), gymnasium.make("CartPole-v1")
    actions = [[(0, 0, 1, 2)[(number + link) % 4] for link in range(3)] for number in range(4)]

    def episode() -> Callable[[int], object]:
        env.reset(seed=0)
        return lambda number: env.step(actions[number % 4])

    def balance() -> None:
        pole.reset(seed=0)
        for number in range(STEPS):
            if any(pole.step(number % 2)[2:4]):
                pole.reset()

    def looking() -> Callable[[int], object]:
        run = qcalsim.Simulation(qcalsim.allocate(THREE_LINKS))
        return lambda number: (run.run_until(5 * number + 5), run.paths)

    ours, theirs = best_times(lambda: list(map(episode(), range(STEPS))), balance, rounds=3)
    detail = f"[{1e6 * ours / STEPS:.0f} µs against {1e6 * theirs / STEPS:.1f} µs]"
    yield Figure("a step against CartPole-v1's", ours / theirs, at_most=100, detail=detail)
    # The same cost gives 1, and timing leaves a fifth either way.
    yield Figure("a late step against an early one", end_against_start(episode, STEPS), at_most=1.2)
    yield Figure("a late look against an early one", end_against_start(looking, 1000), at_most=1.2)
