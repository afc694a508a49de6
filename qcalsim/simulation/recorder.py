"""The recorder: it collects what the links did, batch by batch, and changes none of it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qcalsim.simulation.flow import Batch, Engine, Flow
from qcalsim.simulation.link import LinkProcess
from qcalsim.simulation.timeline import Timeline
from qcalsim.simulation.trace import STATES


class Recorder:
    def __init__(
        self,
        links: Sequence[LinkProcess],
        flows: Sequence[Flow],
        engine: Engine,
        timeline: Timeline | None,
    ) -> None:
        self._links, self._flows, self._engine, self._timeline = links, flows, engine, timeline
        self._since = 0
        self.state_ticks = np.zeros((len(links), len(STATES)))
        self.any_path_up = 0

    def collect(self, until: int) -> None:
        """Account for everything before tick ``until``."""
        segments = {link: link.trace.cut(until) for link in self._links}
        for row, part in zip(self.state_ticks, segments.values(), strict=True):
            row += np.bincount(part.state, part.end - part.start, len(STATES))
        timeline = None if self._timeline is None or self._timeline.full else self._timeline
        if timeline:
            timeline.add_links(list(segments.values()), until)

        starts, ends = [], []
        for flow in self._flows:
            batch = Batch.of(self._since, until, [segments[link].windows for link in flow.links])
            flow.tally.marks = [] if timeline else None
            flow.tally.add_uptime(batch.up_start, batch.up_end, until)
            self._engine.deliver(flow, batch)
            if timeline:
                timeline.add_flow(flow, batch)
            flow.tally.marks = None
            starts.append(batch.up_start)
            ends.append(batch.up_end)
        if starts:
            start, end = np.sort(np.concatenate(starts)), np.sort(np.concatenate(ends))
            start[1:] = np.maximum(start[1:], end[:-1])
            self.any_path_up += int((end - start).sum())
        self._since = until
