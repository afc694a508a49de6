"""The plan of a whole scenario, and the plan of each epoch between its scripted changes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from qcalsim.basics.ticks import to_ticks
from qcalsim.physics.link import Ends
from qcalsim.physics.werner import to_fidelity
from qcalsim.planning.plan import PathPlan, Plan
from qcalsim.planning.planner import make_plan
from qcalsim.planning.problem import Allocator, Path
from qcalsim.planning.replanning import Replanner
from qcalsim.planning.sharing import take_turns
from qcalsim.scenario.demand import Demand
from qcalsim.scenario.events import DriftChange, Outage
from qcalsim.scenario.scenario import Scenario
from qcalsim.scenario.system import System

Changes = Sequence[tuple[float, Plan]]
"""Plans for the same links and routes, each with the second at which it takes over."""

MOST_AT_ONCE = 100
"""More requests than this are not planned for all at once: they never meet."""
MOST_EPOCHS = 200
MOST_EPOCH_ROWS = 5_000


def has_requests(scenario: Scenario) -> bool:
    return any(demand.is_request for demand in scenario.demands)


def is_scripted(demand: Demand) -> bool:
    """Whether it comes and goes at times that are known beforehand."""
    return not (demand.pairs or demand.arrival_rate)


def is_dynamic(scenario: Scenario) -> bool:
    """Whether anything happens besides links cycling under demands that stay."""
    calibration = scenario.calibration
    return bool(
        scenario.events
        or scenario.random_drift
        or scenario.policy
        or calibration.failure
        or calibration.max_concurrent
        or scenario.schedule.mode in ("triggered", "recorded")
        or scenario.schedule.sharing == "round-robin"
        or has_requests(scenario)
    )


def scenario_plan(system: System, allocator: Allocator | None = None) -> Plan:
    """``make_plan``, with what requests and sharing mean for it."""
    scenario = system.scenario
    notes = _left_out(scenario)
    if not has_requests(scenario):
        plan = make_plan(system, allocator)
    elif len(scenario.demands) <= MOST_AT_ONCE:
        plan = make_plan(system, allocator)
        notes.append(
            "The plan is for one request of every demand at once. In a run, the scheduler plans "
            "again whenever a request comes or goes."
        )
    else:
        plan = _opening_plan(system, allocator)
        return replace(plan, notes=(*plan.notes, *notes))
    shared = _shared(plan)
    if plan.throughput and shared.throughput is not None and shared is not plan:
        cost = 1 - shared.throughput / plan.throughput
        notes.append(f"In the plan, taking turns on shared links costs {cost:.1%} of throughput.")
    return replace(shared, notes=(*plan.notes, *notes)) if notes else shared


def _left_out(scenario: Scenario) -> list[str]:
    """A note on what only a run can take into account."""
    calibration = scenario.calibration
    features = {
        "events": scenario.events,
        "failed calibrations": calibration.failure,
        "the limit on calibrations at once": calibration.max_concurrent,
        "the scatter of random drift": scenario.random_drift,
        "your policy": scenario.policy,
        "actual_drift": any(link.actual_drift for link in (scenario.link, *scenario.links)),
    }
    found = [name for name, present in features.items() if present]
    if not found:
        return []
    listed = " and ".join(filter(None, [", ".join(found[:-1]), found[-1]]))
    return [f"The plan leaves out {listed}; only a run shows the effect."]


def _shared(plan: Plan) -> Plan:
    """Under round-robin, each path's rate falls to its share of the attempts."""
    if plan.system.scenario.schedule.sharing != "round-robin":
        return plan
    turns = take_turns([[cycle.link for cycle in path.cycles] for path in plan.path_plans])
    paths = tuple(
        replace(p, rate=p.rate * t.share, throughput=p.throughput and p.throughput * t.share)
        for p, t in zip(plan.path_plans, turns, strict=True)
    )
    return replace(plan, path_plans=paths)


def _opening_plan(system: System, allocator: Allocator | None) -> Plan:
    """The plan at time 0. Later requests have their routes, and no prediction."""
    planner = Replanner(system, allocator)
    entries = [planner.route(i, demand) for i, demand in enumerate(system.scenario.demands)]
    paths = [entry for entry in entries if isinstance(entry, Path)]
    first = [path for path in paths if not path.demand.start and not path.demand.arrival_rate]
    plan = _shared(planner.full_plan(first))
    planned = {path.index: own for path, own in zip(first, plan.path_plans, strict=True)}

    def later(path: Path) -> PathPlan:
        cycles = tuple(plan.cycles[i] for i in path.links) if plan.runnable else ()
        best = to_fidelity(path.werner)
        return PathPlan(
            path.demand, "ok", None, path.route, cycles, path.rate, None, None, None, best
        )

    note = "The plan is for time 0. The scheduler plans again whenever a request comes or goes."
    return replace(
        plan,
        path_plans=tuple(
            planned.get(i) or (later(entry) if isinstance(entry, Path) else entry)
            for i, entry in enumerate(entries)
        ),
        bound=None,
        notes=(*plan.notes, note),
    )


def epoch_edges(scenario: Scenario, changes: Changes = ()) -> list[int]:
    """The ticks that bound the epochs, from 0 to the end; none if there are too many to judge."""
    times = {to_ticks(time) for time, _ in changes}
    for demand in scenario.demands:
        times.update(to_ticks(time) for time in (demand.start, demand.stop) if time)
    for event in scenario.events:
        times.add(to_ticks(event.time))
        if isinstance(event, Outage) and event.duration:
            times.add(to_ticks(event.time) + to_ticks(event.duration))
    end = to_ticks(scenario.duration)
    edges = sorted({0, end} | {time for time in times if time < end})
    rows = (len(edges) - 1) * sum(map(is_scripted, scenario.demands))
    return [] if len(edges) > MOST_EPOCHS + 1 or (rows > MOST_EPOCH_ROWS and times) else edges


@dataclass(frozen=True)
class EpochPlan:
    """What the scenario alone says of one epoch. Times are in ticks."""

    start: int
    end: int
    paths: dict[int, PathPlan]
    """By their place among the demands: the scripted requests in service."""
    down: frozenset[Ends]


def stages(
    plan: Plan, changes: Changes = (), allocator: Allocator | None = None
) -> list[EpochPlan]:
    """Each epoch's plan, worked out from the script with no help from the simulation."""
    scenario, links = plan.system.scenario, plan.system.index
    planner, requests = Replanner(plan.system, allocator), has_requests(scenario)
    scripted = [(i, demand) for i, demand in enumerate(scenario.demands) if is_scripted(demand)]
    found, current, known = [], plan, None
    places: Sequence[int] = range(len(plan.path_plans))
    replanned, learned = requests, 0
    for start, end in pairwise(epoch_edges(scenario, changes)):
        for event in scenario.events:
            if isinstance(event, DriftChange) and event.replan and to_ticks(event.time) == start:
                planner.learn({ends: event.drift for ends in links if event.hits(ends)})
                learned += 1
        outages = [
            event
            for event in scenario.events
            if isinstance(event, Outage)
            and 0 <= start - to_ticks(event.time) < to_ticks(event.duration or scenario.duration)
        ]
        avoided = frozenset(e for e in links if any(o.reroute and o.hits(e) for o in outages))
        present = [
            (i, demand)
            for i, demand in scripted
            if to_ticks(demand.start or 0) <= start < to_ticks(demand.stop or scenario.duration)
        ]
        replanned = replanned or bool(avoided or learned)
        situation = [i for i, _ in present], avoided, learned
        if replanned and situation != known:
            planner.avoid(avoided)
            entries = [planner.route(i, demand) for i, demand in present]
            paths = [entry for entry in entries if isinstance(entry, Path)]
            current, places = _shared(planner.full_plan(paths)), [path.index for path in paths]
            known = situation
        current = next((p for t, p in reversed(changes) if to_ticks(t) <= start), current)
        served = {
            i: path for i, path in zip(places, current.path_plans, strict=True) if path.served
        }
        down = frozenset(ends for ends in links if any(outage.hits(ends) for outage in outages))
        found.append(EpochPlan(start, end, served, down))
    return found
