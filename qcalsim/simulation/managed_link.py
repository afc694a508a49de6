"""A link that things happen to: new plans, outages, failed calibrations and queues."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import simpy

from qcalsim.basics.streams import Streams
from qcalsim.basics.ticks import TICKS_PER_SECOND, to_ticks
from qcalsim.physics.curve import Curve
from qcalsim.physics.drift import Drift
from qcalsim.physics.drift_process import Axis, Wear, random_axes
from qcalsim.physics.werner import ROUNDING, to_fidelity, to_werner
from qcalsim.planning.plan import Cycle
from qcalsim.scenario.scenario import Scenario
from qcalsim.simulation.clock import CREW, ENDINGS, LINKS, WANDER, Alarm, Late
from qcalsim.simulation.history import ACTIVE, CALIBRATING, FAILED, WAITING
from qcalsim.simulation.link import LinkProcess, Steps

IDLE, QUEUED, WORKING, RESTING, PROBING, UNSTARTED = range(6)
_MOST_EARLIER_STEPS = 200  # that stand for a link's walk before it is launched


class Crew:
    """Lets a few links calibrate at once: first come first served, then in the order of links."""

    def __init__(self, env: simpy.Environment, size: int) -> None:
        self._env, self._free = env, size
        self._queue: list[tuple[float, int, ManagedLink]] = []
        self._alarm = Alarm(env, CREW, self._serve)

    def ask(self, link: ManagedLink) -> None:
        heapq.heappush(self._queue, (self._env.now, link.number, link))
        self._alarm.set_now()

    def withdraw(self, link: ManagedLink) -> None:
        self._queue = sorted(entry for entry in self._queue if entry[2] is not link)

    def release(self) -> None:
        self._free += 1
        self._alarm.set_now()

    def _serve(self) -> None:
        while self._free and self._queue:
            self._free -= 1
            heapq.heappop(self._queue)[2].begin_calibration()


class ManagedLink(LinkProcess):
    """Left alone, it does just what a ``LinkProcess`` does, more slowly.

    It decides to calibrate only after the instant's events and new plan. ``origin`` gives the age
    that the schedule goes by, and ``wear`` what its pairs are really like.
    """

    def __init__(
        self,
        env: simpy.Environment,
        cycle: Cycle,
        streams: Streams,
        scenario: Scenario,
        crew: Crew | None,
        number: int,
    ) -> None:
        self._scenario, self._crew, self.number = scenario, crew, number
        self.watchers: list[Callable[[], None]] = []
        """Called after every change of state."""
        self.routes: list[tuple[ManagedLink, ...]] = []
        """The links of each path in service over it."""
        self.disturbed = False
        """Whether anything has moved it off the cycle and phase that it started with."""
        self._task, self._outages, self._must = UNSTARTED, 0, False
        self._left = self._end = 0
        self._alarm = Alarm(env, LINKS, self._act)
        self._timer = Alarm(env, ENDINGS, self._finish)
        super().__init__(env, cycle, streams)

    @property
    def now(self) -> int:
        return self.env.now  # type: ignore[return-value]

    def werner(self, seconds: float) -> float:
        return self.wear.werner(seconds * TICKS_PER_SECOND)

    def phase(self) -> int | None:
        """Its ticks into its cycle, if from now on it will repeat that cycle exactly."""
        calibration = self._scenario.calibration
        if calibration.failure or self._crew or type(self) is not ManagedLink:
            return None
        if not self._activation:
            return 0 if self._task == IDLE and not self._outages else None
        if self.link.calibration_spread or self._outages or self._task not in (IDLE, WORKING):
            return None
        working = self._task == WORKING
        phase = self._period - (self._end - self.now) if working else self.now - self.origin
        in_step = not self._on_clock or phase == (self.now + self.offset) % self._period
        return phase if in_step and (not working or phase >= self._activation) else None

    def follow(self, cycle: Cycle) -> None:
        """Change to another cycle. The link keeps its age, and finishes any calibration."""
        before = self._activation, self._slot, self.offset
        self._adopt(cycle)
        if self._on_clock:
            self._place()
        self.disturbed |= before != (self._activation, self._slot, self.offset)
        if self._task == IDLE:
            self._resume()

    def made_worse(self, cycle: Cycle, seconds: float) -> bool:
        """Whether in the last ``seconds`` it may have made a pair worse than any of ``cycle``."""
        old, new = (c.link.curve.fidelity_at(c.activation_time) for c in (self.cycle, cycle))
        age = (self.now - self.origin) / TICKS_PER_SECOND
        only_aged = self.state == ACTIVE and age >= seconds
        return old < new - ROUNDING and not (only_aged and age <= cycle.activation_time)

    def fail(self) -> None:
        self._outages += 1
        self.disturbed = True
        self._abandon()
        self._resume()

    def repair(self, recalibrate: bool) -> None:
        self._outages -= 1
        self._must |= recalibrate
        self._resume()

    def force_calibration(self) -> None:
        self._must = self.disturbed = True
        if self._task in (IDLE, PROBING):
            self._abandon()
            self._resume()

    def lose_fidelity(self, drop: float) -> None:
        werner = self.wear.werner(self.now)
        self.wear.put(self.now, min(max(to_werner(to_fidelity(werner) - drop), 0.0), werner))
        self._note()

    def change_drift(self, drift: Drift, known: bool) -> None:
        self.wear.change_curve(self.now, Curve(drift, self.link.curve.best))
        self._note()
        if known:
            self._learn()
            if self._task == IDLE:
                self._resume()

    def wander(self) -> None:
        """Take a step of random drift. Steps go on in every state, so that the n-th turns about
        the same axis whatever the schedule."""
        self.wear.wander(self.now, next(self._axes))
        if self.state == ACTIVE:
            self._note()

    def begin_calibration(self) -> None:
        self._task = WORKING
        if self._left:
            self._end, self._left = self.now + self._left, 0
        else:
            self.calibrations += 1
            self._end = self._calibration_end(self.now)
        self._timer.set(self._end)
        self._enter(CALIBRATING)

    @cached_property
    def _axes(self) -> Iterator[Axis]:
        return random_axes(self._streams.generator("drift", *self.link.ends))

    @cached_property
    def _luck(self) -> np.random.Generator:
        return self._streams.generator("calibration failure", *self.link.ends)

    def launch(self) -> None:
        left = self._start()
        self._task = IDLE
        self.wear = Wear(self.link.actual_curve, self.origin)
        self._condition = self.wear.condition
        if self._scenario.random_drift and (age := self.now - self.origin):
            step = to_ticks(self._scenario.random_drift.step)
            steps = min(math.ceil(age / step), _MOST_EARLIER_STEPS)
            axes = random_axes(self._streams.generator("earlier drift", *self.link.ends))
            for back in reversed(range(steps)):
                self.wear.wander(self.now + -age * back // steps, next(axes))
        self._left = max(left, 0)  # of the calibration that it starts in
        self._renewed()
        self._note()
        if self._left:
            self._calibrate()
        else:
            self._resume()

    def warm_up(self, ticks: int, walk_step: int | None) -> Steps:
        """Run from ``ticks`` before time 0. The warm-up has random streams of its own, so that
        the run proper meets the same draws however long the warm-up was."""
        self._recorded_streams, self._streams = self._streams, self._streams.child("warm-up")
        yield self.env.timeout(-ticks - self.now)
        self.launch()
        while walk_step and self.now + (wait := -self.now % walk_step or walk_step) <= 0:
            yield Late(self.env, wait, WANDER)
            self.wander()

    def start_recording(self) -> None:
        """Time 0 has come for a link that has been warming up."""
        self._streams = self._recorded_streams
        for generator in ("_random", "_axes", "_luck"):
            self.__dict__.pop(generator, None)
        self.calibrations = self.failed_calibrations = self.probes = 0
        self._note()

    def _renewed(self) -> None:
        """The link has just been calibrated, or put in place."""

    def _learn(self) -> None:
        """The scheduler knows the new drift, so the age to go by is the age on the new curve."""
        self.disturbed |= self.origin != self.wear.origin
        self.origin = self.wear.origin
        if self.wear.unexplained > ROUNDING and self._scenario.schedule.mode != "none":
            self._must = self.disturbed = True

    def _due(self) -> int | None:
        """When its own rule next has it act."""
        if not self._activation:
            return None
        due = self.origin + self._activation
        if self._on_clock:
            return min(due, self.now + self._activation - (self.now + self.offset) % self._period)
        return due

    def _idle_state(self) -> int:
        return FAILED if self._outages else WAITING if self._activation == 0 else ACTIVE

    def _resume(self) -> None:
        """Take up the state that it has when there is nothing to do, and look ahead."""
        state = self._idle_state()
        if state != self.state:
            self._enter(state)
        if state in (FAILED, CALIBRATING):
            self._alarm.set(None)
        else:
            self._alarm.set(self.now if self._must else self._due())

    def _act(self) -> None:
        self._calibrate()

    def _calibrate(self) -> None:
        self._must = True
        if self._crew:
            self._task = QUEUED
            self._enter(WAITING)
            self._crew.ask(self)
        else:
            self.begin_calibration()

    def _finish(self) -> None:
        task, keys = self._task, self._scenario.calibration
        if task == RESTING:
            self._task = IDLE
            self._resume()
            return
        failed = keys.failure and self._luck.random() < keys.failure
        self._abandon()
        if not failed:
            self.origin, self._must = self.now, False
            self.wear.renew(self.origin)
            self._renewed()
        else:
            self.failed_calibrations += 1
            if keys.retry_delay:
                self._task = RESTING
                self._timer.set(self.now + to_ticks(keys.retry_delay))
                self._enter(WAITING)
                return
        self._resume()

    def _abandon(self) -> None:
        if self._crew and self._task == QUEUED:
            self._crew.withdraw(self)
        elif self._crew and self._task == WORKING:
            self._crew.release()
        self._task, self._left = IDLE, 0
        self._timer.set(None)

    def _enter(self, state: int) -> None:
        self.state = state
        self._note()
        for watcher in self.watchers:
            watcher()

    def _note(self) -> None:
        wear = self.wear
        if self.now < 0:
            return
        if wear.condition != self._condition:
            self._condition = wear.condition
            self.trace.set_condition(*wear.condition)
        self.trace.note(self.now, self.state, wear.origin)
