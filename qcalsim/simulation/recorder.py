"""The recorder: it collects what the links did, batch by batch, and changes none of it."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from qcalsim.simulation.account import TimeAccount
from qcalsim.simulation.flow import Batch, Engine, Flow
from qcalsim.simulation.history import Segments
from qcalsim.simulation.hops import LinksInBatch
from qcalsim.simulation.ledger import Ledger
from qcalsim.simulation.link import LinkProcess
from qcalsim.simulation.reconcile import LinkTotals
from qcalsim.simulation.requests import Request
from qcalsim.simulation.service import Service
from qcalsim.simulation.statistics import PathStatistics
from qcalsim.simulation.timeline import Timeline
from qcalsim.simulation.workload import STEPS_PER_EVENT


class _Look(NamedTuple):
    """Copies of the flows and requests, with their deliveries counted up to the tick ``until``."""

    until: int
    members: object
    """Tells which real flows and requests were copied."""
    flows: list[Flow]
    requests: list[Request]


class Recorder:
    def __init__(
        self,
        links: Sequence[LinkProcess],
        service: Service,
        engine: Engine,
        ledger: Ledger,
        timeline: Timeline | None,
        round_robin: bool,
    ) -> None:
        self._links, self._service, self._engine = links, service, engine
        self._ledger, self.timeline, self._round_robin = ledger, timeline, round_robin
        self._since = 0
        self._last_look: _Look | None = None
        self.link_totals, self.account = LinkTotals(links), TimeAccount()
        self.listeners: list[Callable[[Sequence[Segments]], None]] = []
        """Functions to call with what every link did in each batch."""
        self.any_path_up = 0
        """Ticks with at least one path up."""
        self.work = 0
        """How much the recorder has handled, counted in link events."""

    def collect(self, until: int) -> None:
        """Account for everything before tick ``until``."""
        service = self._service
        if until > self._since:
            self._collect_batch([*service.ended_flows, *service.flows], until)
        for request in service.ended:
            self._ledger.close(request, until)
            request.tally = request.random = request.path = None
        self.work += 10 * len(service.ended_flows)
        service.ended_flows.clear()
        service.ended.clear()
        service.backlog = 0
        self._since, self._last_look = until, None

    def statistics_so_far(self, now: int, carry_on: bool) -> list[PathStatistics]:
        """Each demand's statistics until ``now``. This works on copies, to change no draw.

        With ``carry_on``, the copies of the last look are taken further, if the same flows are
        still running. That is sound unless flows count pairs themselves between two visits.
        """
        service, look = self._service, self._last_look
        real = [*service.ended_flows, *service.flows], [*service.ended, *service.live.values()]
        members = [id(each) for part in real for each in part], len(service.ended_flows)
        if not (carry_on and look and look.members == members):
            shared = {id(each): each for link in self._links for each in (link, link.link)}
            look = _Look(self._since, members, *copy.deepcopy(real, shared))
        done = LinksInBatch({link: link.history.until(now, look.until) for link in self._links})
        for flow in look.flows:
            self._deliver(flow, done, look.until, now)
        self._last_look = look._replace(until=now)
        ledger = Ledger(len(self._ledger.paths))
        ledger.paths = list(self._ledger.paths)
        for request in look.requests:
            ledger.close(request, now)
        return ledger.paths

    def good_pairs(self) -> int:
        """The pairs at or above their threshold, of those counted up to the last visit."""
        requests = [*self._service.ended, *self._service.live.values()]
        counts: list[Any] = [*self._ledger.paths, *(x.tally for x in requests if x.tally)]
        return sum(each.pairs - each.below_threshold for each in counts)

    def _collect_batch(self, flows: Sequence[Flow], until: int) -> None:
        segments = {link: link.history.until(until) for link in self._links}
        done = LinksInBatch(segments)
        self.link_totals.add(done)
        for listener in self.listeners:
            listener(list(segments.values()))
        for link, own in segments.items():
            link.history.forget(own)
            self.work += len(own.state) - 1 + len(own.trail.ticks) // STEPS_PER_EVENT
        timeline = None if self.timeline is None or self.timeline.full else self.timeline
        if timeline:
            timeline.add_links(list(segments.values()), until)

        batches = []
        for flow in flows:
            flow.tally.marks = [] if timeline else None
            if batch := self._deliver(flow, done, self._since, until):
                batches.append(batch)
                self.account.add_batch(flow, batch, done)
                if timeline:
                    share = (batch.end - batch.start) / (until - self._since)
                    timeline.add_flow(flow, batch, share)
            flow.tally.marks = None
        self.any_path_up += _time_with_any_up(batches)

    def _deliver(self, flow: Flow, done: LinksInBatch, since: int, until: int) -> Batch | None:
        start, end = max(flow.start, since), until if flow.end is None else flow.end
        if start >= end:
            return None
        batch = Batch.of(start, end, [done.windows(hop) for hop in flow.processes])
        flow.tally.add_uptime(*batch.uptime, end)
        self._engine.deliver(flow, batch)
        if self._round_robin:
            _count_turns(flow, batch)
        return batch


def _time_with_any_up(batches: Sequence[Batch]) -> int:
    if not batches:
        return 0
    opens = np.sort(np.concatenate([batch.uptime[0] for batch in batches]))
    closes = np.sort(np.concatenate([batch.uptime[1] for batch in batches]))
    opens[1:] = np.maximum(opens[1:], closes[:-1])  # so that no tick counts twice
    return int((closes - opens).sum())


def _count_turns(flow: Flow, batch: Batch) -> None:
    first, last = flow.clock.all_before(batch.up_start), flow.clock.all_before(batch.up_end)
    own = int((flow.turns.all_before(last) - flow.turns.all_before(first)).sum())
    flow.tally.own_turns_pairs += own * flow.chance
    flow.tally.other_turns_pairs += (int((last - first).sum()) - own) * flow.chance
