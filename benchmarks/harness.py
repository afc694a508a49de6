"""What every benchmark shares."""

from __future__ import annotations

import gc
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    """One measured figure against its target."""

    name: str
    value: float
    at_most: float | None = None
    at_least: float | None = None
    unit: str = "×"
    detail: str = ""

    @property
    def met(self) -> bool:
        return (self.at_most is None or self.value <= self.at_most) and (
            self.at_least is None or self.value >= self.at_least
        )

    def __str__(self) -> str:
        limits = (("at most", self.at_most), ("at least", self.at_least))
        target = ", ".join(f"{word} {x:g}{self.unit}" for word, x in limits if x is not None)
        outcome = f" ({target}: {'met' if self.met else 'MISSED'})" if target else ""
        return f"{self.name}: {self.value:,.4g}{self.unit}{outcome} {self.detail}".rstrip()


def best_times(
    *jobs: Callable[[], object], rounds: int = 5, clock: Callable[[], float] = time.process_time
) -> list[float]:
    """Each job's best time in seconds. The jobs take turns, so a busy spell hits them all."""
    best = [float("inf")] * len(jobs)
    for _ in range(rounds):
        for i, job in enumerate(jobs):
            gc.collect()
            began = clock()
            job()
            best[i] = min(best[i], clock() - began)
    return best


def peak_memory(job: Callable[[], object]) -> int:
    """The most bytes that the job had allocated at once, NumPy's arrays included."""
    gc.collect()
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
