"""What a worker does: a short slice of work on some points.

A cheap point is finished in one job. A costly one pauses and says how many replications it wants;
those are shared out, and a last job judges them. Every replication goes through the same encoded
record whoever ran it, so the timing decides who does the work but never the result.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean
from time import monotonic
from typing import Any

from qcalsim.analysis.checks import Model
from qcalsim.analysis.measures import measures_of
from qcalsim.analysis.result import Result
from qcalsim.analysis.time_lost import duty_cycles
from qcalsim.basics.plain_data import plain
from qcalsim.errors import InputError
from qcalsim.loading.error_places import locating_errors
from qcalsim.loading.plugin_modules import Checksums
from qcalsim.loading.plugins import import_plugin, noting_plugins
from qcalsim.notes import EFFORT, SETTLED, code_of
from qcalsim.planning.plan import Plan
from qcalsim.released import OLD_SWEEP_LAYOUT, upgraded_replication
from qcalsim.saved.environment import versions
from qcalsim.saved.journal import decode, encode
from qcalsim.saved.sweeps import LAYOUT_NAME
from qcalsim.scenario.scenario import Scenario
from qcalsim.studies.planning import plan_of, prepare
from qcalsim.studies.run import plan_to_run, run_plan
from qcalsim.studies.sweeps.lanes import lanes_of
from qcalsim.studies.sweeps.own_objects import OwnObjects
from qcalsim.studies.sweeps.points import Point
from qcalsim.studies.sweeps.table import HISTOGRAMS
from qcalsim.version import __version__

TIME_SLICE = 1.0  # seconds of work between saves
_PLANNING_SHARE = 0.1  # every job plans again, so a slow planner gets longer slices
_CHECK_TOTALS = ("predicted", "measured", "ci_low", "ci_high")


@dataclass(frozen=True)
class Study:
    base: Scenario
    simulate: bool
    allow_plugins: bool
    time_slice: float
    model: Model | str | None = None
    """The user's own throughput model, or its name as "module:function"."""
    own: OwnObjects = field(default_factory=OwnObjects)
    lanes: bool = False
    """Whether each point also records its first few cycles."""
    version: str = __version__


@dataclass(frozen=True)
class Job:
    point: Point
    numbers: Sequence[int] = ()
    """Replications to run. With none, the job is to finish the point."""
    known: dict[int, bytes] = field(default_factory=dict)
    """The point's saved replications."""


@dataclass
class Outcome:
    fresh: dict[int, bytes] = field(default_factory=dict)
    """The replications that were run, encoded."""
    record: dict[str, Any] | None = None
    """The finished point's rows, or its error."""
    wanted: range = range(0)
    """The replications that a paused point needs next."""
    block: int = 1
    """How many of them make a good job."""
    seconds: float = 0.0
    versions: dict[str, str] = field(default_factory=versions)
    """Those of the process that did the job."""
    code: Checksums = field(default_factory=dict)
    """The plug-ins' source files, as that process ran them."""


class _PausedError(Exception):
    """Leaves a simulation whose time slice is over."""


def work(study: Study, jobs: Sequence[Job]) -> list[Outcome]:
    """The outcomes of as many of ``jobs`` as fit in a time slice, and at least one."""
    if study.version != __version__:
        raise InputError(f"a worker has qcalsim {__version__}, not {study.version}")
    began, outcomes = monotonic(), []
    for job in jobs:
        outcomes.append(_do(study, job))
        if monotonic() - began > study.time_slice:
            break
    return outcomes


def _do(study: Study, job: Job) -> Outcome:
    outcome, began = Outcome(), monotonic()
    if study.own.rows:
        rows = study.own.rows(**job.point.values)
        return Outcome(record={"rows": rows}, seconds=monotonic() - began)

    def store(numbers: range, run: Callable[[int], Any]) -> Iterator[Any]:
        started, count = monotonic(), 0
        time_slice = study.time_slice * max(1, (started - began) / _PLANNING_SHARE / TIME_SLICE)
        for number in job.numbers or numbers:
            line = job.known.get(number)
            if line is None:
                if count and not job.numbers and (spent := monotonic() - started) > time_slice:
                    outcome.wanted, outcome.block = numbers, int(2 * time_slice * count / spent)
                    raise _PausedError
                record = {
                    "id": job.point.id,
                    "number": number,
                    "layout": LAYOUT_NAME,
                    "data": run(number),
                }
                line = outcome.fresh[number] = encode(record)
                count += 1
            if not job.numbers:
                saved = decode(line) or {}
                is_old = saved["layout"] == OLD_SWEEP_LAYOUT
                yield upgraded_replication(saved["data"]) if is_old else saved["data"]
        if job.numbers:
            raise _PausedError

    try:
        scenario, allocator, own_code = study.own.at_point(
            job.point.instance or study.base, job.point.values, job.point.seed, study.allow_plugins
        )
        with noting_plugins(outcome.code):
            system = prepare(scenario, allocator, own_code)
            if study.simulate:
                plan = plan_to_run(system)
                with locating_errors(scenario._origin):
                    result = run_plan(plan, model=_model(study), store=store)
                    lanes = {"lanes": plain(lanes_of(result))} if study.lanes else {}
                    outcome.record = _measured(result) | lanes
            else:
                outcome.record = _predicted(plan_of(system))
    except _PausedError:
        pass
    except (Exception, SystemExit) as error:
        outcome.record = failure(study, error)
    outcome.seconds = monotonic() - began
    return outcome


def failure(study: Study, error: BaseException) -> dict[str, Any]:
    """The record of a point that ended in ``error``."""
    if not isinstance(error, InputError):
        return {"error": f"{type(error).__name__}: {error}", "error_code": type(error).__name__}
    own = error.file == study.base._origin.name  # the table should not depend on its name
    said = InputError(error.cause, error.key) if own else error
    return {"error": str(said), "error_code": error.code}


def _model(study: Study) -> Model | None:
    if not isinstance(study.model, str):
        return study.model
    return import_plugin(study.model, ("model",), True, Path.cwd())


def _predicted(plan: Plan) -> dict[str, Any]:
    rows = [
        {
            **{"predicted" if k == "throughput" else k: v for k, v in row.items()},
            "shortest_activation": min((c.activation_time for c in path.cycles), default=None),
            "total_predicted": plan.throughput,
            "total_predicted_key_rate": plan.predicted_key_rate,
            "aim": plan.system.scenario.schedule.aim,
            "notes": " ".join(plan.notes) or None,
        }
        for path, row in zip(plan.path_plans, plan.path_rows, strict=True)
    ]
    return plain({"rows": rows, "warnings": plan.warnings})


def _measured(result: Result) -> dict[str, Any]:
    record, total = _predicted(result.plan), result.total
    planned = record["rows"] if len(record["rows"]) == len(result.path_rows) else []
    totals = [name for each in measures_of(result.plan.system) for name in each.fields]
    shared = {
        "replications": len(result.samples),
        **{f"total_{key}": total[key] for key in (*_CHECK_TOTALS, *totals) if key in total},
        "total_predicted_key_rate": total["predicted_key_rate"],
        "aim": result.scenario.schedule.aim,
        **{key: total[key] for key in ("all_down", "calibrations_per_hour")},
        "notes": " ".join(result.notes) or None,
        "effort_note": " ".join(x for x in result.notes if code_of(x) in (EFFORT, SETTLED)) or None,
    }
    rows = []
    for i, row in enumerate(plain(result.path_rows)):
        extra = ("worst_fidelity", "shortest_activation")
        duties = duty_cycles(result.samples, i)
        row |= {
            "lowest_duty_cycle": min(duties, default=None),
            "mean_duty_cycle": fmean(duties) if duties else None,
            "highest_duty_cycle": max(duties, default=None),
        }
        rows.append({**row, **{key: planned[i][key] for key in extra if planned}, **shared})
    histograms = {name: getattr(result.samples, name).pooled() for name in HISTOGRAMS}
    return {**record, **plain({"rows": rows, **histograms})}
