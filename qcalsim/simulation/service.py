"""The requests in service, and the flows that carry them."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import simpy
from numpy.random.bit_generator import ISeedSequence

from qcalsim.basics.streams import Streams
from qcalsim.physics.hops import hops_of
from qcalsim.planning.sharing import Turns
from qcalsim.scenario.demand import Demand
from qcalsim.scenario.system import System
from qcalsim.simulation.clock import AttemptClock
from qcalsim.simulation.control import ServedPath
from qcalsim.simulation.flow import Flow
from qcalsim.simulation.hops import hops_among
from qcalsim.simulation.link import LinkProcess
from qcalsim.simulation.quota import Quota
from qcalsim.simulation.requests import Request
from qcalsim.simulation.tally import Tally


class _Seed(ISeedSequence):
    """A seed that is already a hash. It skips the mixing, which is most of a generator's cost."""

    def __init__(self, number: int) -> None:
        self._bytes = number.to_bytes(16, "little") * 2

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return np.frombuffer(self._bytes, dtype, n_words).copy()


class Service:
    def __init__(
        self,
        env: simpy.Environment,
        system: System,
        streams: Streams,
        filled: Callable[[Request], None],
    ) -> None:
        """``filled`` is called with each request whose flow has delivered its quota."""
        self._protocol = system.protocol
        self.flush: Callable[[], object] = lambda: None
        """Makes the recorder collect all that has happened. The simulation sets it later."""
        self._env, self._scenario, self._streams = env, system.scenario, streams
        self._filled, self._policy_watches_paths = filled, system.policy_model.watches_paths
        self._clock = AttemptClock(system.scenario.attempt_rate)
        self._pair_measures = [measure for measure in system.measures if measure.counts_pairs]
        self.live: dict[int, Request] = {}
        """The requests in service, by serial number."""
        self.flows: list[Flow] = []
        self.ended_flows: list[Flow] = []
        """Ended flows, like ``ended`` requests, wait here until the recorder collects them."""
        self.ended: list[Request] = []
        self.backlog = 0
        """Pairs that the ended flows hold for the recorder."""
        self._idle_ticks = self._idle_since = 0

    def ticks_with_demand(self, now: int) -> int:
        """The ticks until ``now`` in which some request was present."""
        return (now if self.live else self._idle_since) - self._idle_ticks

    def admit(self, request: Request) -> None:
        demand, keep = request.demand, self._scenario.record.pairs
        request.tally = Tally(
            demand.min_fidelity or 0.0, keep, self._pair_measures, up_until=request.arrival
        )
        if demand.is_request:
            seed: Any = _Seed(self._streams.number("path", *request.stream))
            request.random = np.random.Generator(np.random.PCG64(seed))
        else:
            request.random = self._streams.generator("path", *request.stream)
        request.left = demand.pairs
        if not self.live:
            self._idle_ticks += int(self._env.now) - self._idle_since
        self.live[request.serial] = request

    def carry(
        self,
        request: Request,
        route: tuple[str, ...],
        parts: tuple[LinkProcess, ...],
        turns: Turns,
    ) -> None:
        """Serve the request on this route from now on. ``parts`` are its links and routines."""
        if request.flow and request.flow.route != route:
            request.reroutes += 1
        self.pause(request)
        assert request.tally and request.random
        flow = Flow(
            tuple(hops_of([part.link for part in parts])),
            self._scenario.swap,
            self._clock,
            request.tally,
            request.random,
            index=request.index,
            route=route,
            processes=hops_among(parts),
            start=int(self._env.now),
            turns=turns,
            served=show_to_links(request.demand, parts),
            parts=parts,
        )
        if request.left:
            filled = partial(self._filled, request)
            if self._scenario.engine == "attempt":
                flow.quota = Quota(self._env, request.left, filled)
            else:
                flow.quota = self._protocol.quota(
                    self._scenario, self._env, flow, request.left, filled, lambda: self.flush()
                )
        request.flow = flow
        self.flows.append(flow)
        if self._policy_watches_paths:
            for part in parts:
                part.reconsider()

    def pause(self, request: Request) -> None:
        """End the request's flow, if it has one."""
        if flow := request.flow:
            request.flow, flow.end = None, int(self._env.now)
            if flow.quota and request.left:
                request.left -= flow.quota.close()
                self.backlog += flow.quota.delivered
            if flow.served:
                hide_from_links(flow.served)
            self.flows.remove(flow)
            self.ended_flows.append(flow)

    def end(self, request: Request, outcome: int) -> None:
        self.pause(request)
        if self.live.pop(request.serial, None) and not self.live:
            self._idle_since = int(self._env.now)
        request.end, request.outcome = int(self._env.now), outcome
        self.ended.append(request)


def show_to_links(demand: Demand, links: tuple[LinkProcess, ...]) -> ServedPath:
    """Let the policy see, from each of these links, that it carries the demand."""
    path = ServedPath(demand, links)
    for link in links:
        link.paths.append(path)
    return path


def hide_from_links(path: ServedPath) -> None:
    for link in path.links:
        link.paths.remove(path)
