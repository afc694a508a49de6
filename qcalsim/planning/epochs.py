"""The epochs between a scenario's scripted changes, and the plan of each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from qcalsim.basics.ticks import TICKS_PER_SECOND, to_ticks
from qcalsim.physics.link import Ends
from qcalsim.planning.plan import PathPlan, Plan
from qcalsim.planning.problem import Path
from qcalsim.planning.replanning import Replanner
from qcalsim.planning.scenario_plan import with_turns
from qcalsim.scenario.events import DriftChange, Outage
from qcalsim.scenario.system import System

Changes = Sequence[tuple[float, Plan]]
"""Plans for the same links and routes, each with the second at which it takes over."""

MOST_EPOCHS = 200
MOST_EPOCH_ROWS = 5_000


def scripted_ticks(system: System, changes: Changes = ()) -> set[int]:
    """Return the ticks of every plan change, event, repair, and start or stop of a demand."""
    scenario = system.scenario
    ticks = {to_ticks(time) for time, _ in changes}
    for demand in scenario.demands:
        ticks.update(to_ticks(time) for time in (demand.start, demand.stop) if time)
    for event in system.events:
        ticks.add(to_ticks(event.time))
        if isinstance(event, Outage) and event.duration:
            ticks.add(to_ticks(event.time) + to_ticks(event.duration))
    return ticks


def epoch_edges(system: System, changes: Changes = ()) -> list[int]:
    """The ticks that bound the epochs, from 0 to the end; none if there are too many to judge."""
    scenario, ticks = system.scenario, scripted_ticks(system, changes)
    end = to_ticks(scenario.duration)
    edges = sorted({0, end} | {time for time in ticks if time < end})
    rows = (len(edges) - 1) * sum(demand.is_scripted for demand in scenario.demands)
    return [] if len(edges) > MOST_EPOCHS + 1 or (rows > MOST_EPOCH_ROWS and ticks) else edges


@dataclass(frozen=True)
class EpochPlan:
    """An epoch as the scenario predicts it, without simulation. Times are in ticks."""

    start: int
    end: int
    paths: dict[int, PathPlan]
    """The scripted requests that are in service, by their index among the demands."""
    down: frozenset[Ends]

    @property
    def seconds(self) -> float:
        return (self.end - self.start) / TICKS_PER_SECOND


def epoch_plans(plan: Plan, changes: Changes = ()) -> list[EpochPlan]:
    """Each epoch's plan, worked out from the script with no help from the simulation."""
    system, scenario = plan.system, plan.system.scenario
    planner = Replanner(plan.system)
    scripted = [(i, demand) for i, demand in enumerate(scenario.demands) if demand.is_scripted]
    found, current, last_situation = [], plan, None
    indices: Sequence[int] = range(len(plan.path_plans))
    replanned, learned = plan.system.has_requests, 0
    for start, end in pairwise(epoch_edges(system, changes)):
        for event in system.events:
            if isinstance(event, DriftChange) and event.replan and to_ticks(event.time) == start:
                planner.learn({x.ends: event.drift for x in system.links if event.reaches(x)})
                learned += 1
        outages = [
            event
            for event in system.events
            if isinstance(event, Outage)
            and 0 <= start - to_ticks(event.time) < to_ticks(event.duration or scenario.duration)
        ]
        out = [(o, part.ends) for o in outages for part in system.links if o.reaches(part)]
        avoided = frozenset(ends for outage, ends in out if outage.reroute)
        present = [
            (i, demand)
            for i, demand in scripted
            if to_ticks(demand.start or 0) <= start < to_ticks(demand.stop or scenario.duration)
        ]
        replanned = replanned or bool(avoided or learned)
        situation = [i for i, _ in present], avoided, learned
        if replanned and situation != last_situation:
            planner.avoid(avoided)
            entries = [planner.route(i, demand) for i, demand in present]
            paths = [entry for entry in entries if isinstance(entry, Path)]
            current, indices = with_turns(planner.full_plan(paths)), [path.index for path in paths]
            last_situation = situation
        current = next((p for t, p in reversed(changes) if to_ticks(t) <= start), current)
        served = {
            i: path for i, path in zip(indices, current.path_plans, strict=True) if path.served
        }
        found.append(EpochPlan(start, end, served, frozenset(ends for _, ends in out)))
    return found
