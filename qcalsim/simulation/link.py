"""The SimPy process of one link or routine, which probes and calibrates as its policy says."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import simpy

from qcalsim.basics.streams import Streams
from qcalsim.basics.ticks import TICKS_PER_SECOND, to_ticks
from qcalsim.errors import InputError, shown
from qcalsim.physics.compensator import Correction
from qcalsim.physics.cycle import Cycle
from qcalsim.physics.drift import MeanDrift
from qcalsim.physics.link_fidelity import ProbeRun
from qcalsim.physics.werner import ROUNDING, to_fidelity, to_werner
from qcalsim.released.overrides import probe_rule_of
from qcalsim.scenario.system import System
from qcalsim.simulation.calibration_queue import CalibrationQueue
from qcalsim.simulation.clock import DRIFT, ENDINGS, LINKS, Alarm, Horizon, Late, Steps, Stopwatch
from qcalsim.simulation.control import CALIBRATE, Action, ControlledLink, NewDrift, ProbeRule
from qcalsim.simulation.cycling import repeat_cycle
from qcalsim.simulation.hardware import Hardware, true_drift
from qcalsim.simulation.history import (
    ACTIVE,
    ACTIVITIES,
    CALIBRATING,
    FAILED,
    PROBING,
    WAITING,
    History,
)

if TYPE_CHECKING:
    from qcalsim.policies.base import CalibrationPolicy

# A link's task: what it is busy with.
UNSTARTED, IDLE, QUEUED, IN_CALIBRATION, AWAITING_RETRY, IN_PROBE = range(6)
_MOST_ACTIONS_AT_ONCE = 10_000


class LinkProcess(ControlledLink):
    """A running link. Within an instant, it acts only after any events and any new plan.

    Times are in ticks. ``origin`` gives the age that the policy sees; ``drift`` the true fidelity.
    """

    def __init__(
        self,
        env: simpy.Environment,
        cycle: Cycle,
        streams: Streams,
        system: System,
        policy: CalibrationPolicy,
        queue: CalibrationQueue | None,
        number: int,
    ) -> None:
        """``number`` is the link's index in the plan."""
        super().__init__(cycle, streams)
        self.env, self.number, scenario = env, number, system.scenario
        self._keeps_cycles = system.policy_model.keeps_cycles
        self._streams, self._scenario, self._policy, self._queue = streams, scenario, policy, queue
        self.drift = true_drift(cycle.link, scenario, streams)
        self.history, self.stopwatch = History(self.drift), Stopwatch(len(ACTIVITIES))
        self._hardware = Hardware(cycle.link, self.drift, scenario)
        self.calibrations = self.failed_calibrations = self.probes = 0
        self.watchers: list[Callable[[], None]] = []
        """Functions to call after every change of state."""
        self.disturbed = False
        """Whether anything has moved the link off the cycle and phase that it started with."""
        self.horizon: Horizon | None = None
        """How far the link may run ahead of the clock; None if it never may."""
        self._next_reading: float | None = None  # what the probe under way will find
        self._task = UNSTARTED
        self._only_cycles = False
        self._outages = 0
        self._logged_activity: int | None = None  # set only while a log drives the link
        self._must_calibrate = False
        self._ticks_left = 0  # of the calibration that the link starts in
        self._correction = Correction(0)  # of the calibration under way
        self.calibration_ends = 0
        """When the calibration under way is due to end."""

    @cached_property
    def _probe_rule(self) -> Callable[[ControlledLink], Any]:
        return probe_rule_of(self._policy)  # type: ignore[no-any-return]

    now = property(attrgetter("env.now"))  # type: ignore[assignment]

    def true_werner(self, seconds: float) -> float:
        """The Werner parameter of a pair made now, at ``seconds`` on the clock."""
        if self._only_cycles:
            curve, age = self.link.actual_curve, max(seconds - self.calibrated_at, 0.0)
            return curve.fresh * math.exp(-curve.loss(age))
        return self.drift.werner(seconds * TICKS_PER_SECOND)

    # ---- Starting

    def start(self, streams: Streams | None = None, cycle_seconds: float = 0.0) -> None:
        """Put the link at its phase, and hand it to its policy. It draws from ``streams``, by
        default the replication's own. ``cycle_seconds`` is passed on to ``drift.draw_from``."""
        streams = streams or self._streams
        self._alarm = Alarm(self.env, LINKS, self._act)
        self._timer = Alarm(self.env, ENDINGS, self._finish_task)
        self._last_acted, self._repeat_actions = 0, 0
        self.timetable.draw_from(streams)
        self._ticks_left = max(self.join_cycle(self.now) - self.now, 0)
        self._task = IDLE
        earlier = partial(streams.generator, "earlier drift", *self.link.stream)
        self.drift.take_up(self.origin, self.now, earlier)
        self._draw_from(streams, cycle_seconds)
        self._policy.on_calibrated(self)
        self._note()
        if self.state == CALIBRATING:
            self._calibrate()
        else:
            self._resume()

    def warm_up(self, ticks: int, cycle_seconds: float) -> Steps:
        """Run from ``ticks`` before time 0. The warm-up has its own streams, so the run proper
        meets the same draws however long it was."""
        yield self.env.timeout(-ticks - self.now)
        self.start(self._streams.child("warm-up"), cycle_seconds)
        while step := to_ticks(self.drift.step or 0):
            wait = -self.now % step or step
            if self.now + wait > 0:
                break
            yield Late(self.env, wait, DRIFT)
            self.drift.advance(self.now)

    def end_warm_up(self) -> None:
        self.timetable.draw_from(self._streams)
        self._draw_from(self._streams)
        self.calibrations = self.failed_calibrations = self.probes = 0
        self._note()

    def start_cycling(self) -> None:
        """Start a link that only ever repeats its cycle. This is a faster ``start``."""
        first_active = max(self.join_cycle(0), 0)
        self.note_cycling(0)
        self.env.process(repeat_cycle(self, first_active))

    def note_cycling(self, now: int) -> None:
        """Begin the records of a link that a faster process drives."""
        self._only_cycles = True
        self.history.note(now, self.state, self.origin)
        self.stopwatch.switch(now, self.state)

    def join_cycle(self, now: int) -> int:
        """Set the age and state from the timetable, and return its ``nearest_calibration_end``."""
        end = self.timetable.nearest_calibration_end(now)
        self.origin, self.calibration_ends = min(end, now), end
        self.state = CALIBRATING if end > now else ACTIVE
        return end

    def _draw_from(self, streams: Streams, cycle_seconds: float = 0.0) -> None:
        self._hardware.draw_from(streams)
        if self.drift.is_random:
            self.drift.draw_from(
                streams.generator("drift", *self.link.stream), self.now, cycle_seconds
            )

    # ---- What the policy can ask of the link

    def reconsider(self) -> None:
        if self.state == ACTIVE and self._task == IDLE:
            self._resume()

    def calibrate_when_free(self) -> None:
        self._must_calibrate = self.disturbed = True
        self.reconsider()

    def force_calibration(self) -> None:
        self._must_calibrate = self.disturbed = True
        if self._task in (IDLE, IN_PROBE):
            self._abandon_task(keeps_turn=True)
            self._resume()

    def fall_due(self) -> None:
        """Join the line for a routine that comes after this one, unless this one is due, running,
        out of service, or ended at this very instant."""
        free = self._task in (IDLE, IN_PROBE) and self._idle_state() == ACTIVE
        if free and self.origin < self.now:
            self._abandon_task(keeps_turn=True)
            self._alarm.set(None)
            self._calibrate()

    @property
    def calls_others(self) -> bool:
        """Whether the routines in its `after` fall due with it now. A timetable has that order
        built in, and a run that is under way at the start has called them already."""
        return not self.timetable.on_clock and self._ticks_left in (0, self.timetable.slot)

    def hold(self, activity: int) -> None:
        """From now on, keep the link at this activity whenever it has no task."""
        self._logged_activity = activity

    def replay(self, activity: int | None, fidelity: float | None) -> None:
        """Do what one row of a log says. A link that comes back up is fresh."""
        if activity is not None and activity != self._logged_activity:
            self._logged_activity, self._must_calibrate = activity, False
            self._abandon_task()
            self.history.note_ticket(self.now, self.now >> 8)  # what waited first is ahead
            if activity == CALIBRATING:
                self.calibrations += 1
            elif activity == PROBING and not self._outages:
                self.probes, self.is_probing = self.probes + 1, True
            elif activity == ACTIVE:
                self._renew(Correction(self.now))
            self._resume()
        if fidelity is not None:
            self.drift.jump_to(self.now, to_werner(fidelity))
        self._note()

    def replay_age(self, age: int, fidelity: float | None) -> None:
        """Put the link at the point of its drift curve that a log gives."""
        self.drift.set_age(self.now, age, None if fidelity is None else to_werner(fidelity))
        self.origin = self.drift.origin
        self._note()

    # ---- What can happen to the link

    def follow(self, cycle: Cycle) -> None:
        """Change to another cycle. The link keeps its age, and finishes any calibration."""
        self.disturbed |= self.timetable.change_to(cycle)
        if self._task == IDLE:
            self._resume()

    def keep_phase_for(self, cycle: Cycle) -> None:
        """Rescale the link's age for ``cycle``, the one for its fibre's new drift rate (pace). It
        stays the same fraction of the activation time, so links do not all fall due at once."""
        if self.cycle.repeats and cycle.repeats and self._task == IDLE:
            age = self.now - self.origin
            self.origin = self.now - round(age * cycle.activation_time / self.limit)

    def fail(self) -> None:
        self._outages += 1
        self.disturbed = True
        self._abandon_task()
        self._resume()

    def repair(self, recalibrate: bool) -> None:
        self._outages -= 1
        self._must_calibrate |= recalibrate
        self._resume()

    def lose_fidelity(self, drop: float) -> None:
        if not drop:  # a jump of nothing would still start a random walk afresh
            return
        werner = self.drift.werner(self.now)
        lowered = max(to_werner(to_fidelity(werner) - drop), 0.0)
        self.drift.jump_to(self.now, min(lowered, werner))
        self._note()

    def change_drift(self, drift: MeanDrift, known: bool) -> None:
        """Change the drift curve. If the scheduler knows, the age becomes that on the new one."""
        self.drift.change_curve(self.now, self.link.curve_for(drift))
        self._note()
        if not known:
            return
        self.disturbed |= self.origin != self.drift.origin
        self.origin = self.drift.origin
        below = self.drift.unexplained_loss > ROUNDING
        self._policy.on_new_drift(self, NewDrift(below, self.drift.above_curve))
        if self._task == IDLE:
            self._resume()

    # ---- What the analysis asks of the link

    @property
    def follows_log(self) -> bool:
        return self._logged_activity is not None

    def phase(self) -> int | None:
        """The ticks into the link's cycle; None unless it will repeat that cycle exactly."""
        timetable = self.timetable
        delayed = self._scenario.calibration.is_irregular or self._queue or self._outages
        if delayed or not self._keeps_cycles or self.cycle.pattern:
            return None
        if not timetable.activation:
            return 0 if self._task == IDLE else None
        if self.link.calibration_spread or self._task not in (IDLE, IN_CALIBRATION):
            return None
        phase = self.now - self.origin
        if self._task == IN_CALIBRATION:
            phase = timetable.period - (self.calibration_ends - self.now)
            if phase < timetable.activation:
                return None
        return None if timetable.on_clock and phase != timetable.phase_at(self.now) else phase

    def ticks_into_cycle(self) -> int:
        timetable = self.timetable
        if self.cycle.pattern:
            return timetable.phase_at(self.now)
        if self.state == CALIBRATING or self._ticks_left:
            return max(timetable.period - (self.calibration_ends - self.now), 0)
        return min(self.now - self.origin, timetable.activation or 0)

    def made_worse(self, cycle: Cycle, seconds: float) -> bool:
        """Whether a pair from the last ``seconds`` may be worse than any that ``cycle`` gives."""
        old, new = (c.link.curve.fidelity_at(c.activation_time) for c in (self.cycle, cycle))
        within_new_limit = self.state == ACTIVE and seconds <= self.age <= cycle.activation_time
        return old < new - ROUNDING and not within_new_limit

    # ---- The link's own steps

    def _resume(self) -> None:
        """Enter the state that the link has when idle, and ask the policy what comes next."""
        state = self._idle_state()
        if state != self.state:
            self._enter(state)
        elif self.stopwatch.activity == PROBING:  # still waiting, but no longer for a probe
            self._note()
        if state == FAILED or self._logged_activity not in (None, ACTIVE):
            self._alarm.set(None)
        elif self._must_calibrate:
            self._alarm.set_now()
        else:
            self._schedule(self._policy.next_action(self))

    def _idle_state(self) -> int:
        if self._outages:
            return FAILED
        if self._logged_activity is not None:
            return WAITING if self._logged_activity == PROBING else self._logged_activity
        return WAITING if self.timetable.activation == 0 else ACTIVE

    def _schedule(self, action: Action | None) -> None:
        if action is None:
            self._alarm.set(None)
        elif isinstance(action, Action):
            self._planned = action
            self._alarm.set(action.tick)
        else:
            wanted = "link.calibrate_at(time), link.probe_at(time) or None"
            raise InputError(f"next_action must return {wanted}, not {shown(action)}", ("policy",))

    def _act(self) -> None:
        now = self.now
        self._repeat_actions = self._repeat_actions + 1 if now == self._last_acted else 0
        self._last_acted = now
        if self._repeat_actions > _MOST_ACTIONS_AT_ONCE:
            cause = f"keeps {self.link.title} busy for ever at {self.time:g} s, with no time"
            raise InputError(f"{cause} passing between its actions", ("policy",))
        if self._must_calibrate:
            self._calibrate()
            return
        action = self._policy.confirm(self, self._planned)
        if action is None or action.tick > now:
            self._schedule(action)
        elif action.kind == CALIBRATE:
            self._calibrate()
        else:
            self._probe()

    def _probe(self) -> None:
        self.probes += 1
        self._task, self.is_probing = IN_PROBE, True
        end = self.now + self._hardware.probe_time
        self._enter(WAITING)
        self._timer.set(self._run_ahead(end, self.horizon.after(self.now)) if self.horizon else end)

    def _run_ahead(self, end: int, horizon: int) -> int:
        """Run the policy's probe rule ahead of the clock, from the probe that ends at ``end``.
        Returns the end of the first probe whose reading the policy must see."""
        if self._idle_state() != ACTIVE or not (rule := self._probe_rule(self)):
            return end
        interval, good, low = ProbeRule(*rule)
        spacing, pause = interval + self._hardware.probe_time, self.timetable.slot
        low = low if self._calibrates_on_time else -math.inf
        run = ProbeRun(self.now, end, horizon, spacing, pause, good, low)
        origin = self.drift.origin
        counts, self._next_reading = self._hardware.probe_ahead(run)
        end = self.history.note_probes(run, counts, interval, origin)
        calibrations = len(counts) - 1
        self.calibrations += calibrations
        self.probes += (rounds := sum(counts) + calibrations)
        if calibrations:
            self.origin, self.reading = self.drift.origin, None
        if run.first >= 0:
            self.stopwatch.move(rounds * interval, ACTIVE)
            self.stopwatch.move(calibrations * pause, CALIBRATING)
        return end

    @property
    def _calibrates_on_time(self) -> bool:
        """Whether a calibration always begins when it is asked for, and takes the same time."""
        irregular = self._scenario.calibration.is_irregular or self.link.calibration_spread
        return not (irregular or self._queue or self.timetable.on_clock)

    def _calibrate(self) -> None:
        self._must_calibrate = True
        if self._queue:
            self._task = QUEUED
            self._enter(WAITING)
            self._queue.join(self)
        else:
            self.begin_calibration()

    def begin_calibration(self) -> None:
        """Begin calibrating now. If there is a calibration queue, the link has reached its head."""
        self._task = IN_CALIBRATION
        if self._ticks_left:
            end, self._ticks_left = self.now + self._ticks_left, 0
        else:
            self.calibrations += 1
            end = self.timetable.calibration_end(self.now)
        self._correction = self._hardware.calibrate(self.now, end)
        self.calibration_ends = self._correction.end
        self._timer.set(self.calibration_ends)
        self._enter(CALIBRATING)

    def _finish_task(self) -> None:
        if self._task == IN_CALIBRATION:
            self._finish_calibration()
            return
        probed = self._task == IN_PROBE
        self._task, self.is_probing = IDLE, False
        if probed:
            ahead, self._next_reading = self._next_reading, None
            self.reading = self._hardware.read(self.now) if ahead is None else ahead
            self._policy.on_reading(self, self.reading)
        self._resume()

    def _finish_calibration(self) -> None:
        gives_up = self._correction.gives_up
        must_retry = not gives_up and self._hardware.fails()
        if gives_up or must_retry:
            self.failed_calibrations += 1
        self._abandon_task(keeps_turn=must_retry)
        if not must_retry:
            self._must_calibrate = False
            self._renew(self._correction)
            self._policy.on_calibrated(self)
        elif delay := self._scenario.calibration.retry_delay:
            self._task = AWAITING_RETRY
            self._timer.set(self.now + to_ticks(delay))
            self._enter(WAITING)
            return
        self._resume()

    def _renew(self, correction: Correction) -> None:
        self.origin, self.reading = self.now, None
        self.drift.finish(correction)

    def _abandon_task(self, keeps_turn: bool = False) -> None:
        if queue := self._queue:
            if self._task == QUEUED:
                queue.stop_waiting(self)
            elif self._task == IN_CALIBRATION:
                queue.release()
            if not keeps_turn:
                queue.leave_lines(self)
        self._task, self.is_probing, self._ticks_left = IDLE, False, 0
        self._timer.set(None)

    def _enter(self, state: int) -> None:
        self.state = state
        self._note()
        for watcher in self.watchers:
            watcher()
        self._policy.on_state_change(self)

    def _note(self) -> None:
        now, activity = self.now, PROBING if self.is_probing else self.state
        self.history.note(now, activity, self.drift.origin)
        self.stopwatch.switch(now, activity)
