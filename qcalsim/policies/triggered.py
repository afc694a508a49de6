"""`mode = "triggered"`: a link probes at intervals, and calibrates if it reads under a trigger."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from qcalsim.basics.ticks import TICKS_PER_SECOND, ticks_within
from qcalsim.errors import InputError, some
from qcalsim.notes import unused
from qcalsim.physics.cycle import Cycle
from qcalsim.physics.link import Link
from qcalsim.physics.werner import MIXED, ROUNDING, to_qber
from qcalsim.policies.base import CalibrationPolicy
from qcalsim.policies.model import PolicyModel
from qcalsim.policies.renewal import Renewal
from qcalsim.scenario.events import DriftChange, FidelityDrop
from qcalsim.scenario.system import System
from qcalsim.simulation.control import CALIBRATE, PROBE, Action, ControlledLink, NewDrift, ProbeRule

_LONG_AGO = -(2**62)  # a tick


@dataclass(slots=True)
class _Probing:
    """A link's probe settings, and what is known of the link since its last calibration."""

    cycle: Cycle
    interval_ticks: int | None
    """None if the link never probes."""
    trigger: float
    tick: int = 0
    """When the link's last probe or calibration ended."""
    reading: float | None = None
    above_curve: float = 1.0
    """The factor by which the Werner parameter is known to stand above the drift curve."""

    @property
    def reading_at_limit(self) -> float:
        """The reading of a link that is as old as the default trigger allows."""
        return MIXED + (self.trigger - MIXED) * self.above_curve + ROUNDING


class TriggeredPolicy(CalibrationPolicy):
    def start(self, links: Sequence[ControlledLink], system: System) -> None:
        self._keys = system.scenario.probes
        self._probing = {link: _Probing(link.cycle, *self._settings(link.cycle)) for link in links}

    def next_action(self, link: ControlledLink) -> Action | None:
        probing = self._probing_of(link)
        if probing.reading is not None and self._should_calibrate(link, probing, probing.reading):
            return Action(CALIBRATE, link.now)
        ticks = probing.interval_ticks
        return None if ticks is None else Action(PROBE, probing.tick + ticks)

    def confirm(self, link: ControlledLink, action: Action) -> Action | None:
        """Decide again, since the links that prompted an early calibration may be back up."""
        return self.next_action(link) if self._keys.early_trigger else action

    def on_calibrated(self, link: ControlledLink) -> None:
        """Reset the link. One that starts in mid-cycle is taken to have probed on time so far."""
        probing, age = self._probing_of(link), link.now - link.origin
        probing.tick = link.now - (age % probing.interval_ticks if probing.interval_ticks else age)
        probing.reading, probing.above_curve = None, 1.0
        if probing.tick > link.origin:
            seconds = (probing.tick - link.origin) / TICKS_PER_SECOND
            probing.reading = link.link.curve.fidelity_at(seconds)

    def on_reading(self, link: ControlledLink, fidelity: float) -> None:
        probing = self._probing[link]
        probing.tick, probing.reading = link.now, fidelity

    def probe_rule(self, link: ControlledLink) -> ProbeRule | None:
        probing = self._probing_of(link)
        if self._keys.early_trigger or probing.interval_ticks is None:
            return None
        # A calibration would reset ``above_curve``, so the policy must hear of it.
        low = probing.trigger if probing.above_curve == 1 else -math.inf
        return ProbeRule(probing.interval_ticks, probing.reading_at_limit, low)

    def on_state_change(self, link: ControlledLink) -> None:
        if self._keys.early_trigger and link.is_down:
            for path in link.paths:
                for other in path.links:
                    other.reconsider()

    def on_new_drift(self, link: ControlledLink, change: NewDrift) -> None:
        if change.below_curve:
            link.calibrate_when_free()
        probing = self._probing[link]
        probing.above_curve = change.above_curve
        probing.tick = _LONG_AGO  # the last reading says nothing of the new drift, so probe now

    def _probing_of(self, link: ControlledLink) -> _Probing:
        """Return the link's record, updated with the settings of the current plan."""
        probing, cycle = self._probing[link], link.timetable.cycle
        if probing.cycle is not cycle:
            probing.cycle = cycle
            probing.interval_ticks, probing.trigger = self._settings(cycle)
        return probing

    def _settings(self, cycle: Cycle) -> tuple[int | None, float]:
        interval = self._keys.interval_for(cycle.activation_time, cycle.link)
        ticks = max(ticks_within(interval), 1) if 0 < interval < math.inf else None
        return ticks, self._keys.trigger_for(cycle.link, cycle.activation_time)

    def _should_calibrate(self, link: ControlledLink, probing: _Probing, reading: float) -> bool:
        if reading < probing.trigger:
            return True
        if reading <= probing.reading_at_limit and self._was_last_probe(link, probing):
            return True
        if reading >= (self._keys.early_trigger or 0.0) or not link.paths:
            return False
        return all(path.is_down for path in link.paths)

    def _was_last_probe(self, link: ControlledLink, probing: _Probing) -> bool:
        """Whether the next probe would come after the planned activation. Where the curve is flat,
        a reading at the default trigger cannot tell that."""
        activation = link.timetable.activation
        if self._keys.given_trigger(link.link) or not activation:
            return False
        return probing.tick + (probing.interval_ticks or 0) > link.origin + activation

    def state(self, links: Sequence[ControlledLink]) -> Any:
        return [(self._probing[link].tick, self._probing[link].reading) for link in links]

    def restore(self, links: Sequence[ControlledLink], state: Any) -> None:
        for link, (tick, reading) in zip(links, state, strict=True):
            self._probing[link].tick, self._probing[link].reading = tick, reading

    def check(self, system: System) -> list[str]:
        scenario, keys = system.scenario, system.scenario.probes
        for link in system.links:
            start, trigger = link.curve.fidelity_at(0), keys.given_trigger(link)
            if trigger and link.curve.rate != 0 and trigger >= start:
                raise _trigger_too_high(link, start)
        # The defaults come from a link's planned drift, so a link with none has no defaults.
        losses = [e for e in scenario.events if isinstance(e, DriftChange | FidelityDrop)]
        blind = [
            link.name
            for link in system.links
            if link.curve.rate == 0
            and link.fixed_activation is None
            and (link.actual_curve.rate != 0 or any(event.reaches(link) for event in losses))
            and not (
                keys.given_interval(link)
                and (keys.given_trigger(link) or link.settings.min_fidelity)
            )
        ]
        warnings = []
        if blind:
            warnings.append(
                "The plan assumes no drift on these links, so they do not notice losing fidelity: "
                f"{some(blind)}. Set triggered.interval and triggered.trigger."
            )
        if keys.trigger and all(link.trigger for link in system.links):
            warnings.append(unused("triggered.trigger", "every link has its own"))
        if keys.interval and all(link.settings.probe_interval for link in system.links):
            warnings.append(unused("triggered.interval", "every link has its own"))
        return warnings

    def model(self) -> PolicyModel:
        return Renewal()


def _trigger_too_high(link: Link, start: float) -> InputError:
    what = "calibration.target" if link.curve.residual < 1 else "the best fidelity"
    table = ["routines", link.routine] if link.routine else ["link"]
    if link.settings.trigger_qber:
        cause = f"must be over the QBER at {what}, which for {link.title} is {to_qber(start):g}"
        return InputError(cause, (*table, "trigger_qber"))
    cause = f"must be under {what}, which for {link.title} is {start:g}"
    return InputError(cause, (*(table if link.trigger else ["triggered"]), "trigger"))
