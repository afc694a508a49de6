"""The recorder: it collects what the links did, batch by batch, and changes none of it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qcalsim.simulation.clock import AttemptClock
from qcalsim.simulation.flow import Batch, Engine, Flow
from qcalsim.simulation.history import STATES
from qcalsim.simulation.ledger import Ledger
from qcalsim.simulation.link import LinkProcess
from qcalsim.simulation.service import Service
from qcalsim.simulation.timeline import Timeline


class Recorder:
    def __init__(
        self,
        links: Sequence[LinkProcess],
        service: Service,
        engine: Engine,
        ledger: Ledger,
        timeline: Timeline | None,
        sharing: AttemptClock | None,
    ) -> None:
        """``sharing`` is the attempt clock, if paths take turns and the cost is to be counted."""
        self._links, self._service, self._engine = links, service, engine
        self._ledger, self._timeline, self._sharing = ledger, timeline, sharing
        self._since = 0
        self.state_ticks = np.zeros((len(links), len(STATES)))
        self.any_path_up = 0
        self.work = 0
        """A count of what it has handled, in link events."""

    def collect(self, until: int) -> None:
        """Account for everything before tick ``until``."""
        service, flows = self._service, [*self._service.ended_flows, *self._service.flows]
        if until > self._since:
            self._deliver(flows, until)
        for request in service.ended:
            self._ledger.close(request, until)
            request.tally = request.random = request.path = None
        self.work += 10 * len(service.ended_flows)
        service.ended_flows.clear()
        service.ended.clear()
        service.backlog = 0
        self._since = until

    def _deliver(self, flows: Sequence[Flow], until: int) -> None:
        segments = {link: link.trace.cut(until) for link in self._links}
        for row, part in zip(self.state_ticks, segments.values(), strict=True):
            row += np.bincount(part.state, part.end - part.start, len(STATES))
            self.work += len(part.state) - 1
        timeline = None if self._timeline is None or self._timeline.full else self._timeline
        if timeline:
            timeline.add_links(list(segments.values()), until)

        starts, ends = [], []
        for flow in flows:
            start, end = max(flow.start, self._since), until if flow.end is None else flow.end
            if start >= end:
                continue
            batch = Batch.of(start, end, [segments[link].windows for link in flow.links])
            flow.tally.marks = [] if timeline else None
            flow.tally.add_uptime(batch.up_start, batch.up_end, end)
            self._engine.deliver(flow, batch)
            if self._sharing:
                _count_turns(flow, batch, self._sharing)
            if timeline:
                timeline.add_flow(flow, batch, (end - start) / (until - self._since))
            flow.tally.marks = None
            starts.append(batch.up_start)
            ends.append(batch.up_end)
        if starts:
            opens, closes = np.sort(np.concatenate(starts)), np.sort(np.concatenate(ends))
            opens[1:] = np.maximum(opens[1:], closes[:-1])
            self.any_path_up += int((closes - opens).sum())


def _count_turns(flow: Flow, batch: Batch, clock: AttemptClock) -> None:
    first, last = clock.all_before(batch.up_start), clock.all_before(batch.up_end)
    own = int((flow.turns.all_before(last) - flow.turns.all_before(first)).sum())
    flow.tally.expected += own * flow.chance
    flow.tally.forgone += (int((last - first).sum()) - own) * flow.chance
