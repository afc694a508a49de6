"""Random drift and replayed logs.

The log is synthetic, in 32 gzipped files of 50,000 readings, unless the environment variable
QCALSIM_FIELD_LOG names the folder of a real one.
"""

from __future__ import annotations

import gzip
import os
import tempfile
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pandas as pd
import simpy

import qcalsim
from benchmarks.harness import Figure, best_times, peak_memory
from qcalsim.fitting.methods import fit_log
from qcalsim.io.logs.log_files import log_files, read_logs
from qcalsim.io.logs.synthetic import NIST_MARYLAND
from qcalsim.physics import wander
from qcalsim.studies.hindsight import hindsight
from qcalsim.theory import renewal

FILES, ROWS = 32, 50_000
MORE_DEMANDS = (
    ("Amsterdam", "Utrecht"),
    ("Delft", "Tilburg"),
    ("Eindhoven", "Maastricht"),
    ("Nijmegen", "Zwolle"),
    ("Leiden", "Rotterdam"),
    ("Groningen", "Enschede"),
)


def surfnet(**keys: object) -> qcalsim.Scenario:
    """The bundled scenario with twice its demands."""
    demands = qcalsim.load("surfnet").to_dict()["demands"]
    demands += [{"source": a, "destination": b, "min_fidelity": 0.9} for a, b in MORE_DEMANDS]
    return qcalsim.load("surfnet", {"demands": demands, **keys})


def simulate_afresh(scenario: qcalsim.Scenario) -> qcalsim.Result:
    """With nothing remembered of the last run's predictions."""
    renewal.steady_link.cache_clear()
    return qcalsim.simulate(scenario)


@contextmanager
def log_folder() -> Iterator[Path]:
    if real := os.environ.get("QCALSIM_FIELD_LOG"):
        yield Path(real)
        return
    drift = NIST_MARYLAND.model_copy(update={"time_step": 0.1})
    lines = qcalsim.synthetic_stokes_log(drift, duration=FILES * ROWS / 10).splitlines(True)
    with tempfile.TemporaryDirectory() as folder:
        for i in range(FILES):
            text = "".join(lines[:4] + lines[4 + i * ROWS : 4 + (i + 1) * ROWS])
            Path(folder, f"{i:02}.csv.gz").write_bytes(gzip.compress(text.encode(), 6))
        yield Path(folder)


def with_pandas(files: list[Path]) -> None:
    """Told the layout, which qcalsim must find for itself."""
    real = "QCALSIM_FIELD_LOG" in os.environ
    layout = {"sep": "\t", "skiprows": 15, "header": None} if real else {"skiprows": 3}
    for file in files:
        pd.read_csv(file, **layout)


def one_link(path: Path, duration: float, **keys: object) -> qcalsim.Scenario:
    scenario = {
        "duration": duration,
        "replications": 1,
        "network": {"kind": "chain", "links": 1},
        "link": {"calibration_time": 2, "drift": {"model": "trace", "path": str(path)}},
        "demands": [{"source": 0, "destination": 1, "min_fidelity": 0.95}],
        "schedule": {"mode": "triggered"},
        "triggered": {"interval": 3, "probe_time": 0.1, "trigger": 0.98},
    }
    return qcalsim.load(scenario, keys)


def bare_simpy(probes: int, calibrations: int) -> None:
    """A timeout for the start and the end of each probe, and one for each calibration."""

    def link(env: simpy.Environment) -> Generator:
        for _ in range(2 * probes + calibrations):
            yield env.timeout(1.5)

    env = simpy.Environment()
    env.process(link(env))
    env.run()


def measure() -> Iterator[Figure]:
    triggered = surfnet(**{"schedule.mode": "triggered", "random_drift.step": 1})
    runs = (partial(simulate_afresh, each) for each in (surfnet(), triggered))
    periodic, walking = best_times(*runs, rounds=3)
    detail = f"[{walking:.2f} s against {periodic:.2f} s]"
    yield Figure("SURFnet, triggered under random drift", walking / periodic, 5, detail=detail)

    long = {
        "duration": "4 h",
        "replications": 1,
        "network": {"kind": "topohub", "name": "topozoo/Surfnet"},
        "random_demands": {"count": 12, "min_fidelity": 0.85},
        "link": {"success": 0.5, "fidelity": 0.995, "calibration_time": 2, "drift": {"rate": 1e-3}},
    }
    triggered = qcalsim.load(long, {"schedule.mode": "triggered", "random_drift.step": 1})
    runs = (partial(simulate_afresh, each) for each in (qcalsim.load(long), triggered))
    periodic, walking = best_times(*runs, rounds=3)
    detail = f"[{walking:.2f} s against {periodic:.2f} s]"
    yield Figure("the same in one run of four hours", walking / periodic, 5, detail=detail)

    with log_folder() as folder:
        files, day = log_files(folder), partial(simulate_afresh, one_link(folder, 86_400))
        link = day().link_rows[0]
        bare = partial(bare_simpy, int(link["probes"]), int(link["calibrations"]))
        yardstick, ours = best_times(bare, day)
        detail = f"[{ours:.3f} s against {yardstick:.3f} s]"
        yield Figure("a day with 3 s probes, against SimPy", ours / yardstick, 10, detail=detail)

        def fit(log: object) -> None:
            wander._turns.cache_clear()
            fit_log(log)

        tenth = files[: len(files) // 10]
        log, short = read_logs(files), read_logs(tenth)
        yardstick, reading, fitting, reading_less = best_times(
            partial(with_pandas, files),
            partial(read_logs, files),
            partial(fit, log),
            partial(read_logs, tenth),
            rounds=3,
        )
        detail = f"[{reading:.2f} s against {yardstick:.2f} s]"
        yield Figure("reading, against pandas", reading / yardstick, 5, detail=detail)
        yield Figure("fitting, against reading", fitting / reading, 1, detail=f"[{fitting:.2f} s]")
        plan = qcalsim.allocate(one_link(folder, log.span))
        (solving,) = best_times(partial(hindsight, plan), rounds=2)
        yield Figure("hindsight, against reading", solving / reading, 10)
        times = reading / reading_less * short.samples / log.samples * 10
        yield Figure("reading ten times the log", times, 11)
        runs = (partial(simulate_afresh, one_link(folder, log.span / n)) for n in (10, 1))
        shorter, longer = best_times(*runs, rounds=3)
        yield Figure("replaying ten times the log", longer / shorter, 11)
        size = peak_memory(lambda: fit_log(read_logs(files))) / log.samples
        yield Figure("peak memory of reading and fitting", size, 200, unit=" bytes a reading")
