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
    """One request for pairs, or a demand that stays for the whole run. Times are in ticks."""

    index: int
    """The index of the request's demand in the scenario."""
    number: int
    """The request's index among the requests of that demand."""
    demand: Demand
    stream: tuple[object, ...]
    """The name of the request's random stream."""
    arrival: int
    departure: int | None
    serial: int = 0
    """A unique number, which equals ``index`` unless the request arrives at random."""
    left: int | None = None
    """How many pairs the request still wants."""
    path: Path | None = None
    flow: Flow | None = None
    tally: Tally | None = None
    random: np.random.Generator | None = None
    reroutes: int = 0
    end: int | None = None
    outcome: int = UNFINISHED


def stream_names(demands: Sequence[Demand]) -> list[tuple[object, ...]]:
    """Name each demand's random stream by its ends and its rank among demands with those ends. A
    listed request's name has its start too, so that cutting another keeps its draws."""
    seen: Counter[tuple[object, ...]] = Counter()
    names = []
    for demand in demands:
        listed = ("at", to_ticks(demand.start)) if demand.start and not demand.arrival_rate else ()
        seen[kind := (demand.source, demand.destination, *listed)] += 1
        names.append((*kind, seen[kind]))
    return names


def arrivals(scenario: Scenario, streams: Streams) -> list[Request]:
    """Every request that arrives within the run, latest first."""
    requests, end = [], to_ticks(scenario.duration)
    serial, names = len(scenario.demands), stream_names(scenario.demands)
    for index, (demand, name) in enumerate(zip(scenario.demands, names, strict=True)):
        start = to_ticks(demand.start or 0.0)
        stop = None if demand.stop is None else to_ticks(demand.stop)
        if demand.arrival_rate:
            random = streams.generator("arrivals", *name)
            times = _poisson(demand, random, start, min(stop or end, end))
            for number, (arrival, departure) in enumerate(times):
                stream = (*name, number)
                requests.append(Request(index, number, demand, stream, arrival, departure, serial))
                serial += 1
        elif start < end:
            requests.append(Request(index, 0, demand, name, start, stop, index))
    return sorted(requests, key=lambda request: (request.arrival, request.serial), reverse=True)


def _poisson(
    demand: Demand, random: np.random.Generator, time: int, end: int
) -> Iterator[tuple[int, int | None]]:
    """Yield the arrival and departure ticks of a Poisson process. A holding time is drawn even when
    the demand has none, so that setting one does not move the arrivals."""
    rate, holding = demand.arrival_rate or 1.0, demand.holding_time
    while True:
        for gap, stay in random.standard_exponential((16, 2)).tolist():
            time += to_ticks(min(gap / rate, LONGEST_TIME))
            if time >= end:
                return
            yield time, time + max(to_ticks(stay * holding), 1) if holding else None
