"""Running replications, each beside the exact overlap of its own cycles."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from typing import NamedTuple

from qcalsim.analysis.samples import NO_OVERLAP, Digest, Overlap, Samples, digest
from qcalsim.basics.streams import PhaseLattice
from qcalsim.basics.ticks import TICKS_PER_SECOND
from qcalsim.errors import InputError
from qcalsim.notes import setting
from qcalsim.planning.epochs import Changes
from qcalsim.planning.plan import PathPlan, Plan
from qcalsim.planning.spreading import lattice_for
from qcalsim.simulation.epochs import PathInEpoch
from qcalsim.simulation.simulation import Replication, Simulation
from qcalsim.simulation.workload import estimated_events
from qcalsim.studies.pools import Progress, check_workers, core_count, in_order
from qcalsim.theory.overlap import exact_overlap

_WORTH_A_POOL = 2e6  # events; less is over before the workers have started
_TASK = 3e5  # events in one task
_MOST_IN_A_TASK = 100  # replications; progress moves only as a task ends
_NUMBERS_A_LATTICE = 10**9
KEPT_HISTOGRAMS = 10
"""How many of a point's replications a sweep keeps histograms of; they outweigh all the rest."""

Store = Callable[[range, Callable[[int], Digest]], Iterable[Digest]]
"""Given replication numbers and a function that runs one, gives their digests in order: those
that it has saved, and the others afresh."""


def check_limits(plan: Plan, replications: int, slack: float = 1.0) -> None:
    """Refuse a job that is more than ``slack`` times past a limit."""
    scenario = plan.system.scenario
    pairs = _all_expected_pairs(plan)
    sizes = {
        "events": ("events", estimated_events(plan) * replications),
        "pairs": ("logged pairs", pairs * replications if scenario.record.pairs else 0.0),
    }
    for key, (what, size) in sizes.items():
        limit = getattr(scenario.limits, key)
        if size > limit * slack:
            culprit = _busiest_link(plan) if key == "events" else ""
            raise InputError(
                f"the job is about {size:.2g} {what}, past the limit of {limit:.2g}"
                f"{culprit}. Lower duration or replications, "
                f"or raise the limit: {setting('limits.' + key, format(2 * size, '.1e'))}"
            )
    if scenario.attempt_rate * scenario.duration >= 2**53:
        raise InputError(
            "with this duration it gives more attempts than can be counted", ("attempt_rate",)
        )


def _busiest_link(plan: Plan) -> str:
    """Names a link that makes most of the events by itself."""
    busiest = min((c for c in plan.cycles if c.repeats), key=lambda c: c.period, default=None)
    if not busiest or 4 / busiest.period * plan.system.scenario.duration < estimated_events(plan):
        return ""
    return f", mostly because {busiest.link.title} calibrates every {busiest.period:.2g} s"


def _all_expected_pairs(plan: Plan) -> float:
    duration = plan.system.scenario.duration
    return math.fsum(_expected_pairs(path, duration) for path in plan.path_plans)


def _expected_pairs(path: PathPlan, duration: float) -> float:
    demand, rate = path.demand, path.rate * (path.availability or 1.0)
    stay = min(demand.holding_time or math.inf, demand.seconds_wanted(duration))
    return min(rate * stay, demand.pairs or math.inf) * demand.expected_requests(duration)


class Effort(NamedTuple):
    """How many replications a run should have next, and what is to spread their phases."""

    replications: int
    lattice: PhaseLattice | None = None


def affordable(plans: Sequence[Plan], events: float) -> int:
    """How many replications fit in so many events, and in the scenario's own limits."""
    scenario = plans[0].system.scenario
    most = min(events, scenario.limits.events) / max(map(estimated_events, plans))
    if scenario.record.pairs and (pairs := max(map(_all_expected_pairs, plans))):
        most = min(most, scenario.limits.pairs / pairs)
    return min(int(most), scenario.max_replications)


def collect(
    samples: Samples,
    plan: Plan,
    changes: Changes,
    target: int,
    workers: int | None,
    progress: Progress | None,
    store: Store | None = None,
) -> None:
    """Add replications up to ``target``. With no ``workers``, use all cores if useful."""
    if store:
        first = _NUMBERS_A_LATTICE * samples.lattice.size if samples.lattice else 0
        for each in store(range(first + len(samples), first + target), _Numbered(plan, changes)):
            samples.add_digest(each)
        return
    numbers, events = range(len(samples), target), estimated_events(plan)
    if workers is None:
        workers = core_count() if events * len(numbers) > _WORTH_A_POOL else 1
    check_workers(workers)
    workers = 1 if plan.system.runs_own_code else min(workers, len(numbers))
    size = 1
    if workers > 1:
        size = max(1, min(int(_TASK / events), _MOST_IN_A_TASK, len(numbers) // workers))
    tasks = (numbers[i : i + size] for i in range(0, len(numbers), size))
    for records in in_order(partial(_run, plan, changes, samples.lattice), tasks, workers):
        for record, overlaps in records:
            samples.add(record, overlaps)
        if progress:
            progress(len(samples), target)


class _Numbered:
    """Runs the replication that a store knows by a number, which also tells the lattice's size."""

    def __init__(self, plan: Plan, changes: Changes) -> None:
        self._plan, self._changes, self._lattice = plan, changes, cache(partial(lattice_for, plan))

    def __call__(self, number: int) -> Digest:
        size, number = divmod(number, _NUMBERS_A_LATTICE)
        lattice = self._lattice(size) if size else None
        ((record, overlaps),) = _run(self._plan, self._changes, lattice, range(number, number + 1))
        has_percentiles = not self._plan.system.protocol_model.is_coincident
        return digest(record, overlaps, has_percentiles or number < KEPT_HISTOGRAMS)


def _run(
    plan: Plan, changes: Changes, lattice: PhaseLattice | None, numbers: range
) -> list[tuple[Replication, list[Overlap]]]:
    records = [Simulation(plan, n, changes=changes, lattice=lattice).finish() for n in numbers]
    return [(record, _overlaps(plan, record)) for record in records]


def _overlaps(plan: Plan, record: Replication) -> list[Overlap]:
    """For each path in each epoch, if the record has epochs, and else for each path."""
    scenario = plan.system.scenario
    if record.epochs is not None:
        return [_epoch_overlap(each, scenario.attempt_rate) for each in record.epochs]
    offset = dict(zip(map(id, plan.cycles), record.offsets, strict=True))
    overlaps = []
    for path in plan.path_plans:
        jittered = any(cycle.repeats and cycle.link.calibration_spread for cycle in path.cycles)
        waits = any(plan.system.index[c.link.ends] in plan.system.in_lines for c in path.cycles)
        irregular = jittered or waits or any(cycle.pattern for cycle in path.cycles)
        if irregular or not path.served or not plan.system.protocol_model.is_coincident:
            overlaps.append(NO_OVERLAP)
            continue
        offsets = [offset[id(cycle)] for cycle in path.cycles]
        exact = exact_overlap(path.cycles, offsets, scenario.duration, scenario.attempt_rate)
        overlaps.append(Overlap(*exact))
    return overlaps


def _epoch_overlap(path: PathInEpoch, attempt_rate: float) -> Overlap:
    phases = [phase for phase in path.phases if phase is not None]
    if path.crowded or len(phases) < len(path.phases):
        return NO_OVERLAP
    seconds = (path.end - path.start) / TICKS_PER_SECOND
    return Overlap(*exact_overlap(path.cycles, phases, seconds, attempt_rate))
