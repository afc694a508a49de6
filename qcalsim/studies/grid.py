"""Random instances of the grid study of Kumar et al. (arXiv:2606.18167)."""

from __future__ import annotations

from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from qcalsim.errors import InputError, shown, suggest
from qcalsim.files.networks import grid
from qcalsim.model.link import Ends, ordered
from qcalsim.model.streams import Streams

FLOORS = (0.80, 0.98)  # an assumption: the paper states no link floors

LAYOUTS = {
    "sides": "n sources left of the grid, paired at random with n destinations on its right",
    "uniform": "n pairs of nodes drawn uniformly over the grid",
}
TIE_BREAKS = {
    "row-first": "along the source's row, then along a column",
    "split": "routes heading down change rows first, and routes heading up change rows last",
    "random": "any shortest route, each equally likely",
}

Place = tuple[int, int]


def grid_instance(
    size: int,
    thresholds: tuple[float, float] = (0.90, 0.94),
    seed: int = 1,
    *,
    draw: int = 0,
    layout: str = "sides",
    tie_break: str = "row-first",
    floors: tuple[float, float] | None = FLOORS,
) -> dict[str, Any]:
    """A scenario of the paper's study: ``size`` demands across a ``size`` × ``size`` grid.

    ``layout`` is ``"sides"`` or ``"uniform"``, and ``tie_break`` is ``"row-first"``, ``"split"``
    or ``"random"``. Thresholds and link floors are uniform in their ranges. Only ``size``,
    ``seed``, ``draw`` and ``layout`` change the random numbers, so the rest can be compared pair
    by pair. Only links that a route uses are listed.
    """
    check_choices(layout, tie_break)
    if size < smallest_size(layout):
        raise InputError(f"must be at least {smallest_size(layout)}, not {size}", ("size",))
    random, sides = Streams(seed).generator("grid", size, draw), layout == "sides"
    links = _links(size, sides)
    drawn = random.uniform(*(floors or FLOORS), len(links)).tolist()
    needs = random.uniform(*thresholds, size).tolist()
    if sides:
        rows = random.permutation(size).tolist()
        pairs = [((i, 0), (row, size - 1)) for i, row in enumerate(rows)]
    else:
        chosen = [random.choice(size * size, 2, replace=False).tolist() for _ in range(size)]
        pairs = [(divmod(one, size), divmod(other, size)) for one, other in chosen]

    routes = [_route(start, end, tie_break, random) for start, end in pairs]
    if sides:
        routes = [[f"s{a[0]}", *r, f"d{b[0]}"] for r, (a, b) in zip(routes, pairs, strict=True)]
    used = {ordered(*hop) for route in routes for hop in pairwise(route)}
    return {
        "seed": seed + draw,
        "duration": 100,
        "replications": 20,
        "attempt_rate": 1000,
        "link": {"fidelity": 0.999, "calibration_time": 0.13, "drift": {"rate": 0.001}},
        "links": [
            {"ends": ends, "min_fidelity": floor} if floors else {"ends": ends}
            for ends, floor in zip(links, drawn, strict=True)
            if ends in used
        ],
        "demands": [
            {"source": route[0], "destination": route[-1], "route": route, "min_fidelity": need}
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
def _links(size: int, terminals: bool) -> list[Ends]:
    return list(grid(size, terminals=terminals).links)


def _route(start: Place, end: Place, tie_break: str, random: np.random.Generator) -> list[str]:
    """A shortest route is any order of the steps across and the steps down."""
    (row, column), down, across = start, end[0] - start[0], end[1] - start[1]
    before = 0 if tie_break == "split" and down > 0 else abs(across)
    vertical = [False] * before + [True] * abs(down) + [False] * (abs(across) - before)
    if tie_break == "random":
        random.shuffle(vertical)
    route = [f"{row}_{column}"]
    for changes_row in vertical:
        if changes_row:
            row += 1 if down > 0 else -1
        else:
            column += 1 if across > 0 else -1
        route.append(f"{row}_{column}")
    return route
