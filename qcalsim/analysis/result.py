"""The result of a run: what was measured, what was predicted, and the verdict."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from qcalsim.analysis.distributions import percentiles
from qcalsim.analysis.explain import chance_note, effort_note, path_note
from qcalsim.analysis.requests import request_columns, request_figures, request_summary
from qcalsim.analysis.samples import Samples
from qcalsim.analysis.validation import Check
from qcalsim.analysis.verdicts import Verdict, judgement, worst
from qcalsim.basics.arrays import Floats
from qcalsim.basics.notebook import Displayed
from qcalsim.basics.plain_data import frame, plain
from qcalsim.basics.ticks import TICKS_PER_SECOND
from qcalsim.physics.werner import secret_fraction
from qcalsim.planning.epochs import Changes, EpochPlan, has_requests
from qcalsim.planning.plan import PathPlan, Plan
from qcalsim.scenario.scenario import Scenario
from qcalsim.simulation.history import STATES
from qcalsim.simulation.ledger import Histograms
from qcalsim.simulation.requests import OUTCOMES
from qcalsim.simulation.simulation import LINK_COUNTS
from qcalsim.simulation.tally import FIDELITY_EDGES, GAP_EDGES
from qcalsim.simulation.timeline import Timeline

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Result(Displayed):
    """Rates are pairs a second and times are seconds. Paths are in the order of the demands."""

    plan: Plan
    samples: Samples
    checks: list[Check]
    total_check: Check
    changes: Changes = ()
    remarks: tuple[str, ...] = field(default=())
    custom: tuple[str, ...] = ()
    """The arguments of ``simulate`` that were Python objects, and so are not in the scenario."""
    stages: Sequence[EpochPlan] | None = None
    """Each epoch's plan; None if nothing happens in the run but the links' cycles."""
    epoch_rows: Sequence[dict[str, Any]] = ()

    def __repr__(self) -> str:
        counts = ((len(self.checks), "path"), (len(self.samples), "run"))
        paths, runs = (f"{n} {noun}{'s' * (n != 1)}" for n, noun in counts)
        warned = "; see .warnings" if self.warnings else ""
        return f"<Result: {paths}, {runs}, {self.judgement}{warned}>"

    @property
    def warnings(self) -> tuple[str, ...]:
        """The plan's."""
        return self.plan.warnings

    @property
    def scenario(self) -> Scenario:
        """The resolved scenario."""
        return self.plan.system.scenario

    @property
    def verdict(self) -> Verdict:
        """The worst of the paths' verdicts. It is `inconclusive` too if a path is not judged."""
        verdicts = [check.verdict for check in self.checks]
        if any(check.predicted is None for check in self.checks):
            verdicts.append("inconclusive")
        return worst(verdicts) or "inconclusive"

    @property
    def judgement(self) -> str:
        """The verdict as it is shown: "not judged" or "partly judged" where more replications
        would not settle it."""
        return judgement((check.verdict, check.predicted) for check in self.checks)

    @property
    def overlap_verdict(self) -> Verdict | None:
        """The same for the second check, against each replication's exact overlap."""
        return worst(check.overlap_verdict for check in self.checks)

    @property
    def notes(self) -> list[str]:
        effort = effort_note(self.checks, len(self.samples))
        judged = self.stages is None or any(check.predicted for check in self.checks)
        wanted = [effort] if effort and judged and self.verdict == "inconclusive" else []
        chance = chance_note(self.checks, self.scenario.tolerance)
        return [*self.plan.notes, *self.remarks, *wanted, *filter(None, [chance])]

    @property
    def paths(self) -> pd.DataFrame:
        return frame(self.path_rows)

    @property
    def links(self) -> pd.DataFrame:
        return frame(self.link_rows)

    @cached_property
    def path_rows(self) -> list[dict[str, Any]]:
        exposure, columns = len(self.samples) * self.scenario.duration, self._columns
        totals = {name: values.sum(axis=0) for name, values in columns.items()}
        totals["lowest_fidelity"] = columns["lowest_fidelity"].min(axis=0)
        totals["longest_outage"] = columns["longest_outage"].max(axis=0)
        figures = np.array(list(totals.values())).T
        stores, built_in = self.scenario.protocol.stores, "model" not in self.custom
        slot = 1 / self.scenario.attempt_rate
        rows: list[dict[str, Any]] = []
        for path, check, values in zip(self.plan.path_plans, self.checks, figures, strict=True):
            own = dict(zip(totals, values.tolist(), strict=True))
            pairs, below = int(own["pairs"]), int(own["below_threshold"])
            fidelity = own["fidelity_sum"] / pairs if pairs else None
            # A plan for all requests at once may starve one that the run did not.
            fed = path.status == "starved" and self._has_requests and pairs > 0
            rows.append(
                {
                    "source": path.demand.source,
                    "destination": path.demand.destination,
                    "route": path.route,
                    "status": "ok" if fed else path.status,
                    "reason": None if fed else path.reason,
                    **check.row(),
                    "approximate": built_in and (path.approximate or (stores and check.changing)),
                    "availability": own["up"] / own["requested"] if own["up"] else 0.0,
                    "pairs": pairs,
                    "below_threshold": below,
                    "goodput": (pairs - below) / exposure,
                    "min_fidelity": path.demand.min_fidelity,
                    "mean_fidelity": fidelity,
                    "lowest_fidelity": own["lowest_fidelity"] if pairs else None,
                    "key_rate": pairs / exposure * secret_fraction(fidelity) if fidelity else 0.0,
                    "mean_gap": own["gap_time"] / own["gaps"] if own["gaps"] else None,
                    "longest_outage": (
                        own["longest_outage"] / TICKS_PER_SECOND if path.served else None
                    ),
                    **self._operating_figures(own),
                    **(
                        percentiles(self.samples, len(rows), own["lowest_fidelity"], fidelity, slot)
                        | self._uncalibrated_rate(path)
                        if stores
                        else {}
                    ),
                    "note": path_note(self.plan, path, check),
                }
            )
        return rows

    def _uncalibrated_rate(self, path: PathPlan) -> dict[str, Any]:
        """It has an interval only if it was measured."""
        low = high = None
        if path.measured_rate:
            low, high = (end * self.scenario.attempt_rate for end in path.measured_rate.interval)
        return {
            "uncalibrated_rate": None if path.throughput is None else path.rate,
            "uncalibrated_rate_ci_low": low,
            "uncalibrated_rate_ci_high": high,
        }

    @cached_property
    def _has_requests(self) -> bool:
        return has_requests(self.scenario)

    def _operating_figures(self, sums: dict[str, float]) -> dict[str, Any]:
        figures = request_figures(sums) if self._has_requests else {}
        if self.scenario.schedule.sharing == "round-robin":
            unshared = sums["expected"] + sums["forgone"]
            figures["sharing_cost"] = sums["forgone"] / unshared if unshared else None
        return figures

    @cached_property
    def link_rows(self) -> list[dict[str, Any]]:
        """The plan's cycles with what each link did, as means over replications."""
        names = (*LINK_COUNTS, *(f"time_{state}" for state in STATES))
        means = np.hstack([self.samples.link_counts, self.samples.state_time]) / len(self.samples)
        return [
            {**cycle.row(), **dict(zip(names, values, strict=True))}
            for cycle, values in zip(self.plan.cycles, means.tolist(), strict=True)
        ]

    @property
    def requests(self) -> pd.DataFrame | None:
        """A row per request and replication, if any demand comes or goes."""
        return frame(self._request_columns) if self._has_requests else None

    @cached_property
    def _request_columns(self) -> dict[str, Any]:
        return request_columns(self.samples.requests, self.scenario.demands)

    @property
    def epochs(self) -> pd.DataFrame | None:
        """A row per path and epoch, with a verdict or the reason why there is none."""
        return frame(self.epoch_rows) if self.epoch_rows else None

    @property
    def total(self) -> dict[str, Any]:
        """All paths together."""
        hours = len(self.samples) * self.scenario.duration / 3600
        sums = {name: float(values.sum()) for name, values in self._columns.items()}
        operating = self._operating_figures(sums)
        operating.pop("outcome", None)
        wanted = self.samples.wanted
        return {
            **self.total_check.row(),
            "pairs": sum(row["pairs"] for row in self.path_rows),
            "below_threshold": sum(row["below_threshold"] for row in self.path_rows),
            "goodput": math.fsum(row["goodput"] for row in self.path_rows),
            "all_down": float(
                np.average(self.samples.all_down, weights=wanted if any(wanted) else None)
            ),
            "calibrations_per_hour": self.samples.calibrations / hours,
            **operating,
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
            "availability": _ratio(column["up"], column["requested"], 0.0),
            "overlap": column["overlap"],
            "mean_fidelity": column["fidelity_sum"] / delivered,
            "lowest_fidelity": np.where(delivered > 0, column["lowest_fidelity"], np.nan),
        }
        if self._has_requests:
            table |= {
                "requests": np.sum([column[name] for name in OUTCOMES], axis=0, dtype=np.int64),
                "completed": column["completed"].astype(np.int64),
                "waiting_time": _ratio(column["waiting_sum"], column["started"]),
                "completion_time": _ratio(column["completion_sum"], column["completed"]),
            }
        return frame({name: values.ravel() for name, values in table.items()})

    @property
    def fidelity_histogram(self) -> pd.DataFrame:
        """Pairs with a fidelity in ``[low, high)``, for each path. Empty bins are left out."""
        table = _histogram(self.samples.fidelity, FIDELITY_EDGES.round(12))
        return table.astype({"count": "int64"})

    @property
    def gap_histogram(self) -> pd.DataFrame:
        """The same for the seconds between one delivery and the next."""
        return _histogram(self.samples.gaps, GAP_EDGES)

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
        operating: dict[str, Any] = {"epochs": self.epoch_rows} if self.epoch_rows else {}
        if self._has_requests:
            operating["requests"] = request_summary(self._request_columns)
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
                "judgement": self.judgement,
                "overlap_verdict": self.overlap_verdict,
                "total": self.total,
                "paths": self.path_rows,
                "links": self.link_rows,
                **operating,
                "notes": self.notes,
                "warnings": self.warnings,
            }
        )

    @cached_property
    def _columns(self) -> dict[str, Floats]:
        return self.samples.columns()


def _histogram(histograms: Histograms, edges: Floats) -> pd.DataFrame:
    path, column, count = histograms.entries()
    return frame({"path": path, "low": edges[column], "high": edges[column + 1], "count": count})


def _ratio(one: Floats, other: Floats, otherwise: float = math.nan) -> Floats:
    return np.divide(one, other, out=np.full(one.shape, otherwise), where=other > 0)
