"""How much work a replication is, in SimPy events or work of the same cost."""

from __future__ import annotations

from qcalsim.physics.cycle import Cycle
from qcalsim.physics.random_walk import WARM_UP_STEPS
from qcalsim.planning.plan import Plan
from qcalsim.planning.warm_up import warm_ups

STEPS_PER_EVENT = 16
"""The steps of a walk, or states of a fibre, that cost as much as one event."""
SETTLING_EVENTS = 10_000_000
"""The most that a run spends on further replications to settle its verdict."""
_EVENTS_PER_REQUEST = 500


def estimated_events(plan: Plan) -> float:
    """Estimate the work of one replication, including its set-up."""
    per_second = link_events(plan) + _engine_events(plan)
    setting_up = 20 * len(plan.cycles) + 100 * len(plan.path_plans) + _warm_up_events(plan)
    setting_up += sum(map(_steps_to_starting_age, plan.cycles))
    return per_second * plan.system.scenario.duration + setting_up + request_events(plan)


def _steps_to_starting_age(cycle: Cycle) -> float:
    """A user's drift process is taken step by step to the age that its link has at time 0."""
    step = cycle.link.actual_curve.drift.step
    if not step or cycle.link.fibre:
        return 0.0
    if cycle.offset is not None and (cycle.starts_as_given or not cycle.repeats):
        return min(cycle.offset, cycle.activation_time) / step
    return cycle.activation_time / 2 / step if cycle.repeats else 0.0


def link_events(plan: Plan) -> float:
    """The events that the links cause in one simulated second."""
    system, scenario = plan.system, plan.system.scenario
    events = system.policy_model.events_per_second(plan)
    if system.has_random_drift:
        walk = scenario.random_drift
        for cycle in plan.cycles:
            if step := cycle.link.actual_curve.drift.step:
                events += 1 / step / (STEPS_PER_EVENT if cycle.link.fibre else 1)
            elif walk:
                events += 1 / walk.step / STEPS_PER_EVENT
    return events / (1 - scenario.calibration.failure)


def request_events(plan: Plan) -> float:
    """The events that requests cost in the whole replication."""
    duration, events = plan.system.scenario.duration, 0.0
    for path in plan.path_plans:
        if (demand := path.demand).is_request:
            each = _EVENTS_PER_REQUEST + min(demand.pairs or 0, path.rate * duration) / 20
            events += each * demand.expected_requests(duration)
    return events


def _engine_events(plan: Plan) -> float:
    """The events that the protocol's engine costs in one simulated second."""
    scenario, protocol = plan.system.scenario, plan.system.protocol_model
    if scenario.engine == "attempt":
        return scenario.attempt_rate * (1 + sum(len(path.cycles) for path in plan.path_plans))
    return scenario.attempt_rate * sum(
        protocol.events_per_slot(
            scenario, [c.link.pairs_per_slot(scenario.attempt_rate) * c.duty for c in path.cycles]
        )
        for path in plan.path_plans
        if path.served
    )


def _warm_up_events(plan: Plan) -> float:
    system, scenario = plan.system, plan.system.scenario
    if not system.policy_model.can_warm_up(system):
        return 0.0
    if scenario.warm_up:
        return link_events(plan) * scenario.warm_up
    events = 0.0
    for cycle, warm_up in zip(plan.cycles, warm_ups(system, plan.cycles), strict=True):
        if warm_up.mean:
            per_second = 2 / (1 - scenario.calibration.failure) / warm_up.cycle
            per_second += 2 / system.policy_model.probe_interval(scenario, cycle)
            if (timeout := scenario.calibration.timeout) and timeout < cycle.calibration_time:
                per_second += 2 / timeout  # most calibrations are given up and tried again
            if scenario.random_drift:
                step = max(scenario.random_drift.step, warm_up.cycle / WARM_UP_STEPS)
                per_second += 1 / step / STEPS_PER_EVENT
            events += per_second * warm_up.mean
    return events
