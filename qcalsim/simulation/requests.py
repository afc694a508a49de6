"""The requests of one replication: when they come, and what became of them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qcalsim.basics.streams import Streams
from qcalsim.basics.ticks import LONGEST_TIME, to_ticks
from qcalsim.planning.problem import Path
from qcalsim.scenario.demand import Demand
from qcalsim.scenario.scenario import Scenario
from qcalsim.simulation.flow import Flow
from qcalsim.simulation.tally import Tally

OUTCOMES = ("completed", "expired", "unfinished", "infeasible", "unreachable")
COMPLETED, EXPIRED, UNFINISHED = range(3)


@dataclass(eq=False, slots=True)
class Request:
    """Times are in ticks. A demand that stays for the whole run is one too."""

    index: int
    """Its demand's place in the list."""
    number: int
    """Its place among that demand's requests."""
    demand: Demand
    stream: tuple[object, ...]
    """The name of its random stream."""
    arrival: int
    departure: int | None
    serial: int = 0
    """Unique, and the same as ``index`` unless it arrives at random."""
    left: int | None = None
    """The pairs that it still wants."""
    path: Path | None = None
    flow: Flow | None = None
    tally: Tally | None = None
    random: np.random.Generator | None = None
    reroutes: int = 0
    end: int | None = None
    outcome: int = UNFINISHED


def stream_names(demands: Sequence[Demand]) -> list[tuple[object, ...]]:
    """A demand's draws go by its ends and its place among those with the same ends. A listed
    request goes by its start too, so that it keeps them when another is cut from its trace."""
    seen: Counter[tuple[object, ...]] = Counter()
    names = []
    for demand in demands:
        listed = ("at", to_ticks(demand.start)) if demand.start and not demand.arrival_rate else ()
        seen[kind := (demand.source, demand.destination, *listed)] += 1
        names.append((*kind, seen[kind]))
    return names


def arrivals(scenario: Scenario, streams: Streams) -> list[Request]:
    """Every request that arrives within the run, the last first."""
    requests, end = [], to_ticks(scenario.duration)
    serial, names = len(scenario.demands), stream_names(scenario.demands)
    for index, (demand, name) in enumerate(zip(scenario.demands, names, strict=True)):
        start = to_ticks(demand.start or 0.0)
        stop = None if demand.stop is None else to_ticks(demand.stop)
        if demand.arrival_rate:
            random = streams.generator("arrivals", *name)
            times = _poisson(demand, random, start, min(stop or end, end))
            for number, (comes, goes) in enumerate(times):
                stream = (*name, number)
                requests.append(Request(index, number, demand, stream, comes, goes, serial))
                serial += 1
        elif start < end:
            requests.append(Request(index, 0, demand, name, start, stop, index))
    return sorted(requests, key=lambda request: (request.arrival, request.serial), reverse=True)


def _poisson(
    demand: Demand, random: np.random.Generator, time: int, end: int
) -> Iterator[tuple[int, int | None]]:
    """Each request draws its stay even if it has no use for it, so that arrivals stay put."""
    rate, holding = demand.arrival_rate or 1.0, demand.holding_time
    while True:
        for gap, stay in random.standard_exponential((16, 2)).tolist():
            time += to_ticks(min(gap / rate, LONGEST_TIME))
            if time >= end:
                return
            yield time, time + max(to_ticks(stay * holding), 1) if holding else None
