"""How a search runs the settings that it tries, and what it notes of each run."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import Any

from qcalsim.analysis.aims import AIMS, lost_share
from qcalsim.analysis.result import Result
from qcalsim.basics.plain_data import Row
from qcalsim.basics.streams import Streams
from qcalsim.loading.resolve import resolve
from qcalsim.loading.scenarios import read_scenario
from qcalsim.physics.trace import Trace
from qcalsim.scenario.scenario import Scenario
from qcalsim.studies.run import measure_only


@dataclass(frozen=True)
class Trials:
    scenario: Scenario
    replications: int
    splits_a_log: bool
    """Whether to search on the first half of the run, and confirm on the second."""
    workers: int | None
    allow_plugins: bool

    def search(self, settings: dict[str, Any]) -> Result:
        """A short run, on the random streams that every trial of the search meets."""
        short: dict[str, Any] = {"precision": None, "replications": self.replications}
        half = {"duration": self.scenario.duration / 2} if self.splits_a_log else {}
        return self._run(settings, short | half)

    def confirm(self, settings: dict[str, Any]) -> Result:
        """A whole run on fresh streams, since the best trial of a search is partly lucky."""
        return self._run(settings, self.confirmation(settings))

    def confirmation(self, settings: dict[str, Any]) -> dict[str, Any]:
        """The overrides that turn a run with these settings into one that the search never saw."""
        scenario = read_scenario(self.scenario, settings)
        fresh: dict[str, Any] = {"seed": Streams(scenario.seed).number("confirmation") % 2**32}
        if scenario.random_demands:  # another seed would draw other demands
            fresh |= only_demands(resolve(scenario).scenario.to_dict()["demands"])
        return fresh | (_second_half(scenario) if self.splits_a_log else {})

    def _run(self, settings: dict[str, Any], how: dict[str, Any]) -> Result:
        variant = read_scenario(read_scenario(self.scenario, settings), {"record": None, **how})
        return measure_only(variant, self.workers, self.allow_plugins)


def only_demands(demands: list[Row]) -> dict[str, Any]:
    """The overrides that put these in place of all the demands that are listed, read or drawn."""
    return {"random_demands": None, "demand_file": None, "demands": demands}


def _second_half(scenario: Scenario) -> dict[str, Any]:
    system, half = resolve(scenario), scenario.duration / 2
    later: dict[str, Any] = {"duration": half}
    tables: list[tuple[str, Any]] = [("link", scenario.link)]
    for name in ("links", "routines"):
        tables += [(f"{name}.{i}", x) for i, x in enumerate(getattr(scenario, name) or ())]
    for (name, table), key in product(tables, ("drift", "actual_drift")):
        if isinstance(drift := getattr(table, key), Trace):
            later[f"{name}.{key}.start"] = system.trace_starts.get(drift, drift.start) + half
    if system.scenario.start_date:
        later["start_date"] = system.scenario.wall_clock.date(half)
    return later


def measured_row(result: Result) -> Row:
    row: Row = {}
    for name, aim in AIMS.items():
        found = aim.measured(result)
        row |= {name: found.mean, f"{name}_low": found.low, f"{name}_high": found.high}
    total, plan = result.total, result.plan
    served = [path for path in plan.path_plans if path.served]
    bounded = [path.worst_fidelity is not None for path in served if path.demand.min_fidelity]
    return row | {
        "throughput": total["measured"],
        "mean_fidelity": total["mean_fidelity"],
        "replications": len(result.samples),
        "promise_verdict": result.promise_verdict,
        "lost": lost_share(plan, total["goodput"]),
        "share_below": total["below_threshold"] / total["pairs"] if total["pairs"] else None,
        "calibrations_per_hour": total["calibrations_per_hour"],
        "served": len(served),
        "guaranteed": bool(served) and plan.feasible and all(bounded),
    }


def over_promise(result: Result, aim: float) -> float:
    """By how much the worst path misses its promise, of which ``aim`` counts as keeping it."""
    over = 0.0
    for path, planned in zip(result.path_rows, result.plan.path_plans, strict=True):
        if (promise := planned.demand.max_below_threshold) and path["pairs"]:
            over = max(over, path["below_threshold"] / path["pairs"] - aim * promise)
            if all(link.actual_curve is link.curve for link in planned.links):
                over = max(over, (planned.share_below or 0.0) - promise)  # which has no luck in it
    return over
