"""The nodes and links that a `[network]` table stands for."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from importlib.resources import files
from itertools import pairwise
from pathlib import Path
from typing import Any

from qcalsim.errors import InputError, suggest
from qcalsim.model.link import Ends, LinkSettings, ordered
from qcalsim.model.network import Chain, Grid, Node
from qcalsim.model.scenario import Scenario


@dataclass
class Topology:
    nodes: list[Node] = field(default_factory=list)
    links: dict[Ends, dict[str, Any]] = field(default_factory=dict)
    """Each link's own settings."""
    warnings: list[str] = field(default_factory=list)


def check_size(links: int, scenario: Scenario) -> None:
    if links > scenario.limits.links:
        raise InputError(
            f"the network has {links:,} links, past the limit of {scenario.limits.links:,}; "
            f"to raise it, use --set limits.links={links}",
            ("network" if scenario.network else "links",),
        )


def build_network(scenario: Scenario) -> Topology:
    network = scenario.network
    if network is None:
        return Topology()
    if isinstance(network, Chain):
        check_size(network.links, scenario)
        places = {str(i): (i, 0) for i in range(network.links + 1)}
        return _laid_out(places, pairwise(places))
    if isinstance(network, Grid):
        check_size(2 * network.size * (network.size - 1 + network.terminals), scenario)
        return grid(network.size, network.terminals)
    return _topohub(network.name)


def grid(size: int, terminals: bool) -> Topology:
    side = range(size)
    places = {f"{row}_{column}": (column, -row) for row in side for column in side}
    links = [(f"{i}_{j}", f"{i}_{j + 1}") for i in side for j in side[:-1]]
    links += [(f"{j}_{i}", f"{j + 1}_{i}") for i in side for j in side[:-1]]
    for row in side if terminals else ():
        places |= {f"s{row}": (-1, -row), f"d{row}": (size, -row)}
        links += [(f"s{row}", f"{row}_0"), (f"{row}_{size - 1}", f"d{row}")]
    return _laid_out(places, links)


def _laid_out(places: Mapping[str, tuple[int, int]], links: Iterable[Ends]) -> Topology:
    nodes = [Node(name=name, position=place) for name, place in places.items()]
    return Topology(nodes, {ordered(*ends): {} for ends in links})


def topohub_paths() -> dict[str, Path]:
    folder = Path(str(files("topohub"))) / "data"
    return {
        path.relative_to(folder).as_posix().removesuffix(".json"): path
        for path in sorted(folder.rglob("*.json"))
    }


def _topohub(name: str) -> Topology:
    known = topohub_paths()
    path = {key.lower(): path for key, path in known.items()}.get(name.strip().lower())
    if path is None:
        hint = suggest(name, known) or suggest(f"topozoo/{name}", known)
        raise InputError(f"topohub has no network {name!r}{hint}", ("network", "name"))
    data = json.loads(path.read_text("utf-8"))
    labels = {str(node["id"]): str(node.get("name") or node["id"]) for node in data["nodes"]}
    uses = Counter(labels.values())
    names = {
        key: label if uses[label] == 1 and label not in labels else key
        for key, label in labels.items()
    }
    nodes = [
        Node(
            name=names[key],
            aliases=tuple(sorted({key, labels[key]} - {names[key]})),
            position=node.get("pos"),
        )
        for key, node in zip(labels, data["nodes"], strict=True)
    ]
    links = {
        ordered(names[str(edge["source"])], names[str(edge["target"])]): {"length": edge["dist"]}
        for edge in data["edges"]
    }
    return Topology(nodes, links)


def graph_tables(graph: Any) -> dict[str, Any]:
    """A networkx graph as `nodes` and `links`. Edge attributes that are link keys are kept."""

    def name(node: Any) -> str:
        return "_".join(map(str, node)) if isinstance(node, tuple) else str(node)

    links: dict[Ends, dict[str, Any]] = {}
    for one, other, attributes in graph.edges(data=True):
        ends = ordered(name(one), name(other))
        own = {key: value for key, value in attributes.items() if key in LinkSettings.model_fields}
        if links.setdefault(ends, own) != own:
            raise InputError(f"the graph joins {ends[0]} and {ends[1]} twice, with other settings")
    return {
        "nodes": [{"name": name(node), "position": place} for node, place in graph.nodes("pos")],
        "links": [{"ends": ends, **own} for ends, own in links.items()],
    }
