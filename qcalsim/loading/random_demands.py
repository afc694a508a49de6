"""Demands drawn from the seed."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Collection, Iterator, Sequence
from itertools import accumulate, islice

from qcalsim.basics.streams import Streams
from qcalsim.errors import InputError
from qcalsim.loading.names import Names
from qcalsim.notes import setting
from qcalsim.physics.link import Ends, ordered
from qcalsim.scenario.demand import Demand
from qcalsim.scenario.demand_sources import RandomDemands
from qcalsim.scenario.scenario import Scenario
from qcalsim.scenario.topology import components


def draw_demands(
    scenario: Scenario,
    spec: RandomDemands,
    names: Names,
    links: Collection[Ends],
    others: Sequence[Demand],
) -> list[Demand]:
    """Connected pairs, each as likely as any other. A larger count extends the same list."""
    key = ("random_demands", "count")
    if spec.count > scenario.limits.demands:
        raise InputError(
            f"is past the limit of {scenario.limits.demands:,}; "
            f"to raise it, use {setting('limits.demands', spec.count)}",
            key,
        )
    parts = components(names.nodes, links)
    if spec.nodes is not None:
        allowed = {names.require(name, ("random_demands", "nodes")) for name in spec.nodes}
        parts = [[name for name in part if name in allowed] for part in parts]
    taken = {ordered(demand.source, demand.destination) for demand in others}
    free = (pair for pair in _shuffled(parts, Streams(scenario.seed)) if pair not in taken)
    pairs = list(islice(free, spec.count))
    if len(pairs) < spec.count:
        raise InputError(
            f"must be at most {len(pairs):,}, the number of connected pairs of nodes that have no "
            f"demand yet, not {spec.count:,}",
            key,
        )
    return [Demand(source=a, destination=b, min_fidelity=spec.min_fidelity) for a, b in pairs]


def _shuffled(parts: list[list[str]], streams: Streams) -> Iterator[Ends]:
    """Fisher and Yates's shuffle of the pairs' numbers, without ever listing them all."""
    starts = [0, *accumulate(math.comb(len(part), 2) for part in parts)]
    moved: dict[int, int] = {}
    for i in range(starts[-1]):
        j = i + streams.number("demands", i) % (starts[-1] - i)
        number, moved[j] = moved.get(j, j), moved.get(i, i)
        part = bisect_right(starts, number) - 1
        number -= starts[part]
        later = (1 + math.isqrt(1 + 8 * number)) // 2
        yield parts[part][number - math.comb(later, 2)], parts[part][later]
