"""The nodes and links that a `[network]` table stands for."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterable, Mapping
from importlib.resources import files
from itertools import pairwise
from pathlib import Path
from typing import Any

from qcalsim.errors import InputError, suggest
from qcalsim.io.graphs.formats import read_network_file
from qcalsim.io.graphs.ignored import Ignored
from qcalsim.io.graphs.json_graphs import read_node_link
from qcalsim.io.graphs.lengths import geographic
from qcalsim.io.graphs.listing import Listing
from qcalsim.io.graphs.rules import settle
from qcalsim.notes import setting, unused
from qcalsim.physics.link import Ends, ordered
from qcalsim.scenario.network import Chain, Grid, Node, Topohub
from qcalsim.scenario.scenario import Scenario
from qcalsim.scenario.topology import Topology


def check_size(links: int, scenario: Scenario) -> None:
    if links > scenario.limits.links:
        raise InputError(
            f"the network has {links:,} links, past the limit of {scenario.limits.links:,}; "
            f"to raise it, use {setting('limits.links', links)}",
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
    if isinstance(network, Topohub):
        topology = read_topohub(_topohub_path(network.name))
    else:
        topology = read_network_file(network, scenario._origin.folder, scenario.limits.links)
    for key in scenario.link.given():
        if all(key in own for own in topology.links.values()):
            topology.warnings.append(unused(f"link.{key}", "the network gives every link its own"))
    return topology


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


def _topohub_path(name: str) -> Path:
    known = topohub_paths()
    path = {key.lower(): path for key, path in known.items()}.get(name.strip().lower())
    if path is None:
        hint = suggest(name, known) or suggest(f"topozoo/{name}", known)
        raise InputError(f"topohub has no network {name!r}{hint}", ("network", "name"))
    return path


def read_topohub(path: Path) -> Topology:
    listing = Listing(path.stem, length_unit="km")
    read_node_link(json.loads(path.read_text("utf-8")), listing)
    listing.ignored = Ignored()  # topohub's figures of classical traffic are not the user's
    # topohub measures all of SNDlib along great circles, even where positions are only a sketch.
    sketch = path.parent.name == "sndlib" and not geographic(listing.nodes.values())
    if sketch:
        for link in listing.links:
            del link.settings["length"]
        listing.warnings.append(
            "the positions are not longitude and latitude, so topohub's lengths mean nothing and "
            "are dropped. Links take length from [link] or [[links]], or else have none."
        )
    topology = settle(listing, "drawing", lengths=False)
    topology.format = "topohub"
    return topology


def graph_tables(graph: Any) -> dict[str, Any]:
    """A networkx graph as `nodes` and `links`, by the same rules as a file.

    A scenario has no place for the rules' warnings, so they are issued as Python warnings.
    """
    listing = Listing("the graph")
    for node, attributes in graph.nodes(data=True):
        listing.add_node(node, attributes, ("nodes", str(node)))
    for one, other, attributes in graph.edges(data=True):
        listing.add_link(one, other, attributes, ("edges", f"{one}–{other}"))
    listing.ignored.of_graph(graph.graph)
    # In networkx, pos is a layout: only a longitude and latitude, so named, give lengths.
    mapped = any(node.axes == "degrees" for node in listing.nodes.values())
    topology = settle(listing, None if mapped else "drawing", lengths=mapped)
    for warning in topology.warnings:
        warnings.warn(warning, stacklevel=3)
    return {"nodes": topology.nodes, "links": topology.link_rows()}
