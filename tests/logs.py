"""Small synthetic logs whose right answers are known."""

import numpy as np

from tests.helpers import SHARED, chain

FIELD = SHARED / "field/nist-maryland"
WANDER = {"model": "wander", "speed": 0.004, "turn_time": 30, "jitter": 0.02, "bursts": 0.4}


def turning(times, speed=0.01):
    """Stokes vectors that go round the equator at a steady ``speed``, in radians a second."""
    angles = speed * np.asarray(times, float)
    return np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])


def stokes_text(times, vectors=None, power=None):
    vectors = turning(times) if vectors is None else vectors
    power = np.ones(len(times)) if power is None else power
    rows = np.column_stack([times, power, vectors])
    return "time,S0,S1,S2,S3\n" + "".join(",".join(f"{x:.12g}" for x in r) + "\n" for r in rows)


def on_trace(path, n=1, threshold=0.95, trace=None, link=None, **keys):
    drift = {"model": "trace", "path": str(path), **(trace or {})}
    return chain(n, threshold, {"fidelity": 1, "drift": drift, **(link or {})}, **keys)


def saw_tooth(rate_at, hours=48, step=10, pause=45, trigger=0.92, noise=0.003, walk=0.0, seed=1):
    """Times and fidelities of a link whose best is 0.975, and the times of its calibrations."""
    random, time, loss, rows, calibrations = np.random.default_rng(seed), 0.0, 0.0, [], []
    while time < 3600 * hours:
        rows.append((time, 0.25 + 0.725 * np.exp(-loss) + random.normal(0, noise)))
        if rows[-1][1] < trigger:
            calibrations.append(time + 1)
            time, loss = time + pause, 0.0
        else:
            mean = rate_at(time % 86_400) * step
            time, loss = time + step, loss + mean + walk * np.sqrt(mean) * random.normal()
    return *np.array(rows).T, calibrations


def qber_text(times, fidelities):
    stamps = np.datetime64("2026-03-02T00:00:00") + times.astype("m8[s]")
    rows = zip(stamps.astype(str), 100 * (1 - fidelities) / 1.5, strict=True)
    return "timestamp,QBER (%)\n" + "".join(f"{time},{qber:.3f}\n" for time, qber in rows)


def share_below(result, path=0):
    row = result.path_rows[path]
    return row["below_threshold"] / row["pairs"]
