"""The result of a run: what was measured, what was predicted, and the verdict."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from qcalsim.analysis.checks import Check
from qcalsim.analysis.distributions import percentiles
from qcalsim.analysis.epochs import EpochRow
from qcalsim.analysis.estimates import Estimates
from qcalsim.analysis.explain import bursts_note, chance_note, effort_note, path_note
from qcalsim.analysis.intervals import Interval
from qcalsim.analysis.promises import PromiseVerdict, promise_fields, worst_promise
from qcalsim.analysis.quality import quality_fields
from qcalsim.analysis.requests import request_columns, request_summary
from qcalsim.analysis.samples import Samples
from qcalsim.analysis.shared import held_up_note, sharing_note
from qcalsim.analysis.time_lost import account_fields
from qcalsim.analysis.verdicts import Verdict, judgement, path_verdict, worst
from qcalsim.basics.arrays import Floats
from qcalsim.basics.notebook import Displayed
from qcalsim.basics.plain_data import Row, frame, plain
from qcalsim.basics.streams import PhaseLattice
from qcalsim.errors import InputError, counted, shown, suggest
from qcalsim.notes import EFFORT, Note
from qcalsim.planning.epochs import Changes, EpochPlan
from qcalsim.planning.plan import PathPlan, Plan
from qcalsim.scenario.scenario import Scenario
from qcalsim.simulation.histograms import Histograms
from qcalsim.simulation.requests import OUTCOMES
from qcalsim.simulation.statistics import PathStatistics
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
    """Each path's throughput against its prediction."""
    total_check: Check
    changes: Changes = ()
    remarks: tuple[str, ...] = ()
    custom: tuple[str, ...] = ()
    """The arguments of ``simulate`` that were Python objects, and so are not in the scenario."""
    stages: Sequence[EpochPlan] | None = None
    """Each epoch's plan; None if nothing happens in the run but the links' cycles."""
    epoch_rows: Sequence[EpochRow] = ()

    def __repr__(self) -> str:
        paths, runs = counted(len(self.checks), "path"), counted(self.replication_count, "run")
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
        """On the prediction: the worst of the paths' verdicts. It is `inconclusive` too if a path
        is not judged or has seen too few bursts, and `disagrees` if its goodput or key does."""
        verdicts = list(map(path_verdict, self.path_rows))
        if any(check.predicted is None for check in self.checks):
            verdicts.append("inconclusive")
        return worst(verdicts) or "inconclusive"

    @property
    def promise_verdict(self) -> PromiseVerdict | None:
        """The worst of the paths' verdicts on `max_below_threshold`; None if no demand has one."""
        return worst_promise(self.path_rows)

    @property
    def judgement(self) -> str:
        """The verdict as it is shown: "promise broken" before all else, and "not judged" or "partly
        judged" where more replications would not settle it."""
        return judgement(self.path_rows)

    @property
    def overlap_verdict(self) -> Verdict | None:
        """The same for the second check, against each replication's exact overlap."""
        return worst(check.overlap_verdict for check in self.checks)

    @property
    def goodput_verdict(self) -> Verdict | None:
        """The same for goodput against `predicted_goodput`, which is judged under random drift."""
        return worst(row.get("goodput_verdict") for row in self.path_rows)

    @property
    def key_rate_verdict(self) -> Verdict | None:
        """The same for secret key, which is judged if it is the aim or `[key]` is given."""
        return worst(row.get("key_rate_verdict") for row in self.path_rows)

    @property
    def notes(self) -> list[str]:
        """What a reader should know beside the figures."""
        notes = [*self.plan.notes, *self.remarks]
        judged = self.stages is None or any(check.predicted for check in self.checks)
        effort = effort_note(self.plan, self.checks, len(self.samples))
        if effort and judged and self.verdict == "inconclusive":
            notes.append(Note(effort, EFFORT))
        if bursts := bursts_note(self.path_rows):
            notes.append(Note(bursts, EFFORT))
        if chance := chance_note(self.checks, self.scenario.tolerance):
            notes.append(Note(chance, EFFORT))
        return notes

    @property
    def paths(self) -> pd.DataFrame:
        """A row per path: its prediction, its verdict and every measure."""
        return frame(self.path_rows)

    @property
    def time_lost(self) -> pd.DataFrame:
        """A row per path, link and cause, with the share of the path's time that it cost."""
        rows = [
            {"path": i, "source": path["source"], "destination": path["destination"], **lost}
            for i, path in enumerate(self.path_rows)
            for lost in path.get("time_lost") or ()
        ]
        names: tuple[str, ...] = ("path", "source", "destination", "link", "cause", "share")
        names += ("routine", "node") if self.routine_rows else ()
        return frame({name: [row[name] for row in rows] for name in names})

    @property
    def lattice(self) -> PhaseLattice | None:
        """What spread the replications' phases evenly, if the run needed that to be settled."""
        return self.samples.lattice

    @property
    def links(self) -> pd.DataFrame:
        """A row per link: its cycle, and what it did."""
        return frame(self.link_rows)

    @property
    def replication_count(self) -> int:
        return len(self.samples)

    @property
    def epoch_count(self) -> int | None:
        """0 if there were too many to judge, and None if the links did nothing but cycle."""
        return None if self.stages is None else len(self.stages)

    @property
    def statistics(self) -> list[PathStatistics]:
        """Each path's counts, added over all replications."""
        return self._estimates.statistics

    def estimate(self, measure: str, path: int | None = None) -> Interval:
        """A measure such as "goodput", with its 95% interval: of one path, or else of all."""
        row = self.total if path is None else self.path_rows[path]
        if measure in ("throughput", "measured"):
            return Interval(row["measured"], row["ci_low"], row["ci_high"])
        if measure not in row:
            raise InputError(f"this run has no measure {shown(measure)}{suggest(measure, row)}")
        return Interval(row[measure], row.get(f"{measure}_ci_low"), row.get(f"{measure}_ci_high"))

    @cached_property
    def path_rows(self) -> list[Row]:
        """``paths`` as a list of dicts."""
        return [self._path_row(i, path) for i, path in enumerate(self.plan.path_plans)]

    def _path_row(self, i: int, path: PathPlan) -> Row:
        check, statistics, system = self.checks[i], self.statistics[i], self.plan.system
        measured, seen = self._estimates.paths[i], self._estimates.drift_seen[i]
        stores = not system.protocol_model.is_coincident
        approximate = path.approximate or (stores and check.changing)
        # A plan for all requests at once may starve one that the run did not, and an event may
        # make one feasible before it comes.
        unserved = path.status in ("starved", "infeasible")
        fed = unserved and system.has_requests and statistics.pairs > 0
        row = {
            "source": path.demand.source,
            "destination": path.demand.destination,
            "route": path.route,
            "status": "ok" if fed else path.status,
            "reason": None if fed else path.reason,
            **check.row(),
            "approximate": approximate and "model" not in self.custom,
            "min_fidelity": path.demand.min_fidelity,
            **measured,
            **quality_fields(system, [check], measured, len(self.samples), seen.few_bursts),
            **promise_fields(system, path, self._estimates.shares_below[i]),
            **self._account_fields(i, path),
        }
        if seen.in_bursts:
            row["bursts_seen"] = round(seen.spells)
        if stores:
            row |= percentiles(self.samples, i, statistics, 1 / self.scenario.attempt_rate)
            row |= self._uncalibrated_rate(path)
        return row | {"note": path_note(self.plan, path, check, "model" in self.custom)}

    def _account_fields(self, i: int, path: PathPlan) -> Row:
        up, wanted = (self._columns[name][:, i] for name in ("up_ticks", "requested_ticks"))
        spread = self.checks[i].phase_spread / (path.rate or 1.0)
        availabilities = _ratio(up, wanted, 0.0)
        return account_fields(
            self.plan, self.samples, i, self.statistics[i], availabilities, spread
        )

    def _uncalibrated_rate(self, path: PathPlan) -> Row:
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
    def link_rows(self) -> list[Row]:
        """The plan's cycles with what each link did, as means over replications. A link's times
        count those of its routines, and its `calibrations` only its own."""
        return self._with_statistics(self.plan.link_rows, 0)

    @cached_property
    def routine_rows(self) -> list[Row]:
        """The same for each routine in each of its places."""
        return self._with_statistics(self.plan.routine_rows, len(self.plan.link_rows))

    def _with_statistics(self, cycles: Sequence[Mapping[str, Any]], first: int) -> list[Row]:
        count, done = len(self.samples), self.samples.links[first : first + len(cycles)]
        return [
            {**cycle, **{name: total / count for name, total in vars(part).items()}}
            for cycle, part in zip(cycles, done, strict=True)
        ]

    @property
    def routines(self) -> pd.DataFrame | None:
        """A row for each routine in each of its places; None if the scenario has none."""
        return frame(self.routine_rows) if self.routine_rows else None

    @property
    def requests(self) -> pd.DataFrame | None:
        """A row per request and replication, if any demand comes or goes."""
        return frame(self._request_columns) if self.plan.system.has_requests else None

    @cached_property
    def _request_columns(self) -> dict[str, Any]:
        return request_columns(self.samples.requests, self.scenario.demands)

    @property
    def epochs(self) -> pd.DataFrame | None:
        """A row per path and epoch, with a verdict or the reason why there is none."""
        return frame(self.epoch_rows) if self.epoch_rows else None

    @property
    def total(self) -> Row:
        """All paths together."""
        samples = self.samples
        hours = len(samples) * self.scenario.duration / 3600
        weights = samples.wanted if any(samples.wanted) else None
        measured = self._estimates.total
        few_bursts = any(seen.few_bursts for seen in self._estimates.drift_seen)
        return {
            **self.total_check.row(),
            **measured,
            **quality_fields(self.plan.system, self.checks, measured, len(samples), few_bursts),
            "all_down": float(np.average(samples.all_down, weights=weights)),
            "calibrations_per_hour": samples.calibrations / hours,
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
            "availability": _ratio(column["up_ticks"], column["requested_ticks"], 0.0),
            "overlap": column["overlap"],
            "mean_fidelity": column["fidelity_sum"] / delivered,
            "lowest_fidelity": np.where(delivered > 0, column["lowest_fidelity"], np.nan),
        }
        if self.plan.system.has_requests:
            table |= {
                "requests": np.sum([column[name] for name in OUTCOMES], axis=0, dtype=np.int64),
                "completed": column["completed"].astype(np.int64),
                "waiting_time": _ratio(column["waiting_seconds"], column["started"]),
                "completion_time": _ratio(column["completion_seconds"], column["completed"]),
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
        optional: dict[str, Any] = {"epochs": self.epoch_rows} if self.epoch_rows else {}
        if self.routine_rows:
            optional["routines"] = self.routine_rows
        if self.lattice:
            optional["group_size"] = self.lattice.size
        if self.plan.system.has_requests:
            optional["requests"] = request_summary(self._request_columns)
        if own := self.plan.system.measures:
            optional["own_measures"] = [measure.description() for measure in own]
        if "model" in self.custom:
            optional["own_model"] = True
        if held_up := held_up_note(self.plan, self.path_rows, self.link_rows, self.routine_rows):
            optional["held_up_note"] = held_up
        if sharing := sharing_note(self.plan, self.path_rows):
            optional["sharing_note"] = sharing
        return plain(
            {
                "seed": scenario.seed,
                "replications": len(self.samples),
                "duration": scenario.duration,
                "tolerance": scenario.tolerance,
                "mode": self.plan.mode,
                "allocator": self.plan.allocator,
                "protocol": self.plan.system.protocol_name,
                "runnable": self.plan.runnable,
                "verdict": self.verdict,
                "judgement": self.judgement,
                "overlap_verdict": self.overlap_verdict,
                "goodput_verdict": self.goodput_verdict,
                "key_rate_verdict": self.key_rate_verdict,
                "aim": scenario.schedule.aim,
                "promise_verdict": self.promise_verdict,
                "total": self.total,
                "paths": self.path_rows,
                "links": self.link_rows,
                **optional,
                "notes": self.notes,
                "warnings": self.warnings,
            }
        )

    @cached_property
    def _estimates(self) -> Estimates:
        return Estimates(self.plan, self.samples, self.checks, self.total_check)

    @cached_property
    def _columns(self) -> dict[str, Floats]:
        return self.samples.columns()


def _histogram(histograms: Histograms, edges: Floats) -> pd.DataFrame:
    path, column, count = histograms.entries()
    return frame({"path": path, "low": edges[column], "high": edges[column + 1], "count": count})


def _ratio(one: Floats, other: Floats, otherwise: float = math.nan) -> Floats:
    return np.divide(one, other, out=np.full(one.shape, otherwise), where=other > 0)
