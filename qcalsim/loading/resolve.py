"""From a scenario as written to a system with every node, link and demand spelled out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qcalsim.errors import InputError, Key
from qcalsim.io.tables.columns import some
from qcalsim.loading.demands import resolve_demands
from qcalsim.loading.drift_tables import inline_tables
from qcalsim.loading.error_places import checked, locating_errors
from qcalsim.loading.names import Names
from qcalsim.loading.networks import build_network, check_size
from qcalsim.loading.operations import resolve_operations
from qcalsim.loading.unused import unused_keys
from qcalsim.physics.link import LIGHT_IN_FIBRE, Ends, Link, LinkEntry, label, natural, ordered
from qcalsim.scenario.network import Node
from qcalsim.scenario.scenario import Scenario
from qcalsim.scenario.system import System


def resolve(scenario: Scenario) -> System:
    """A link's settings come from `[[links]]`, else from the network, else from `[link]`."""
    with locating_errors(scenario._origin):
        check_size(len(scenario.links), scenario)
        topology = build_network(scenario)
        warnings = list(topology.warnings)
        scenario = inline_tables(scenario, warnings)
        names = Names(topology.nodes)
        _declare_nodes(scenario, names)
        own = {ends: dict(settings) for ends, settings in topology.links.items()}
        places = _declare_links(scenario, names, own, warnings)
        check_size(len(own), scenario)
        if not own:
            raise InputError("there is none; add [network] or [[links]]", ("links",))

        order = sorted(own, key=lambda ends: (natural(ends[0]), natural(ends[1])))
        entries = tuple(checked(LinkEntry, {**own[ends], "ends": ends}) for ends in order)
        links = tuple(_link(scenario, entry, places.get(entry.ends)) for entry in entries)
        warnings += _shadowed(scenario, entries, warnings) + _unphysical(scenario, links)
        resolved = scenario.model_copy(
            update={
                "network": None,
                "sweep": None,
                "demand_file": None,
                "random_demands": None,
                "nodes": tuple(names.nodes[name] for name in sorted(names.nodes, key=natural)),
                "links": entries,
                "demands": resolve_demands(scenario, names, own, warnings),
            }
        )
        resolved = resolve_operations(resolved, names, links, warnings)
        if scenario.sweep:
            warnings.append("[sweep] is not used: this is the scenario alone. Use `qcalsim sweep`.")
        return System(resolved, links, (*warnings, *unused_keys(resolved)), scenario)


def _shadowed(scenario: Scenario, entries: Sequence[LinkEntry], warned: list[str]) -> list[str]:
    """Warnings of defaults under `[link]` that no link takes."""
    return [
        f"link.{key} is not used: every link has its own."
        for key in scenario.link.given()
        if all(getattr(entry, key) is not None for entry in entries)
        and not any(warning.startswith(f"link.{key} is not used") for warning in warned)
    ]


def _unphysical(scenario: Scenario, links: Sequence[Link]) -> list[str]:
    """Warnings of links that the scenario makes better than fibre of their length can be."""
    warnings = []
    fibres = [link for link in links if link.settings.length]
    lossless = [link.name for link in fibres if link.settings.loss is None]
    if lossless and any(link.settings.loss is not None for link in links):
        warnings.append(
            f"These links have a length but no loss, so their length costs them no pairs: "
            f"{some(lossless)}."
        )
    longest = max(fibres, key=lambda link: link.settings.length or 0.0, default=None)
    if longest and scenario.protocol.stores:
        length = longest.settings.length or 0.0
        if scenario.attempt_rate > (most := LIGHT_IN_FIBRE / length) * (1 + 1e-9):
            warnings.append(
                f"attempt_rate is {scenario.attempt_rate:,.10g}, but a memory must wait to hear "
                f"whether its attempt succeeded. On link {longest.name} ({length:.4g} km), "
                f"heralding allows about {float(f'{most:.2g}'):,.10g} attempts a second, so rates "
                "are overstated."
            )
    return warnings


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


def _link(scenario: Scenario, entry: LinkEntry, place: int | None) -> Link:
    own = entry.given()
    del own["ends"]
    settings = scenario.link.model_copy(update=own)
    try:
        link = Link.build(entry.ends, settings)
        if settings.calibration_time is None and _may_calibrate(scenario, link):
            raise InputError(
                f"is required, since link {link.name} calibrates", ("calibration_time",)
            )
    except InputError as error:
        listed = place is not None and error.key[0] in scenario.links[place].given()
        table: Key = ("links", place) if listed and place is not None else ("link",)
        raise InputError(error.cause, table + error.key) from None
    return link


def _may_calibrate(scenario: Scenario, link: Link) -> bool:
    """Whether a plan, a probe or a policy may have it calibrate, for its own calibration time."""
    mode, drifts = scenario.schedule.mode, link.curve.rate != 0
    if scenario.policy or mode == "triggered":
        drifts = drifts or link.actual_curve.rate != 0
    elif mode in ("none", "recorded"):
        return False
    return drifts or link.settings.activation_time is not None
