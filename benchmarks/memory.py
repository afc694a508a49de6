"""Repeaters with memory: a whole run against SimQN, and its cost against p and duration."""

from __future__ import annotations

import importlib.util
from collections.abc import Iterator
from functools import partial

import numpy as np

import qcalsim
from benchmarks.harness import Figure, best_times, peak_memory

FIDELITY, COHERENCE = 0.99, 2_000  # of a new pair, and in slots


def chain(links: int, success: float, slots: float, **keys: object) -> qcalsim.Scenario:
    """Swap-asap with perfect swaps and no cut-off. A slot is a millisecond."""
    scenario = {
        "duration": slots / 1000,
        "replications": 1,
        "network": {"kind": "chain", "links": links},
        "link": {"success": success, "fidelity": FIDELITY},
        "demands": [{"source": 0, "destination": links}],
        "schedule": {"mode": "none"},
        "protocol": {"kind": "swap-asap", "coherence_time": COHERENCE / 1000},
    }
    return qcalsim.load(scenario, keys)


def against_simqn(links: int, success: float, slots: int) -> Iterator[Figure]:
    """SimQN runs for ``slots``, and qcalsim for a thousand times as many."""
    from benchmarks.simqn_chain import Chain

    theirs: list[Chain] = []

    def simqn() -> None:
        theirs.append(Chain(links, success, FIDELITY, COHERENCE))
        theirs[-1].run(slots, seed=len(theirs))

    ours = partial(qcalsim.simulate, chain(links, success, 1000 * slots))
    path = ours().path_rows[0]
    slow, fast = best_times(simqn, ours, rounds=4)
    pairs = [np.array(run.deliveries) for run in theirs]
    their_speed, our_speed = np.mean([len(run) for run in pairs]) / slow, path["pairs"] / fast
    case = f"{links} links at p = {success:g}"
    detail = f"[{our_speed:,.0f} against {their_speed:,.0f} pairs a second]"
    yield Figure(f"{case}, against SimQN", our_speed / their_speed, at_least=1000, detail=detail)

    waits = np.concatenate([np.diff(run[:, 0], prepend=0) for run in pairs])
    fidelities = np.concatenate([run[:, 1] for run in pairs])
    for name, sample, mean in (
        ("waiting time", waits, 1000 * path["mean_gap"]),
        ("fidelity", fidelities, path["mean_fidelity"]),
    ):
        apart = abs(sample.mean() - mean) / sample.std(ddof=1) * np.sqrt(len(sample))
        detail = f"[{mean:.5g} against {sample.mean():.5g}]"
        yield Figure(f"{case}, {name} apart", apart, at_most=4, unit=" s.e.", detail=detail)


def calibrating(success: float, waits: float) -> qcalsim.Scenario:
    """Four drifting links. The attempt rate and the cut-off scale with 1/p, so that every p
    delivers about as many pairs in a calibration cycle."""
    keys = {
        "attempt_rate": 1000 / success,
        "duration": waits / 1000,
        "link.drift": {"rate": 0.001},
        "link.activation_time": 4,
        "link.calibration_time": 0.1,
        "protocol.cutoff_slots": round(3 / success),
        "schedule": {"allocator": "fixed"},
    }
    return chain(4, success, 1, **keys)


def measure() -> Iterator[Figure]:
    if importlib.util.find_spec("qns"):
        yield from against_simqn(4, 0.1, 30_000)
        yield from against_simqn(8, 0.01, 40_000)
    else:
        print("memory: SimQN is missing, so it is left out. To include it: pip install qns")
    runs = [partial(qcalsim.simulate, calibrating(p, 1e6)) for p in (1e-2, 1e-5)]
    pairs = [run().total["pairs"] for run in runs]
    common, rare = np.array(best_times(*runs, rounds=3)) / pairs
    detail = f"[{rare * 1e9:.0f} ns against {common * 1e9:.0f} ns]"
    yield Figure("a pair at p = 1e-5 against 1e-2", rare / common, at_most=2, detail=detail)
    short, long = (peak_memory(partial(qcalsim.simulate, calibrating(0.01, n))) for n in (1e6, 1e7))
    yield Figure("memory at 10× the duration", long / short, at_most=1.2)
