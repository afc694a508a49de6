"""A whole run on the 25×25 grid (plan, simulate, both checks) against bare SimPy."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from functools import partial

import simpy

import qcalsim
from benchmarks.harness import Figure, best_times, peak_memory


def bare_simpy(plan: qcalsim.Plan, duration: float, replications: int) -> None:
    """The same link timeouts, and nothing else."""

    def link(env: simpy.Environment, active: float, pause: float) -> Generator:
        while True:
            yield env.timeout(active)
            yield env.timeout(pause)

    for _ in range(replications):
        env = simpy.Environment()
        for cycle in plan.cycles:
            env.process(link(env, cycle.activation_time, cycle.calibration_time))
        env.run(duration)


def measure() -> Iterator[Figure]:
    base = qcalsim.load(qcalsim.grid_instance(25), {"replications": 3})
    fast = qcalsim.load(base, {"attempt_rate": 1000 * base.attempt_rate})
    long = qcalsim.load(base, {"duration": 10 * base.duration})
    runs = [partial(qcalsim.simulate, scenario) for scenario in (base, fast, long)]
    bare = partial(bare_simpy, qcalsim.allocate(base), base.duration, base.replications)
    yardstick, plain, faster, longer = best_times(bare, *runs, rounds=3)
    detail = f"[{plain:.2f} s against {yardstick:.2f} s]"
    yield Figure("a run against bare SimPy", plain / yardstick, at_most=2.5, detail=detail)
    yield Figure("time at 1,000× the attempt rate", faster / plain, at_most=1.5)
    yield Figure("time at 10× the duration", longer / plain, at_most=11)
    memory = peak_memory(runs[2]) / peak_memory(runs[0])
    yield Figure("memory at 10× the duration", memory, at_most=1.2)
