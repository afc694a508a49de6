"""A scenario's demands, with their nodes found and their routes checked."""

from __future__ import annotations

from collections.abc import Collection
from itertools import pairwise

from qcalsim.basics.ticks import to_ticks
from qcalsim.errors import InputError, Key
from qcalsim.loading.demand_table import read_demands
from qcalsim.loading.names import Names
from qcalsim.loading.random_demands import draw_demands
from qcalsim.physics.link import Ends, ordered
from qcalsim.scenario.demand import Demand
from qcalsim.scenario.scenario import Scenario


def resolve_demands(
    scenario: Scenario, names: Names, links: Collection[Ends], warnings: list[str]
) -> tuple[Demand, ...]:
    """Those listed, then those of the file, then those drawn at random."""
    demands = [
        resolve_demand(demand, names, links, ("demands", i))
        for i, demand in enumerate(scenario.demands)
    ]
    if scenario.demand_file:
        path, most = scenario._origin.folder / scenario.demand_file.path, scenario.limits.demands
        for line, demand in read_demands(path, scenario.demand_file, most, warnings):
            try:
                demands.append(resolve_demand(demand, names, links, ()))
            except InputError as error:
                raise InputError(error.cause, error.key, str(path), line) from None
    if scenario.random_demands:
        demands += draw_demands(scenario, scenario.random_demands, names, links, demands)
    if not demands and not scenario.requests:
        raise InputError(
            "there is none; add [[demands]] with source and destination, [demand_file] or "
            "[random_demands]",
            ("demands",),
        )
    return tuple(demands)


def resolve_demand(demand: Demand, names: Names, links: Collection[Ends], key: Key) -> Demand:
    source = names.require(demand.source, (*key, "source"))
    destination = names.require(demand.destination, (*key, "destination"))
    if source == destination:
        raise InputError(f"is the same node as the source, {source!r}", (*key, "destination"))
    check_request(demand, key)
    route, key = demand.route, (*key, "route")
    if route is not None:
        route = tuple(names.require(node, key) for node in route)
        if route[:1] != (source,) or route[-1:] != (destination,):
            raise InputError(f"must start at {source!r} and end at {destination!r}", key)
        if len(set(route)) < len(route):
            raise InputError(f"visits {max(route, key=route.count)!r} twice", key)
        for one, other in pairwise(route):
            if ordered(one, other) not in links:
                raise InputError(f"no link joins {one!r} and {other!r}", key)
    return demand.model_copy(update={"source": source, "destination": destination, "route": route})


def check_request(demand: Demand, key: Key) -> None:
    if demand.stop is not None and to_ticks(demand.stop) <= to_ticks(demand.start or 0.0):
        raise InputError(f"must be after the start, {demand.start or 0:g} s", (*key, "stop"))
    if demand.holding_time and not demand.arrival_rate:
        raise InputError("needs arrival_rate; a single request takes stop", (*key, "holding_time"))
    if demand.arrival_rate and not (demand.holding_time or demand.pairs):
        raise InputError(
            "needs holding_time or pairs, or its requests would never leave", (*key, "arrival_rate")
        )
