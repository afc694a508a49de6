"""Running the study, and its results as tables."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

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
from qcalsim.studies.pools import Progress, check_workers, core_count
from qcalsim.studies.sweeps import means
from qcalsim.studies.sweeps.functions import sweep_functions

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]
AS_ASSUMED = "as assumed"
_CASE = ("low", "high", "n")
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
        return _against_qlo(self._means)

    @cached_property
    def sensitivity_rows(self) -> list[Row]:
        largest = [row for row in self.table_rows if row["n"] == self.design.sizes[-1]]
        others = {name: _against_qlo(_over_draws(each)) for name, each in self.alternatives.items()}
        tables = {AS_ASSUMED: largest, **others}
        return [{"assumptions": name, **row} for name, rows in tables.items() for row in rows]

    @cached_property
    def mean_rows(self) -> list[Row]:
        """The columns of ``instances``, as means over the draws."""
        cases: dict[tuple[Any, ...], Row] = {}
        for row in self._means:
            case = {key: row[key] for key in _CASE}
            cases.setdefault(tuple(case.values()), case)[row["method"]] = row["mean"]
        return list(cases.values())

    @cached_property
    def _means(self) -> list[Row]:
        return _over_draws(self.planned)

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
    if workers > 1:  # compile the optimiser once, here, and not in every worker
        plan_draw([Instance(assumed, 8, RANGES[0], 0, 0)])

    others = assumed.alternatives(design.sizes[-1])
    cases = [(AS_ASSUMED, n) for n in design.sizes] + [(name, design.sizes[-1]) for name in others]
    # With the draw first, long and short points alternate, and the time left is estimated well.
    plans = partial(_plan, design), {"draw": range(design.draws), "case": cases}
    runs = partial(_simulate, design), {"case": design.simulated, "method": SIMULATED}
    everything, simulated = sweep_functions([plans, runs], workers, progress)
    found = {
        name: tuple(p for p in everything if p.instance.assumptions == each)
        for name, each in {AS_ASSUMED: assumed, **others}.items()
    }
    planned = sorted(
        found.pop(AS_ASSUMED), key=lambda p: (RANGES.index(p.instance.thresholds), p.instance.size)
    )
    return PaperStudy(design, tuple(planned), found, tuple(simulated))


def _plan(design: Design, draw: int, case: tuple[str, int]) -> list[Planned]:
    name, n = case
    assumed = design.assumptions.alternatives(n).get(name, design.assumptions)
    batch = [Instance(assumed, n, thresholds, design.seed, draw) for thresholds in RANGES]
    return plan_draw(batch, METHODS if name == AS_ASSUMED else PAPERS_METHODS)


def _simulate(design: Design, case: tuple[int, Range], method: str) -> list[Row]:
    n, (low, high) = case
    return [simulate_instance(Instance(design.assumptions, n, (low, high), design.seed, 0), method)]


def _over_draws(planned: Iterable[Planned]) -> list[Row]:
    """The mean of each column of ``instances``, named under `method`, and its ratio to QLO's."""
    values = [
        {**key, "seed": key["draw"], "method": name, "value": value}
        for each in planned
        for key in [each.instance.key()]
        for name, value in each.row().items()
        if name not in key
    ]
    return means.mean_rows(values, (*_CASE, "method"), "value", {"method": "qlo"})


def _against_qlo(rows: list[Row]) -> list[Row]:
    by_method = ([row for row in rows if row["method"] == method] for method in COMPARED)
    return [_beside_published(row) for case in zip(*by_method, strict=True) for row in case]


def _beside_published(mean: Row) -> Row:
    ours = 100 * (mean["ratio"] - 1)
    error = mean["ratio_ci_high"] and 100 * (mean["ratio_ci_high"] - mean["ratio"])
    published = beyond = None
    if by_range := PUBLISHED.get(mean["n"]):
        by_method = by_range[RANGES.index((mean["low"], mean["high"]))]
        published = by_method[COMPARED.index(mean["method"])]
    if published is not None and error is not None:
        # The published value is a mean over draws too, and is rounded.
        both = error * math.sqrt(1 + mean["instances"] / PUBLISHED_DRAWS) + 0.005
        beyond = abs(ours - published) > both
    return {
        **{key: mean[key] for key in (*_CASE, "method")},
        "percent": ours,
        "error": error,
        "published": published,
        "difference": None if published is None else ours - published,
        "beyond_error": beyond,
    }
