"""The paper's study on two cores, by the wall clock. The full study takes minutes."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from benchmarks.harness import Figure


def _seconds(*options: str) -> float:
    """The whole command, figures included. It fails if a check fails on any instance."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "qcalsim", "paper", "--workers", "2", "--quiet"]
        began = time.perf_counter()
        subprocess.run([*command, "--out", f"{folder}/study", *options], check=True)
        return time.perf_counter() - began


def measure() -> Iterator[Figure]:
    yield Figure("the quick study", _seconds("--quick"), at_most=60, unit=" s")
    yield Figure("the full study, 7,500 instances", _seconds(), at_most=600, unit=" s")
