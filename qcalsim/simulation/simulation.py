"""One replication, from time 0 to the end."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import simpy

from qcalsim.basics.arrays import Floats
from qcalsim.basics.streams import Streams
from qcalsim.basics.ticks import LONGEST_TIME, TICKS_PER_SECOND, to_ticks
from qcalsim.planning.epochs import Changes, epoch_edges, has_requests
from qcalsim.planning.plan import Plan
from qcalsim.planning.warm_up import WALK_STEPS, can_warm_up, warm_ups
from qcalsim.scenario.operations import Triggered
from qcalsim.simulation.clock import AttemptClock
from qcalsim.simulation.engines import engine_events, make_engine
from qcalsim.simulation.epochs import Epochs, PathInEpoch
from qcalsim.simulation.ledger import Ledger
from qcalsim.simulation.recorder import Recorder
from qcalsim.simulation.scheduler import Plugins, Scheduler
from qcalsim.simulation.timeline import Timeline

# Link events between two visits of the recorder: memory grows with it and overhead shrinks.
_BATCH_PER_LINK = 100
_BATCH_AT_LEAST = 2_000
_REQUEST = 500  # what a request costs, in events

LINK_COUNTS = ("calibrations", "failed_calibrations", "probes")
NO_PLUGINS = Plugins()


@dataclass(frozen=True)
class Replication:
    """What one replication recorded. Link figures follow the plan's cycles."""

    ledger: Ledger
    stints: list[PathInEpoch] | None
    """None if the links only cycled, under demands that stayed."""
    offsets: list[int]
    """How many ticks into its cycle each link started."""
    link_counts: Floats
    """``LINK_COUNTS`` (columns) of each link."""
    state_time: Floats
    """Seconds that each link (row) spent in each state (column)."""
    all_down: float
    """The share of time with no path up, of the time that some demand was present."""
    wanted: float
    """The share of the run that some demand was present."""
    timeline: Timeline | None


def link_events(plan: Plan) -> float:
    """Link timeouts in one simulated second."""
    scenario = plan.system.scenario
    events = math.fsum(2 / cycle.period for cycle in plan.cycles if cycle.repeats)
    if scenario.schedule.mode == "recorded":
        events = len(scenario.recorded.entries if scenario.recorded else ()) / scenario.duration
    elif scenario.schedule.mode == "triggered":
        keys = scenario.triggered or Triggered()
        times = [cycle.activation_time for cycle in plan.cycles if cycle.activation_time]
        events += math.fsum(2 / keys.interval_for(time) for time in times)
    if scenario.random_drift:
        events += len(plan.cycles) / scenario.random_drift.step
    if scenario.policy:
        events += len(plan.cycles) / scenario.policy.interval
    return events / (1 - scenario.calibration.failure)


def _request_events(plan: Plan) -> float:
    duration, events = plan.system.scenario.duration, 0.0
    for path in plan.path_plans:
        if (demand := path.demand).is_request:
            span = max(min(demand.stop or duration, duration) - (demand.start or 0.0), 0.0)
            each = _REQUEST + min(demand.pairs or 0, path.rate * duration) / 20
            events += each * (demand.arrival_rate * span if demand.arrival_rate else 1)
    return events


def _warm_up_events(plan: Plan) -> float:
    scenario, events = plan.system.scenario, 0.0
    if scenario.warm_up:
        return link_events(plan) * scenario.warm_up * can_warm_up(scenario)
    keys = scenario.triggered or Triggered()
    for cycle, warm_up in zip(plan.cycles, warm_ups(scenario, plan.cycles), strict=True):
        if warm_up.mean:
            per_second = 2 / (1 - scenario.calibration.failure) / warm_up.cycle
            if scenario.schedule.mode == "triggered":
                per_second += 2 / keys.interval_for(cycle.activation_time)
            if scenario.random_drift:
                per_second += 1 / max(scenario.random_drift.step, warm_up.cycle / WALK_STEPS)
            events += per_second * warm_up.mean
    return events


def estimated_events(plan: Plan) -> float:
    """The work of one replication, as a number of events; setting up counts too."""
    per_second = link_events(plan) + engine_events(plan)
    setting_up = 20 * len(plan.cycles) + 100 * len(plan.path_plans) + _warm_up_events(plan)
    return per_second * plan.system.scenario.duration + setting_up + _request_events(plan)


def replicate(
    plan: Plan, number: int, changes: Changes = (), plugins: Plugins = NO_PLUGINS
) -> Replication:
    scenario = plan.system.scenario
    env = simpy.Environment(-to_ticks(LONGEST_TIME) - 1)  # before any link's warm-up
    scheduler = Scheduler(env, plan, changes, Streams(scenario.seed, number), plugins)
    links, service = scheduler.links, scheduler.service
    offsets = [link.offset for link in links]
    timeline = Timeline() if scenario.record.timeline and number == 0 else None
    engine = make_engine(scenario, env, service.flows)
    ledger = Ledger(len(plan.path_plans))
    shared = scenario.schedule.sharing == "round-robin"
    sharing = AttemptClock(scenario.attempt_rate) if shared else None
    recorder = Recorder(links, service, engine, ledger, timeline, sharing)

    end = to_ticks(scenario.duration)
    pace = max(link_events(each) for each in (plan, *(later for _, later in changes)))
    batch = max(_BATCH_AT_LEAST, _BATCH_PER_LINK * len(plan.cycles))
    epochs = None
    if scheduler.managed:
        scheduler.flush = lambda: recorder.collect(int(env.now))
        epochs = Epochs(env, epoch_edges(scenario, changes), scheduler, recorder)
        events = pace * scenario.duration + _request_events(plan) / 10
        _run_at_own_pace(env, recorder, end, math.ceil(end / max(events / batch, 1)), batch)
        scheduler.close()
        recorder.collect(end)
        epochs.close()
    else:
        batches = max(1, math.ceil(pace * scenario.duration / batch))
        for until in (end * (i + 1) // batches for i in range(batches)):
            env.run(until)  # leaves the events at `until` for the next batch, like a window's end
            recorder.collect(until)
    for request in service.live.values():
        ledger.close(request, end)
    wanted = service.wanted(end)

    return Replication(
        ledger,
        epochs.stints if epochs else None,
        offsets,
        np.array([[getattr(link, name) for name in LINK_COUNTS] for link in links], float),
        recorder.state_ticks / TICKS_PER_SECOND,
        1 - recorder.any_path_up / wanted if wanted else float(not has_requests(scenario)),
        wanted / end,
        timeline,
    )


def _run_at_own_pace(
    env: simpy.Environment, recorder: Recorder, end: int, span: int, batch: int
) -> None:
    """New plans change how busy links are, so each batch's length follows from the last's."""
    while env.now < end:
        until, before = min(int(env.now) + span, end), recorder.work
        env.run(until)
        recorder.collect(until)
        span = math.ceil(span * min(batch / max(recorder.work - before, 1), 2))
