"""Links that calibrate when a probe, a log or the user's own policy says so."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from qcalsim.basics.ticks import TICKS_PER_SECOND, ticks_within, to_ticks
from qcalsim.errors import InputError, shown
from qcalsim.physics.link import Ends
from qcalsim.physics.werner import ROUNDING, to_fidelity, to_werner
from qcalsim.scenario.demand import Demand
from qcalsim.scenario.operations import LogEntry, Triggered
from qcalsim.simulation.history import ACTIVE, CALIBRATING, FAILED, STATES, WAITING
from qcalsim.simulation.managed_link import IDLE, PROBING, ManagedLink


class TriggeredLink(ManagedLink):
    """Probes at intervals, and calibrates when the reading is under its trigger."""

    @cached_property
    def _keys(self) -> Triggered:
        return self._scenario.triggered or Triggered()

    @property
    def _interval(self) -> int | None:
        interval = self._keys.interval_for(self.cycle.activation_time)
        return max(ticks_within(interval), 1) if 0 < interval < math.inf else None

    @property
    def _trigger(self) -> float:
        return self._keys.trigger_for(self.cycle.link, self.cycle.activation_time)

    def _renewed(self) -> None:
        age, interval = self.now - self.origin, self._interval
        self._checked = self.now - (age % interval if interval else age)
        self._reading: float | None = None
        self._above_curve = 1.0
        """The factor by which its Werner parameter is known to stand above its drift curve."""
        if self._checked > self.origin:
            self._reading = self.link.curve.fidelity_at(
                (self._checked - self.origin) / TICKS_PER_SECOND
            )

    def _learn(self) -> None:
        super()._learn()
        if not self._scenario.random_drift:
            self._above_curve = max(self.wear.condition[1], 1.0)
        self._checked = -(2**62)  # its last reading says nothing of the new drift: probe now

    def _is_low(self) -> bool:
        if self._reading is None:
            return False
        trigger = self._trigger
        if self._reading < trigger:
            return True
        as_planned = to_fidelity(to_werner(trigger) * self._above_curve) + ROUNDING
        if self._reading <= as_planned and self._is_last():
            return True
        return (
            self._reading < (self._keys.early_trigger or 0.0)
            and bool(self.routes)
            and all(any(_is_out(other) for other in route) for route in self.routes)
        )

    def _is_last(self) -> bool:
        """Whether the next probe would come after the planned activation. Where the curve is flat,
        a reading at the default trigger cannot tell that."""
        if self._keys.trigger or not self._activation:
            return False
        return self._checked + (self._interval or 0) > self.origin + self._activation

    def _due(self) -> int | None:
        if self._is_low():
            return self.now
        return None if (interval := self._interval) is None else self._checked + interval

    def _act(self) -> None:
        if self._must or self._is_low():
            self._calibrate()
        elif (due := self._due()) is not None and due <= self.now:
            self.probes += 1
            self._task = PROBING
            pause = self._keys.probe_time_for(self.link.calibration_time)
            self._timer.set(self.now + to_ticks(pause))
            self._enter(WAITING)
        else:
            self._resume()

    def _finish(self) -> None:
        if self._task != PROBING:
            super()._finish()
            return
        self._task, self._checked = IDLE, self.now
        self._reading = to_fidelity(self.wear.werner(self.now))
        self._resume()

    def _enter(self, state: int) -> None:
        super()._enter(state)
        if self._keys.early_trigger and _is_out(self):
            for route in self.routes:
                for other in route:
                    if other.state == ACTIVE and other._task == IDLE:
                        other._resume()


def _is_out(link: ManagedLink) -> bool:
    """Down for longer than a probe."""
    return link.state != ACTIVE and link._task != PROBING


class ObedientLink(ManagedLink):
    """Calibrates only when it is told to."""

    def _due(self) -> int | None:
        return None

    def _learn(self) -> None:
        self.origin = self.wear.origin


class RecordedLink(ObedientLink):
    """Does what its log says. It is up and fresh until its first entry."""

    _logged = ACTIVE

    def apply(self, entry: LogEntry) -> None:
        state = {"up": ACTIVE, "calibrating": CALIBRATING, "down": FAILED}.get(entry.state or "")
        if state is not None and state != self._logged:
            self._logged, self._must = state, False
            self._abandon()
            self.calibrations += state == CALIBRATING
            if state == ACTIVE:
                self.origin = self.now
                self.wear.renew(self.now)
            self._resume()
        if entry.fidelity is not None:
            self.wear.put(self.now, to_werner(entry.fidelity))
        self._note()

    def _idle_state(self) -> int:
        return FAILED if self._outages else self._logged


@dataclass(frozen=True, eq=False)
class LinkView:
    """What a policy sees of a link."""

    ends: Ends
    state: str
    """active, calibrating, waiting or failed."""
    age: float
    """Seconds since its last calibration ended."""
    limit: float
    """The activation time that the current plan gives it; it may be infinite."""
    calibration_time: float
    fidelity_at: Callable[[float], float]
    """Its fidelity at an age, on the drift curve that the scheduler knows."""


@dataclass(frozen=True, eq=False)
class DemandView:
    """What a policy sees of a request in service."""

    source: str
    destination: str
    min_fidelity: float | None
    links: tuple[LinkView, ...]


class Policy(Protocol):
    """Decides when links calibrate. Each replication works on a copy of it."""

    def decide(
        self, time: float, links: Sequence[LinkView], demands: Sequence[DemandView]
    ) -> Iterable[LinkView] | None:
        """The links that should calibrate now."""


def fresh_copy(policy: Policy) -> Policy:
    try:
        return copy.deepcopy(policy)
    except TypeError as error:
        cause = f"each replication needs its own copy of it, but it cannot be copied: {error}"
        raise InputError(cause, ("policy",)) from None


def consult(
    policy: Policy,
    links: Sequence[ManagedLink],
    served: Iterable[tuple[Demand, Sequence[int]]],
) -> None:
    """Show the policy the links, and the demands with their links' places, and obey it."""
    now = links[0].now
    views = [
        LinkView(
            link.link.ends,
            STATES[link.state],
            (now - link.origin) / TICKS_PER_SECOND,
            link.cycle.activation_time,
            link.link.calibration_time,
            link.cycle.link.curve.fidelity_at,
        )
        for link in links
    ]
    demands = [
        DemandView(d.source, d.destination, d.min_fidelity, tuple(views[i] for i in places))
        for d, places in served
    ]
    owner = dict(zip(views, links, strict=True))
    answer = policy.decide(now / TICKS_PER_SECOND, views, demands)
    chosen = list(answer) if isinstance(answer, Iterable) else [] if answer is None else [None]
    for view in chosen:
        if not isinstance(view, LinkView) or view not in owner:
            raise InputError(
                f"decide() must return some of the links that it was given, not {shown(answer)}",
                ("policy",),
            )
        owner[view].force_calibration()
