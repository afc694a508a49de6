"""The general engine for repeaters: a whole run against ReQuSim, and its cost as chains grow."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

import qcalsim
from benchmarks import memory
from benchmarks.harness import Figure, best_times, peak_memory
from benchmarks.requsim_chain import Chain, Settings, batch_means, scenario

FOUR_MEMORIES, PURIFYING = Settings(2, 4, False), Settings(8, 2, True)


def against_requsim(case: str, settings: Settings, pairs: int) -> Iterator[Figure]:
    """ReQuSim delivers so many ``pairs`` in each round, and qcalsim three million."""
    theirs = Chain(settings, seed=1)
    theirs.run(pairs)
    ours = partial(qcalsim.simulate, scenario(settings, 3e6 / pairs * theirs.deliveries[-1][0]))
    path = ours().path_rows[0]
    slow, fast = best_times(lambda: theirs.run(len(theirs.deliveries) + pairs), ours, rounds=3)
    their_speed, our_speed = pairs / slow, path["pairs"] / fast
    detail = f"[{our_speed:,.0f} against {their_speed:,.0f} pairs a second]"
    yield Figure(f"{case}, against ReQuSim", our_speed / their_speed, at_least=1000, detail=detail)
    for name, sample in zip(("measured", "mean_fidelity"), batch_means(theirs), strict=True):
        apart = abs(sample.mean() - path[name]) / sample.std(ddof=1) * np.sqrt(len(sample))
        detail = f"[{path[name]:.5g} against {sample.mean():.5g}]"
        yield Figure(f"{case}, {name} apart", apart, at_most=4, unit=" s.e.", detail=detail)


def cost_ratio(one: qcalsim.Scenario, other: qcalsim.Scenario) -> float:
    """The time for a pair in one, over that in the other."""
    runs = [partial(qcalsim.simulate, each) for each in (one, other)]
    pairs = [run().total["pairs"] for run in runs]
    first, second = np.array(best_times(*runs, rounds=3)) / pairs
    return float(first / second)


def measure() -> Iterator[Figure]:
    yield from against_requsim("two links, four memories", FOUR_MEMORIES, 3000)
    yield from against_requsim("eight links, purifying", PURIFYING, 1500)

    many, few = (qcalsim.load(scenario(Settings(2, m, False), 2000 / m)) for m in (100, 4))
    yield Figure("a pair with 100 memories against 4", cost_ratio(many, few), at_most=2)

    drifting = {"link.drift": {"rate": 0.01}, "link.calibration_time": 0.1}
    drifting |= {"schedule.allocator": "fixed", "link.activation_time": 1}
    runs = (qcalsim.load(scenario(FOUR_MEMORIES, seconds), drifting) for seconds in (1000, 10_000))
    short, long = (peak_memory(partial(qcalsim.simulate, each)) for each in runs)
    yield Figure("memory at 10× the duration", long / short, at_most=1.2)

    # Dephasing too slow to matter sends a slotted chain to the general engine.
    slotted = memory.chain(4, 0.1, 2e7)
    general = qcalsim.load(slotted, {"protocol.dephasing_time": 1e9})
    yield Figure(
        "the general engine against the slotted one", cost_ratio(general, slotted), None, 1.5
    )
