"""Running the study, and its results as tables."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from operator import call
from typing import TYPE_CHECKING, Any

import numpy as np

from qcalsim.analysis.instances import paired_ratio
from qcalsim.basics.plain_data import frame, plain
from qcalsim.io.folders import Files
from qcalsim.paper.design import (
    COMPARED,
    PUBLISHED,
    PUBLISHED_DRAWS,
    RANGES,
    Assumptions,
    Design,
    Range,
)
from qcalsim.paper.instance import (
    DURATION,
    METHODS,
    PAPERS_METHODS,
    REPLICATIONS,
    SIMULATED,
    Instance,
    Planned,
    plan_draw,
    simulate_instance,
)
from qcalsim.studies.pools import Progress, check_workers, core_count, in_order

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]
AS_ASSUMED = "as assumed"
CHECKS = {
    "order": "REF (raw) ≥ QLO ≥ NUM ≥ GRO ≥ MIN",
    "equal": "QLO, NUM, GRO and MIN are equal at n = 1",
    "thresholds": "No method but REF falls below a threshold",
}


@dataclass(frozen=True, eq=False)
class PaperStudy:
    """The paper's grid study, as ``paper_study`` returns it."""

    design: Design
    planned: tuple[Planned, ...] = field(repr=False)
    alternatives: dict[str, tuple[Planned, ...]] = field(repr=False)
    """The largest size again, by the assumption that was changed."""
    simulated_rows: tuple[Row, ...] = field(repr=False)

    @property
    def instances(self) -> pd.DataFrame:
        """Each instance's total throughput by method. ``ref_score`` is REF all-or-nothing."""
        return frame([planned.row() for planned in self.planned])

    @property
    def paths(self) -> pd.DataFrame:
        """Each path's threshold, and its worst fidelity by method."""
        keys = frame([planned.instance.key() for planned in self.planned])
        rows = keys.loc[keys.index.repeat([len(planned.threshold) for planned in self.planned])]
        return rows.reset_index(drop=True).assign(
            threshold=np.concatenate([planned.threshold for planned in self.planned]),
            **{m: np.concatenate([p.worst_fidelity[m] for p in self.planned]) for m in METHODS},
        )

    @property
    def table(self) -> pd.DataFrame:
        """Percent against QLO with its 95% sampling error, beside the published value."""
        return frame(self.table_rows)

    @cached_property
    def table_rows(self) -> list[Row]:
        return _against_qlo(self.planned)

    @cached_property
    def sensitivity_rows(self) -> list[Row]:
        largest = [each for each in self.planned if each.instance.size == self.design.sizes[-1]]
        return [
            {"assumptions": name, **row}
            for name, planned in {AS_ASSUMED: largest, **self.alternatives}.items()
            for row in _against_qlo(planned)
        ]

    @cached_property
    def mean_rows(self) -> list[Row]:
        """The columns of ``instances``, as means over the draws."""
        means = []
        for (thresholds, n), group in _grouped(self.planned).items():
            rows = [planned.row() for planned in group]
            measures = [key for key in rows[0] if key not in group[0].instance.key()]
            mean = {key: float(np.mean([row[key] for row in rows])) for key in measures}
            means.append({"low": thresholds[0], "high": thresholds[1], "n": n, **mean})
        return means

    @cached_property
    def check_rows(self) -> list[Row]:
        """What the paper proves, tested on every instance, the alternatives' included."""
        everything = [*self.planned, *(p for group in self.alternatives.values() for p in group)]
        faults = [fault for planned in everything for fault in planned.faults()]
        single = sum(planned.instance.size == 1 for planned in everything)
        return [
            {
                "check": text,
                "instances": single if name == "equal" else len(everything),
                "failed": faults.count(name),
            }
            for name, text in CHECKS.items()
        ]

    @property
    def holds(self) -> bool:
        """Whether every check passed, and no simulated pair fell below its threshold."""
        failed = any(row["failed"] for row in self.check_rows)
        return not failed and not any(row["below_threshold"] for row in self.simulated_rows)

    def to_files(self) -> tuple[str, Files]:
        """The kind of folder that ``save`` writes, and its files."""
        from qcalsim.paper.files import study_files  # which draws this class

        return "paper", study_files(self)

    def to_dict(self) -> dict[str, Any]:
        """The document that ``qcalsim paper --json`` prints."""
        design = self.design
        return plain(
            {
                "seed": design.seed,
                "sizes": design.sizes,
                "draws": design.draws,
                "instances": len(self.planned),
                **vars(design.assumptions),
                "assumptions": design.assumptions.sentences(),
                "holds": self.holds,
                "checks": self.check_rows,
                "table": self.table_rows,
                "sensitivity": self.sensitivity_rows,
                "means": self.mean_rows,
                "replications": REPLICATIONS,
                "duration": DURATION,
                "simulated": self.simulated_rows,
            }
        )


def paper_study(
    *,
    quick: bool = False,
    sizes: Iterable[int] | None = None,
    draws: int | None = None,
    layout: str = "sides",
    tie_break: str = "breadth-first",
    optimiser: str = "num",
    seed: int = 1,
    workers: int | None = None,
    progress: Progress | None = None,
) -> PaperStudy:
    """Run the paper's grid study: n = 1…25, 100 draws and three ranges of thresholds.

    ``quick`` takes 5 draws of the six sizes in the paper's table, and simulates less. ``sizes``
    and ``draws`` override either. ``layout`` and ``tie_break`` are those of ``grid_instance``, and
    ``optimiser`` is ``"num"`` or ``"slsqp"``. The result is the same for any number of ``workers``.
    """
    layout, tie_break, optimiser = (word.strip().lower() for word in (layout, tie_break, optimiser))
    assumed = Assumptions(layout, tie_break, optimiser=optimiser)
    design = Design.build(quick, sizes, draws, assumed, seed)
    workers = core_count() if workers is None else workers
    check_workers(workers)
    largest = design.sizes[-1]
    others = assumed.alternatives(largest)

    # Long and short tasks alternate, so that the time left is estimated well.
    tasks: list[tuple[str | None, Callable[[], list[Any]]]] = []
    for draw in range(design.draws):
        for name, each, n in [
            *((AS_ASSUMED, assumed, n) for n in design.sizes),
            *((name, each, largest) for name, each in others.items()),
        ]:
            batch = [Instance(each, n, thresholds, design.seed, draw) for thresholds in RANGES]
            tasks.append(
                (name, partial(plan_draw, batch, METHODS if each is assumed else PAPERS_METHODS))
            )
    for n, thresholds in design.simulated:
        instance = Instance(assumed, n, thresholds, design.seed, 0)
        tasks += [(None, partial(_simulate, instance, m)) for m in SIMULATED]

    if workers > 1:  # compile the optimiser once, here, and not in every worker
        plan_draw([Instance(assumed, 8, RANGES[0], 0, 0)])
    found: dict[str | None, list[Any]] = defaultdict(list)
    for done, outcome in enumerate(in_order(call, (task for _, task in tasks), workers)):
        found[tasks[done][0]] += outcome
        if progress:
            progress(done + 1, len(tasks))
    planned = [each for group in _grouped(found[AS_ASSUMED]).values() for each in group]
    return PaperStudy(
        design, tuple(planned), {name: tuple(found[name]) for name in others}, tuple(found[None])
    )


def _simulate(instance: Instance, method: str) -> list[Row]:
    return [simulate_instance(instance, method)]


def _grouped(planned: Iterable[Planned]) -> dict[tuple[Range, int], list[Planned]]:
    groups = defaultdict(list)
    for each in planned:
        groups[each.instance.thresholds, each.instance.size].append(each)
    return {key: groups[key] for key in sorted(groups, key=lambda k: (RANGES.index(k[0]), k[1]))}


def _against_qlo(planned: Iterable[Planned]) -> list[Row]:
    rows = []
    for (thresholds, n), group in _grouped(planned).items():
        bound = [each.total("qlo") for each in group]
        for column, method in enumerate(COMPARED):
            ratio = paired_ratio([each.total(method) for each in group], bound)
            assert ratio
            ours, error = 100 * (ratio.mean - 1), ratio.high and 100 * ratio.half_width
            published = PUBLISHED[n][RANGES.index(thresholds)][column] if n in PUBLISHED else None
            beyond = None
            if published is not None and error is not None:
                # The published value is a mean over draws too, and is rounded.
                both = error * math.sqrt(1 + len(group) / PUBLISHED_DRAWS) + 0.005
                beyond = abs(ours - published) > both
            rows.append(
                {
                    "low": thresholds[0],
                    "high": thresholds[1],
                    "n": n,
                    "method": method,
                    "percent": ours,
                    "error": error,
                    "published": published,
                    "difference": None if published is None else ours - published,
                    "beyond_error": beyond,
                }
            )
    return rows
