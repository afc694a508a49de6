"""Random instances of the grid study of Kumar et al. (arXiv:2606.18167)."""

from __future__ import annotations

from functools import cache, lru_cache
from itertools import pairwise
from sys import intern
from typing import Any

import numpy as np

from qcalsim.basics.streams import Streams
from qcalsim.errors import InputError, shown, suggest
from qcalsim.loading.networks import Topology, grid
from qcalsim.physics.link import ordered

FLOORS = (0.80, 0.98)  # an assumption: the paper states no link floors
LARGEST = 200  # a side; the whole grid is built, though only routes are listed

LAYOUTS = {
    "sides": "n sources left of the grid, paired at random with n destinations on its right",
    "uniform": "n pairs of nodes drawn uniformly over the grid",
}
TIE_BREAKS = {
    "breadth-first": "as networkx.shortest_path breaks them",
    "dijkstra": "as networkx.dijkstra_path breaks them",
    "bidirectional": "as networkx.bidirectional_dijkstra breaks them",
    "random": "any shortest route, each equally likely",
}

Place = tuple[int, int]
"""Row and column. Sources are in column −1, and destinations in the one past the grid."""


def grid_instance(
    size: int,
    thresholds: tuple[float, float] = (0.90, 0.94),
    seed: int = 1,
    *,
    draw: int = 0,
    layout: str = "sides",
    tie_break: str = "breadth-first",
    floors: tuple[float, float] | None = FLOORS,
) -> dict[str, Any]:
    """A scenario of the paper's study: ``size`` demands across a ``size`` × ``size`` grid.

    ``layout`` is ``"sides"`` or ``"uniform"``. ``tie_break`` is ``"breadth-first"``,
    ``"dijkstra"``, ``"bidirectional"`` or ``"random"``. Thresholds and link floors are uniform in
    their ranges. Only ``size``, ``seed``, ``draw`` and ``layout`` change the random numbers, so
    the rest can be compared pair by pair. Only what a route uses is listed.
    """
    check_choices(layout, tie_break)
    if size < smallest_size(layout):
        raise InputError(f"must be at least {smallest_size(layout)}, not {size}", ("size",))
    if size > LARGEST:
        raise InputError(f"must be at most {LARGEST}, not {size}", ("size",))
    for key, ends in (("thresholds", thresholds), ("floors", floors or FLOORS)):
        if np.shape(ends) != (2,) or not 0 <= ends[0] <= ends[1] <= 1:
            raise InputError(f"must be a range such as (0.9, 0.94), not {shown(ends)}", (key,))
    random, sides = Streams(seed).generator("grid", size, draw), layout == "sides"
    topology = _topology(size, sides)
    links = topology.links
    drawn = random.uniform(*(floors or FLOORS), len(links)).tolist()
    needs = random.uniform(*thresholds, size).tolist()
    if sides:
        rows = random.permutation(size).tolist()
        pairs = [((i, -1), (row, size)) for i, row in enumerate(rows)]
    else:
        chosen = [random.choice(size * size, 2, replace=False).tolist() for _ in range(size)]
        pairs = [(divmod(one, size), divmod(other, size)) for one, other in chosen]

    routes = [
        _random_route(size, *pair, random)
        if tie_break == "random"
        else _route(size, sides, *pair, tie_break)
        for pair in pairs
    ]
    used = {ordered(*hop) for route in routes for hop in pairwise(route)}
    visited = {name for route in routes for name in route}
    return {
        "seed": seed + draw,
        "duration": 100,
        "replications": 20,
        "attempt_rate": 1000,
        "link": {"fidelity": 0.999, "calibration_time": 0.13, "drift": {"rate": 0.001}},
        "nodes": [
            {"name": node.name, "position": node.position}
            for node in topology.nodes
            if node.name in visited
        ],
        "links": [
            {"ends": ends, "min_fidelity": floor} if floors else {"ends": ends}
            for ends, floor in zip(links, drawn, strict=True)
            if ends in used
        ],
        "demands": [
            {"source": route[0], "destination": route[-1], "route": [*route], "min_fidelity": need}
            for route, need in zip(routes, needs, strict=True)
        ],
    }


def smallest_size(layout: str) -> int:
    """A grid of one node holds no pair of nodes."""
    return 1 if layout == "sides" else 2


def check_choices(layout: str, tie_break: str) -> None:
    for key, value, known in (("layout", layout, LAYOUTS), ("tie_break", tie_break, TIE_BREAKS)):
        if value not in known:
            cause = f"must be one of {', '.join(known)}, not {shown(value)}"
            raise InputError(cause + suggest(str(value), known), (key,))


@cache
def _topology(size: int, terminals: bool) -> Topology:
    return grid(size, terminals=terminals)


@cache
def _graph(size: int, terminals: bool) -> Any:
    import networkx as nx

    graph = nx.grid_2d_graph(size, size)
    for row in range(size) if terminals else ():
        graph.add_edges_from([((row, -1), (row, 0)), ((row, size - 1), (row, size))])
    return graph


@lru_cache(maxsize=1 << 14)
def _route(size: int, terminals: bool, start: Place, end: Place, tie_break: str) -> tuple[str, ...]:
    import networkx as nx

    graph = _graph(size, terminals)
    if tie_break == "bidirectional":
        return _named(size, nx.bidirectional_dijkstra(graph, start, end)[1])
    search = nx.dijkstra_path if tie_break == "dijkstra" else nx.shortest_path
    return _named(size, search(graph, start, end))


def _random_route(
    size: int, start: Place, end: Place, random: np.random.Generator
) -> tuple[str, ...]:
    """Within the grid, a shortest route is any order of the steps across and the steps down."""
    down, across = end[0] - start[0], end[1] - start[1]
    steps = np.array([(0, np.sign(across))] * abs(across) + [(np.sign(down), 0)] * abs(down))
    if start[1] < 0:  # a terminal has one link
        steps = np.vstack([(0, 1), random.permutation(steps[2:]), (0, 1)])
    else:
        steps = random.permutation(steps)
    return _named(size, np.vstack([start, steps]).cumsum(axis=0).tolist())


def _named(size: int, places: list[Place]) -> tuple[str, ...]:
    return tuple(
        f"s{row}" if column < 0 else f"d{row}" if column == size else intern(f"{row}_{column}")
        for row, column in places
    )
