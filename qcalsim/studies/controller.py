"""A scenario's policy, run outside the simulator on times and readings that the user supplies."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

from qcalsim.basics.fields import duration_as_seconds
from qcalsim.basics.streams import Streams
from qcalsim.basics.ticks import LONGEST_TIME, TICKS_PER_SECOND, to_ticks
from qcalsim.errors import InputError, shown
from qcalsim.loading.own_code import refuse_missing_policy
from qcalsim.loading.scenarios import Source
from qcalsim.physics.cycle import Cycle
from qcalsim.physics.link import Ends, ordered
from qcalsim.planning.plan import Plan
from qcalsim.planning.replanning import bound_refusal
from qcalsim.policies.base import CalibrationPolicy
from qcalsim.simulation.control import (
    CALIBRATE,
    PROBE,
    Action,
    ControlledLink,
    NewDrift,
    ServedPath,
)
from qcalsim.simulation.history import ACTIVE, CALIBRATING, FAILED, WAITING
from qcalsim.studies.daily_plans import DailyPlans
from qcalsim.studies.planning import allocate

STATE_FORMAT = 1
_PATIENCE, _LEAST_PATIENCE = 10, 1.0  # times as long as a task should take, and seconds
_MOST_MISSED = 3  # readings in a row, after which a link is calibrated to be safe
_CLOCK_SLACK = 10 * TICKS_PER_SECOND  # by which `due` may be called with a time that has passed
_POSSIBLE = 0.0, 1.1  # readings; noise can take one a little past 1


class Instruction(NamedTuple):
    """Something for the hardware to begin now."""

    kind: str
    """"probe" or "calibrate"."""
    link: Ends


class _LiveLink(ControlledLink):
    """A real link, as far as it has been reported."""

    SAVED = ("state", "origin", "is_probing", "reading", "must_calibrate", "missed", "deadline")

    def __init__(self, cycle: Cycle, streams: Streams, owner: Controller) -> None:
        super().__init__(cycle, streams)
        self._owner = owner
        self.planned: Action | None = None
        self.must_calibrate, self.missed = False, 0
        self.deadline: int | None = None
        """The tick by which its task should have been reported."""

    @property
    def now(self) -> int:  # type: ignore[override]
        return self._owner._now

    def reconsider(self) -> None:
        if self.state == ACTIVE:
            forced = Action(CALIBRATE, self.now) if self.must_calibrate else None
            self.planned = forced or self._owner._policy.next_action(self)

    def calibrate_when_free(self) -> None:
        self.must_calibrate = self.state != CALIBRATING
        self.reconsider()

    force_calibration = calibrate_when_free

    def change_pace(self, cycle: Cycle) -> None:
        """Take up the cycle of a new time of day. As in a run, a link on a curve keeps its
        fidelity, and one on a moving fibre keeps its share of its activation."""
        old, new = self.cycle.link.curve, cycle.link.curve
        if old != new and self.link.fibre:
            if self.cycle.repeats and cycle.repeats:
                self.origin = self.now - to_ticks(self.age * cycle.activation_time / self.limit)
        elif old != new:
            self.origin = self.now - to_ticks(min(new.age_at(old.loss(self.age)), LONGEST_TIME))
            self._owner._policy.on_new_drift(self, NewDrift(False, 1.0))
        self.timetable.change_to(cycle)


class Controller:
    """Tells real hardware when to probe and calibrate, as the policy would in a simulation.

    Call ``due`` at ``next_time``, begin what it returns, and report each outcome. Times are seconds
    from the scenario's `start_date`, when every link must have just been calibrated. A link is
    named by its two ends. Every demand is taken to be present throughout.
    """

    def __init__(
        self, scenario: Source | Plan, policy: CalibrationPolicy | None = None, state: Any = None
    ) -> None:
        """``policy`` is your own, in place of the mode's. ``state`` is what ``state()`` gave."""
        plan = scenario if isinstance(scenario, Plan) else allocate(scenario, policy=policy)
        system = self._system = plan.system
        system.refuse_routines("Controller")
        _check(plan)
        self._policy, self._now = system.policy.for_one_replication(), 0
        self._daily, self._just_restored = DailyPlans(plan), state is not None
        streams = Streams(system.scenario.seed, 0)
        self._links = [_LiveLink(cycle, streams, self) for cycle in plan.cycles]
        for path in plan.path_plans:
            links = tuple(self._links[i] for i in system.along(path.route)) if path.served else ()
            served = ServedPath(path.demand, links)
            for link in links:
                link.paths.append(served)
        self.warnings: list[str] = []
        """The latest hundred reports that were missing, late or impossible."""
        self._policy.start(self._links, system)
        for link in self._links:
            self._policy.on_calibrated(link)
            link.reconsider()
        if state is not None:
            self._restore(state)

    def __repr__(self) -> str:
        return f"<Controller at {self._now / TICKS_PER_SECOND:g} s>"

    @property
    def next_time(self) -> float:
        """When ``due`` should next be called, unless a report comes first; infinite if never."""
        ticks = [x.deadline or (x.planned and x.planned.tick) for x in self._links]
        ticks.append(self._daily.next_change(self._now))
        if (first := min((tick for tick in ticks if tick is not None), default=None)) is None:
            return math.inf
        time = max(first, self._now) / TICKS_PER_SECOND
        while to_ticks(time) < first:  # after some months, a float cannot hold every tick
            time = math.nextafter(time, math.inf)
        return time

    def due(self, time: float) -> list[Instruction]:
        """What to begin at ``time``. The controller takes it as begun."""
        self._check_clock(self._advance(time))
        for link in self._links:
            if link.deadline is not None and link.deadline <= self._now:
                self._give_up(link)
        begun = []
        while link := next((x for x in self._links if self._is_due(x)), None):  # type: ignore[assignment]
            assert link.planned
            if not link.must_calibrate:
                link.planned = self._policy.confirm(link, link.planned)
            if self._is_due(link) and link.planned:
                begun.append(Instruction(link.planned.kind, link.ends))
                self._begin(link, link.planned.kind)
        return begun

    def read(self, link: Sequence[Any], time: float, fidelity: float | None) -> None:
        """A probe has ended with this reading. One that is missing or impossible is asked for
        again, and after three of those the link is calibrated."""
        own = self._find(link)
        stale = self._advance(time) < own.origin or own.state in (CALIBRATING, FAILED)
        if stale:
            self._warn(own, "a reading from before its last calibration, or while down, is ignored")
        elif isinstance(fidelity, Real) and _POSSIBLE[0] <= float(fidelity) <= _POSSIBLE[1]:
            own.is_probing, own.missed, own.reading = False, 0, float(fidelity)
            self._policy.on_reading(own, own.reading)
            self._free(own)
        else:
            self._miss(own, f"{shown(fidelity)} is no fidelity")

    def calibrated(self, link: Sequence[Any], time: float) -> None:
        """A calibration has ended, whether or not it was asked for."""
        own = self._find(link)
        self._advance(time)
        own.origin, own.reading, own.missed = self._now, None, 0
        own.must_calibrate = own.is_probing = False
        self._policy.on_calibrated(own)
        self._free(own)

    def failed(self, link: Sequence[Any], time: float) -> None:
        """The link is out of service, until it is ``repaired`` or ``calibrated``."""
        own = self._find(link)
        self._advance(time)
        own.must_calibrate |= own.state == CALIBRATING
        own.state, own.is_probing, own.planned, own.deadline = FAILED, False, None, None
        self._policy.on_state_change(own)

    def repaired(self, link: Sequence[Any], time: float) -> None:
        own = self._find(link)
        self._advance(time)
        if own.state == FAILED:
            self._free(own)

    def state(self) -> dict[str, Any]:
        """All that it knows, as JSON types. Give it to a new controller of the same scenario."""
        links = [
            {"ends": x.ends, "planned": x.planned, **{key: getattr(x, key) for key in x.SAVED}}
            for x in self._links
        ]
        state = {"format_version": STATE_FORMAT, "policy": type(self._policy).__name__}
        state |= {"now": self._now, "links": links, "learnt": self._policy.state(self._links)}
        try:
            return dict(json.loads(json.dumps(state)))
        except TypeError as error:
            cause = f"its state cannot be saved ({error}); give it methods state and restore"
            raise InputError(cause, ("policy",)) from None

    def _restore(self, state: Any) -> None:
        try:
            saved = [state["format_version"], state["policy"], [x["ends"] for x in state["links"]]]
            if saved != [
                STATE_FORMAT,
                type(self._policy).__name__,
                [[*x.ends] for x in self._links],
            ]:
                raise InputError("it was saved for other links or another policy", ("state",))
            self._now = int(state["now"])
            if self._daily.next_change(0) is not None:
                for link, cycle in zip(self._links, self._daily.cycles_at(self._now), strict=True):
                    link.timetable.change_to(cycle)
            for link, own in zip(self._links, state["links"], strict=True):
                vars(link).update({key: own[key] for key in link.SAVED})
                link.planned = Action(*own["planned"]) if own["planned"] else None
            self._policy.restore(self._links, state["learnt"])
        except InputError:
            raise
        except (KeyError, TypeError, ValueError) as error:
            cause = f"it is not what Controller.state() gave for this scenario ({error!r})"
            raise InputError(cause, ("state",)) from None

    def _is_due(self, link: _LiveLink) -> bool:
        return link.state == ACTIVE and link.planned is not None and link.planned.tick <= self._now

    def _begin(self, link: _LiveLink, kind: str) -> None:
        seconds, link.is_probing = link.calibration_time, kind == PROBE
        if link.is_probing:
            seconds = self._system.scenario.probes.probe_time_for(seconds)
        else:
            seconds = max(seconds, self._system.scenario.calibration.timeout or 0.0)
        link.deadline = self._now + to_ticks(max(_PATIENCE * seconds, _LEAST_PATIENCE))
        link.state, link.planned = WAITING if link.is_probing else CALIBRATING, None
        self._policy.on_state_change(link)

    def _give_up(self, link: _LiveLink) -> None:
        if link.is_probing:
            self._miss(link, "no reading came")
        else:
            self._warn(link, "the calibration was never reported, so it is asked for again")
            link.must_calibrate = True
            self._free(link)

    def _miss(self, link: _LiveLink, what: str) -> None:
        self._warn(link, what)
        if link.is_probing:
            link.missed, link.is_probing = link.missed + 1, False
            link.must_calibrate |= link.missed >= _MOST_MISSED
            self._free(link)
            link.planned = link.planned if link.must_calibrate else Action(PROBE, self._now)

    def _free(self, link: _LiveLink) -> None:
        link.state, link.deadline = ACTIVE, None
        self._policy.on_state_change(link)
        link.reconsider()

    def _advance(self, time: float) -> int:
        """The clock never goes back: a late report counts as made now. Returns its own tick."""
        time = duration_as_seconds(time)
        if not isinstance(time, Real) or not abs(float(time)) <= LONGEST_TIME:
            cause = f"must be seconds since the controller started, not {shown(time)}"
            raise InputError(cause, ("time",))
        tick = to_ticks(float(time))
        while (change := self._daily.next_change(self._now)) is not None and change <= tick:
            self._now = change
            for link, cycle in zip(self._links, self._daily.cycles_at(change), strict=True):
                link.change_pace(cycle)
            for link in self._links:
                link.reconsider()
        self._now = max(self._now, tick)
        return tick

    def _check_clock(self, tick: int) -> None:
        """Nothing would fall due until a clock that has gone back had caught up again."""
        if self._now - tick > _CLOCK_SLACK:
            time, own = (each / TICKS_PER_SECOND for each in (tick, self._now))
            cause = (
                f"{time:,.10g} s is before the controller's own time, {own:,.10g} s. Times count "
                "from the scenario's start_date, also after a restart"
            )
            if self._just_restored:
                raise InputError(cause, ("time",))
            self.warnings = [*self.warnings[-99:], cause]
        self._just_restored = False

    def _find(self, ends: Sequence[Any]) -> _LiveLink:
        named = not isinstance(ends, str) and isinstance(ends, Sequence) and len(ends) == 2
        place = self._system.index.get(ordered(*map(str, ends))) if named else None
        if place is None:
            cause = f"must be a link's two ends, such as {self._links[0].ends}, not {shown(ends)}"
            raise InputError(cause, ("link",))
        return self._links[place]

    def _warn(self, link: _LiveLink, what: str) -> None:
        self.warnings = [*self.warnings[-99:], f"{link.time:g} s, link {link.link.name}: {what}"]


def _check(plan: Plan) -> None:
    system, policy = plan.system, plan.system.policy_model
    refuse_missing_policy(system.scenario, system.policy)
    if not plan.runnable:
        raise bound_refusal()
    if not (policy.follows_plan or policy.decision_interval) or policy.reviews:
        raise InputError("only a policy that answers next_action can drive hardware", ("policy",))
