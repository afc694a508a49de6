"""From a scenario as written to a system with every node, link and demand spelled out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from qcalsim.basics.fields import Section
from qcalsim.basics.validation import checked
from qcalsim.errors import InputError, Key, some
from qcalsim.loading.demands import resolve_demands
from qcalsim.loading.drift_tables import inline_tables
from qcalsim.loading.error_places import locating_errors
from qcalsim.loading.implied_events import with_implied_events
from qcalsim.loading.line_up import line_up
from qcalsim.loading.names import Names
from qcalsim.loading.networks import build_network, check_size
from qcalsim.loading.operations import check_operations, resolve_operations
from qcalsim.loading.own_code import CHECKING, OwnCode
from qcalsim.loading.request_logs import Sources
from qcalsim.loading.routines import named_routines, with_routines
from qcalsim.loading.traces import trace_warnings
from qcalsim.loading.unused import unused_keys
from qcalsim.notes import unused, unused_keys_in
from qcalsim.physics.drift import Decay
from qcalsim.physics.link import Ends, Link, LinkEntry, label, natural, ordered
from qcalsim.physics.trace import Trace
from qcalsim.policies.model import PolicyModel
from qcalsim.registry import MODES, built_in
from qcalsim.scenario.network import Node
from qcalsim.scenario.scenario import Scenario
from qcalsim.scenario.system import System

Settings = TypeVar("Settings", bound=Section)
_DRIFTS = ("actual_drift", "drift")


def resolve(scenario: Scenario, own: OwnCode = CHECKING) -> System:
    """A link's settings come from `[[links]]`, else from the network, else from `[link]`."""
    with locating_errors(scenario._origin):
        check_size(len(scenario.links), scenario)
        topology = build_network(scenario)
        warnings = list(topology.warnings)
        written = scenario = inline_tables(scenario, warnings)
        names = Names(topology.nodes)
        _declare_nodes(scenario, names)
        settings = {ends: dict(given) for ends, given in topology.links.items()}
        places = _declare_links(scenario, names, settings, warnings)
        check_size(len(settings), scenario)
        if not settings:
            raise InputError("there is none; add [network] or [[links]]", ("links",))

        mode = built_in(MODES, scenario.schedule.mode)()
        policy = own.policy_for(scenario, mode)
        model = policy.planning_model(mode)
        order = sorted(settings, key=lambda ends: (natural(ends[0]), natural(ends[1])))
        entries = tuple(checked(LinkEntry, {**settings[ends], "ends": ends}) for ends in order)
        sources = Sources(scenario, warnings)
        scenario, starts, notes = line_up(
            scenario, sources.timed, _traces(scenario, entries), warnings
        )
        if scenario.routines:
            routines = named_routines(scenario.routines, names, settings)
            routines = tuple(_started(entry, starts) for entry in routines)
            scenario = scenario.model_copy(update={"routines": routines})
        if starts:
            entries = tuple(_started(entry, starts) for entry in entries)
            scenario = scenario.model_copy(update={"link": _started(scenario.link, starts)})
        links = tuple(_link(scenario, e, places.get(e.ends), model, own) for e in entries)
        warnings += _shadowed(scenario, entries, warnings) + _lossless(links) + _fixed_starts(links)
        if scenario.routines:
            links = with_routines(scenario, links, model, own, warnings)
        resolved = scenario.model_copy(
            update={
                "network": None,
                "sweep": None,
                "demand_file": None,
                "random_demands": None,
                "nodes": tuple(names.nodes[name] for name in sorted(names.nodes, key=natural)),
                "links": entries,
                "demands": resolve_demands(scenario, names, settings, warnings),
            }
        )
        resolved = resolve_operations(resolved, sources, names, links, model, warnings)
        system = System(
            resolved,
            links,
            mode,
            policy,
            own.protocol_for(scenario).suited_to(resolved),
            own.allocator_for(scenario, model),
            own.measures_for(scenario),
            own.from_python,
            written=written,
            trace_starts=starts,
            notes=notes,
        )
        warnings += trace_warnings(system)
        system = with_implied_events(system)
        of_operations = check_operations(system) + policy.check(system)
        warnings += system.protocol.check(system) + of_operations
        if scenario.sweep:
            warnings.append("[sweep] is not used: this is the scenario alone. Use `qcalsim sweep`.")
        return replace(system, warnings=(*warnings, *unused_keys(system)))


def _traces(scenario: Scenario, entries: Sequence[LinkEntry]) -> list[Trace]:
    """Those that some link or routine takes."""
    drifts = [getattr(x, key) or getattr(scenario.link, key) for key in _DRIFTS for x in entries]
    drifts += [getattr(x, key) for key in _DRIFTS for x in scenario.routines or ()]
    return [drift for drift in drifts if isinstance(drift, Trace)]


def _started(settings: Settings, starts: Mapping[Trace, float]) -> Settings:
    """With a `start` for each trace that has been lined up by its dates."""
    drifts = {key: getattr(settings, key) for key in _DRIFTS}
    moved = {
        key: drift.model_copy(update={"start": starts[drift]})
        for key, drift in drifts.items()
        if isinstance(drift, Trace) and "start" not in drift.model_fields_set and drift in starts
    }
    return settings.model_copy(update=moved) if moved else settings


def _shadowed(scenario: Scenario, entries: Sequence[LinkEntry], warned: list[str]) -> list[str]:
    """Warnings of defaults under `[link]` that no link takes."""
    return [
        unused(f"link.{key}", "every link has its own")
        for key in scenario.link.given()
        if all(getattr(entry, key) is not None for entry in entries)
        and f"link.{key}" not in unused_keys_in(warned)
    ]


def _lossless(links: Sequence[Link]) -> list[str]:
    """A warning of links with a length but no loss, where others have a loss."""
    names = [link.name for link in links if link.settings.length and link.settings.loss is None]
    if not names or all(link.settings.loss is None for link in links):
        return []
    return [
        f"These links have a length but no loss, so their length costs them no pairs: "
        f"{some(names)}."
    ]


def _fixed_starts(links: Sequence[Link]) -> list[str]:
    """A warning of links whose curve starts where its `amplitude` says, whatever their fidelity."""
    fixed = [
        (link.name, drift.floor + drift.amplitude)
        for link in links
        for drift in (link.settings.drift, link.settings.actual_drift)
        if link.settings.fidelity and isinstance(drift, Decay) and drift.amplitude
    ]
    if not fixed:
        return []
    return [
        f"The drift of link {some(dict(fixed))} has an amplitude, so its curve falls from "
        f"{fixed[0][1]:.4g} whatever link.fidelity is; that key only caps it. Leave amplitude out "
        "to have the curve start at link.fidelity, so that a better source helps."
    ]


def _declare_nodes(scenario: Scenario, names: Names) -> None:
    for i, node in enumerate(scenario.nodes):
        known = names.find(node.name, ("nodes", i, "name")) if scenario.network else None
        if known:
            old = names.nodes[known]
            aliases, position = (*old.aliases, *node.aliases), node.position or old.position
            node = Node(name=known, aliases=aliases, position=position)
        elif node.name in names.nodes:
            raise InputError(f"node {node.name!r} is declared twice", ("nodes", i, "name"))
        names.add(node)


def _declare_links(
    scenario: Scenario, names: Names, own: dict[Ends, dict[str, Any]], warnings: list[str]
) -> dict[Ends, int]:
    """Merge `[[links]]` into ``own``; returns where each was listed."""
    places: dict[Ends, int] = {}
    for i, entry in enumerate(scenario.links):
        key, found = ("links", i, "ends"), []
        for name in entry.ends:
            known = names.find(name, key, loosely=scenario.network is not None)
            if known is None:
                names.add(Node(name=name))
            found.append(known or name)
        ends = ordered(*found)
        if ends[0] == ends[1]:
            raise InputError(f"joins {ends[0]!r} to itself", key)
        if ends in places:
            raise InputError(f"link {label(ends)} is also links[{places[ends]}]", key)
        places[ends] = i
    added = sorted(label(ends) for ends in places if ends not in own)
    if scenario.network and added:
        warnings.append(f"[[links]] adds links that the network lacks: {', '.join(added)}.")
    for ends, i in places.items():
        own[ends] = own.get(ends, {}) | scenario.links[i].given()
    return places


def _link(
    scenario: Scenario,
    entry: LinkEntry,
    place: int | None,
    policy: PolicyModel,
    own: OwnCode,
) -> Link:
    """``place`` is where `[[links]]` lists it, if it does."""
    given = entry.given()
    del given["ends"]
    if entry.trigger or entry.trigger_qber:  # in either form, it replaces the default in both
        given = {"trigger": None, "trigger_qber": None, **given}
    try:
        settings = scenario.link.model_copy(update=_source_replaced(scenario, entry) | given)
        if settings.setting is not None and not settings.brightness:
            raise InputError(
                f"needs a brightness, and link {label(entry.ends)} has none", ("setting",)
            )
        drift = own.drift_for(settings.drift, "drift", scenario)
        actual_drift = own.drift_for(settings.actual_drift, "actual_drift", scenario)
        link = Link.build(entry.ends, settings, drift, actual_drift, scenario.calibration.target)
        if settings.calibration_time is None and policy.may_calibrate(link):
            cause = f"is required, since link {link.name} calibrates"
            raise InputError(cause, ("calibration_time",))
    except InputError as error:
        if error.file:
            raise
        table: Key = ("link",)
        if place is not None and error.key[0] in scenario.links[place].given():
            table = ("links", place)
        raise InputError(error.cause, table + error.key) from None
    return link


def _source_replaced(scenario: Scenario, entry: LinkEntry) -> dict[str, None]:
    """The defaults that give way to a link's own source, which is either fixed or adjustable."""
    if entry.brightness:
        return {"success": None, "fidelity": None}
    own = [key for key in ("success", "fidelity") if getattr(entry, key) is not None]
    if scenario.link.brightness and len(own) == 1:
        cause = f"link {label(entry.ends)} takes link.brightness, which gives this at each setting"
        raise InputError(f"{cause}; leave it out, or give both success and fidelity", (own[0],))
    return {"brightness": None, "setting": None} if scenario.link.brightness and own else {}
