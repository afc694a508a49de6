"""A run: plan, simulate the replications, and judge the prediction."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from qcalsim.analysis.checks import Model
from qcalsim.analysis.measures import Measure
from qcalsim.analysis.result import Result
from qcalsim.analysis.samples import Samples
from qcalsim.analysis.validation import validator
from qcalsim.errors import InputError, SimulatorError
from qcalsim.loading.error_places import locating_errors
from qcalsim.loading.own_code import OwnCode, refuse_missing_policy
from qcalsim.loading.scenarios import Source, read_scenario
from qcalsim.physics.drift import DriftProcess
from qcalsim.physics.trace import ReplayedFibre
from qcalsim.planning.allocators.rules import gro
from qcalsim.planning.epochs import Changes, epoch_plans
from qcalsim.planning.plan import Plan
from qcalsim.planning.problem import Allocator
from qcalsim.planning.replanning import bound_refusal
from qcalsim.planning.settings import with_chosen_settings
from qcalsim.planning.warm_up import warm_up_notes
from qcalsim.policies.base import CalibrationPolicy
from qcalsim.policies.polled import Policy
from qcalsim.protocols.base import DeliveryProtocol
from qcalsim.scenario.system import System
from qcalsim.studies.changes import checked_changes
from qcalsim.studies.measured_rates import MeasuredRates
from qcalsim.studies.planning import plan_of, prepare
from qcalsim.studies.pools import Progress
from qcalsim.studies.precision import Precision
from qcalsim.studies.replications import Effort, Store, check_limits, collect
from qcalsim.studies.saved_run import SavedRun
from qcalsim.studies.settling import Settling

_SLOW_ALLOCATORS = ("num", "slsqp")


def simulate(
    scenario: Source | Plan,
    allocator: Allocator | str | None = None,
    *,
    model: Model | None = None,
    changes: Mapping[float | str, Plan] | None = None,
    policy: CalibrationPolicy | Policy | None = None,
    protocol: DeliveryProtocol | None = None,
    drift: DriftProcess | None = None,
    measures: Sequence[Measure] = (),
    timeline: bool = False,
    workers: int | None = 1,
    progress: Progress | None = None,
    allow_plugins: bool = False,
) -> Result:
    """Simulate a plan, or plan a scenario and simulate that, and judge the prediction.

    ``model`` replaces the product formula with your own. ``changes`` maps times to plans that the
    scheduler installs mid-run. ``policy``, ``protocol``, ``drift`` (for every link) and
    ``measures`` are your own objects; ``allow_plugins`` lets the scenario import those it names.
    ``timeline`` turns on ``record.timeline``. ``workers=None`` uses every core if the job is large
    enough; the result is the same for any number. ``progress`` is called with the replications
    done and their total.
    """
    own = OwnCode(None, policy, protocol, drift, measures, allow_plugins)
    plan = runnable_plan(scenario, allocator, own, timeline)
    with locating_errors(plan.system.scenario._origin):
        result = run_plan(plan, checked_changes(plan, changes or {}), model, workers, progress)
    return replace(result, custom=(*result.custom, "changes")) if changes else result


def validate(result: Result, model: Model) -> Result:
    """The same measurements, judged against your own throughput ``model``.

    It is called with each served path of the plan, and returns pairs a second.
    """
    if isinstance(result, SavedRun):
        return result.judged_against(model)
    judge = validator(result.plan, result.stages, model, result.lattice)
    checks, total = judge.check(result.samples)
    return replace(
        result,
        checks=checks,
        total_check=total,
        custom=tuple(dict.fromkeys((*result.custom, "model"))),
        epoch_rows=[epoch.row() for epoch in judge.epochs],
    )


def measure_only(scenario: Source, workers: int | None, allow_plugins: bool = False) -> Result:
    """``simulate``, for a search that reads only the measurements and no verdict."""
    plan = plan_to_run(prepare(scenario, None, OwnCode(allow_plugins=allow_plugins)))
    with locating_errors(plan.system.scenario._origin):
        return run_plan(plan, workers=workers, judged=False)


def runnable_plan(
    scenario: Source | Plan, allocator: Allocator | str | None, own: OwnCode, timeline: bool = False
) -> Plan:
    """The plan that was given, or else the scenario's, with the user's own code in place."""
    if isinstance(scenario, Plan):
        return _as_given(scenario, replace(own, allocator=allocator), timeline)  # type: ignore[arg-type]
    written = read_scenario(scenario, {"record.timeline": True} if timeline else None)
    return plan_to_run(prepare(written, allocator, own))


def plan_to_run(system: System) -> Plan:
    """The plan. A job that cannot run is refused before a slow optimiser starts on it."""
    with locating_errors(system.scenario._origin):
        refuse_missing_policy(system.scenario, system.policy)
        system = with_chosen_settings(system)
        if system.method in _SLOW_ALLOCATORS and not system.allocator:
            rough = plan_of(replace(system, allocator=gro))
            check_limits(rough, system.scenario.replications, slack=2)
    return plan_of(system)


def run_plan(
    plan: Plan,
    changes: Changes = (),
    model: Model | None = None,
    workers: int | None = 1,
    progress: Progress | None = None,
    store: Store | None = None,
    judged: bool = True,
) -> Result:
    """Add replications until there are as many as the scenario asks for, or as its `precision` or
    its verdict needs. A run that is not ``judged`` measures no rate for a prediction."""
    system, scenario = plan.system, plan.system.scenario
    if system.needs_real_links and not plan.runnable:
        raise bound_refusal()
    plans = [plan, *(later for _, later in changes)]
    for each in plans:
        check_limits(each, scenario.replications)
    epochs = epoch_plans(plan, changes) if system.is_dynamic or changes else None
    samples = Samples(tuple(each.name for each in system.measures if each.counts_pairs))
    stopping = Settling(plans) if scenario.settles and judged else Precision(plans)
    rates, measure_rates = MeasuredRates(system), judged and not system.protocol_model.is_coincident

    predicted, predicted_epochs, judge = plan, epochs, None
    effort = Effort(scenario.replications)
    while True:
        if effort.lattice is not samples.lattice:
            samples, judge = Samples(samples.own_counts, effort.lattice), None
        collect(samples, plan, changes, effort.replications, workers, progress, store)
        if measure_rates:  # a longer run needs a better measurement
            predicted = rates.in_plan(plan, effort.replications)
            predicted_epochs = epochs and rates.in_epochs(epochs, effort.replications)
        if measure_rates or judge is None:
            judge = validator(predicted, predicted_epochs, model, samples.lattice)
        result = Result(
            predicted,
            samples,
            *judge.check(samples),
            changes,
            custom=(*system.from_python, "model") if model else system.from_python,
            stages=predicted_epochs,
            epoch_rows=[epoch.row() for epoch in judge.epochs],
        )
        _require_exact_overlap(result)
        if not (more := stopping.next_effort(result)):
            notes = *warm_up_notes(system, plan.cycles), *_fibre_notes(system), *stopping.remarks
            return replace(result, remarks=notes)
        effort = more
        check_limits(plan, effort.replications)


def _require_exact_overlap(result: Result) -> None:
    """A run that misses the exact value for its own cycles says nothing of any formula. Where it
    calls the user's code the fault may lie there, and the path's note says so."""
    for path, check in zip(result.plan.path_plans, result.checks, strict=True):
        if check.overlap_verdict == "disagrees" and not result.plan.system.runs_own_code:
            raise SimulatorError(f"path {path.name} misses the exact value for its own cycles")


def _fibre_notes(system: System) -> list[str]:
    notes = [note for link in system.links if link.fibre for note in link.fibre.remarks()]
    if any(isinstance(x.fibre, ReplayedFibre) and x.curve.drift == x.fibre for x in system.links):
        notes.append("The prediction comes from the log that is replayed, so it is no forecast.")
    return list(dict.fromkeys(notes))


def _as_given(plan: Plan, own: OwnCode, timeline: bool) -> Plan:
    """A finished plan, with what can still be added to it: measures, and a timeline."""
    system, scenario = plan.system, plan.system.scenario
    if late := [name for name in own.from_python if name != "measures"]:
        raise InputError(
            f"the plan is made already, so give {late[0]}= to allocate, or simulate the scenario"
        )
    with locating_errors(scenario._origin):
        if own.allow_plugins and "policy" not in system.from_python:
            system = replace(system, policy=own.policy_for(scenario, system.mode))
        refuse_missing_policy(scenario, system.policy)
        if own.measures:
            both = replace(own, measures=[*system.measures, *own.measures], only_checking=True)
            named = tuple(dict.fromkeys((*system.from_python, "measures")))
            system = replace(system, measures=both.measures_for(scenario), from_python=named)
    if timeline:
        record = scenario.record.model_copy(update={"timeline": True})
        system = replace(system, scenario=scenario.model_copy(update={"record": record}))
    return replace(plan, system=system)
