"""How long the classroom's sweep and its report take to build, and how large the page is."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Iterator

import qcalsim
from benchmarks.harness import Figure


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        qcalsim.sweep("duty-cycles", folder, workers=2)
        size = qcalsim.report(folder).stat().st_size
        yield Figure("building it on two cores", time.perf_counter() - began, at_most=60, unit=" s")
    yield Figure("the page", size / 1e6, at_most=3, unit=" MB")
