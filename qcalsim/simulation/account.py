"""Where each path's time and pairs were lost: to which link, and for what reason."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.basics.ticks import TICKS_PER_SECOND
from qcalsim.physics.werner import ROUNDING
from qcalsim.simulation.flow import Batch, Flow
from qcalsim.simulation.history import ACTIVITIES, Segments
from qcalsim.simulation.hops import Hop, LinksInBatch

_WORST_WERNER = 1e-6  # a floor, so that the logarithm of a Werner parameter stays finite


@dataclass
class RouteAccount:
    """One path's time on one route, in ticks. Its parts are its links, and then their routines."""

    ticks: int
    """How long the path was served on this route."""
    path_down: int
    """How long at least one link of the route was down."""
    link_down: Floats
    """How long each link was down, for itself or for a routine."""
    lost: Floats
    """``path_down`` by part, with a column for each of ``ACTIVITIES``. A moment when several links
    are down is split equally among them, and each link's share goes to the first in its line."""
    spoilt: Floats
    """The pairs below threshold, split among the parts by how far each had drifted. An extra last
    entry holds the pairs made when no link had drifted."""

    @classmethod
    def empty(cls, links: int, parts: int) -> RouteAccount:
        return cls(0, 0, np.zeros(links), np.zeros((parts, len(ACTIVITIES))), np.zeros(parts + 1))

    def add(self, other: RouteAccount) -> None:
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)

    @property
    def product_of_duty_cycles(self) -> float:
        return math.prod(1 - down / self.ticks for down in self.link_down.tolist())


class TimeAccount:
    """The accounts of every path, in one replication or in many together."""

    def __init__(self) -> None:
        self.paths: dict[int, dict[tuple[int, ...], RouteAccount]] = {}
        """The accounts, keyed by the demand's index and then by its links' indices in the plan."""

    def add_batch(self, flow: Flow, batch: Batch, done: LinksInBatch) -> None:
        """Record what a flow's links did in a batch whose pairs have been delivered."""
        route = tuple(part.number for part in flow.parts)
        account = self._account(flow.index, route, len(flow.links))
        account.ticks += batch.end - batch.start
        _split_downtime(account, flow, batch, done)
        if flow.tally.bad_sample:
            _split_bad_pairs(account, flow, batch, [done.segments[part] for part in flow.parts])
            flow.tally.bad_sample.clear()

    def merge(self, other: TimeAccount) -> None:
        for path, routes in other.paths.items():
            for route, account in routes.items():
                self._account(path, route, len(account.link_down)).add(account)

    def product_of_duty_cycles(self, path: int) -> float:
        """The product of a path's links' duty cycles, averaged over its routes by time."""
        routes = self.paths.get(path, {}).values()
        ticks = sum(account.ticks for account in routes)
        return sum(x.ticks / ticks * x.product_of_duty_cycles for x in routes) if ticks else 0.0

    def to_lists(self) -> list[Any]:
        """Return the accounts as JSON types, which ``from_lists`` reads back."""
        rows = []
        for path, routes in self.paths.items():
            for route, account in routes.items():
                arrays = (a.tolist() for a in (account.link_down, account.lost, account.spoilt))
                rows.append([path, route, account.ticks, account.path_down, *arrays])
        return rows

    @classmethod
    def from_lists(cls, rows: Sequence[Any]) -> TimeAccount:
        found = cls()
        for path, route, ticks, path_down, *arrays in rows:
            account = RouteAccount(ticks, path_down, *map(np.array, arrays))
            found.paths.setdefault(path, {})[tuple(route)] = account
        return found

    def _account(self, path: int, route: tuple[int, ...], links: int) -> RouteAccount:
        routes = self.paths.setdefault(path, {})
        if route not in routes:
            routes[route] = RouteAccount.empty(links, len(route))
        return routes[route]


def _split_downtime(account: RouteAccount, flow: Flow, batch: Batch, done: LinksInBatch) -> None:
    """Split a path's downtime among its links, from the spells in which each is down. Other code
    finds its uptime from the spells in which they are active, so each checks the other."""
    starts, ends, cells, sizes = [], [], [], []
    for i, hop in enumerate(flow.processes):
        start, end, activity, blamed = done.downtime(hop)
        cell = activity + i * len(ACTIVITIES)
        if isinstance(hop, Hop):
            places = np.array([flow.parts.index(part) for part in hop.parts])
            cell = activity + places[blamed] * len(ACTIVITIES)
        if batch.start > done.start or batch.end < done.end:
            part = slice(end.searchsorted(batch.start, "right"), start.searchsorted(batch.end))
            start, end, cell = start[part], end[part], cell[part]
        starts.append(start)
        ends.append(end)
        cells.append(cell)
        sizes.append(len(start))
    if not (spells := sum(sizes)):
        return
    edges = np.minimum(np.maximum(np.concatenate(starts + ends), batch.start), batch.end)
    order = edges.argsort(kind="stable")
    in_order = edges[order]
    lengths = in_order[1:] - in_order[:-1]
    links_down = np.where(order < spells, 1, -1).cumsum()[:-1]
    lengths *= links_down > 0
    # What one link would have been charged by each edge, had it been down all along.
    charged = np.zeros(2 * spells)
    charged[order[1:]] = (lengths / np.maximum(links_down, 1)).cumsum()

    owner = np.arange(len(sizes)).repeat(sizes)
    cell, lost = np.concatenate(cells), account.lost
    lost += np.bincount(cell, charged[spells:] - charged[:spells], lost.size).reshape(lost.shape)
    account.link_down += np.bincount(owner, edges[spells:] - edges[:spells], len(sizes))
    account.path_down += int(lengths.sum())


def _split_bad_pairs(
    account: RouteAccount, flow: Flow, batch: Batch, links: Sequence[Segments]
) -> None:
    """Split the pairs below threshold among the links, in proportion to the fall in the logarithm
    of each link's Werner parameter. Those falls add up along a path."""
    times, weights = zip(*flow.tally.bad_sample, strict=True)
    pairs = np.repeat(weights, [len(each) for each in times])
    ticks = np.rint(np.concatenate(times) * TICKS_PER_SECOND).astype(np.int64)
    ticks = np.minimum(np.maximum(ticks, batch.start), batch.end - 1)
    werner = np.maximum([link.werner_at(ticks) for link in links], _WORST_WERNER)
    drifted = np.log([[part.link.actual_curve.fresh] for part in flow.parts] / werner)
    drifted[drifted < ROUNDING] = 0.0
    total = drifted.sum(axis=0)
    account.spoilt[:-1] += (drifted * (pairs / np.maximum(total, ROUNDING))).sum(axis=1)
    account.spoilt[-1] += pairs[total == 0].sum()
