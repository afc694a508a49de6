"""Requests, events and logs, with their files read, their names found and their keys checked."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations

from qcalsim.errors import InputError, Key
from qcalsim.io.tables.columns import some
from qcalsim.loading.demands import check_request
from qcalsim.loading.names import Names
from qcalsim.loading.request_logs import Sources, find_link, read_operations_log, read_trace
from qcalsim.physics.link import Ends, Link
from qcalsim.scenario.demand import Demand
from qcalsim.scenario.events import AnyEvent, DriftChange, FidelityDrop, ForcedCalibration, Outage
from qcalsim.scenario.operations import Recorded, Requests, Triggered
from qcalsim.scenario.scenario import Scenario

_MOST_NODE_PAIRS = 20_000


def resolve_operations(
    scenario: Scenario, names: Names, links: Sequence[Link], warnings: list[str]
) -> Scenario:
    """``scenario``, whose own demands are resolved, with no `[requests]` and no file left."""
    by_ends = {link.ends: link for link in links}
    demands, sources = scenario.demands, Sources(scenario, warnings)
    if scenario.requests:
        demands += _more_requests(scenario, scenario.requests, sources, names, warnings)
    events = tuple(
        _event(scenario, event, names, by_ends, ("events", i))
        for i, event in enumerate(scenario.events)
    )
    changes = {"requests": None, "demands": demands, "events": events}
    resolved = scenario.model_copy(update={**changes, "start_date": sources.clock.start_date})
    if scenario.recorded:
        recorded = _log(scenario.recorded, sources, names, by_ends, warnings)
        resolved = _with_log(resolved, recorded, warnings)
    _refuse_clashes(resolved, links)
    warnings += _gaps(resolved) + _blind_triggers(resolved, links)
    return resolved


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


def _event(
    scenario: Scenario, event: AnyEvent, names: Names, links: Mapping[Ends, Link], key: Key
) -> AnyEvent:
    if event.link and event.node:
        raise InputError("give link or node, not both", (*key, "node"))
    if event.link:
        event = event.model_copy(
            update={"link": find_link(event.link, names, links, (*key, "link"))}
        )
    elif event.node:
        event = event.model_copy(update={"node": names.require(event.node, (*key, "node"))})
    calibrates = isinstance(event, ForcedCalibration) or getattr(event, "recalibrate", False)
    if isinstance(event, DriftChange | FidelityDrop):
        mode = scenario.schedule.mode
        noticed = mode == "triggered" or scenario.policy is not None
        replanned = getattr(event, "replan", False) and mode not in ("none", "recorded")
        calibrates = noticed or replanned
    for link in (link for ends, link in links.items() if event.hits(ends)):
        if isinstance(event, DriftChange):
            try:
                Link.build(link.ends, link.settings.model_copy(update={"drift": event.drift}))
            except InputError as error:
                raise InputError(error.cause, (*key, "drift")) from None
        if calibrates and link.settings.calibration_time is None:
            raise InputError(f"makes link {link.name} calibrate, so it needs calibration_time", key)
    return event


def _log(
    keys: Recorded,
    sources: Sources,
    names: Names,
    links: Mapping[Ends, Link],
    warnings: list[str],
) -> Recorded:
    entries = [
        entry.model_copy(
            update={"link": find_link(entry.link, names, links, ("recorded", "entries", i, "link"))}
        )
        for i, entry in enumerate(keys.entries)
    ]
    entries += read_operations_log(sources, names, links, warnings)
    entries.sort(key=lambda entry: entry.time)
    return keys.model_copy(update={"path": None, "entries": tuple(entries)})


def _with_log(scenario: Scenario, log: Recorded, warnings: list[str]) -> Scenario:
    """A fibre cut happens whatever the schedule, so other modes meet the log's outages as events.

    Those of an earlier resolving are taken out first, so the mode can change again.
    """
    kept = log.down_spells() if log.outages and scenario.schedule.mode != "recorded" else ()
    if kept:
        warnings.append(
            f"Other modes than recorded keep only the spells that are down ({len(kept):,}) of the "
            "log, as outages. If they were calibrations, set recorded.outages = false."
        )
    events = [e for e in scenario.events if not (isinstance(e, Outage) and e.from_log)]
    return scenario.model_copy(update={"recorded": log, "events": (*events, *kept)})


def _refuse_clashes(scenario: Scenario, links: Sequence[Link]) -> None:
    mode, calibration = scenario.schedule.mode, scenario.calibration
    if mode == "recorded":
        if not scenario.recorded or not scenario.recorded.entries:
            raise InputError("recorded needs a log: add [recorded] with path", ("schedule", "mode"))
        if calibration.failure or calibration.max_concurrent:
            raise InputError("cannot change calibrations that a log has fixed", ("calibration",))
    if scenario.policy and mode in ("triggered", "recorded"):
        raise InputError(f"cannot be used with {mode}, which is a policy itself", ("policy",))
    if calibration.retry_delay and not calibration.failure:
        raise InputError("needs a failure chance above 0", ("calibration", "retry_delay"))
    if mode == "triggered" and scenario.triggered and (trigger := scenario.triggered.trigger):
        for link in links:
            if link.curve.rate != 0 and trigger >= link.curve.fidelity_at(0):
                raise InputError(
                    f"must be under the best fidelity, which for link {link.name} is "
                    f"{link.curve.fidelity_at(0):g}",
                    ("triggered", "trigger"),
                )
    if scenario.protocol.stores:
        kind = scenario.protocol.kind
        if scenario.schedule.sharing == "round-robin":
            raise InputError(
                f"round-robin shares attempts, not memories, so it cannot be used with {kind}",
                ("schedule", "sharing"),
            )
        if any(demand.pairs for demand in scenario.demands):
            raise InputError(
                f"{kind} cannot end a request after so many pairs; use stop or holding_time",
                ("protocol", "kind"),
            )


def _gaps(scenario: Scenario) -> list[str]:
    """Warnings of what comes after the end of the run, and of links that a log leaves out."""
    mode, end = scenario.schedule.mode, scenario.duration
    warnings = []
    entries = scenario.recorded.entries if scenario.recorded and mode == "recorded" else ()
    times = {
        "requests": [demand.start or 0.0 for demand in scenario.demands],
        "events": [event.time for event in scenario.events],
        "log entries": [entry.time for entry in entries],
    }
    for what, starts in times.items():
        if late := sum(time > end or (time == end and what != "log entries") for time in starts):
            warnings.append(
                f"The run ends at {end:g} s, before {late:,} of the {len(starts):,} {what}."
            )
    if entries and (silent := len(scenario.links) - len({entry.link for entry in entries})):
        warnings.append(
            f"The log says nothing of {silent} of the {len(scenario.links)} links: they stay up "
            "and never calibrate."
        )
    return warnings


def _blind_triggers(scenario: Scenario, links: Sequence[Link]) -> list[str]:
    """The defaults of `[triggered]` come from a link's planned drift, so it may have none."""
    if scenario.schedule.mode != "triggered":
        return []
    keys = scenario.triggered or Triggered()
    losses = [event for event in scenario.events if isinstance(event, DriftChange | FidelityDrop)]
    blind = [
        link.name
        for link in links
        if link.curve.rate == 0
        and (link.actual_curve.rate != 0 or any(event.hits(link.ends) for event in losses))
        and not (keys.interval and (keys.trigger or link.settings.min_fidelity))
    ]
    return [
        f"With no planned drift, these links do not notice that they lose fidelity: {some(blind)}. "
        "Set triggered.interval and triggered.trigger."
    ] * bool(blind)
