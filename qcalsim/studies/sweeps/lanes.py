"""The first few cycles of a sweep's point, recorded for its report to show as lanes."""

from __future__ import annotations

from typing import Any, NotRequired

import numpy as np
from typing_extensions import TypedDict

from qcalsim.analysis.link_lanes import lane_order, lane_states, stopped_by_routines
from qcalsim.analysis.result import Result
from qcalsim.analysis.time_lost import duty_cycles
from qcalsim.basics.plain_data import Index, PositiveReal, Real
from qcalsim.planning.plan import Plan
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
    routine: NotRequired[bool]
    """Whether it is a routine's lane. A link's lane counts the routines that stop it."""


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
    tried = []
    for replication in _nearest_first(result)[:_MOST_TRIES]:
        timeline = Simulation(plan, replication, lattice=result.lattice)._timeline_until(end)
        lanes = [_lanes(timeline, plan, i) for i in served]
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

    links = [lane for lane in lanes["links"] if not lane.get("routine")]
    drawn = [share(lanes["up"]), *(1 - share(link["down"]) for link in links)]
    path = lanes["path"]
    measured = [result.path_rows[path]["availability"] or 0.0, *duty_cycles(result.samples, path)]
    return float(max(abs(x - y) for x, y in zip(drawn, measured, strict=False)))


def _lanes(timeline: Timeline, plan: Plan, number: int) -> PathLanes:
    states, up, pairs = lane_states(timeline.links), timeline.paths, timeline.deliveries
    states = stopped_by_routines(states, [x.link.ends for x in plan.cycles], len(plan.link_rows))
    down = states[states["state"] != "active"]
    numbers = {id(cycle): i for i, cycle in enumerate(plan.cycles)}
    places = {cycle.link: numbers[id(cycle)] for cycle in plan.path_plans[number].cycles}
    named = lane_order(list(places))
    own = [down[down["link"] == places[part]] for part, _ in named]
    end = min([timeline.end, *(x["start"].iloc[_MOST_SPANS] for x in own if len(x) > _MOST_SPANS)])

    def spans(table: Any, *more: str) -> list[list[Any]]:
        rows = table[table["start"] < end][["start", "end", *more]].itertuples(index=False)
        return [[_short(start), _short(min(stop, end)), *rest] for start, stop, *rest in rows]

    pairs = pairs[(pairs["path"] == number) & (pairs["time"] <= end)]
    kept = pairs.iloc[
        np.unique(np.linspace(0, len(pairs) - 1, min(len(pairs), _MOST_PAIRS), dtype=int))
    ]
    lanes: list[LinkLane] = []
    for (part, name), table in zip(named, own, strict=True):
        lanes.append({"name": name, "down": spans(table, "state")})
        if part.routine:
            lanes[-1]["routine"] = True
    return {
        "path": number,
        "end": _short(end),
        "links": lanes,
        "up": spans(up[up["path"] == number]),
        "pairs": [
            [_short(t), round(f, 4)] for t, f in zip(kept["time"], kept["fidelity"], strict=True)
        ],
        "delivered": int(pairs["pairs"].sum()),
    }


def _short(seconds: float) -> float:
    return float(f"{seconds:.7g}")
