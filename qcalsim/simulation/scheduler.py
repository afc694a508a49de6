"""The scheduler process: it takes requests and events as they come, routes, and plans again."""

from __future__ import annotations

import heapq
import itertools
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import cast

import simpy

from qcalsim.basics.streams import Streams
from qcalsim.basics.ticks import to_ticks
from qcalsim.physics.cycle import Cycle
from qcalsim.physics.link import Ends
from qcalsim.planning.epochs import Changes, scripted_ticks
from qcalsim.planning.plan import Plan
from qcalsim.planning.problem import Path
from qcalsim.planning.replanning import Replanner
from qcalsim.planning.sharing import turns_of
from qcalsim.scenario.events import AnyEvent, DriftChange, FidelityDrop, Outage, PaceChange
from qcalsim.scenario.operations import PolicySettings
from qcalsim.simulation.clock import POLICY, SCHEDULER, Alarm, Horizon
from qcalsim.simulation.link import LinkProcess
from qcalsim.simulation.requests import COMPLETED, EXPIRED, OUTCOMES, Request, arrivals
from qcalsim.simulation.service import Service
from qcalsim.simulation.start import (
    make_links,
    only_cycle,
    start_cycling,
    start_links,
    start_random_drift,
)

_DEPARTURE, _REPAIR, _SCRIPT, _EVENT, _CHANGE = range(5)  # their order within an instant
_MOST_BACKLOG = 1_000_000  # pairs that may wait for the recorder


class Scheduler:
    """Each instant runs departures, repairs, events as listed, arrivals, then one new plan."""

    def __init__(
        self, env: simpy.Environment, plan: Plan, changes: Changes, streams: Streams
    ) -> None:
        """Run any warm-up, so that the clock is at time 0 on return."""
        self._env, self._plan, self._streams = env, plan, streams
        self._system, self._scenario = plan.system, plan.system.scenario
        self.policy = plan.system.policy.for_one_replication()
        self.service = Service(env, plan.system, streams, self._on_quota_filled)
        self.last_random_departure = -1
        """The last tick so far at which a request of random timing left."""
        self.is_dynamic = bool(changes) or plan.system.is_dynamic
        self.horizon = Horizon(scripted_ticks(plan.system, changes))
        self._arrivals = arrivals(self._scenario, streams)
        self._agenda: list[tuple[int, int, int, Callable[[], None]]] = []
        self._tie_breaker = itertools.count()
        self._avoided: Counter[Ends] = Counter()
        self._replan = self._reroute = False
        self._at_new_pace: set[LinkProcess] = set()
        self._alarm = Alarm(env, SCHEDULER, self._run_instant)
        self._review_alarm: Alarm | None = None

        if plan.system.has_requests:
            self._start_with_first_requests()
        else:
            self._start_as_planned()
        if self.is_dynamic:
            self._write_agenda(changes)

    @cached_property
    def _planner(self) -> Replanner:
        return Replanner(self._system)

    def _start_with_first_requests(self) -> None:
        """Plan afresh for the requests at time 0, as the given plan is for all demands at once."""
        first = [request for request in reversed(self._arrivals) if not request.arrival]
        routed = [self._planner.route(request.serial, request.demand) for request in first]
        cycles, paths = self._planner.plan([path for path in routed if isinstance(path, Path)])
        self._make_links(list(cycles.values()) or self._plan.cycles)
        served = [(path.demand, path.parts) for path in paths]
        start_links(self._system, self.links, served, self._streams, self.policy)
        self._arrive()
        self._serve(paths)
        self._replan = False

    def _start_as_planned(self) -> None:
        plan, paths = self._plan, self._plan.path_plans
        self._make_links(plan.cycles)
        if self.is_dynamic or not only_cycle(self._system, self.links):
            served = [(path.demand, plan.system.along(path.route)) for path in paths if path.served]
            start_links(self._system, self.links, served, self._streams, self.policy)
        else:
            start_cycling(self._system, self.links, self._streams)
        process = dict(zip(map(id, plan.cycles), self.links, strict=True))
        links = [tuple(process[id(cycle)] for cycle in path.cycles) for path in paths]
        turns = turns_of(self._system, [path.links for path in paths])
        while self._arrivals:
            request = self._arrivals.pop()
            if paths[i := request.index].served:
                self.service.admit(request)
                self.service.carry(request, paths[i].route, links[i], turns[i])

    def _make_links(self, cycles: Sequence[Cycle]) -> None:
        self.links = make_links(self._env, self._system, cycles, self._streams, self.policy)
        watched = self._system.has_requests or self._system.policy_model.reviews
        if not watched and self._scenario.engine != "attempt":
            called_for = {i for earlier in self._system.run_before.values() for i in earlier}
            for link in self.links:
                called = self.is_dynamic and link.number in called_for  # so it cannot run ahead
                link.horizon = None if link.drift.step or called else self.horizon

    def _write_agenda(self, changes: Changes) -> None:
        for event in self._system.events:
            self._add(to_ticks(event.time), _EVENT, partial(self._apply_event, event))
        for time, plan in changes:
            self._add(to_ticks(time), _CHANGE, partial(self._follow, dict(enumerate(plan.cycles))))
        for tick, action in self.policy.script(self.links):
            self._add(tick, _SCRIPT, action)
        start_random_drift(self.links)
        if self._system.policy_model.reviews:
            self._review_alarm = Alarm(self._env, POLICY, self._review)
            self._review_alarm.set_now()
        self._set_alarm()

    def _add(self, tick: int, order: int, action: Callable[[], None]) -> None:
        heapq.heappush(self._agenda, (tick, order, next(self._tie_breaker), action))

    def _set_alarm(self) -> None:
        ticks = [entry[0] for entry in self._agenda[:1]] + [r.arrival for r in self._arrivals[-1:]]
        self._alarm.set(min(ticks, default=None))

    def _run_instant(self) -> None:
        while self._agenda and self._agenda[0][0] <= self._env.now:
            heapq.heappop(self._agenda)[3]()
        if self._reroute:
            self._planner.avoid(frozenset(+self._avoided))
            for request in list(self.service.live.values()):
                self._route(request)
        self._arrive()
        if self._replan or self._reroute:
            live = self.service.live
            routed = cast("list[Path]", [live[serial].path for serial in sorted(live)])
            changed, paths = self._planner.plan(routed)
            for i, cycle in changed.items():
                if self.links[i] in self._at_new_pace:
                    self.links[i].keep_phase_for(cycle)
            self._at_new_pace.clear()
            self._follow(changed)
            self._serve(paths)
        self._replan = self._reroute = False
        if self._review_alarm:
            self._review_alarm.set_now()
        self._limit_backlog()
        self._set_alarm()

    def _limit_backlog(self) -> None:
        if self.service.backlog > _MOST_BACKLOG:
            self.service.flush()

    def _arrive(self) -> None:
        while self._arrivals and self._arrivals[-1].arrival <= self._env.now:
            request = self._arrivals.pop()
            if path := self._route(request):
                self.service.admit(request)
                if self._planner.is_detour(request.demand, path.route):
                    request.reroutes += 1
                self._replan = True
                if request.departure is not None:
                    self._add(request.departure, _DEPARTURE, partial(self._leave, request))

    def _route(self, request: Request) -> Path | None:
        """Find a request's path. One that the whole network could not serve is turned away."""
        found = self._planner.route(request.serial, request.demand)
        if not isinstance(found, Path):
            self.service.end(request, OUTCOMES.index(found.status))
            return None
        request.path = found
        return found

    def _serve(self, paths: Sequence[Path]) -> None:
        shared = self._system.takes_turns
        routes = [[self.links[i].link for i in path.hops] if shared else () for path in paths]
        turns = turns_of(self._system, routes)
        live = self.service.live
        for path, own in zip(paths, turns, strict=True):
            request = live[path.index]
            flow = request.flow
            if not flow or flow.route != path.route or (shared and flow.turns != own):
                links = tuple(self.links[i] for i in path.parts)
                self.service.carry(request, path.route, links, own)

    def _leave(self, request: Request) -> None:
        if request.end is None:
            self.service.pause(request)
            self.service.end(request, COMPLETED if request.left == 0 else EXPIRED)
            self._replan = True
            if not request.demand.is_scripted:
                self.last_random_departure = int(self._env.now)

    def _on_quota_filled(self, request: Request) -> None:
        flow = request.flow
        assert flow
        self.service.pause(request)
        if request.left:
            self.service.carry(request, flow.route, flow.parts, flow.turns)
            self._limit_backlog()
        else:
            self._add(int(self._env.now), _DEPARTURE, partial(self._leave, request))
            self._alarm.set_now()

    def close(self) -> None:
        """End the run. A request whose time is up, or that has its pairs, is not unfinished."""
        for request in list(self.service.live.values()):
            self.service.pause(request)
            if request.left == 0 or request.departure == self._env.now:
                self._leave(request)

    def _apply_event(self, event: AnyEvent) -> None:
        links = [link for link in self.links if event.reaches(link.link)]
        for link in links:
            if isinstance(event, Outage):
                link.fail()
            elif isinstance(event, DriftChange):
                if not isinstance(event, PaceChange) or event.moves_link:
                    link.change_drift(event.drift, event.replan)
                else:
                    self._at_new_pace.add(link)
            elif isinstance(event, FidelityDrop):
                link.lose_fidelity(event.drop)
            elif event.routine or _needs_calibrating(link):
                link.force_calibration()
        if isinstance(event, Outage):
            if event.reroute:
                self._avoided.update(link.link.ends for link in links)
                self._reroute = True
            if event.duration:
                tick = int(self._env.now) + to_ticks(event.duration)
                self._add(tick, _REPAIR, partial(self._repair, event, links))
        elif isinstance(event, DriftChange) and event.replan:
            self._planner.learn({link.link.ends: event.drift for link in links})
            self._reroute = True

    def _repair(self, outage: Outage, links: Sequence[LinkProcess]) -> None:
        for link in links:
            link.repair(outage.recalibrate and bool(outage.routine or _needs_calibrating(link)))
        if outage.reroute:
            self._avoided.subtract(link.link.ends for link in links)
            self._reroute = True

    def _follow(self, cycles: Mapping[int, Cycle]) -> None:
        """Install new cycles, which are keyed by their links' indices."""
        if not self._system.protocol_model.is_coincident:
            self._drop_stale_pairs(cycles)
        for i, cycle in cycles.items():
            self.links[i].follow(cycle)

    def _drop_stale_pairs(self, cycles: Mapping[int, Cycle]) -> None:
        """Empty the memories of each path that may hold a pair worse than the new cycles budget
        for. That keeps the guarantee of a cut-off across a new plan."""
        scenario = self._scenario
        for request in list(self.service.live.values()):
            if not (flow := request.flow) or not request.demand.min_fidelity:
                continue
            slots = self._system.protocol_model.longest_storage(scenario, flow.links)
            changed = [link for link in flow.parts if link.number in cycles]
            stored_seconds = (slots + 1) / scenario.attempt_rate
            if 0 < slots < math.inf and any(
                link.made_worse(cycles[link.number], stored_seconds) for link in changed
            ):
                self.service.carry(request, flow.route, flow.parts, flow.turns)

    def _review(self) -> None:
        assert self._review_alarm
        flows = [request.flow for request in self.service.live.values()]
        self.policy.review(self.links, [flow.served for flow in flows if flow and flow.served])
        interval = to_ticks((self._scenario.policy or PolicySettings()).interval)
        self._review_alarm.set((int(self._env.now) // interval + 1) * interval)


def _needs_calibrating(part: LinkProcess) -> bool:
    """Whether calibrating a whole link takes this part in. Maintenance has nothing to restore."""
    return part.link.actual_curve.rate != 0 or not (part.routine or part.link.fixed_activation)
