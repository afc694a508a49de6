"""`mode = "triggered"`: a link probes at intervals, and calibrates if it reads under a trigger."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from qcalsim.basics.ticks import TICKS_PER_SECOND, ticks_within
from qcalsim.errors import InputError, some
from qcalsim.physics.cycle import Cycle
from qcalsim.physics.link import Link
from qcalsim.physics.werner import ROUNDING, allowed_loss, to_fidelity, to_werner
from qcalsim.planning.allocators import rules
from qcalsim.planning.allocators.spc import ceiling
from qcalsim.planning.plan import Plan
from qcalsim.planning.problem import Allocation, Problem
from qcalsim.policies.base import BuiltInPolicy
from qcalsim.scenario.events import DriftChange, FidelityDrop
from qcalsim.scenario.operations import Triggered
from qcalsim.scenario.scenario import Scenario
from qcalsim.scenario.system import System
from qcalsim.simulation.control import CALIBRATE, PROBE, Action, ControlledLink, NewDrift

_LONG_AGO = -(2**62)  # a tick


@dataclass(slots=True)
class _LastCheck:
    """What is known of a link since its last calibration."""

    tick: int
    """When its last probe or calibration ended."""
    reading: float | None = None
    above_curve: float = 1.0
    """The factor by which its Werner parameter is known to stand above its drift curve."""


class TriggeredPolicy(BuiltInPolicy):
    description = (
        "Links calibrate when a probe finds that they have drifted, so the cycles here are only "
        "what was expected."
    )
    keys = ("[triggered]",)
    why_no_formula = "probes decide when links calibrate"
    plan_is_estimate = True

    # ---- What it does in a run

    def start(self, links: Sequence[ControlledLink], system: System) -> None:
        self._keys = _keys(system.scenario)
        self._last: dict[ControlledLink, _LastCheck] = {}

    def next_action(self, link: ControlledLink) -> Action | None:
        if self._is_low(link):
            return Action(CALIBRATE, link.now)
        interval = self._interval(link)
        return None if interval is None else Action(PROBE, self._last[link].tick + interval)

    def confirm(self, link: ControlledLink, action: Action) -> Action | None:
        return self.next_action(link)  # the links beside it may have come back meanwhile

    def on_calibrated(self, link: ControlledLink) -> None:
        """A link that the run takes up in mid-cycle is as if it had probed on time until now."""
        age, interval = link.now - link.origin, self._interval(link)
        last = self._last[link] = _LastCheck(link.now - (age % interval if interval else age))
        if last.tick > link.origin:
            last.reading = link.link.curve.fidelity_at((last.tick - link.origin) / TICKS_PER_SECOND)

    def on_reading(self, link: ControlledLink, fidelity: float) -> None:
        last = self._last[link]
        last.tick, last.reading = link.now, fidelity

    def on_state_change(self, link: ControlledLink) -> None:
        if self._keys.early_trigger and link.is_down:
            for path in link.paths:
                for other in path.links:
                    other.reconsider()

    def on_new_drift(self, link: ControlledLink, change: NewDrift) -> None:
        if change.below_curve:
            link.calibrate_when_free()
        last = self._last[link]
        last.above_curve = change.above_curve
        last.tick = _LONG_AGO  # its last reading says nothing of the new drift, so it probes now

    def _interval(self, link: ControlledLink) -> int | None:
        interval = self._keys.interval_for(link.limit)
        return max(ticks_within(interval), 1) if 0 < interval < math.inf else None

    def _is_low(self, link: ControlledLink) -> bool:
        last = self._last[link]
        if last.reading is None:
            return False
        trigger = self._keys.trigger_for(link.cycle.link, link.limit)
        if last.reading < trigger:
            return True
        as_planned = to_fidelity(to_werner(trigger) * last.above_curve) + ROUNDING
        if last.reading <= as_planned and self._was_last_probe(link):
            return True
        if last.reading >= (self._keys.early_trigger or 0.0) or not link.paths:
            return False
        return all(path.is_down for path in link.paths)

    def _was_last_probe(self, link: ControlledLink) -> bool:
        """Whether the next probe would come after the planned activation. Where the curve is flat,
        a reading at the default trigger cannot tell that."""
        activation = link.timetable.activation
        if self._keys.trigger or not activation:
            return False
        return self._last[link].tick + (self._interval(link) or 0) > link.origin + activation

    # ---- Its keys and checks

    def check(self, system: System) -> list[str]:
        scenario, keys = system.scenario, _keys(system.scenario)
        for link in system.links:
            best = link.curve.fidelity_at(0)
            if keys.trigger and link.curve.rate != 0 and keys.trigger >= best:
                raise InputError(
                    f"must be under the best fidelity, which for link {link.name} is {best:g}",
                    ("triggered", "trigger"),
                )
        # The defaults come from a link's planned drift, so a link with none has no defaults.
        losses = [e for e in scenario.events if isinstance(e, DriftChange | FidelityDrop)]
        blind = [
            link.name
            for link in system.links
            if link.curve.rate == 0
            and (link.actual_curve.rate != 0 or any(event.hits(link.ends) for event in losses))
            and not (keys.interval and (keys.trigger or link.settings.min_fidelity))
        ]
        if not blind:
            return []
        return [
            "With no planned drift, these links do not notice that they lose fidelity: "
            f"{some(blind)}. Set triggered.interval and triggered.trigger."
        ]

    def why_unused(self, scenario: Scenario, key: str) -> str | None:
        keys = _keys(scenario)
        if not keys.trigger:
            return None
        if key == "link.activation_time":
            return "triggered.trigger decides when links calibrate"
        if key == "triggered.early_trigger" and (keys.early_trigger or 0.0) <= keys.trigger:
            return "it must be above triggered.trigger to come earlier"
        return None

    def follows_given_periods(self, scenario: Scenario) -> bool:
        return super().follows_given_periods(scenario) and not _keys(scenario).trigger

    def starts_from_gro(self, scenario: Scenario) -> bool:
        return not _keys(scenario).trigger

    # ---- What it predicts

    def allocate(self, problem: Problem) -> Allocation:
        """A link's activation time is the oldest that it can get unnoticed, on its drift curve."""
        scenario = problem.system.scenario
        keys = _keys(scenario)
        if keys.trigger is None:
            allocator = rules.fixed if self.follows_given_periods(scenario) else rules.gro
            activation = [max(time, keys.interval or 0.0) for time in allocator(problem)]
        else:
            activation = [_oldest(link, keys.trigger, keys.interval) for link in problem.links]
        duty = {i: _duty(problem.links[i], activation[i], keys) for i in problem.users}
        return Allocation(
            activation,
            upper_bound=partial(ceiling, problem),
            availability={p.index: math.prod(duty[i] for i in p.links) for p in problem.paths},
            notes=(
                "Links calibrate when a probe says so. The plan shows the oldest that each can get "
                "on its drift curve, and an estimate of throughput that counts the probes.",
            ),
        )

    def events_per_second(self, plan: Plan) -> float:
        scenario = plan.system.scenario
        probing = [cycle for cycle in plan.cycles if cycle.activation_time]
        probes = math.fsum(2 / self.probe_interval(scenario, cycle) for cycle in probing)
        return super().events_per_second(plan) + probes

    def probe_interval(self, scenario: Scenario, cycle: Cycle) -> float:
        return _keys(scenario).interval_for(cycle.activation_time)

    def usual_activation(self, scenario: Scenario, cycle: Cycle) -> float:
        keys, planned, actual = _keys(scenario), cycle.activation_time, cycle.link.actual_curve
        interval = keys.interval_for(planned)
        if math.isinf(interval):
            return math.inf
        between_probes = interval + keys.probe_time_for(cycle.link.calibration_time)
        if actual.rate == 0:
            return between_probes  # it only probes
        trigger = keys.trigger_for(cycle.link, planned)
        age = actual.age_at(max(allowed_loss(actual.fresh, trigger), 0.0))
        return age + between_probes if age < math.inf else planned

    def couples_links(self, scenario: Scenario) -> bool:
        return bool(_keys(scenario).early_trigger)


def _keys(scenario: Scenario) -> Triggered:
    return scenario.triggered or Triggered()


def _oldest(link: Link, trigger: float, interval: float | None) -> float:
    """The age at which the link passes the trigger, plus one interval. The default interval is a
    tenth of that sum."""
    age = link.curve.age_at(max(allowed_loss(link.curve.fresh, trigger), 0.0))
    return age / 0.9 if interval is None else age + interval


def _duty(link: Link, activation: float, keys: Triggered) -> float:
    """The share of time that the link is neither probing nor calibrating."""
    interval, probe = keys.interval_for(activation), keys.probe_time_for(link.calibration_time)
    if math.isinf(interval) or not activation:
        return float(activation > 0)
    if math.isinf(activation):
        return interval / (interval + probe)
    probes = math.floor((activation - interval) / (interval + probe) + 1e-9) + 1
    return probes * interval / (probes * (interval + probe) + link.calibration_time)
