"""Sweeps whose points are the arguments of a function, for a study that makes its own rows."""

from __future__ import annotations

import sys
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from qcalsim.basics.validation import checked
from qcalsim.errors import InputError
from qcalsim.loading.scenarios import read_scenario
from qcalsim.saved.sweeps import SweepFolder
from qcalsim.scenario.sweep import Sweep
from qcalsim.studies.pools import Progress, local_pool
from qcalsim.studies.sweeps.dispatch import Dispatcher
from qcalsim.studies.sweeps.jobs import TIME_SLICE, Study
from qcalsim.studies.sweeps.own_objects import OwnObjects
from qcalsim.studies.sweeps.points import lay_out


def sweep_functions(
    sweeps: Sequence[tuple[Callable[..., list[Any]], Mapping[str, Any]]],
    workers: int,
    progress: Progress | None = None,
) -> list[list[Any]]:
    """For each function, the rows that it gives at every point of its table, in order.

    A table has the form of `[sweep]`, and its keys are the function's parameters. A row may be any
    object, since nothing is saved. An error at one point ends all the sweeps.
    """
    base = read_scenario({"limits": {"points": sys.maxsize}})
    studies = [Study(base, False, False, TIME_SLICE, own=OwnObjects(rows=f)) for f, _ in sweeps]
    layouts = [
        lay_out(base, checked(Sweep, table), study.own).points
        for study, (_, table) in zip(studies, sweeps, strict=True)
    ]
    total = sum(map(len, layouts))
    found: list[list[Any]] = []

    def tell(done: int, _: int) -> None:
        if progress:
            progress(sum(map(len, layouts[: len(found)])) + done, total)

    with local_pool(workers) as pool:
        for study, points in zip(studies, layouts, strict=True):
            kept = _InMemory()
            Dispatcher(study, points, len(points), "", kept, {}).run(pool, tell)
            found.append([row for point in points for row in kept.rows[point.id]])
    return found


class _InMemory(SweepFolder):
    """Stands in for the folder, and writes nothing."""

    def __init__(self) -> None:
        self.places = defaultdict(dict)
        self.rows: dict[str, list[Any]] = {}

    def begin(self, wanted: set[str]) -> None:
        pass

    def add_worker(self, used: dict[str, str]) -> None:
        pass

    def add_point(self, record: dict[str, Any]) -> None:
        if "error" in record:
            raise InputError("a worker process died, perhaps for want of memory; use fewer workers")
        self.rows[record["id"]] = record["rows"]
