"""Million-row drift logs: reading against pandas.read_csv, and the time to fit."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Figure, best_times
from qcalsim.fitting.methods import fit_log
from qcalsim.io.logs.log_files import read_logs
from qcalsim.io.logs.synthetic import INNSBRUCK, synthetic_log

ROWS = 1_000_000


def plain(stamped: bool) -> str:
    ages = np.arange(ROWS) * 0.02
    values = INNSBRUCK.fidelity(ages, 1.0) + np.random.default_rng(1).normal(0, 0.01, ROWS)
    stamps = np.datetime64("2000-01-01") + (1000 * ages).round().astype("m8[ms]")
    times = stamps.astype(str) if stamped else ages.round(2)
    rows = zip(times.tolist(), values.tolist(), strict=True)
    return "time,fidelity\n" + "".join(f"{time},{value:.6f}\n" for time, value in rows)


def one_polarisation() -> str:
    ages, rng = np.arange(ROWS) * 0.02, np.random.default_rng(1)
    cos = np.minimum(2 * INNSBRUCK.fidelity(ages, 1.0) - 1, 1)
    stokes = np.array([cos, np.sqrt(1 - cos**2), 0 * cos]) + rng.normal(0, 0.01, (3, ROWS))
    rows = zip(ages.tolist(), *stokes.tolist(), strict=True)
    return "time,S1,S2,S3\n" + "".join("{:.2f},{:.6f},{:.6f},{:.6f}\n".format(*r) for r in rows)


def measure() -> Iterator[Figure]:
    logs = {
        "six projections": partial(synthetic_log, cycles=ROWS // 6 + 1, outliers=1000),
        "one polarisation": one_polarisation,
        "time and fidelity": partial(plain, False),
        "ISO stamps and fidelity": partial(plain, True),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for name, make in logs.items():
            text = make()
            path.write_text(text)
            bare = partial(pd.read_csv, path, skiprows=text.count("#", 0, 1000))
            yardstick, ours = best_times(bare, partial(read_logs, [path]), rounds=3)
            detail = f"[{ours:.2f} s against {yardstick:.2f} s]"
            yield Figure(f"{name}: reading", ours / yardstick, at_most=3, detail=detail)
            (fitting,) = best_times(partial(fit_log, read_logs([path])), rounds=1)
            yield Figure(f"{name}: fitting", fitting, at_most=10, unit=" s")
