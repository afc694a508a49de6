"""Random instances of the grid study of Kumar et al. (arXiv:2606.18167)."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

from qcalsim.files.networks import grid
from qcalsim.model.link import ordered
from qcalsim.model.streams import Streams

FLOORS = (0.80, 0.98)  # an assumption: the paper states no link floors


def grid_instance(
    size: int, thresholds: tuple[float, float] = (0.90, 0.94), seed: int = 1
) -> dict[str, Any]:
    """A scenario: ``size`` sources left of a ``size`` × ``size`` grid, paired at random with as
    many destinations on its right. Only links that a route uses are listed."""
    import networkx as nx

    random = Streams(seed).generator("grid", size)
    links = list(grid(size, terminals=True).links)
    floors = dict(zip(links, random.uniform(*FLOORS, len(links)).tolist(), strict=True))
    graph = nx.Graph(links)
    demands: list[dict[str, Any]] = [
        {
            "source": f"s{source}",
            "destination": f"d{destination}",
            "route": nx.shortest_path(graph, f"s{source}", f"d{destination}"),
            "min_fidelity": float(random.uniform(*thresholds)),
        }
        for source, destination in enumerate(random.permutation(size))
    ]
    used = {ordered(*hop) for demand in demands for hop in pairwise(demand["route"])}
    return {
        "seed": seed,
        "duration": 100,
        "replications": 20,
        "attempt_rate": 1000,
        "link": {"fidelity": 0.999, "calibration_time": 0.13, "drift": {"rate": 0.001}},
        "links": [{"ends": ends, "min_fidelity": floors[ends]} for ends in links if ends in used],
        "demands": demands,
    }
