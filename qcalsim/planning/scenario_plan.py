"""The plan of a whole scenario, with its requests and shared links."""

from __future__ import annotations

from dataclasses import replace

from qcalsim.errors import InputError
from qcalsim.notes import Note
from qcalsim.physics.werner import to_fidelity
from qcalsim.planning.plan import PathPlan, Plan
from qcalsim.planning.planner import make_plan
from qcalsim.planning.problem import Path
from qcalsim.planning.replanning import Replanner
from qcalsim.planning.routing import NO_BUDGET
from qcalsim.planning.settings import with_chosen_settings
from qcalsim.planning.sharing import turns_of
from qcalsim.scenario.events import PaceChange
from qcalsim.scenario.system import System

MOST_AT_ONCE = 100
"""With more requests than this, the plan is for time 0, since they are never all present."""


def scenario_plan(system: System) -> Plan:
    """Plan the scenario, allowing for its requests and for round-robin sharing."""
    system = with_chosen_settings(system)
    notes = _left_out_notes(system)
    if system.has_requests and len(system.scenario.demands) > MOST_AT_ONCE:
        plan = _checked(_opening_plan(system))
        return replace(plan, notes=(*plan.notes, *notes))
    plan = _checked(make_plan(system))
    if system.has_requests:
        notes.append(
            "The plan is for one request of every demand at once. In a run, the scheduler plans "
            "again whenever a request comes or goes."
        )
    shared = with_turns(plan)
    if plan.throughput and shared.throughput is not None and shared is not plan:
        cost = 1 - shared.throughput / plan.throughput
        notes.append(f"In the plan, taking turns on shared links costs {cost:.1%} of throughput.")
    return replace(shared, notes=(*plan.notes, *notes)) if notes else shared


def _checked(plan: Plan) -> Plan:
    """Refuse fixed routines that leave a demand nothing to plan with."""
    for path in plan.path_plans:
        if isinstance(path.reason, Note) and path.reason.code == NO_BUDGET:
            key = ("routines", path.reason.values["routine"], "activation_time")
            raise InputError(path.reason, key)
    return plan


def _left_out_notes(system: System) -> list[str]:
    """A note on what only a run can take into account."""
    scenario, calibration = system.scenario, system.scenario.calibration
    policy = system.policy_model
    renewal = policy.plan_is_estimate and not policy.why_no_formula(system)
    features = {
        "events": scenario.events,
        "later hours of the daily pattern": any(isinstance(e, PaceChange) for e in system.events),
        "failed calibrations": calibration.failure and not renewal,
        "the limit on calibrations at once": calibration.max_concurrent,
        "the time that calibration.gain adds": calibration.gain and not renewal,
        "time-outs": calibration.timeout and not renewal,
        "your policy": scenario.policy and policy.why_no_formula(system),
        "actual_drift": any(link.settings.actual_drift for link in system.links)
        or scenario.link.actual_drift,
    }
    found = [name for name, present in features.items() if present]
    if not found:
        return []
    listed = " and ".join(filter(None, [", ".join(found[:-1]), found[-1]]))
    return [f"The plan leaves out {listed}; a run includes the effect."]


def with_turns(plan: Plan) -> Plan:
    """Under round-robin, each path's rate falls to its share of the attempts."""
    if not plan.system.takes_turns:
        return plan
    turns = turns_of(plan.system, [path.links for path in plan.path_plans])
    paths = tuple(
        replace(p, rate=p.rate * t.share, throughput=p.throughput and p.throughput * t.share)
        for p, t in zip(plan.path_plans, turns, strict=True)
    )
    return replace(plan, path_plans=paths)


def _opening_plan(system: System) -> Plan:
    """The plan at time 0. Later requests have their routes, and no prediction."""
    planner = Replanner(system)
    entries = [planner.route(i, demand) for i, demand in enumerate(system.scenario.demands)]
    paths = [entry for entry in entries if isinstance(entry, Path)]
    first = [path for path in paths if not path.demand.start and not path.demand.arrival_rate]
    plan = with_turns(planner.full_plan(first))
    planned = {path.index: own for path, own in zip(first, plan.path_plans, strict=True)}

    def later(path: Path) -> PathPlan:
        cycles = tuple(plan.cycles[i] for i in path.parts) if plan.runnable else ()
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
