"""The SimPy process of one link: it is active, probes and calibrates as its policy says."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING

import simpy

from qcalsim.basics.streams import Streams
from qcalsim.basics.ticks import TICKS_PER_SECOND, to_ticks
from qcalsim.errors import InputError, shown
from qcalsim.physics.compensator import Correction
from qcalsim.physics.cycle import Cycle
from qcalsim.physics.drift import MeanDrift
from qcalsim.physics.link_fidelity import ProbeRun
from qcalsim.physics.werner import ROUNDING, to_fidelity, to_werner
from qcalsim.scenario.system import System
from qcalsim.simulation.calibration_queue import CalibrationQueue
from qcalsim.simulation.clock import DRIFT, ENDINGS, LINKS, Alarm, Horizon, Late, Steps, Stopwatch
from qcalsim.simulation.control import CALIBRATE, Action, ControlledLink, NewDrift, Routine
from qcalsim.simulation.cycling import repeat_cycle
from qcalsim.simulation.hardware import Hardware
from qcalsim.simulation.history import (
    ACTIVE,
    ACTIVITIES,
    CALIBRATING,
    FAILED,
    PROBING,
    WAITING,
    History,
)
from qcalsim.simulation.true_drift import true_drift

if TYPE_CHECKING:
    from qcalsim.policies.base import CalibrationPolicy

# What a link is busy with. RESTING is the wait after a failed calibration.
UNSTARTED, FREE, QUEUED, WORKING, RESTING, READING = range(6)
_MOST_AT_ONE_INSTANT = 10_000  # actions


class LinkProcess(ControlledLink):
    """Times are in ticks. It acts only after the instant's events and new plan.

    ``origin`` gives the age that its policy goes by, and ``drift`` what its pairs are really like.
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
        """``number`` is its place in the plan."""
        super().__init__(cycle, streams)
        self.env, self.number, scenario = env, number, system.scenario
        self._keeps_cycles = system.policy_model.keeps_cycles
        self._streams, self._scenario, self._policy, self._queue = streams, scenario, policy, queue
        self.drift = true_drift(cycle.link, scenario, streams)
        self.history, self.stopwatch = History(self.drift), Stopwatch(len(ACTIVITIES))
        self._hardware = Hardware(cycle.link, self.drift, scenario)
        self.calibrations = self.failed_calibrations = self.probes = 0
        self.watchers: list[Callable[[], None]] = []
        """Called after every change of state."""
        self.disturbed = False
        """Whether anything has moved it off the cycle and phase that it started with."""
        self.horizon: Horizon | None = None
        """None if it may never run ahead."""
        self._read_ahead: float | None = None  # what the probe under way will find
        self._task = UNSTARTED
        self._only_cycles = False
        self._outages = 0
        self._held: int | None = None  # the state that a log has put it in
        self._must_calibrate = False
        self._correction = Correction(0)  # of the calibration under way

    now = property(attrgetter("env.now"))  # type: ignore[assignment]

    def true_werner(self, seconds: float) -> float:
        """The Werner parameter of a pair made now, at ``seconds`` on the clock."""
        if self._only_cycles:
            curve, age = self.link.actual_curve, max(seconds - self.calibrated_at, 0.0)
            return curve.fresh * math.exp(-curve.loss(age))
        return self.drift.werner(seconds * TICKS_PER_SECOND)

    # ---- Starting

    def start(self, streams: Streams | None = None, cycle: float = 0.0) -> None:
        """Put the link at its place in its cycle, and hand it to its policy. It draws from
        ``streams``, by default the replication's own. ``cycle`` is for ``drift.draw_from``."""
        streams = streams or self._streams
        self._alarm = Alarm(self.env, LINKS, self._act)
        self._timer = Alarm(self.env, ENDINGS, self._finish_task)
        self._last_acted, self._actions_then = 0, 0
        self.timetable.draw_from(streams)
        self._unfinished = max(self._take_up() - self.now, 0)  # of the calibration that it is in
        self._task = FREE
        earlier = partial(streams.generator, "earlier drift", *self.ends)
        self.drift.take_up(self.origin, self.now, earlier)
        self._draw_from(streams, cycle)
        self._policy.on_calibrated(self)
        self._note()
        if self.state == CALIBRATING:
            self._calibrate()
        else:
            self._resume()

    def warm_up(self, ticks: int, cycle: float) -> Steps:
        """Run from ``ticks`` before time 0. The warm-up has its own streams, so the run proper
        meets the same draws however long it was."""
        yield self.env.timeout(-ticks - self.now)
        self.start(self._streams.child("warm-up"), cycle)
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
        """The fast way to do what ``start`` does, for a link that only ever repeats its cycle."""
        self._only_cycles = True
        first_active = max(self._take_up(), 0)
        self.history.note(0, self.state, self.origin)
        self.stopwatch.switch(0, self.state)
        self.env.process(repeat_cycle(self, first_active))

    def _take_up(self) -> int:
        """Set its age and state from its timetable. Returns ``nearest_calibration_end``."""
        end = self.timetable.nearest_calibration_end(self.now)
        self.origin = min(end, self.now)
        self.state = CALIBRATING if end > self.now else ACTIVE
        return end

    def _draw_from(self, streams: Streams, cycle: float = 0.0) -> None:
        self._hardware.draw_from(streams)
        if self.drift.is_random:
            self.drift.draw_from(streams.generator("drift", *self.ends), self.now, cycle)

    # ---- What its policy can ask of it

    def reconsider(self) -> None:
        if self.state == ACTIVE and self._task == FREE:
            self._resume()

    def calibrate_when_free(self) -> None:
        self._must_calibrate = self.disturbed = True
        self.reconsider()

    def force_calibration(self) -> None:
        self._must_calibrate = self.disturbed = True
        if self._task in (FREE, READING):
            self._abandon_task()
            self._resume()

    def hold(self, state: int) -> None:
        """From now on it is in this state whenever it has nothing else to do."""
        self._held = state

    def replay(self, state: int | None, fidelity: float | None) -> None:
        """Do what one row of a log says. A link that comes back up is fresh."""
        if state is not None and state != self._held:
            self._held, self._must_calibrate = state, False
            self._abandon_task()
            self.calibrations += state == CALIBRATING
            if state == ACTIVE:
                self._renew(Correction(self.now))
            self._resume()
        if fidelity is not None:
            self.drift.jump_to(self.now, to_werner(fidelity))
        self._note()

    # ---- What can happen to it

    def follow(self, cycle: Cycle) -> None:
        """Change to another cycle. The link keeps its age, and finishes any calibration."""
        self.disturbed |= self.timetable.change_to(cycle)
        if self._task == FREE:
            self._resume()

    def keep_phase_for(self, cycle: Cycle) -> None:
        """Its fibre has changed pace, and ``cycle`` is the one for the new pace. It counts itself
        as far into that as it is into its own, so that links do not all fall due at once."""
        if self.cycle.repeats and cycle.repeats and self._task == FREE:
            self.origin = self.now - round(
                (self.now - self.origin) * cycle.activation_time / self.limit
            )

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
        """If it is ``known`` to the scheduler, the link's age becomes that on the new curve."""
        self.drift.change_curve(self.now, self.link.curve_for(drift))
        self._note()
        if not known:
            return
        self.disturbed |= self.origin != self.drift.origin
        self.origin = self.drift.origin
        below = self.drift.unexplained_loss > ROUNDING
        self._policy.on_new_drift(self, NewDrift(below, self.drift.above_curve))
        if self._task == FREE:
            self._resume()

    # ---- What the analysis asks of it

    @property
    def follows_log(self) -> bool:
        return self._held is not None

    def phase(self) -> int | None:
        """Its ticks into its cycle, if from now on it will repeat that cycle exactly."""
        timetable = self.timetable
        delayed = self._scenario.calibration.is_irregular or self._queue or self._outages
        if delayed or not self._keeps_cycles:
            return None
        if not timetable.activation:
            return 0 if self._task == FREE else None
        if self.link.calibration_spread or self._task not in (FREE, WORKING):
            return None
        phase = self.now - self.origin
        if self._task == WORKING:
            phase = timetable.period - (self._correction.end - self.now)
            if phase < timetable.activation:
                return None
        return None if timetable.on_clock and phase != timetable.phase_at(self.now) else phase

    def made_worse(self, cycle: Cycle, seconds: float) -> bool:
        """Whether in the last ``seconds`` it may have made a pair worse than any of ``cycle``."""
        old, new = (c.link.curve.fidelity_at(c.activation_time) for c in (self.cycle, cycle))
        within_new_limit = self.state == ACTIVE and seconds <= self.age <= cycle.activation_time
        return old < new - ROUNDING and not within_new_limit

    # ---- Its own steps

    def _resume(self) -> None:
        """Take up the state that it has when free, and ask the policy what comes next."""
        state = self._state_when_free()
        if state != self.state:
            self._enter(state)
        elif self.stopwatch.activity == PROBING:  # it waits on, but no longer for a probe
            self._note()
        if state in (FAILED, CALIBRATING):
            self._alarm.set(None)
        elif self._must_calibrate:
            self._alarm.set_now()
        else:
            self._plan(self._policy.next_action(self))

    def _state_when_free(self) -> int:
        if self._outages:
            return FAILED
        if self._held is not None:
            return self._held
        return WAITING if self.timetable.activation == 0 else ACTIVE

    def _plan(self, action: Action | None) -> None:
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
        self._actions_then = self._actions_then + 1 if now == self._last_acted else 0
        self._last_acted = now
        if self._actions_then > _MOST_AT_ONE_INSTANT:
            cause = f"keeps link {self.link.name} busy for ever at {self.time:g} s, with no time"
            raise InputError(f"{cause} passing between its actions", ("policy",))
        if self._must_calibrate:
            self._calibrate()
            return
        action = self._policy.confirm(self, self._planned)
        if action is None or action.tick > now:
            self._plan(action)
        elif action.kind == CALIBRATE:
            self._calibrate()
        else:
            self._probe()

    def _probe(self) -> None:
        self.probes += 1
        self._task, self.is_probing = READING, True
        end = self.now + self._hardware.probe_time
        self._enter(WAITING)
        self._timer.set(self._run_ahead(end, self.horizon.after(self.now)) if self.horizon else end)

    def _run_ahead(self, end: int, horizon: int) -> int:
        """Go through what the policy's routine foresees, from the probe that ends at ``end``.
        Returns the end of the first probe whose reading the policy must see."""
        if self._state_when_free() != ACTIVE or not (routine := self._policy.routine(self)):
            return end
        interval, good, low = Routine(*routine)
        spacing, pause = interval + self._hardware.probe_time, self.timetable.slot
        low = low if self._calibrates_on_time else -math.inf
        run = ProbeRun(self.now, end, horizon, spacing, pause, good, low)
        origin = self.drift.origin
        counts, self._read_ahead = self._hardware.probe_ahead(run)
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
        """Its turn has come."""
        self._task = WORKING
        if self._unfinished:
            end, self._unfinished = self.now + self._unfinished, 0
        else:
            self.calibrations += 1
            end = self.timetable.calibration_end(self.now)
        self._correction = self._hardware.calibrate(self.now, end)
        self._timer.set(self._correction.end)
        self._enter(CALIBRATING)

    def _finish_task(self) -> None:
        if self._task == WORKING:
            self._finish_calibration()
            return
        probed = self._task == READING
        self._task, self.is_probing = FREE, False
        if probed:
            ahead, self._read_ahead = self._read_ahead, None
            self.reading = self._hardware.read(self.now) if ahead is None else ahead
            self._policy.on_reading(self, self.reading)
        self._resume()

    def _finish_calibration(self) -> None:
        gives_up = self._correction.gives_up
        must_retry = not gives_up and self._hardware.fails()
        self.failed_calibrations += gives_up or must_retry
        self._abandon_task()
        if not must_retry:
            self._must_calibrate = False
            self._renew(self._correction)
            self._policy.on_calibrated(self)
        elif delay := self._scenario.calibration.retry_delay:
            self._task = RESTING
            self._timer.set(self.now + to_ticks(delay))
            self._enter(WAITING)
            return
        self._resume()

    def _renew(self, correction: Correction) -> None:
        self.origin, self.reading = self.now, None
        self.drift.finish(correction)

    def _abandon_task(self) -> None:
        if self._queue and self._task == QUEUED:
            self._queue.leave(self)
        elif self._queue and self._task == WORKING:
            self._queue.release()
        self._task, self.is_probing, self._unfinished = FREE, False, 0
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
