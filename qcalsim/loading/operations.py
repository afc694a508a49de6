"""Requests, events and logs, with their files read, their names found and their keys checked."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

from qcalsim.errors import InputError, Key
from qcalsim.loading.demands import check_request
from qcalsim.loading.names import Names
from qcalsim.loading.request_logs import Sources, placed, read_operations_log, read_trace
from qcalsim.loading.routines import find_routine
from qcalsim.physics.link import Ends, Link
from qcalsim.policies.model import PolicyModel
from qcalsim.scenario.demand import Demand
from qcalsim.scenario.events import AnyEvent, DriftChange, FidelityDrop, Outage
from qcalsim.scenario.operations import LogEntry, Recorded, Requests
from qcalsim.scenario.scenario import Scenario
from qcalsim.scenario.system import System

_MOST_NODE_PAIRS = 20_000


def resolve_operations(
    scenario: Scenario,
    sources: Sources,
    names: Names,
    links: Sequence[Link],
    policy: PolicyModel,
    warnings: list[str],
) -> Scenario:
    """``scenario``, whose own demands are resolved, with no `[requests]` and no file left."""
    by_ends = {link.ends: link for link in links}
    demands = scenario.demands
    if scenario.requests:
        demands += _more_requests(scenario, scenario.requests, sources, names, warnings)
    events = tuple(
        _event(event, names, by_ends, ("events", i)) for i, event in enumerate(scenario.events)
    )
    resolved = scenario.model_copy(update={"requests": None, "demands": demands, "events": events})
    if not scenario.recorded:
        return resolved
    recorded = _log(scenario.recorded, sources, names, by_ends, warnings)
    return _with_log(resolved, recorded, "[recorded]" in policy.keys, warnings)


def check_operations(system: System) -> list[str]:
    """Refuse what cannot be run. Returns warnings of what comes after the end of the run."""
    scenario, end = system.scenario, system.scenario.duration
    for i, event in enumerate(scenario.events):
        if system.policy_model.calibrates_after(event):
            for link in filter(event.reaches, system.links):
                if link.settings.calibration_time is not None:
                    continue
                cause = f"makes link {link.name} calibrate, so it needs calibration_time"
                if link.ends not in system.routines_on:
                    raise InputError(cause, ("events", i))
                if isinstance(event, DriftChange | FidelityDrop):
                    raise InputError(f"{cause}; or name one of its routines", ("events", i))
    if scenario.calibration.retry_delay and not scenario.calibration.failure:
        raise InputError("needs a failure chance above 0", ("calibration", "retry_delay"))
    _check_compensators(system)
    for i, demand in enumerate(scenario.demands):
        if demand.max_below_threshold and not demand.min_fidelity:
            raise InputError("needs a min_fidelity", ("demands", i, "max_below_threshold"))
    times = {
        "requests": [demand.start or 0.0 for demand in scenario.demands],
        "events": [event.time for event in scenario.events],
    }
    return [
        f"The run ends at {end:g} s, before {late:,} of the {len(starts):,} {what}."
        for what, starts in times.items()
        if (late := sum(time >= end for time in starts))
    ]


def _check_compensators(system: System) -> None:
    keys = system.scenario.calibration
    if keys.gain and not keys.target:
        cause = "needs calibration.target: the error shrinks ever more slowly, and never reaches 0"
        raise InputError(cause, ("calibration", "gain"))
    for link in system.hops:
        if link.fixed_activation:
            continue  # it has no calibration of its own
        if keys.gain and max(link.curve.residual, link.actual_curve.residual) == 1:
            best = min(link.curve.fidelity_at(0), link.actual_curve.fidelity_at(0))
            cause = f"must be under the best fidelity, which for link {link.name} is {best:g}"
            raise InputError(
                f"{cause}, or calibration.gain never gets there", ("calibration", "target")
            )
        if keys.timeout and keys.timeout < link.calibration_time and not link.calibration_spread:
            cause = f"is under the calibration_time of link {link.name}, so none would ever finish"
            raise InputError(cause, ("calibration", "timeout"))


def _more_requests(
    scenario: Scenario, keys: Requests, sources: Sources, names: Names, warnings: list[str]
) -> tuple[Demand, ...]:
    """Random requests become a stream for each pair of nodes, which is the same process."""
    demands = read_trace(scenario, keys, sources, names, warnings)
    if not keys.arrival_rate:
        for key in ("nodes", "holding_time"):
            if getattr(keys, key) is not None:
                raise InputError("needs arrival_rate", ("requests", key))
        if not keys.path:
            raise InputError("needs path, for a trace, or arrival_rate", ("requests",))
        return demands
    place = ("requests", "nodes")
    given = [node.name for node in scenario.nodes] if keys.nodes is None else keys.nodes
    chosen = {names.require(name, place) for name in given}
    nodes = [node.name for node in scenario.nodes if node.name in chosen]
    count = len(nodes) * (len(nodes) - 1) // 2
    if not 1 <= count <= _MOST_NODE_PAIRS:
        raise InputError(f"must list from 2 to 200 different nodes, not {len(nodes)}", place)
    stream = Demand(
        source=nodes[0],
        destination=nodes[1],
        min_fidelity=keys.min_fidelity,
        pairs=keys.pairs,
        arrival_rate=keys.arrival_rate / count,
        holding_time=keys.holding_time,
    )
    check_request(stream, ("requests",))
    return demands + tuple(
        stream.model_copy(update={"source": source, "destination": destination})
        for source, destination in combinations(nodes, 2)
    )


def _event(event: AnyEvent, names: Names, links: Mapping[Ends, Link], key: Key) -> AnyEvent:
    if event.link and event.node:
        raise InputError("give link or node, not both", (*key, "node"))
    if event.link:
        event = event.model_copy(
            update={"link": names.require_link(event.link, links, (*key, "link"))}
        )
    elif event.node:
        event = event.model_copy(update={"node": names.require(event.node, (*key, "node"))})
    if event.routine:
        known = dict.fromkeys(part.routine for part in links.values() if part.routine)
        name = find_routine(event.routine, known, (*key, "routine"))
        event = event.model_copy(update={"routine": name})
        if not any(map(event.reaches, links.values())):
            raise InputError(f"there is no {name} in that place", (*key, "routine"))
        if isinstance(event, Outage) and event.reroute:
            raise InputError("is for an outage of whole links, with no routine", (*key, "reroute"))
    if isinstance(event, DriftChange):
        for link in filter(event.reaches, links.values()):
            try:
                link.with_drift(event.drift)
            except InputError as error:
                raise InputError(error.cause, (*key, "drift")) from None
    return event


def _log(
    keys: Recorded,
    sources: Sources,
    names: Names,
    links: Mapping[Ends, Link],
    warnings: list[str],
) -> Recorded:
    entries = [
        placed(entry, names, links, ("recorded", "entries", i))
        for i, entry in enumerate(keys.entries)
    ]
    entries += read_operations_log(sources, names, links, warnings)
    entries.sort(key=lambda entry: entry.time)
    entries = list(_with_routines_ended(entries, links))
    return keys.model_copy(update={"path": None, "sheet": None, "entries": tuple(entries)})


def _with_routines_ended(
    entries: Sequence[LogEntry], parts: Mapping[Ends, Link]
) -> Iterator[LogEntry]:
    """A row that says only that a link is up also ends any routine that was running on it."""
    running: dict[Ends, LogEntry] = {}
    for entry in entries:
        if entry.routine and entry.state:
            running.pop(entry.ends, None)
            running |= {entry.ends: entry} if entry.state == "calibrating" else {}
        elif entry.state == "up" and entry.age is None:
            for ends in [ends for ends in running if entry.link in parts[ends].stops]:
                start = running.pop(ends)
                yield LogEntry(time=entry.time, link=start.link, routine=start.routine, state="up")
        yield entry


def _with_log(scenario: Scenario, log: Recorded, followed: bool, warnings: list[str]) -> Scenario:
    """A fibre cut happens whatever the schedule, so a mode under which the log is not ``followed``
    still meets its outages, as events.

    Those of an earlier resolving are taken out first, so the mode can change again.
    """
    kept = log.down_spells() if log.outages and not followed else ()
    if kept:
        warnings.append(
            f"The log's outages ({len(kept):,}) still happen in this mode, and the rest of it is "
            "set aside. If those were calibrations, set recorded.outages = false."
        )
    events = [e for e in scenario.events if not (isinstance(e, Outage) and e.from_log)]
    return scenario.model_copy(update={"recorded": log, "events": (*events, *kept)})
