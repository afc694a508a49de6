"""What it costs to settle 48 plain chains of equal links, against 100 replications of each."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import Any

import qcalsim
from benchmarks.harness import Figure, best_times

CHAINS = list(product((2, 3, 4, 6), (0.13, 0.5, 2), (0.01, 0.003), (1, 0.7)))


def equal_links(links: int, calibration: float, rate: float, success: float) -> dict[str, Any]:
    return {
        "network": {"kind": "chain", "links": links},
        "link": {"success": success, "calibration_time": calibration, "drift": {"rate": rate}},
        "demands": [{"source": 0, "destination": links, "min_fidelity": 0.9}],
    }


def measure() -> Iterator[Figure]:
    def verdicts(**keys: Any) -> list[str]:
        return [qcalsim.simulate(equal_links(*each) | keys).verdict for each in CHAINS]

    settled, hundred = best_times(verdicts, lambda: verdicts(replications=100), rounds=2)
    detail = f"[{settled:.1f} s against {hundred:.1f} s]"
    yield Figure("time against 100 replications each", settled / hundred, at_most=6, detail=detail)
    yield Figure("chains that agree", verdicts().count("agrees"), at_least=44, unit="")
