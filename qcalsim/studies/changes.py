"""Checking the plans that a user has the scheduler install in mid-run."""

from __future__ import annotations

from collections.abc import Mapping

from qcalsim.basics.fields import seconds
from qcalsim.errors import InputError
from qcalsim.planning.epochs import Changes
from qcalsim.planning.plan import Plan


def checked_changes(plan: Plan, changes: Mapping[float | str, Plan]) -> Changes:
    """In order of time. Each must be for the same network as ``plan``, the first."""
    if not isinstance(changes, Mapping) or not all(isinstance(p, Plan) for p in changes.values()):
        raise InputError("changes must map times to plans, as in {60: qcalsim.allocate(other)}")
    try:
        timed = sorted(((seconds(time), p) for time, p in changes.items()), key=lambda c: c[0])
    except ValueError as error:
        raise InputError(f"the time of a change: {error}") from None
    if not timed:
        return timed
    scenario, first = plan.system.scenario, _hardware(plan)
    if plan.system.plans_again:
        raise InputError("changes cannot be used with requests or events that bring a new plan")
    for time, later in timed:
        if not 0 <= time < scenario.duration:
            raise InputError(f"the change at {time:g} s is outside the run")
        if _links_and_routes(later) != _links_and_routes(plan):
            raise InputError(f"the plan for {time:g} s has other links or routes than the first")
        if other := [key for key, own in _hardware(later).items() if own != first[key]]:
            raise InputError(
                f"the plan for {time:g} s has another {other[0]}, which no plan can change"
            )
    return timed


def _links_and_routes(plan: Plan) -> object:
    links = [(cycle.link.ends, cycle.copy_for) for cycle in plan.cycles]
    return links, [path.route for path in plan.path_plans if path.served], len(plan.path_plans)


def _hardware(plan: Plan) -> dict[str, object]:
    """What stays as it is for a whole run, by its key. Periodic modes can follow each other."""
    scenario, links = plan.system.scenario, plan.system.links
    return {
        "attempt_rate": scenario.attempt_rate,
        "swap": scenario.swap,
        "protocol": scenario.protocol,
        "schedule.sharing": scenario.schedule.sharing,
        "schedule.mode": None if plan.system.mode.model().keeps_cycles else plan.mode,
        "link.success": [link.success for link in links],
        "link.calibration_time": [(x.calibration_time, x.calibration_spread) for x in links],
    }
