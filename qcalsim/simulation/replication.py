"""One replication, from time 0 to the end."""

from __future__ import annotations

import math
from dataclasses import dataclass

import simpy

from qcalsim.model.arrays import Floats
from qcalsim.model.plan import Plan
from qcalsim.model.streams import Streams
from qcalsim.model.ticks import TICKS_PER_SECOND, to_ticks
from qcalsim.simulation.engines import engine_events, make_engine
from qcalsim.simulation.recorder import Recorder
from qcalsim.simulation.scheduler import Changes, Scheduler
from qcalsim.simulation.tally import Tally
from qcalsim.simulation.timeline import Timeline

# Link events between two visits of the recorder: memory grows with it and overhead shrinks.
_BATCH_PER_LINK = 100
_BATCH_AT_LEAST = 2_000


@dataclass(frozen=True)
class Replication:
    """What one replication recorded. Link figures follow the plan's cycles."""

    tallies: list[Tally]
    """One per demand."""
    offsets: list[int]
    """How many ticks into its cycle each link started."""
    calibrations: list[int]
    state_time: Floats
    """Seconds that each link (row) spent in each state (column)."""
    all_down: float
    """The share of time with no path up."""
    timeline: Timeline | None


def link_events(plan: Plan) -> float:
    """Link timeouts in one simulated second."""
    return math.fsum(2 / cycle.period for cycle in plan.cycles if cycle.repeats)


def estimated_events(plan: Plan) -> float:
    """The work of one replication, as a number of events; setting up counts too."""
    per_second = link_events(plan) + engine_events(plan)
    setting_up = 20 * len(plan.cycles) + 100 * len(plan.path_plans)
    return per_second * plan.system.scenario.duration + setting_up


def replicate(plan: Plan, number: int, changes: Changes = ()) -> Replication:
    scenario = plan.system.scenario
    env = simpy.Environment()
    scheduler = Scheduler(env, plan, changes, Streams(scenario.seed, number))
    offsets = [link.offset for link in scheduler.links]
    timeline = Timeline() if scenario.record.timeline and number == 0 else None
    engine = make_engine(scenario, env, scheduler.flows)
    recorder = Recorder(scheduler.links, scheduler.flows, engine, timeline)

    end = to_ticks(scenario.duration)
    pace = max(link_events(each) for each in (plan, *(later for _, later in changes)))
    batch = max(_BATCH_AT_LEAST, _BATCH_PER_LINK * len(plan.cycles))
    batches = max(1, math.ceil(pace * scenario.duration / batch))
    for until in (end * (i + 1) // batches for i in range(batches)):
        env.run(until)  # leaves the events at `until` for the next batch, like a window's end
        recorder.collect(until)

    return Replication(
        scheduler.tallies,
        offsets,
        [link.calibrations for link in scheduler.links],
        recorder.state_ticks / TICKS_PER_SECOND,
        1 - recorder.any_path_up / end,
        timeline,
    )
