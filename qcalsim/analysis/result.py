"""The result of a run: what was measured, what was predicted, and the verdict."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from qcalsim.analysis.explain import effort_note, path_note
from qcalsim.analysis.samples import Samples
from qcalsim.analysis.validation import Check
from qcalsim.analysis.verdicts import Verdict, worst
from qcalsim.model.arrays import Floats
from qcalsim.model.plan import Plan
from qcalsim.model.scenario import Scenario
from qcalsim.model.tables import frame, plain
from qcalsim.model.ticks import TICKS_PER_SECOND
from qcalsim.model.werner import secret_fraction
from qcalsim.simulation.scheduler import Changes
from qcalsim.simulation.tally import FIDELITY_EDGES, GAP_EDGES
from qcalsim.simulation.timeline import Timeline
from qcalsim.simulation.trace import STATES

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Rates are pairs a second and times are seconds. Paths are in the order of the demands."""

    plan: Plan
    samples: Samples
    checks: list[Check]
    total_check: Check
    changes: Changes = ()
    remarks: tuple[str, ...] = field(default=())
    custom: tuple[str, ...] = ()
    """The arguments of ``simulate`` that were Python objects, and so are not in the scenario."""

    def __repr__(self) -> str:
        return f"<Result: {len(self.checks)} paths, {len(self.samples)} runs, {self.verdict}>"

    @property
    def scenario(self) -> Scenario:
        """The resolved scenario."""
        return self.plan.system.scenario

    @property
    def verdict(self) -> Verdict:
        """The worst of the paths' verdicts."""
        return worst(check.verdict for check in self.checks) or "inconclusive"

    @property
    def overlap_verdict(self) -> Verdict | None:
        """The same for the second check, against each replication's exact overlap."""
        return worst(check.overlap_verdict for check in self.checks)

    @property
    def notes(self) -> list[str]:
        effort = effort_note(self.checks, len(self.samples))
        wanted = [effort] if effort and self.verdict == "inconclusive" else []
        return [*self.plan.notes, *self.remarks, *wanted]

    @property
    def paths(self) -> pd.DataFrame:
        return frame(self.path_rows)

    @property
    def links(self) -> pd.DataFrame:
        return frame(self.link_rows)

    @cached_property
    def path_rows(self) -> list[dict[str, Any]]:
        exposure = len(self.samples) * self.scenario.duration
        rows = []
        for i, (path, check) in enumerate(zip(self.plan.path_plans, self.checks, strict=True)):
            column = {name: values[:, i] for name, values in self._columns.items()}
            pairs, below = int(column["pairs"].sum()), int(column["below_threshold"].sum())
            gaps = pairs - np.count_nonzero(column["pairs"])
            spanned = float(np.nansum(column["last_time"] - column["first_time"]))
            fidelity = float(column["fidelity_sum"].sum()) / pairs if pairs else None
            rows.append(
                {
                    "source": path.demand.source,
                    "destination": path.demand.destination,
                    "route": path.route,
                    "status": path.status,
                    "reason": path.reason,
                    **check.row(),
                    "approximate": path.approximate,
                    "availability": float(column["up"].sum()) / TICKS_PER_SECOND / exposure,
                    "pairs": pairs,
                    "below_threshold": below,
                    "goodput": (pairs - below) / exposure,
                    "min_fidelity": path.demand.min_fidelity,
                    "mean_fidelity": fidelity,
                    "lowest_fidelity": float(column["lowest_fidelity"].min()) if pairs else None,
                    "key_rate": pairs / exposure * secret_fraction(fidelity) if fidelity else 0.0,
                    "mean_gap": spanned / gaps if gaps else None,
                    "longest_outage": (
                        float(column["longest_outage"].max()) / TICKS_PER_SECOND
                        if path.served
                        else None
                    ),
                    "note": path_note(self.plan, path, check),
                }
            )
        return rows

    @cached_property
    def link_rows(self) -> list[dict[str, Any]]:
        """The plan's cycles with what each link did, as means over replications."""
        n = len(self.samples)
        return [
            {
                **cycle.row(),
                "calibrations": float(count) / n,
                **{f"time_{state}": float(t) / n for state, t in zip(STATES, times, strict=True)},
            }
            for cycle, count, times in zip(
                self.plan.cycles, self.samples.calibrations, self.samples.state_time, strict=True
            )
        ]

    @property
    def total(self) -> dict[str, Any]:
        """All paths together."""
        hours = len(self.samples) * self.scenario.duration / 3600
        return {
            **self.total_check.row(),
            "pairs": sum(row["pairs"] for row in self.path_rows),
            "below_threshold": sum(row["below_threshold"] for row in self.path_rows),
            "goodput": math.fsum(row["goodput"] for row in self.path_rows),
            "all_down": float(np.mean(self.samples.all_down)),
            "calibrations_per_hour": float(self.samples.calibrations.sum()) / hours,
        }

    @property
    def rates(self) -> Floats:
        """Measured throughput, with a row per replication and a column per path."""
        return self._columns["pairs"] / self.scenario.duration

    @property
    def replications(self) -> pd.DataFrame:
        """A row per replication and path, with the exact value for its own phases."""
        column, scenario = self._columns, self.scenario
        chance = np.array([path.rate for path in self.plan.path_plans]) / scenario.attempt_rate
        number, path = np.indices(column["pairs"].shape)
        delivered = np.where(column["pairs"] > 0, column["pairs"], np.nan)
        table = {
            "replication": number,
            "path": path,
            "pairs": column["pairs"].astype(np.int64),
            "below_threshold": column["below_threshold"].astype(np.int64),
            "measured": self.rates,
            "exact": column["overlap_attempts"] * chance / scenario.duration,
            "availability": column["up"] / TICKS_PER_SECOND / scenario.duration,
            "overlap": column["overlap"],
            "mean_fidelity": column["fidelity_sum"] / delivered,
            "lowest_fidelity": np.where(delivered > 0, column["lowest_fidelity"], np.nan),
        }
        return frame({name: values.ravel() for name, values in table.items()})

    @property
    def fidelity_histogram(self) -> pd.DataFrame:
        """Pairs with a fidelity in ``[low, high)``, for each path. Empty bins are left out."""
        table = _histogram(self.samples.fidelity_counts, FIDELITY_EDGES.round(12))
        return table.astype({"count": "int64"})

    @property
    def gap_histogram(self) -> pd.DataFrame:
        """The same for the seconds between one delivery and the next."""
        return _histogram(self.samples.gap_counts, GAP_EDGES)

    @property
    def timeline(self) -> Timeline | None:
        """The first replication in detail, if ``record.timeline`` asked for it."""
        return self.samples.timeline

    @property
    def pairs(self) -> pd.DataFrame | None:
        """A row per delivered pair, if ``record.pairs`` asked for it."""
        if not self.scenario.record.pairs:
            return None
        log = self.samples.log or [(0, 0, np.empty(0), np.empty(0))]
        number, path, times, fidelity = zip(*log, strict=True)
        sizes = [len(part) for part in times]
        return frame(
            {
                "replication": np.repeat(number, sizes),
                "path": np.repeat(path, sizes),
                "time": np.concatenate(times),
                "fidelity": np.concatenate(fidelity),
            }
        )

    def to_dict(self) -> dict[str, Any]:
        """The document that ``qcalsim run --json`` prints."""
        scenario = self.scenario
        return plain(
            {
                "seed": scenario.seed,
                "replications": len(self.samples),
                "duration": scenario.duration,
                "tolerance": scenario.tolerance,
                "mode": self.plan.mode,
                "allocator": self.plan.allocator,
                "runnable": self.plan.runnable,
                "verdict": self.verdict,
                "overlap_verdict": self.overlap_verdict,
                "total": self.total,
                "paths": self.path_rows,
                "links": self.link_rows,
                "notes": self.notes,
                "warnings": self.plan.system.warnings,
            }
        )

    @cached_property
    def _columns(self) -> dict[str, Floats]:
        return self.samples.columns()


def _histogram(counts: Floats, edges: Sequence[float] | Floats) -> pd.DataFrame:
    path, column = np.nonzero(counts)
    low, high = np.asarray(edges)[column], np.asarray(edges)[column + 1]
    return frame({"path": path, "low": low, "high": high, "count": counts[path, column]})
