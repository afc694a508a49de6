"""Making a plan: route the demands, allocate, then check the floors and thresholds."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import cast

from qcalsim.basics.ticks import runnable
from qcalsim.physics.cycle import Cycle
from qcalsim.physics.hops import hops_of, losses_by_hop
from qcalsim.physics.werner import ROUNDING, to_fidelity
from qcalsim.planning.choose import allocator_name, choose
from qcalsim.planning.curve_notes import curve_notes, first_of
from qcalsim.planning.goodput import expected_below, goodput_notes, most_below
from qcalsim.planning.key import key_notes
from qcalsim.planning.plan import PathPlan, Plan, Status
from qcalsim.planning.prediction import predict, prediction_notes, why_no_guarantee
from qcalsim.planning.problem import Allocation, Path, Problem
from qcalsim.planning.routines import may_wait, worst_losses
from qcalsim.planning.routing import Router, admit
from qcalsim.scenario.demand import Demand
from qcalsim.scenario.system import System
from qcalsim.theory.product import product_availability


def make_plan(
    system: System,
    demands: Sequence[Demand] | None = None,
    router: Router | None = None,
) -> Plan:
    """Plan for ``demands``, by default the scenario's.

    Statuses and ``feasible`` are worked out here from the periods, never taken on trust.
    """
    scenario, (problem, entries) = system.scenario, routed_problem(system, demands, router)
    name, allocation = allocator_name(system), choose(problem)
    paths = {path.index: path for path in allocation.paths or problem.paths}

    cycles = _cycles(system, list(paths.values()), allocation)
    path_plans = tuple(
        _predict(system, paths[i], cycles, allocation) if i in paths else cast(PathPlan, entry)
        for i, entry in enumerate(entries)
    )
    under_floor = [
        cycle
        for cycle in cycles.values()
        if cycle.link.curve.loss(_oldest_age(system, cycle)) > cycle.link.max_loss + ROUNDING
    ]
    notes = [*system.notes, *allocation.notes, *prediction_notes(system, path_plans)]
    notes += goodput_notes(system, path_plans) + key_notes(system, path_plans)
    notes += curve_notes(problem, name, cycles.values())
    if under_floor:
        others = f" and {len(under_floor) - 1} more fall" if len(under_floor) > 1 else " falls"
        notes.append(
            f"Link {under_floor[0].name}{others} below the link floor (its lowest allowed "
            "fidelity) before calibrating."
        )
    if short_lived := [path.name for path in path_plans if _fails_in_longer_run(system, path)]:
        notes.append(
            f"Path {first_of(short_lived)} keeps its threshold only because the run ends at "
            f"{scenario.duration:g} s: a link on it drifts on and never calibrates."
        )
    if any(cycle.copy_for is not None for cycle in cycles.values()):
        notes.append(
            "This is a bound that no network can run: paths share links, and each is given "
            "its own copy of them."
        )
    # The bound is proved for coincident protocols only. Others can beat it.
    bound = allocation.upper_bound if system.protocol_model.is_coincident else None
    return Plan(
        system,
        scenario.schedule.mode,
        name,
        tuple(cycles.values()),
        path_plans,
        bound,
        feasible=not under_floor and all(path.status != "below-threshold" for path in path_plans),
        notes=tuple(notes),
    )


def routed_problem(
    system: System, demands: Sequence[Demand] | None = None, router: Router | None = None
) -> tuple[Problem, list[Path | PathPlan]]:
    """The problem of serving the demands, and each one's path or the reason why it has none."""
    router = router or Router(system)
    demands = system.scenario.demands if demands is None else demands
    entries = [
        admit(system, i, demand, demand.route or router.shortest(demand.source, demand.destination))
        for i, demand in enumerate(demands)
    ]
    if system.route_choices > 1:
        entries = [_with_a_guarantee(system, router, entry) for entry in entries]
    admitted = tuple(entry for entry in entries if isinstance(entry, Path))
    return Problem(system, admitted, demands, router), entries


def _with_a_guarantee(system: System, router: Router, entry: Path | PathPlan) -> Path | PathPlan:
    """Move a path with no fidelity guarantee to the shortest route that has one, if any."""
    if not isinstance(entry, Path) or entry.guaranteed or entry.demand.route:
        return entry
    demand, choices = entry.demand, system.route_choices
    routes = router.k_shortest(demand.source, demand.destination, choices)
    others = (admit(system, entry.index, demand, route) for route in routes)
    return next((path for path in others if isinstance(path, Path) and path.guaranteed), entry)


def _cycles(
    system: System, paths: Sequence[Path], allocation: Allocation
) -> dict[tuple[int, int | None], Cycle]:
    """Cycles by link position and, for a private copy, the demand that owns it."""
    users = Counter(i for path in paths for i in path.links)
    copies: dict[int, list[tuple[int | None, float]]] = {}
    for path in paths:
        for i, time in zip(path.links, allocation.private.get(path.index, ()), strict=False):
            if users[i] > 1:
                copies.setdefault(i, []).append((path.index, time))
    return {
        (i, owner): Cycle(
            link,
            runnable(float(time)),
            *allocation.placing(i, link),
            owner,
            allocation.patterns.get(i, ()),
        )
        for i, link in enumerate(system.links)
        for owner, time in copies.get(i, [(None, allocation.activation[i])])
    }


def _oldest_age(system: System, cycle: Cycle) -> float:
    if math.isinf(cycle.activation_time):
        return system.scenario.duration + (cycle.offset or 0.0)
    return cycle.activation_time


def _fails_in_longer_run(system: System, path: PathPlan) -> bool:
    """Whether the path meets its threshold in this run, but would miss it in a longer one."""
    endless = any(math.isinf(c.activation_time) and c.link.curve.rate != 0 for c in path.cycles)
    promise = path.demand.max_below_threshold
    if not endless or path.status != "ok" or path.best_fidelity is None or promise:
        return False
    last = _worst_fidelity(system, path.cycles, [cycle.activation_time for cycle in path.cycles])
    return last < (path.demand.min_fidelity or 0.0) - ROUNDING


def _worst_fidelity(system: System, cycles: Sequence[Cycle], oldest: Sequence[float]) -> float:
    """The fidelity of a path's worst pair, if its parts get as old as ``oldest`` while it is up."""
    parts = [cycle.link for cycle in cycles]
    losses = losses_by_hop(parts, worst_losses(system, cycles, oldest))
    return to_fidelity(system.protocol_model.worst_werner(system.scenario, hops_of(parts), losses))


def _predict(
    system: System, path: Path, cycles: dict[tuple[int, int | None], Cycle], allocation: Allocation
) -> PathPlan:
    own = tuple(cycles.get((i, path.index)) or cycles[i, None] for i in path.parts)
    links = hops_of([cycle.link for cycle in own])
    worst = _worst_fidelity(system, own, [_oldest_age(system, cycle) for cycle in own])
    on_timetable = path.index in allocation.availability and system.policy_model.keeps_cycles
    waits = may_wait(system, path.parts, allocation.activation)
    waits = path.index in allocation.approximate if on_timetable else waits
    planned = allocation.availability.get(path.index, product_availability(own))
    availability, no_theory, approximate = system.policy_model.availability(system, own, planned)
    threshold, promise = path.demand.min_fidelity or 0.0, path.demand.max_below_threshold or 0.0
    misses = bool(availability) and worst < threshold - ROUNDING
    prediction = predict(system, own, path.rate, availability)
    share: float | None = 0.0
    if no_theory or (threshold and misses and not (promise or system.has_random_drift)):
        share = None if threshold else 0.0
    elif availability and (
        promise or system.has_random_drift or system.policy_model.plan_is_estimate
    ):
        share = expected_below(system, path.demand, own)
    elif threshold and not prediction.guaranteed:
        share = None

    status: Status = "ok"
    reason = None
    has_promise = promise and system.policy_model.keeps_cycles and availability
    if has_promise and (most := most_below(system, path.demand, own)) is not None:
        if most > promise:
            status = "below-threshold"
            reason = (
                f"{100 * most:.3g}% of its pairs are expected under its {threshold:g}, and "
                f"max_below_threshold allows {100 * promise:g}%"
            )
    elif misses:
        status = "below-threshold"
        reason = f"its pairs fall to fidelity {worst:.6g}, under its {threshold:g}"
        if system.has_random_drift:
            reason = f"with average drift, {reason}"
        if not path.guaranteed:
            reason = why_no_guarantee(system, links, threshold)
    if status == "ok" and (path.index in allocation.starved or not availability):
        status, reason = "starved", "the plan leaves it almost no time with all its links active"
        reason = allocation.starved.get(path.index, reason)
    return PathPlan(
        path.demand,
        status,
        reason,
        path.route,
        own,
        path.rate,
        availability,
        prediction.throughput,
        worst if prediction.guaranteed else None,
        to_fidelity(path.werner),
        prediction.approximate or approximate or waits,
        share_below=share,
        no_theory=no_theory,
        routines_wait=waits,
    )
