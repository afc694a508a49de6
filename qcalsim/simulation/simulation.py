"""One replication of a plan, which can be run to its end or stepped and looked at."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import simpy

from qcalsim.basics.fields import seconds
from qcalsim.basics.streams import PhaseLattice, Streams
from qcalsim.basics.ticks import LONGEST_TIME, TICKS_PER_SECOND, to_ticks
from qcalsim.errors import InputError, shown
from qcalsim.physics.link import Ends
from qcalsim.physics.werner import to_fidelity
from qcalsim.planning.epochs import Changes, epoch_edges
from qcalsim.planning.plan import Plan
from qcalsim.planning.replanning import bound_refusal
from qcalsim.simulation.account import TimeAccount
from qcalsim.simulation.epochs import EpochRecorder, PathInEpoch
from qcalsim.simulation.flow import Engine
from qcalsim.simulation.history import STATES
from qcalsim.simulation.ledger import Ledger
from qcalsim.simulation.link import LinkProcess
from qcalsim.simulation.reconcile import reconcile_paths
from qcalsim.simulation.recorder import Recorder
from qcalsim.simulation.scheduler import Scheduler
from qcalsim.simulation.statistics import LinkStatistics, PathStatistics
from qcalsim.simulation.timeline import Timeline
from qcalsim.simulation.workload import link_events, request_events

# Link events between two visits of the recorder: memory grows with them, and overhead shrinks.
_BATCH_PER_LINK = 100
_BATCH_AT_LEAST = 2_000
_LARGER_IF_RANDOM = 3  # under random drift a visit costs more, and steps are not real events


@dataclass(frozen=True)
class LinkState:
    """One link or routine at one moment of a simulation."""

    ends: Ends
    state: str
    """One of "active", "calibrating", "waiting" and "failed"."""
    age: float
    """Seconds since the link's last calibration ended."""
    fidelity: float
    """The true fidelity of a pair made now."""
    calibrations: int
    """How many calibrations the link has begun."""
    probes: int
    routine: str | None = None
    """The routine's name; None for a link, whose state is then that of its own calibration."""


@dataclass(frozen=True)
class Replication:
    """What one finished replication recorded. Links are in the order of the plan's cycles."""

    ledger: Ledger
    epochs: list[PathInEpoch] | None
    """Each path in each epoch; None if the links only cycled and the demands never changed."""
    offsets: list[int]
    """How many ticks into its cycle each link started."""
    links: list[LinkStatistics]
    all_down: float
    """The share of time with no path up, counting only the time when some demand was present."""
    wanted: float
    """The share of the run that some demand was present."""
    timeline: Timeline | None
    account: TimeAccount


class Simulation:
    """One replication of a plan. Stepping it and looking at it change nothing that follows: it
    gives what that replication gives in ``simulate``."""

    def __init__(
        self,
        plan: Plan,
        replication: int = 0,
        *,
        changes: Changes = (),
        lattice: PhaseLattice | None = None,
    ) -> None:
        """To repeat a replication of a run that spread its phases, give its ``result.lattice``."""
        if not isinstance(plan, Plan):
            raise InputError(f"a Simulation takes a plan, from qcalsim.allocate, not {shown(plan)}")
        if not isinstance(replication, int | np.integer) or replication < 0:
            cause = f"must be a whole number from 0, not {shown(replication)}"
            raise InputError(cause, ("replication",))
        system, scenario = plan.system, plan.system.scenario
        if system.needs_real_links and not plan.runnable:
            raise bound_refusal()
        self.plan = plan
        self._end = to_ticks(scenario.duration)
        self._env = env = simpy.Environment(-to_ticks(LONGEST_TIME) - 1)  # before any warm-up
        streams = (lattice.streams if lattice else Streams)(scenario.seed, int(replication))
        self._scheduler = Scheduler(env, plan, changes, streams)
        self._links, self._service = self._scheduler.links, self._scheduler.service
        self._offsets = [link.timetable.offset for link in self._links]

        engine = self._engine()
        self._ledger = Ledger(len(plan.path_plans))
        self._timeline = Timeline() if scenario.record.timeline and replication == 0 else None
        counts_turns = system.takes_turns and system.protocol_model.is_coincident
        self._recorder = Recorder(
            self._links, self._service, engine, self._ledger, self._timeline, counts_turns
        )
        self._epochs = None
        if self._scheduler.is_dynamic:
            self._service.flush = lambda: self._recorder.collect(int(env.now))
            edges = epoch_edges(system, changes)
            self._epochs = EpochRecorder(env, edges, self._scheduler, self._recorder)
        self._visits = _RecorderVisits(plan, changes, self._recorder, self._scheduler.is_dynamic)
        self._finished: Replication | None = None
        quotas = any(demand.pairs for demand in scenario.demands)
        self._only_recorder_counts = not quotas and scenario.engine != "attempt"

    def __repr__(self) -> str:
        return f"<Simulation at {self.now:g} s of {self._end / TICKS_PER_SECOND:g} s>"

    @property
    def now(self) -> float:
        """Simulated seconds so far."""
        return self._env.now / TICKS_PER_SECOND

    def run_until(self, time: float | str) -> None:
        """Run up to ``time``: seconds, or text such as "5 min". What happens at that very instant
        is left for the next step."""
        try:
            until = to_ticks(seconds(time))
        except ValueError as error:
            raise InputError(str(error), ("time",)) from None
        if not self._env.now <= until <= self._end:
            end = self._end / TICKS_PER_SECOND
            span = f"from the present, {self.now:g} s, to the scenario's duration, {end:g} s"
            raise InputError(f"must be {span}, not {shown(time)}", ("time",))
        self._run_until(until)

    @property
    def links(self) -> list[LinkState]:
        """Each link and routine as it is now, in the order of the plan's cycles."""
        return [
            LinkState(
                link.ends,
                STATES[link.state],
                link.age,
                to_fidelity(link.true_werner(self.now)),
                link.calibrations,
                link.probes,
                link.routine,
            )
            for link in self._links
        ]

    @property
    def paths(self) -> list[PathStatistics]:
        """What each demand has got so far."""
        if self._finished:
            return list(self._ledger.paths)
        return self._recorder.statistics_so_far(int(self._env.now), self._only_recorder_counts)

    def finish(self) -> Replication:
        """Run to the end, and give all that was recorded."""
        self._run_until(self._end)
        assert self._finished
        return self._finished

    def _engine(self) -> Engine:
        protocol, scenario = self.plan.system.protocol, self.plan.system.scenario
        if scenario.engine == "attempt":
            return protocol.reference_engine(scenario, self._env, self._service.flows)
        return protocol.engine(scenario)

    def _timeline_until(self, time: float) -> Timeline:
        """Of a run not yet begun. Counting early changes later draws, so the run ends here."""
        self._timeline = self._recorder.timeline = Timeline()
        self._run_until(tick := max(to_ticks(time), 1))
        if not self._finished:
            self._recorder.collect(tick)
        return self._timeline

    def _run_to_decision(self, tick: int, is_due: Callable[[], bool]) -> int:
        """For an environment: run to ``tick``, and on through that instant until ``is_due``.
        Returns the good pairs so far."""
        self._run_until(min(tick, self._end))
        if self._finished:
            return sum(int(path.pairs - path.below_threshold) for path in self._ledger.paths)
        good = self._recorder.good_pairs()
        while not is_due():
            self._env.step()
        return good

    def _run_until(self, until: int) -> None:
        while not self._finished and self._visits.next <= until:
            visit = self._visits.next
            if visit > self._env.now:
                self._advance(visit)
            self._recorder.collect(visit)
            if visit == self._end:
                self._finished = self._close()
            else:
                self._visits.plan_next()
        if until > self._env.now:
            self._advance(until)

    def _advance(self, tick: int) -> None:
        self._scheduler.horizon.next_look = tick
        self._env.run(tick)

    def _close(self) -> Replication:
        if self._epochs:
            self._scheduler.close()
            self._recorder.collect(self._end)
            self._epochs.close()
        for request in self._service.live.values():
            self._ledger.close(request, self._end)
        totals, account = self._recorder.link_totals, self._recorder.account
        totals.reconcile(self._end)
        demands = self.plan.system.scenario.demands
        reconcile_paths(account, demands, self._ledger.paths, self._links, self._end)
        links = list(map(_link_statistics, self._links, totals.of_whole_links(self._end).tolist()))
        if wanted := self._service.ticks_with_demand(self._end):
            all_down = 1 - self._recorder.any_path_up / wanted
        else:  # no demand could be served, or else no request came
            all_down = 0.0 if self.plan.system.has_requests else 1.0
        epochs = self._epochs.closed if self._epochs else None
        shares = all_down, wanted / self._end
        return Replication(
            self._ledger, epochs, self._offsets, links, *shares, self._timeline, account
        )


def _link_statistics(link: LinkProcess, ticks: list[int]) -> LinkStatistics:
    active, calibrating, waiting, failed, probing = ticks
    times = (each / TICKS_PER_SECOND for each in (active, calibrating, waiting + probing, failed))
    return LinkStatistics(link.calibrations, link.failed_calibrations, link.probes, *times)


class _RecorderVisits:
    """The ticks at which the recorder collects: about once per batch of link events."""

    def __init__(self, plan: Plan, changes: Changes, recorder: Recorder, dynamic: bool) -> None:
        scenario, self._recorder, self._dynamic = plan.system.scenario, recorder, dynamic
        self._end = to_ticks(scenario.duration)
        self._batch = max(_BATCH_AT_LEAST, _BATCH_PER_LINK * len(plan.cycles))
        if plan.system.has_random_drift:
            self._batch *= _LARGER_IF_RANDOM
        per_second = max(link_events(each) for each in (plan, *(later for _, later in changes)))
        events = per_second * scenario.duration + request_events(plan) / 10
        slots = plan.system.protocol.longest_batch or math.inf
        self._max_gap = max(slots / scenario.attempt_rate * TICKS_PER_SECOND, 1)
        self._count = max(1, math.ceil(events / self._batch), math.ceil(self._end / self._max_gap))
        self._gap = math.ceil(self._end / max(events / self._batch, 1))
        self._step = to_ticks(plan.system.policy_model.decision_interval or 0)
        self._done = self._work_before = self.next = 0
        self.plan_next()

    def plan_next(self) -> None:
        self._done += 1
        if not self._dynamic:
            self.next = self._end * self._done // self._count
            return
        if self._done > 1:  # new plans change how busy links are, so go by the last batch
            work = max(self._recorder.work - self._work_before, 1)
            self._gap = math.ceil(self._gap * min(self._batch / work, 2))
        if self._step:  # only by the clock, so that each decision has its own count of pairs
            self._gap = self._step - self.next % self._step
        self._gap = int(min(self._gap, self._max_gap))
        self._work_before = self._recorder.work
        self.next = min(self.next + self._gap, self._end)
