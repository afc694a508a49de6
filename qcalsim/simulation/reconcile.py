"""The checks that every replication makes on itself. A failure is a fault in qcalsim."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qcalsim.basics.arrays import Ints
from qcalsim.basics.ticks import TICKS_PER_SECOND
from qcalsim.errors import SimulatorError
from qcalsim.scenario.demand import Demand
from qcalsim.simulation.account import TimeAccount
from qcalsim.simulation.history import ACTIVE, ACTIVITIES, CALIBRATING, PROBING
from qcalsim.simulation.hops import LinksInBatch, links_with_routines
from qcalsim.simulation.link import LinkProcess
from qcalsim.simulation.statistics import PathStatistics

_WIDTH = len(ACTIVITIES)  # the columns of LinkTotals


class LinkTotals:
    """The links' recorded ticks, with a row for each link and a column for each activity."""

    def __init__(self, links: Sequence[LinkProcess]) -> None:
        self._links = links
        self.ticks = np.zeros((len(links), _WIDTH), np.int64)
        self._begun = np.zeros((len(links), _WIDTH), np.int64)
        self._with_routines = {
            hop: np.zeros(_WIDTH, np.int64) for hop in links_with_routines(links)
        }

    def of_whole_links(self, end: int) -> Ints:
        """``ticks``, but that a link is also down whenever a routine stops it."""
        ticks = self.ticks.copy()
        for hop, down in self._with_routines.items():
            ticks[hop.parts[0].number] = down
            ticks[hop.parts[0].number, ACTIVE] = end - down.sum()
        return ticks

    def add(self, done: LinksInBatch) -> None:
        batch = list(done.segments.values())
        for hop, down in self._with_routines.items():
            start, end, activity, _ = done.downtime(hop)
            np.add.at(down, activity, end - start)
        owner = np.arange(len(batch)).repeat([len(link.state) for link in batch])
        cell = owner * _WIDTH + np.concatenate([link.state for link in batch])
        lengths = np.concatenate([link.end for link in batch])
        lengths -= np.concatenate([link.start for link in batch])
        if lengths.min() < 0:
            name = self._links[owner[lengths.argmin()]].link.name
            raise SimulatorError(f"the history of link {name} goes back in time")
        np.add.at(self.ticks.reshape(-1), cell, lengths)
        begins = (cell[1:] != cell[:-1]) & (owner[1:] == owner[:-1])
        self._begun += np.bincount(cell[1:][begins], minlength=self.ticks.size).reshape(-1, _WIDTH)

    def reconcile(self, end: int) -> None:
        """Compare the totals with each link's own stopwatch and counters."""
        rows = zip(self._links, self.ticks.tolist(), self._begun.tolist(), strict=True)
        for link, recorded, begun in rows:
            if recorded != (own := link.stopwatch.read(end)):
                i = next(i for i in range(_WIDTH) if recorded[i] != own[i])
                raise SimulatorError(
                    f"link {link.link.name} was {ACTIVITIES[i]} for {_seconds(own[i])} by its own "
                    f"clock, and for {_seconds(recorded[i])} in its history"
                )
            if begun[PROBING] != link.probes:
                raise _miscounted(link, "probes", link.probes, begun[PROBING])
            # A calibration that is under way at time 0 is not counted, but may queue and begin
            # again. A log can report one that an outage hides.
            if not link.follows_log and begun[CALIBRATING] - link.calibrations not in (0, 1):
                raise _miscounted(link, "calibrations", link.calibrations, begun[CALIBRATING])


def reconcile_paths(
    account: TimeAccount,
    demands: Sequence[Demand],
    paths: Sequence[PathStatistics],
    links: Sequence[LinkProcess],
    end: int,
) -> None:
    """Compare each path's account with its counts, and with its links' own stopwatches."""
    for i, (demand, counted) in enumerate(zip(demands, paths, strict=True)):
        routes, name = account.paths.get(i, {}), f"path {demand.source} → {demand.destination}"
        down = sum(own.path_down for own in routes.values())
        split = sum(own.lost.sum() for own in routes.values())
        if counted.up_ticks + down != counted.requested_ticks or not _is_close(split, down):
            raise SimulatorError(
                f"{name} was up for {_seconds(counted.up_ticks)} of "
                f"{_seconds(counted.requested_ticks)}, but its links account for "
                f"{_seconds(split)} of lost time"
            )
        if not _is_close(sum(own.spoilt.sum() for own in routes.values()), counted.below_threshold):
            raise SimulatorError(f"{name} has pairs below threshold that its account lacks")
        if demand.is_request or len(routes) != 1:
            continue  # a link's stopwatch covers the whole run, and this path had only a part
        ((route, own),) = routes.items()
        for number, charged in zip(route, own.link_down.tolist(), strict=False):
            routines = [links[i] for i in route[len(own.link_down) :]]
            parts = [links[number], *(x for x in routines if links[number].ends in x.link.stops)]
            each = [end - part.stopwatch.read(end)[ACTIVE] for part in parts]
            timed = min(max(charged, max(each)), sum(each))  # its routines may be down together
            if own.ticks == end and not _is_close(charged, timed):
                raise SimulatorError(
                    f"link {links[number].link.name} was down for {_seconds(timed)} by its own "
                    f"clock, and for {_seconds(charged)} in the account of {name}"
                )


def _miscounted(link: LinkProcess, what: str, counted: int, seen: int) -> SimulatorError:
    return SimulatorError(
        f"link {link.link.name} counted {counted:,} {what}, and its history holds {seen:,}"
    )


def _is_close(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=1e-9)


def _seconds(ticks: float) -> str:
    return f"{ticks / TICKS_PER_SECOND:.12g} s"
