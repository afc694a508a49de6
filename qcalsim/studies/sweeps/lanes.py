"""The first few cycles of a sweep's point, recorded for its report to show as lanes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from typing_extensions import TypedDict

from qcalsim.analysis.result import Result
from qcalsim.basics.plain_data import Index, PositiveReal, Real
from qcalsim.planning.plan import PathPlan
from qcalsim.scenario.scenario import Record
from qcalsim.simulation.simulation import Simulation
from qcalsim.simulation.timeline import Timeline

FILE = "lanes.json"
MOST_POINTS, MOST_PATHS, MOST_LINKS = 500, 4, 12
_CYCLES = 3.5  # of the slowest link, unless the quickest would then have more than the next
_MOST_CYCLES = 40
_MOST_SPANS, _MOST_PAIRS = 300, 240


class LinkLane(TypedDict):
    name: str
    down: list[list[Any]]
    """The start, the end and the state of each span in which it was not active."""


class PathLanes(TypedDict):
    """One path in the first replication, from time 0 to ``end``. Times are seconds."""

    path: Index
    end: PositiveReal
    links: list[LinkLane]
    up: list[list[Real]]
    """The start and end of each span in which the path was up."""
    pairs: list[list[Real]]
    """The time and fidelity of some of its pairs, evenly spread."""


def lanes_of(result: Result) -> list[PathLanes]:
    """Empty for a network with more paths or longer ones than a page can show."""
    plan, scenario = result.plan, result.scenario
    served = {i: path for i, path in enumerate(plan.path_plans) if path.served}
    if not 0 < len(served) <= MOST_PATHS or any(
        len(p.cycles) > MOST_LINKS for p in served.values()
    ):
        return []
    periods = [cycle.period for path in served.values() for cycle in path.cycles if cycle.repeats]
    end = min(_CYCLES * max(periods), _MOST_CYCLES * min(periods)) if periods else scenario.duration
    recording = scenario.model_copy(update={"record": Record(timeline=True)})
    recorded = replace(plan, system=replace(plan.system, scenario=recording))
    timeline = Simulation(recorded, lattice=result.lattice)._timeline_until(
        min(end, scenario.duration)
    )
    places = {id(cycle): i for i, cycle in enumerate(plan.cycles)}
    return [_lanes(timeline, i, path, places) for i, path in served.items()]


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
    }


def _short(seconds: float) -> float:
    return float(f"{seconds:.5g}")
