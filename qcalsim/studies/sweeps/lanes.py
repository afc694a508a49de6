"""The first few cycles of a sweep's point, recorded for its report to show as lanes."""

from __future__ import annotations

from typing import Any, NotRequired

import numpy as np
from typing_extensions import TypedDict

from qcalsim.analysis.result import Result
from qcalsim.analysis.time_lost import duty_cycles
from qcalsim.basics.plain_data import Index, PositiveReal, Real
from qcalsim.planning.plan import PathPlan
from qcalsim.simulation.simulation import Simulation
from qcalsim.simulation.timeline import Timeline

FILE = "lanes.json"
MOST_POINTS, MOST_PATHS, MOST_LINKS = 500, 4, 12
_CYCLES = 4  # of the slowest link, unless the quickest would then have more than the next
_MOST_CYCLES = 40
_MOST_SPANS, _MOST_PAIRS = 300, 240
_MOST_TRIES = 8
_NEAR = 0.02  # a lane's share of time up, against the mean over all replications


class LinkLane(TypedDict):
    name: str
    down: list[list[Any]]
    """The start, the end and the state of each span in which it was not active."""


class PathLanes(TypedDict):
    """One path in one replication, from time 0 to ``end``. Times are seconds."""

    path: Index
    replication: NotRequired[Index]
    end: PositiveReal
    links: list[LinkLane]
    up: list[list[Real]]
    """The start and end of each span in which the path was up."""
    pairs: list[list[Real]]
    """The time and fidelity of some of its pairs, evenly spread."""
    delivered: NotRequired[Index]
    """How many pairs there were in all."""


def lanes_of(result: Result) -> list[PathLanes]:
    """The lanes of a replication that is near the average, since random phases can put any one far
    from it. Empty for a network with more paths or longer ones than a page can show."""
    plan, scenario = result.plan, result.scenario
    served = {i: path for i, path in enumerate(plan.path_plans) if path.served}
    if not 0 < len(served) <= MOST_PATHS or any(
        len(p.cycles) > MOST_LINKS for p in served.values()
    ):
        return []
    periods = [cycle.period for path in served.values() for cycle in path.cycles if cycle.repeats]
    end = _whole_cycles(periods, scenario.duration)
    places = {id(cycle): i for i, cycle in enumerate(plan.cycles)}
    tried = []
    for replication in _nearest_first(result)[:_MOST_TRIES]:
        timeline = Simulation(plan, replication, lattice=result.lattice)._timeline_until(end)
        lanes = [_lanes(timeline, i, path, places) for i, path in served.items()]
        for each in lanes:
            each["replication"] = replication
        tried.append((max(_distance(each, result) for each in lanes), lanes))
        if tried[-1][0] <= _NEAR:
            break
    return min(tried, key=lambda each: each[0])[1]


def _whole_cycles(periods: list[float], duration: float) -> float:
    """How long to record. Part of a cycle would show a link as up for more or less than it is."""
    if not periods:
        return duration
    most = min(duration, _MOST_CYCLES * min(periods))
    return min(_CYCLES, most // max(periods)) * max(periods) or most


def _nearest_first(result: Result) -> list[int]:
    """The replications, by how far their paths' availabilities are from the means."""
    table = result.replications.pivot(index="replication", columns="path", values="availability")
    distances = (table - table.mean()).abs().max(axis=1).round(9)
    return list(map(int, distances.sort_values(kind="stable").index))


def _distance(lanes: PathLanes, result: Result) -> float:
    """The most by which a lane's share of time up differs from what the whole run measured."""
    if result.plan.system.has_requests:  # it measured only the time that was requested
        return 0.0

    def share(spans: list[list[Any]]) -> float:
        return float(sum(end - start for start, end, *_ in spans) / lanes["end"])

    drawn = [share(lanes["up"]), *(1 - share(link["down"]) for link in lanes["links"])]
    path = lanes["path"]
    measured = [result.path_rows[path]["availability"] or 0.0, *duty_cycles(result.samples, path)]
    return float(max(abs(x - y) for x, y in zip(drawn, measured, strict=False)))


def _lanes(timeline: Timeline, number: int, path: PathPlan, places: dict[int, int]) -> PathLanes:
    states, up, pairs = timeline.links, timeline.paths, timeline.deliveries
    states = states.assign(state=states["state"].where(~states["probing"].astype(bool), "probing"))
    down = states[states["state"] != "active"]
    own = [down[down["link"] == places[id(cycle)]] for cycle in path.cycles]
    end = min([timeline.end, *(x["start"].iloc[_MOST_SPANS] for x in own if len(x) > _MOST_SPANS)])

    def spans(table: Any, *more: str) -> list[list[Any]]:
        rows = table[table["start"] < end][["start", "end", *more]].itertuples(index=False)
        return [[_short(start), _short(min(stop, end)), *rest] for start, stop, *rest in rows]

    pairs = pairs[(pairs["path"] == number) & (pairs["time"] <= end)]
    kept = pairs.iloc[
        np.unique(np.linspace(0, len(pairs) - 1, min(len(pairs), _MOST_PAIRS), dtype=int))
    ]
    return {
        "path": number,
        "end": _short(end),
        "links": [
            {"name": cycle.link.name, "down": spans(table, "state")}
            for cycle, table in zip(path.cycles, own, strict=True)
        ],
        "up": spans(up[up["path"] == number]),
        "pairs": [
            [_short(t), round(f, 4)] for t, f in zip(kept["time"], kept["fidelity"], strict=True)
        ],
        "delivered": int(pairs["pairs"].sum()),
    }


def _short(seconds: float) -> float:
    return float(f"{seconds:.7g}")
