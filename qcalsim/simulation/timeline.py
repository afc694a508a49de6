"""The timeline: one replication's link states, path uptime and deliveries, of bounded size."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.basics.plain_data import frame
from qcalsim.basics.ticks import TICKS_PER_SECOND
from qcalsim.physics.werner import to_fidelity
from qcalsim.simulation.flow import Batch, Flow
from qcalsim.simulation.history import ACTIVE, PROBING, STATES, Segments

if TYPE_CHECKING:
    import pandas as pd

MOST_SEGMENTS = 50_000
_MORE_IF_RANDOM = 4  # under random drift, so that a day of probes every few seconds fits
MOST_DELIVERY_ROWS = 500_000
MOST_MARKS = 2_000  # for one path in one batch; more deliveries are merged into this many
FIDELITY_COLUMNS = tuple(f"fidelity_{i}" for i in range(9))

_STEPS_PER_SEGMENT = 8  # of random drift, so that the samples of fidelity show each step
_MOST_CUTS = 500  # for one link in one batch; past that, a segment has more steps
_STATE_OF_ACTIVITY = np.array([*STATES, "waiting"])
Columns = dict[str, Any]


@dataclass
class Timeline:
    """One replication's record, in seconds. It stops at ``end``, early if too long to keep."""

    end: float = 0.0
    _segments: int = 0
    _marks: int = 0
    _links: list[Columns] = field(default_factory=list, repr=False)
    _paths: list[Columns] = field(default_factory=list, repr=False)
    _deliveries: list[Columns] = field(default_factory=list, repr=False)

    @property
    def full(self) -> bool:
        return self._segments >= MOST_SEGMENTS or self._marks >= MOST_DELIVERY_ROWS

    @property
    def links(self) -> pd.DataFrame:
        """A row per state of a link, which is named by its row in the plan. While it is active,
        ``fidelity_0`` to ``fidelity_8`` sample its new pairs evenly from start to end.
        ``probing`` tells a probe from other waits."""
        return _joined(self._links, ("link", "state", "start", "end", *FIDELITY_COLUMNS, "probing"))

    @property
    def paths(self) -> pd.DataFrame:
        """A row per span in which a path had all its links active. The spans of a demand's
        random requests can overlap."""
        return _joined(self._paths, ("path", "start", "end", "route"))

    @property
    def deliveries(self) -> pd.DataFrame:
        """A row per delivered pair, standing also for the ``pairs − 1`` just before it."""
        return _joined(self._deliveries, ("path", "time", "fidelity", "pairs"))

    def add_links(self, links: Sequence[Segments], until: int) -> None:
        self.end = until / TICKS_PER_SECOND
        for number, link in enumerate(links):
            if link.stepped:
                steps = link.trail.ticks
                link = link.cut_at(steps[:: max(_STEPS_PER_SEGMENT, len(steps) // _MOST_CUTS)])
            real = link.end > link.start
            state = link.state[real]
            fidelity = np.full((len(FIDELITY_COLUMNS), len(state)), np.nan)
            fidelity[:, state == ACTIVE] = _sampled_fidelity(link)
            self._segments += len(state) // _MORE_IF_RANDOM if link.stepped else len(state)
            self._links.append(
                {
                    "link": np.full(len(state), number),
                    "state": _STATE_OF_ACTIVITY[state],
                    "start": link.start[real] / TICKS_PER_SECOND,
                    "end": link.end[real] / TICKS_PER_SECOND,
                    **dict(zip(FIDELITY_COLUMNS, fidelity, strict=True)),
                    "probing": state == PROBING,
                }
            )

    def add_flow(self, flow: Flow, batch: Batch, share: float = 1.0) -> None:
        """Add a flow's uptime and deliveries. ``share`` is how much of the batch it lasted."""
        most = max(round(MOST_MARKS * share), 20)
        start, end = batch.uptime
        routes = np.empty(len(start), object)
        routes.fill(flow.route)
        self._paths.append(
            {
                "path": np.full(len(routes), flow.index),
                "start": start / TICKS_PER_SECOND,
                "end": end / TICKS_PER_SECOND,
                "route": routes,
            }
        )
        for times, fidelity, count in flow.tally.marks or ():
            kept = np.unique(np.linspace(len(times) - 1, 0, min(len(times), most), dtype=int))
            self._marks += len(kept)
            self._deliveries.append(
                {
                    "path": np.full(len(kept), flow.index),
                    "time": times[kept],
                    "fidelity": fidelity[kept],
                    "pairs": np.diff(count.cumsum()[kept], prepend=0),
                }
            )


def _sampled_fidelity(link: Segments) -> Floats:
    """Sample a link's fidelity: a column per active segment, a row per ``FIDELITY_COLUMNS``."""
    windows, up = link.windows, (link.state == ACTIVE) & (link.end > link.start)
    start, end, origin = link.start[up], link.end[up], link.origin[up]
    ages = np.linspace(start - origin, end - origin, len(FIDELITY_COLUMNS))
    ticks = (origin + ages.astype(np.int64)).clip(start, end - 1)
    span = windows.start.searchsorted(ticks, "right") - 1
    return to_fidelity(windows.werner(span, ages / TICKS_PER_SECOND))


def _joined(parts: list[Columns], names: Sequence[str]) -> pd.DataFrame:
    columns = {name: np.concatenate([part[name] for part in parts] or [[]]) for name in names}
    order = [names[0], "time" if "time" in names else "start"]
    return frame(columns).sort_values(order, kind="stable", ignore_index=True)
