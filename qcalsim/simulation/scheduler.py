"""The scheduler process: it takes requests and events as they come, routes, and plans again."""

from __future__ import annotations

import heapq
import itertools
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import cast

import simpy

from qcalsim.basics.streams import Streams
from qcalsim.basics.ticks import to_ticks
from qcalsim.physics.link import Ends
from qcalsim.planning.epochs import Changes, has_requests, is_dynamic, is_scripted
from qcalsim.planning.plan import Cycle, Plan
from qcalsim.planning.problem import Allocator, Path
from qcalsim.planning.replanning import Replanner
from qcalsim.planning.sharing import EVERY_TURN, take_turns
from qcalsim.planning.warm_up import WALK_STEPS, WarmUp, warm_ups
from qcalsim.policies.polled import (
    ObedientLink,
    Policy,
    RecordedLink,
    TriggeredLink,
    consult,
    fresh_copy,
)
from qcalsim.scenario.demand import Demand
from qcalsim.scenario.events import AnyEvent, DriftChange, FidelityDrop, Outage
from qcalsim.scenario.scenario import Scenario
from qcalsim.simulation.clock import POLICY, SCHEDULER, WANDER, Alarm, Late
from qcalsim.simulation.link import LinkProcess, Steps
from qcalsim.simulation.managed_link import Crew, ManagedLink
from qcalsim.simulation.requests import COMPLETED, EXPIRED, OUTCOMES, Request, arrivals
from qcalsim.simulation.service import Service

__all__ = ["Changes", "Plugins", "Scheduler"]

_DEPARTURE, _REPAIR, _LOG, _EVENT, _CHANGE = range(5)  # their order within an instant
_MOST_BACKLOG = 1_000_000


@dataclass(frozen=True)
class Plugins:
    """The user's own code that a replication calls."""

    allocator: Allocator | None = None
    policy: Policy | None = None


class Scheduler:
    """At each instant: departures, repairs, events in the order listed, arrivals, one new plan."""

    def __init__(
        self,
        env: simpy.Environment,
        plan: Plan,
        changes: Changes,
        streams: Streams,
        plugins: Plugins,
    ) -> None:
        self._env, self._plan, self._plugins = env, plan, plugins
        self._scenario = scenario = plan.system.scenario
        self.service = Service(env, scenario, streams, self._filled)
        self.flush: Callable[[], object] = lambda: None
        """Has the recorder catch up."""
        self.last_unscripted = -1
        """The last tick so far at which a request of random timing left."""
        self._coming = arrivals(scenario, streams)
        self._agenda: list[tuple[int, int, int, Callable[[], None]]] = []
        self._count = itertools.count()
        self._avoided: Counter[Ends] = Counter()
        self._replan = self._reroute = False
        self._alarm = Alarm(env, SCHEDULER, self._work)
        self._asking: Alarm | None = None
        self._policy = None if plugins.policy is None else fresh_copy(plugins.policy)
        self.managed = bool(changes) or is_dynamic(scenario)

        if has_requests(scenario):
            opening = [request for request in reversed(self._coming) if not request.arrival]
            routed = [self._planner.route(request.serial, request.demand) for request in opening]
            changed, paths = self._planner.plan([p for p in routed if isinstance(p, Path)])
            self._make_links(list(changed.values()) or plan.cycles, streams)
            self._start_links([(path.demand, path.links) for path in paths], streams)
            self._arrive()
            self._serve(paths)
            self._replan = False
        else:
            self._make_links(plan.cycles, streams)
            served = [path for path in plan.path_plans if path.served and self.managed]
            self._start_links([(p.demand, plan.system.along(p.route)) for p in served], streams)
            self._serve_as_planned()
        if self.managed:
            self._write_agenda(changes)

    @cached_property
    def _planner(self) -> Replanner:
        return Replanner(self._plan.system, self._plugins.allocator)

    @property
    def _managed(self) -> list[ManagedLink]:
        return cast("list[ManagedLink]", self.links)

    def _make_links(self, cycles: Sequence[Cycle], streams: Streams) -> None:
        env, scenario = self._env, self._scenario
        self.links: list[LinkProcess]
        if not self.managed:
            self.links = [LinkProcess(env, cycle, streams) for cycle in cycles]
            return
        kind = ObedientLink if self._plugins.policy else ManagedLink
        if scenario.schedule.mode == "triggered":
            kind = TriggeredLink
        elif scenario.schedule.mode == "recorded":
            kind = RecordedLink
            cycles = [Cycle(c.link, math.inf, c.link.calibration_time, 0.0) for c in cycles]
        size = scenario.calibration.max_concurrent
        crew = Crew(env, size) if size else None
        self.links = [kind(env, c, streams, scenario, crew, i) for i, c in enumerate(cycles)]

    def _start_links(
        self, served: Sequence[tuple[Demand, Sequence[int]]], streams: Streams
    ) -> None:
        """Bring the clock to time 0, with every link going. ``served`` are the demands present
        then, each with its links' places: links warm up as if those had always been there."""
        env, scenario = self._env, self._scenario
        lengths = warm_ups(scenario, [link.cycle for link in self.links])
        warming = {}
        for link, length in zip(self._managed, lengths, strict=True):
            if ticks := _drawn(length, streams, link.link.ends):
                warming[link] = env.process(link.warm_up(ticks, _walk_step(scenario, length)))
        routes = [tuple(self._managed[i] for i in places) for _, places in served if warming]
        for route in routes:
            for link in route:
                link.routes.append(route)
        if warming and self._policy:
            env.process(self._ask_before_time_0(served))
        env.run(until=0)
        for route in routes:
            for link in route:
                link.routes.remove(route)
        for link in self._managed:
            if link in warming:
                link.start_recording()
            else:
                link.launch()

    def _ask_before_time_0(self, served: Sequence[tuple[Demand, Sequence[int]]]) -> Steps:
        assert self._policy and self._scenario.policy
        interval = to_ticks(self._scenario.policy.interval)
        for tick in reversed(range(interval, to_ticks(self._scenario.warm_up or 0) + 1, interval)):
            yield Late(self._env, -tick - int(self._env.now), POLICY)
            consult(self._policy, self._managed, served)

    def _serve_as_planned(self) -> None:
        process = dict(zip(map(id, self._plan.cycles), self.links, strict=True))
        paths = self._plan.path_plans
        links = [tuple(process[id(cycle)] for cycle in path.cycles) for path in paths]
        shared = self._scenario.schedule.sharing == "round-robin"
        turns = take_turns(links) if shared else [EVERY_TURN] * len(paths)
        while self._coming:
            request = self._coming.pop()
            if paths[i := request.index].served:
                self.service.admit(request)
                self.service.carry(request, paths[i].route, links[i], turns[i])

    def _write_agenda(self, changes: Changes) -> None:
        scenario = self._scenario
        for event in scenario.events:
            self._add(to_ticks(event.time), _EVENT, partial(self._happen, event))
        for time, plan in changes:
            self._add(to_ticks(time), _CHANGE, partial(self._install, plan))
        if scenario.schedule.mode == "recorded" and scenario.recorded:
            for entry in scenario.recorded.entries:
                link = cast(RecordedLink, self.links[self._plan.system.index[entry.link]])
                self._add(to_ticks(entry.time), _LOG, partial(link.apply, entry))
        if scenario.random_drift:
            self._env.process(self._wander(to_ticks(scenario.random_drift.step)))
        if self._policy:
            ask = partial(self._ask, self._policy)
            self._asking = Alarm(self._env, POLICY, ask)
            self._asking.set_now()
        self._look_ahead()

    def _add(self, tick: int, order: int, action: Callable[[], None]) -> None:
        heapq.heappush(self._agenda, (tick, order, next(self._count), action))

    def _look_ahead(self) -> None:
        ticks = [entry[0] for entry in self._agenda[:1]] + [r.arrival for r in self._coming[-1:]]
        self._alarm.set(min(ticks, default=None))

    def _work(self) -> None:
        while self._agenda and self._agenda[0][0] <= self._env.now:
            heapq.heappop(self._agenda)[3]()
        if self._reroute:
            self._planner.avoid(frozenset(+self._avoided))
            for request in list(self.service.live.values()):
                self._route(request)
        self._arrive()
        if self._replan or self._reroute:
            changed, paths = self._planner.plan(self._paths())
            self._follow(changed)
            self._serve(paths)
        self._replan = self._reroute = False
        if self._asking:
            self._asking.set_now()
        self._catch_up()
        self._look_ahead()

    def _catch_up(self) -> None:
        if self.service.backlog > _MOST_BACKLOG:
            self.flush()

    def _arrive(self) -> None:
        while self._coming and self._coming[-1].arrival <= self._env.now:
            request = self._coming.pop()
            if path := self._route(request):
                self.service.admit(request)
                request.reroutes += self._planner.is_detour(request.demand, path.route)
                self._replan = True
                if request.departure is not None:
                    self._add(request.departure, _DEPARTURE, partial(self._leave, request))

    def _route(self, request: Request) -> Path | None:
        """Find its path. A request that the whole network could not serve is turned away."""
        found = self._planner.route(request.serial, request.demand)
        if not isinstance(found, Path):
            self.service.end(request, OUTCOMES.index(found.status))
            return None
        request.path = found
        return found

    def _paths(self) -> list[Path]:
        live = self.service.live
        return cast("list[Path]", [live[serial].path for serial in sorted(live)])

    def _serve(self, paths: Sequence[Path]) -> None:
        shared = self._scenario.schedule.sharing == "round-robin"
        turns = take_turns([path.links for path in paths]) if shared else [EVERY_TURN] * len(paths)
        live = self.service.live
        for path, own in zip(paths, turns, strict=True):
            request = live[path.index]
            flow = request.flow
            if not flow or flow.route != path.route or (shared and flow.turns != own):
                links = tuple(self.links[i] for i in path.links)
                self.service.carry(request, path.route, links, own)

    def _leave(self, request: Request) -> None:
        if request.end is None:
            self.service.pause(request)
            self.service.end(request, COMPLETED if request.left == 0 else EXPIRED)
            self._replan = True
            if not is_scripted(request.demand):
                self.last_unscripted = int(self._env.now)

    def _filled(self, request: Request) -> None:
        flow = request.flow
        assert flow
        self.service.pause(request)
        if request.left:
            self.service.carry(request, flow.route, flow.links, flow.turns)
            self._catch_up()
        else:
            self._add(int(self._env.now), _DEPARTURE, partial(self._leave, request))
            self._alarm.set_now()

    def close(self) -> None:
        """The run is over. A request whose time is up, or that has its pairs, is not unfinished."""
        for request in list(self.service.live.values()):
            self.service.pause(request)
            if request.left == 0 or request.departure == self._env.now:
                self._leave(request)

    def _happen(self, event: AnyEvent) -> None:
        links = [link for link in self._managed if event.hits(link.link.ends)]
        for link in links:
            if isinstance(event, Outage):
                link.fail()
            elif isinstance(event, DriftChange):
                link.change_drift(event.drift, event.replan)
            elif isinstance(event, FidelityDrop):
                link.lose_fidelity(event.drop)
            else:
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

    def _repair(self, outage: Outage, links: Sequence[ManagedLink]) -> None:
        for link in links:
            link.repair(outage.recalibrate)
        if outage.reroute:
            self._avoided.subtract(link.link.ends for link in links)
            self._reroute = True

    def _install(self, plan: Plan) -> None:
        self._follow(dict(enumerate(plan.cycles)))

    def _follow(self, cycles: Mapping[int, Cycle]) -> None:
        links = self._managed
        if self._scenario.protocol.stores:
            self._drop_stale(cycles)
        for i, cycle in cycles.items():
            links[i].follow(cycle)

    def _drop_stale(self, cycles: Mapping[int, Cycle]) -> None:
        """Empty each chain that may hold a pair worse than the new cycles budget for. That keeps
        the guarantee of a cut-off across a new plan."""
        scenario = self._scenario
        for request in list(self.service.live.values()):
            if not (flow := request.flow) or not request.demand.min_fidelity:
                continue
            slots = scenario.protocol.worst_storage(len(flow.links))
            if 0 < slots < math.inf and any(
                link.made_worse(cycles[link.number], (slots + 1) / scenario.attempt_rate)
                for link in cast("Sequence[ManagedLink]", flow.links)
                if link.number in cycles
            ):
                self.service.carry(request, flow.route, flow.links, flow.turns)

    def _wander(self, step: int) -> Steps:
        while True:
            yield Late(self._env, step, WANDER)
            for link in self._managed:
                link.wander()

    def _ask(self, policy: Policy) -> None:
        assert self._asking and self._scenario.policy
        served = [
            (request.demand, [cast(ManagedLink, link).number for link in request.flow.links])
            for request in self.service.live.values()
            if request.flow
        ]
        consult(policy, self._managed, served)
        interval = to_ticks(self._scenario.policy.interval)
        self._asking.set((int(self._env.now) // interval + 1) * interval)


def _drawn(warm_up: WarmUp, streams: Streams, ends: Ends) -> int:
    """A link's ticks of warm-up. The mean of two draws has no sharp edge for its cycle to fit."""
    if warm_up.shortest == warm_up.longest:
        return to_ticks(warm_up.shortest)
    share = sum(streams.uniform("warm-up", draw, *ends) for draw in range(2)) / 2
    return to_ticks(warm_up.shortest + share * (warm_up.longest - warm_up.shortest))


def _walk_step(scenario: Scenario, warm_up: WarmUp) -> int | None:
    """Ticks between steps of random drift in a warm-up. A slow link takes longer steps."""
    if not scenario.random_drift:
        return None
    step = scenario.random_drift.step
    return to_ticks(step if scenario.warm_up else max(step, warm_up.cycle / WALK_STEPS))
