"""What a planner knows of triggered links: renewal theory, where that applies."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from qcalsim.physics.compensator import error_angle, seconds_to_close
from qcalsim.physics.cycle import Cycle, ProbeRow
from qcalsim.physics.link import Link
from qcalsim.physics.werner import ROUNDING, allowed_loss, to_qber
from qcalsim.planning.allocators import rules
from qcalsim.planning.allocators.joint.for_key import key_periods
from qcalsim.planning.allocators.spc import ceiling
from qcalsim.planning.plan import Plan
from qcalsim.planning.problem import Allocation, Problem, availability, no_bound
from qcalsim.policies.model import PolicyModel
from qcalsim.scenario.events import DriftChange, FidelityDrop
from qcalsim.scenario.operations import Calibration, Triggered
from qcalsim.scenario.scenario import Scenario
from qcalsim.scenario.system import System
from qcalsim.theory.renewal import Probing, SteadyLink, steady_link
from qcalsim.theory.scatter import Scatter


class Renewal(PolicyModel):
    description = (
        "Links calibrate when a probe finds that they have drifted, so the cycles here are only "
        "what was expected."
    )
    plan_is_estimate = True
    uses_allocator = is_script = False

    def why_unused(self, scenario: Scenario, key: str) -> str | None:
        if key == "demands.max_below_threshold":
            return "a run judges it, but triggers ignore it; `tune` finds ones that keep this limit"
        if not (triggers := _given_triggers(scenario)):
            return None
        if key == "link.activation_time":
            return "triggered.trigger decides when links calibrate"
        early = scenario.probes.early_trigger or 0
        if key == "triggered.early_trigger" and early <= min(triggers):
            return "it must be above triggered.trigger to come earlier"
        return None

    def follows_given_periods(self, scenario: Scenario) -> bool:
        return super().follows_given_periods(scenario) and not _given_triggers(scenario)

    def starts_from_gro(self, scenario: Scenario) -> bool:
        return not _given_triggers(scenario)

    def allocate(self, problem: Problem) -> Allocation:
        """A link's activation time is the oldest that it can get unnoticed, on its drift curve."""
        keys = problem.system.scenario.probes
        triggers = [keys.given_trigger(link) for link in problem.links]
        defaults = [0.0] * len(triggers)
        if not all(triggers):  # a part with a fixed period has none
            defaults = self._default_periods(problem)
        activation = [
            _longest_activation(link, trigger, keys.given_interval(link))
            if trigger
            else link.fixed_activation or max(default, keys.given_interval(link) or 0.0)
            for link, trigger, default in zip(problem.links, triggers, defaults, strict=True)
        ]
        used = {i for path in problem.paths for i in path.parts}
        duty = {i: _duty_cycle(problem.links[i], activation[i], keys) for i in used}
        return Allocation(
            activation,
            # Probes can beat the ceiling of the mean curve, by staying up through a lull.
            upper_bound=no_bound if problem.system.has_random_drift else partial(ceiling, problem),
            availability={p.index: math.prod(duty[i] for i in p.parts) for p in problem.paths},
            notes=(
                "Links calibrate when a probe says so. The plan shows the longest that each can go "
                "between calibrations on its drift curve, and a throughput that counts the probes.",
            ),
        )

    def _default_periods(self, problem: Problem) -> list[float]:
        scenario = problem.system.scenario
        if self.follows_given_periods(scenario):
            return rules.fixed(problem)
        return (key_periods if scenario.schedule.aims_at_key else rules.gro)(problem)

    def why_no_formula(self, system: System) -> str | None:
        """Renewal theory needs links that are independent, and cycles that are all alike."""
        scenario, keys = system.scenario, system.scenario.calibration
        if self.couples_links(scenario) and len(system.links) > 1:
            return "early triggers tie links' calibrations together"
        if sum(link.settings.offset is not None for link in system.links) > 1:
            return "the given offsets tie links' probes together"
        if any(isinstance(event, DriftChange | FidelityDrop) for event in system.events):
            return "probes decide when links calibrate, and the drift changes during the run"
        if keys.gain and keys.failure:
            return "a failed calibration takes as long as its correction would have"
        if keys.timeout and any(_may_time_out(link, keys) for link in system.hops):
            return "calibrations can run out of time"
        return None

    def steady_state(self, scenario: Scenario, cycle: Cycle, scatter: Scatter) -> SteadyLink | None:
        keys, link, activation = scenario.probes, cycle.link, cycle.activation_time
        interval, calibration = keys.interval_for(activation, link), scenario.calibration
        if math.isinf(interval):
            return SteadyLink(1.0, np.ones_like) if link.curve.rate == 0 else None
        if math.isinf(activation) and scenario.warm_up is not None:
            return None  # with no cycle to start anywhere in, such links all probe in step
        trigger = keys.trigger_for(link, activation)
        probe_time = keys.probe_time_for(link.calibration_time)
        if not keys.given_trigger(link) and activation < math.inf:
            if link.curve.slope(max(activation - interval, 1e-9)) * interval <= ROUNDING:
                return None  # the curve is flat there, so the link goes by its age
            trigger += ROUNDING
        seconds = calibration.mean_time(link.calibration_time)
        gain = None if link.routine else calibration.gain
        probing = Probing(interval, probe_time, trigger, keys.probe_noise or 0.0, seconds, gain)
        return steady_link(scatter, probing)

    def link_settings(self, scenario: Scenario, cycle: Cycle) -> ProbeRow:
        interval = self.probe_interval(scenario, cycle)
        if not 0 < interval < math.inf:
            return {"probe_interval": None, "trigger": None, "trigger_qber": None}
        trigger = scenario.probes.trigger_for(cycle.link, cycle.activation_time)
        return {"probe_interval": interval, "trigger": trigger, "trigger_qber": to_qber(trigger)}

    def events_per_second(self, plan: Plan) -> float:
        scenario = plan.system.scenario
        probing = [cycle for cycle in plan.cycles if cycle.activation_time]
        probes = math.fsum(2 / self.probe_interval(scenario, cycle) for cycle in probing)
        return super().events_per_second(plan) + probes

    def probe_interval(self, scenario: Scenario, cycle: Cycle) -> float:
        return scenario.probes.interval_for(cycle.activation_time, cycle.link)

    def usual_activation(self, scenario: Scenario, cycle: Cycle) -> float:
        keys, planned, actual = scenario.probes, cycle.activation_time, cycle.link.actual_curve
        interval = keys.interval_for(planned, cycle.link)
        if math.isinf(interval):
            return cycle.link.fixed_activation or math.inf
        between_probes = interval + keys.probe_time_for(cycle.link.calibration_time)
        if actual.rate == 0:
            return between_probes  # it only probes
        trigger = keys.trigger_for(cycle.link, planned)
        age = actual.age_at(max(allowed_loss(actual.fresh, trigger), 0.0))
        return age + between_probes if age < math.inf else planned

    def couples_links(self, scenario: Scenario) -> bool:
        return bool(scenario.probes.early_trigger)


def _given_triggers(scenario: Scenario) -> list[float]:
    """Return every link's trigger in a resolved scenario, or none unless each link has one."""
    default = scenario.link.trigger_fidelity or scenario.probes.trigger
    triggers = [link.trigger_fidelity or default for link in scenario.links]
    if any(not routine.activation_time for routine in scenario.routines or ()):
        triggers.append(scenario.probes.trigger)  # a routine's own may be for one place only
    return [trigger for trigger in triggers if trigger] if all(triggers) else []


def _may_time_out(link: Link, keys: Calibration) -> bool:
    """Whether a timeout is likely enough to matter. Even a 179° error closes in a known time."""
    longest = link.calibration_time + 4 * link.calibration_spread
    if keys.gain:
        longest += seconds_to_close(math.radians(179), error_angle(link.curve.residual), keys.gain)
    return bool(longest > (keys.timeout or math.inf))


def _longest_activation(link: Link, trigger: float, interval: float | None) -> float:
    """The age at which the link passes the trigger, plus one interval. The default interval is a
    tenth of that sum."""
    age = link.curve.age_at(max(allowed_loss(link.curve.fresh, trigger), 0.0))
    return age / 0.9 if interval is None else age + interval


def _duty_cycle(link: Link, activation: float, keys: Triggered) -> float:
    """The share of time that the link is neither probing nor calibrating."""
    if link.fixed_activation:
        return availability([link], [activation])
    interval = keys.interval_for(activation, link)
    probe = keys.probe_time_for(link.calibration_time)
    if math.isinf(interval) or not activation:
        return 1.0 if activation > 0 else 0.0
    if math.isinf(activation):
        return interval / (interval + probe)
    probes = math.floor((activation - interval) / (interval + probe) + 1e-9) + 1
    return probes * interval / (probes * (interval + probe) + link.calibration_time)
