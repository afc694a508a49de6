"""The guide's SeQUeNCe link, driven from an operations log, against the run that it stands for."""

from __future__ import annotations

import importlib.util
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import qcalsim
from benchmarks.harness import Figure

GUIDE = Path(__file__).parents[1] / "docs" / "guides" / "sequence.md"
AGREE = 4  # standard errors


def run_guide() -> dict[str, Any]:
    """The names that the guide's Python leaves behind."""
    names: dict[str, Any] = {"__name__": "guide"}
    for block in re.findall(r"^```python\n(.*?)^```", GUIDE.read_text("utf-8"), re.M | re.S):
        exec(compile(block, GUIDE.name, "exec"), names)
    return names


def differences(
    pairs: np.ndarray, always_up: int, guide: dict[str, Any]
) -> Iterator[tuple[str, float, float, str, str]]:
    """Each figure's name and value, the most that counts as agreement, its unit and its detail.

    ``pairs`` has a time and a fidelity in each row, and ``always_up`` is how many a link makes
    that never stops.
    """
    scenario, log = guide["scenario"], guide["log"]
    run = qcalsim.simulate(scenario).path_rows[0]
    times, fidelities = pairs.T

    # A pair is heralded some 30 µs into its attempt, and belongs to the state at that start.
    attempts = np.floor(times * scenario["attempt_rate"]) / scenario["attempt_rate"]
    states = log["state"].to_numpy()[log["time"].searchsorted(attempts, side="right") - 1]
    yield "pairs made while down", (states != "up").sum(), 0, "", f"[of {len(pairs):,}]"

    kept = len(pairs) / always_up
    error = kept * np.sqrt((1 - scenario["link"]["success"]) * (1 / len(pairs) + 1 / always_up))
    detail = f"[{kept:.4f} against an availability of {run['availability']:.4f}]"
    yield (
        "share of pairs kept, apart",
        abs(kept - run["availability"]) / error,
        AGREE,
        " s.e.",
        detail,
    )

    # The spread is that of the driven link, since one that ignores the log has none.
    spread = np.std([fidelity for _, fidelity in guide["pairs"]], ddof=1)
    error = spread * np.sqrt(1 / len(pairs) + 1 / run["pairs"])
    apart = abs(fidelities.mean() - run["mean_fidelity"]) / error
    detail = f"[{fidelities.mean():.5f} against {run['mean_fidelity']:.5f}]"
    yield "mean fidelity apart", apart, AGREE, " s.e.", detail


def measure() -> Iterator[Figure]:
    if not importlib.util.find_spec("sequence"):
        print("sequence_link: SeQUeNCe is missing. To run this: pip install sequence==0.8.5")
        return
    guide = run_guide()
    scenario = guide["scenario"]

    def ignoring_the_log(seed: int) -> np.ndarray:
        link = guide["Link"](lambda seconds: scenario["link"]["fidelity"], seed)
        return np.array(link.run(scenario["duration"], scenario["attempt_rate"]))

    always_up = len(ignoring_the_log(seed=2))
    for name, value, most, unit, detail in differences(np.array(guide["pairs"]), always_up, guide):
        yield Figure(name, value, at_most=most, unit=unit, detail=detail)
    for name, value, most, unit, detail in differences(ignoring_the_log(seed=3), always_up, guide):
        yield Figure(f"log ignored, {name}", value, at_least=most + 1, unit=unit, detail=detail)
