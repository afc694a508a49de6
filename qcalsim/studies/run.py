"""A run: allocate, simulate, validate."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from qcalsim.analysis.epochs import EpochValidator
from qcalsim.analysis.result import Result
from qcalsim.analysis.samples import Samples
from qcalsim.analysis.validation import Check, Model, Validator
from qcalsim.basics.fields import seconds
from qcalsim.errors import InputError
from qcalsim.loading.error_places import locating_errors
from qcalsim.loading.own_code import find_policy
from qcalsim.loading.scenarios import Source, read_scenario
from qcalsim.planning.allocators.rules import gro
from qcalsim.planning.epochs import (
    Changes,
    EpochPlan,
    has_requests,
    is_dynamic,
    scenario_plan,
    stages,
)
from qcalsim.planning.plan import PathPlan, Plan
from qcalsim.planning.problem import Allocator
from qcalsim.planning.replanning import bound_refusal
from qcalsim.planning.warm_up import warm_up_notes
from qcalsim.policies.polled import Policy
from qcalsim.scenario.scenario import Scenario
from qcalsim.simulation.scheduler import Plugins
from qcalsim.simulation.simulation import NO_PLUGINS, estimated_events
from qcalsim.studies.measured_rates import MeasuredRates
from qcalsim.studies.planning import prepare
from qcalsim.studies.processes import Progress
from qcalsim.studies.replications import Keeper, check_limits, collect

_PATIENCE = 100_000  # replications; a precision that needs ten times as many is not attempted


def simulate(
    scenario: Source,
    allocator: Allocator | str | None = None,
    *,
    model: Model | None = None,
    changes: Mapping[float | str, Plan] | None = None,
    policy: Policy | None = None,
    timeline: bool = False,
    workers: int | None = 1,
    progress: Progress | None = None,
    allow_plugins: bool = False,
) -> Result:
    """Plan the scenario, simulate the plan, and judge the prediction.

    ``model`` replaces the product formula with your own. ``changes`` maps times to plans that the
    scheduler installs mid-run. ``policy`` is your own object that decides when links calibrate.
    ``timeline`` turns on ``record.timeline``. ``workers=None`` uses every core if the job is large
    enough; the result is the same for any number. ``progress`` is called with the replications
    done and their total. ``allow_plugins`` lets the scenario import code that it names.
    """
    scenario = read_scenario(scenario, {"record.timeline": True} if timeline else None)
    if policy is not None and scenario.policy is None:
        scenario = read_scenario(scenario, {"policy": {}})
    plan, plugins = plan_to_run(scenario, allocator, policy, allow_plugins)
    with locating_errors(scenario._origin):
        timed = _ordered(plan, changes or {})
        result = run_plan(plan, timed, model, workers, progress, plugins=plugins)
    given = {"allocator": callable(allocator), "model": model, "changes": changes}
    given["policy"] = policy is not None
    return replace(result, custom=tuple(name for name, value in given.items() if value))


def measure_only(scenario: Scenario, workers: int | None, allow_plugins: bool = False) -> Result:
    """``simulate``, for a search that reads only the measurements and no verdict."""
    plan, plugins = plan_to_run(scenario, None, None, allow_plugins)
    with locating_errors(scenario._origin):
        return run_plan(plan, workers=workers, plugins=plugins, judge=False)


def plan_to_run(
    scenario: Scenario,
    allocator: Allocator | str | None,
    policy: Policy | None,
    allow_plugins: bool,
) -> tuple[Plan, Plugins]:
    """The first plan, and the user's code that the run will call."""
    system, function = prepare(scenario, allocator, allow_plugins)
    schedule = system.scenario.schedule
    with locating_errors(scenario._origin):
        if schedule.mode == "uspc" and schedule.allocator in ("num", "slsqp") and not function:
            # Refuse a hopeless job before a slow optimiser starts on it.
            check_limits(scenario_plan(system, gro), scenario.replications, slack=2)
        plan = scenario_plan(system, function)
        return plan, Plugins(function, find_policy(system.scenario, policy, allow_plugins))


def validate(result: Result, model: Model) -> Result:
    """The same measurements, judged against your own throughput ``model``.

    It is called with each served path of the plan, and returns pairs a second.
    """
    validator = _validator(result.plan, result.stages, model)
    checks, total = validator.check(result.samples)
    custom = tuple(dict.fromkeys((*result.custom, "model")))
    return replace(
        result, checks=checks, total_check=total, custom=custom, epoch_rows=validator.rows
    )


def _validator(
    plan: Plan, epochs: Sequence[EpochPlan] | None, model: Model | None
) -> Validator | EpochValidator:
    return Validator(plan, model) if epochs is None else EpochValidator(plan, epochs, model)


def run_plan(
    plan: Plan,
    changes: Changes = (),
    model: Model | None = None,
    workers: int | None = 1,
    progress: Progress | None = None,
    keeper: Keeper | None = None,
    plugins: Plugins = NO_PLUGINS,
    judge: bool = True,
) -> Result:
    """With ``judge`` off, no rate is measured for the sake of a prediction."""
    scenario = plan.system.scenario
    operated = is_dynamic(scenario)
    if operated and not plan.runnable:
        raise bound_refusal()
    plans = [plan, *(later for _, later in changes)]
    for each in plans:
        check_limits(each, scenario.replications)
    affordable = int(scenario.limits.events / max(map(estimated_events, plans)))
    most = min(scenario.max_replications, affordable)
    epochs = stages(plan, changes, plugins.allocator) if operated or changes else None
    plugins = plugins if operated else NO_PLUGINS
    rates, samples, remarks = MeasuredRates(scenario), Samples(), []
    remarks += warm_up_notes(scenario, plan.cycles)

    target, validator = scenario.replications, None
    while True:
        collect(samples, plan, changes, target, workers, progress, keeper, plugins)
        if validator is None or scenario.protocol.stores:
            predicted, staged = plan, epochs
            if judge:
                predicted = rates.in_plan(plan, target)
                staged = epochs and rates.in_stages(epochs, target)
            validator = _validator(predicted, staged, model)
        checks, total = validator.check(samples)
        if scenario.precision is None:
            break
        needs = [_replications_for_precision(scenario, path) for path in predicted.path_plans]
        hopeless = [need > 10 * max(most, _PATIENCE) for need in needs]
        widths = [_relative_width(c) for c, lost in zip(checks, hopeless, strict=True) if not lost]
        widest = max(widths, default=0.0)
        if widest <= scenario.precision or target >= most:
            if any(hopeless):
                rarest = predicted.path_plans[needs.index(max(needs))]
                remarks.append(
                    f"Stopped at {target:,} replications, short of the precision asked for: "
                    f"{rarest.name} delivers so few pairs that it would take some "
                    f"{max(needs):.0e}. Raise attempt_rate or duration, or ask for less precision."
                )
            if widest > scenario.precision:
                key = "max_replications" if most == scenario.max_replications else "limits.events"
                remarks.append(
                    f"Stopped at {target:,} replications by {key}, short of the precision asked "
                    "for."
                )
            break
        # Aim a little past the estimate, but do not trust one from a small sample too far.
        growth = min(max(1.1 * min(widest / scenario.precision, 4) ** 2, 1.2), 4)
        target = min(math.ceil(target * growth), most)
        check_limits(plan, target)
    return Result(
        predicted, samples, checks, total, changes, tuple(remarks), (), staged, validator.rows
    )


def _replications_for_precision(scenario: Scenario, path: PathPlan) -> float:
    """The fewest that the scatter of a path's pair counts allows, whatever its phases add."""
    if not path.served or path.availability == 0 or not scenario.precision:
        return 0.0
    rate = path.rate
    if path.measured_rate:
        rate = path.measured_rate.interval[1] * scenario.attempt_rate
    pairs = rate * (path.availability or 1.0) * scenario.duration
    scatter = max(1 - rate / scenario.attempt_rate, 0.0)
    return (1.96 / scenario.precision) ** 2 * scatter / max(pairs, 1e-280)


def _relative_width(check: Check) -> float:
    if not check.measured.mean:
        nothing_possible = not check.predicted or check.measured.high == 0
        return 0.0 if nothing_possible else math.inf
    return check.measured.half_width / check.measured.mean


def _ordered(plan: Plan, changes: Mapping[float | str, Plan]) -> Changes:
    def shape(each: Plan) -> object:
        links = [(cycle.link.ends, cycle.copy_for) for cycle in each.cycles]
        return links, [path.route for path in each.path_plans if path.served], len(each.path_plans)

    def hardware(each: Plan) -> dict[str, object]:
        scenario, links = each.system.scenario, each.system.links
        mode = scenario.schedule.mode
        return {
            **{key: getattr(scenario, key) for key in ("attempt_rate", "swap", "protocol")},
            "schedule.sharing": scenario.schedule.sharing,
            "schedule.mode": mode in ("triggered", "recorded") and mode,
            "link.success": [link.success for link in links],
            "link.calibration_time": [(x.calibration_time, x.calibration_spread) for x in links],
        }

    if not isinstance(changes, Mapping) or not all(isinstance(p, Plan) for p in changes.values()):
        raise InputError("changes must map times to plans, as in {60: qcalsim.allocate(other)}")
    try:
        timed = sorted(((seconds(time), p) for time, p in changes.items()), key=lambda c: c[0])
    except ValueError as error:
        raise InputError(f"the time of a change: {error}") from None
    scenario = plan.system.scenario
    replans = any(getattr(e, "reroute", 0) or getattr(e, "replan", 0) for e in scenario.events)
    if timed and (replans or has_requests(scenario)):
        raise InputError("changes cannot be used with requests or events that bring a new plan")
    first = hardware(plan)
    for time, later in timed:
        if not 0 <= time < plan.system.scenario.duration:
            raise InputError(f"the change at {time:g} s is outside the run")
        if shape(later) != shape(plan):
            raise InputError(f"the plan for {time:g} s has other links or routes than the first")
        if other := [key for key, own in hardware(later).items() if own != first[key]]:
            raise InputError(
                f"the plan for {time:g} s has another {other[0]}, which no plan can change"
            )
    return timed
