"""Running replications, each beside the exact overlap of its own cycles."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import partial

from qcalsim.analysis.samples import NO_OVERLAP, Kept, Overlap, Samples, kept
from qcalsim.basics.ticks import TICKS_PER_SECOND
from qcalsim.errors import InputError
from qcalsim.planning.plan import PathPlan, Plan
from qcalsim.simulation.epochs import PathInEpoch
from qcalsim.simulation.scheduler import Changes, Plugins
from qcalsim.simulation.simulation import NO_PLUGINS, Replication, estimated_events, replicate
from qcalsim.studies.processes import Progress, check_workers, core_count, in_order
from qcalsim.theory.overlap import exact_overlap

_WORTH_A_POOL = 2e6  # events; less is over before the workers have started
_TASK = 3e5  # events in one task
_MOST_IN_A_TASK = 100  # replications; progress moves only as a task ends
KEPT_HISTOGRAMS = 10
"""How many of a point's replications a sweep keeps histograms of; they outweigh all the rest."""

Keeper = Callable[[range, Callable[[int], Kept]], Iterable[Kept]]
"""Given replication numbers and a function that runs one, gives their records in order, from a
store or afresh."""


def check_limits(plan: Plan, replications: int, slack: float = 1.0) -> None:
    """Refuse a job that is more than ``slack`` times past a limit."""
    scenario = plan.system.scenario
    pairs = math.fsum(_expected_pairs(path, scenario.duration) for path in plan.path_plans)
    sizes = {
        "events": ("events", estimated_events(plan) * replications),
        "pairs": ("logged pairs", pairs * replications if scenario.record.pairs else 0.0),
    }
    for key, (what, size) in sizes.items():
        limit = getattr(scenario.limits, key)
        if size > limit * slack:
            raise InputError(
                f"the job is about {size:.2g} {what}, past the limit of {limit:.2g}"
                f"{_restless(plan) if key == 'events' else ''}. Lower duration or replications, "
                f"or raise the limit: --set limits.{key}={2 * size:.1e}"
            )
    if scenario.attempt_rate * scenario.duration >= 2**53:
        raise InputError(
            "with this duration it gives more attempts than can be counted", ("attempt_rate",)
        )


def _restless(plan: Plan) -> str:
    """Names a link that makes most of the events by itself."""
    busiest = min((c for c in plan.cycles if c.repeats), key=lambda c: c.period, default=None)
    if not busiest or 4 / busiest.period * plan.system.scenario.duration < estimated_events(plan):
        return ""
    return f", mostly because link {busiest.name} calibrates every {busiest.period:.2g} s"


def _expected_pairs(path: PathPlan, duration: float) -> float:
    demand, rate = path.demand, path.rate * (path.availability or 1.0)
    span = max(min(demand.stop or duration, duration) - (demand.start or 0.0), 0.0)
    each = min(rate * min(demand.holding_time or span, span), demand.pairs or math.inf)
    return each * (demand.arrival_rate * span if demand.arrival_rate else 1)


def collect(
    samples: Samples,
    plan: Plan,
    changes: Changes,
    target: int,
    workers: int | None,
    progress: Progress | None,
    keeper: Keeper | None = None,
    plugins: Plugins = NO_PLUGINS,
) -> None:
    """Add replications up to ``target``. With no ``workers``, use all cores if useful."""
    numbers, events = range(len(samples), target), estimated_events(plan)
    run = partial(_run, plan, changes, plugins)
    if keeper:
        stores = plan.system.scenario.protocol.stores  # its paths report percentiles

        def keep(n: int) -> Kept:
            return kept(*run(range(n, n + 1))[0], stores or n < KEPT_HISTOGRAMS)

        for each in keeper(numbers, keep):
            samples.add_kept(each)
        return
    if workers is not None:
        check_workers(workers)
    if plugins != NO_PLUGINS:  # the user's code may not be importable in another process
        workers = 1
    elif workers is None:
        workers = core_count() if events * len(numbers) > _WORTH_A_POOL else 1
    workers = min(workers, len(numbers))
    size = (
        1
        if workers <= 1
        else max(1, min(int(_TASK / events), _MOST_IN_A_TASK, len(numbers) // workers))
    )
    tasks = (numbers[i : i + size] for i in range(0, len(numbers), size))
    for records in in_order(run, tasks, workers):
        for record, overlaps in records:
            samples.add(record, overlaps)
        if progress:
            progress(len(samples), target)


def _run(
    plan: Plan, changes: Changes, plugins: Plugins, numbers: range
) -> list[tuple[Replication, list[Overlap]]]:
    records = [replicate(plan, number, changes, plugins) for number in numbers]
    return [(record, _overlaps(plan, record)) for record in records]


def _stint_overlap(stint: PathInEpoch, attempt_rate: float) -> Overlap:
    phases = [phase for phase in stint.phases if phase is not None]
    seconds = (stint.end - stint.start) / TICKS_PER_SECOND
    if stint.crowded or len(phases) < len(stint.phases):
        return NO_OVERLAP
    return exact_overlap(stint.cycles, phases, seconds, attempt_rate)


def _overlaps(plan: Plan, record: Replication) -> list[Overlap]:
    scenario = plan.system.scenario
    if record.stints is not None:
        return [_stint_overlap(stint, scenario.attempt_rate) for stint in record.stints]
    if scenario.protocol.stores:
        return [NO_OVERLAP] * len(plan.path_plans)
    offset = {id(cycle): ticks for cycle, ticks in zip(plan.cycles, record.offsets, strict=True)}
    return [
        exact_overlap(
            path.cycles,
            [offset[id(cycle)] for cycle in path.cycles],
            scenario.duration,
            scenario.attempt_rate,
        )
        if path.served and not any(c.repeats and c.link.calibration_spread for c in path.cycles)
        else NO_OVERLAP
        for path in plan.path_plans
    ]
