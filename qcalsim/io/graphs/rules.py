"""The rules that turn any listing into a simple graph with names and lengths.

Each rule gives at most one warning, however often it applies.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping

from qcalsim.errors import InputError, shown, some
from qcalsim.io.graphs.lengths import Links, check_lengths, doubt_unit, measure
from qcalsim.io.graphs.listing import Listing
from qcalsim.physics.link import Ends, label, natural, ordered
from qcalsim.scenario.network import Node
from qcalsim.scenario.topology import Topology


def settle(listing: Listing, coordinates: str | None = None, lengths: bool = True) -> Topology:
    """``lengths`` is whether to expect them, and so to warn if there are none at all."""
    warnings = [*listing.warnings, *listing.ignored.warnings()]
    _drop_groups(listing, warnings)
    names = _names(listing, warnings)
    links = _simple(listing, names, warnings)
    if not links:
        raise InputError("it holds no link between two nodes", file=listing.name)
    listed = {names[key]: node for key, node in listing.nodes.items()}
    warnings += doubt_unit(links, listed, coordinates, listing)
    measure(links, listed, coordinates, listing.name, warnings)
    check_lengths(links, listed, listing, lengths, warnings)
    nodes = [
        Node(
            name=names[key],
            aliases=tuple(sorted({key, node.label, *node.other_names} - {names[key]})),
            position=node.position,
        )
        for key, node in listing.nodes.items()
    ]
    topology = Topology(nodes, links, warnings)
    if len(parts := topology.components) > 1:
        apart = [name for part in parts[1:] for name in part]
        warnings.append(
            f"the network has {len(parts):,} separate components. All are kept, and a demand "
            f"between two of them is unreachable. Outside the largest: {some(apart)}."
        )
    return topology


def _drop_groups(listing: Listing, warnings: list[str]) -> None:
    """A box drawn round some nodes is not a node itself, unless a link ends at it."""
    ends = {end for link in listing.links for end in link.ends}
    for key in listing.groups - ends:
        listing.nodes.pop(key, None)
    if linked := sorted(listing.nodes[key].label for key in listing.groups & ends):
        warnings.append(
            "a group that has links is kept as a node, and is not joined to the nodes inside it: "
            f"{some(linked)}."
        )


def _names(listing: Listing, warnings: list[str]) -> dict[str, str]:
    """Each id's name: its label, or ``label#id`` where a label is repeated."""
    uses = Counter(node.label for node in listing.nodes.values())
    names, taken = {}, set(uses)
    for key, node in listing.nodes.items():
        names[key] = node.label
        while uses[node.label] > 1 and names[key] in taken:
            names[key] += f"#{key}"
        taken.add(names[key])
    if repeated := [name for key, name in names.items() if name != listing.nodes[key].label]:
        warnings.append(
            "repeated labels are told apart by id, as label#id: "
            f"{some(sorted(repeated, key=natural))}."
        )
    second_names = {x: key for key, node in listing.nodes.items() for x in node.other_names}
    if shadowed := [name for key, name in names.items() if second_names.get(name, key) != key]:
        warnings.append(
            f"some labels are also the name of another node, and mean the label: {some(shadowed)}."
        )
    if clashes := [name for key, name in names.items() if name != key and name in names]:
        warnings.append(
            f"some labels are also the id of another node, and mean the label: {some(clashes)}."
        )
    return names


def _simple(listing: Listing, names: Mapping[str, str], warnings: list[str]) -> Links:
    """Drop self-loops, and keep the shortest of parallel links, or else the first."""
    links: Links = {}
    loops: dict[str, None] = {}
    parallel: dict[Ends, bool] = {}
    for link in listing.links:
        for end in link.ends:
            if end not in names:
                raise listing.error(f"a link ends at {shown(end)}, which is no node", link.place)
        ends = ordered(names[link.ends[0]], names[link.ends[1]])
        if ends[0] == ends[1]:
            loops[ends[0]] = None
        elif ends not in links:
            links[ends] = link.settings
        else:
            parallel[ends] = parallel.get(ends, False) or link.settings != links[ends]
            links[ends] = min(links[ends], link.settings, key=lambda s: s.get("length", math.inf))
    if loops:
        warnings.append(f"self-loops are dropped, at {some(loops)}.")
    if parallel:
        differing = [label(ends) for ends, differs in parallel.items() if differs]
        merged = some(map(label, parallel))
        warning = f"parallel links, or links listed both ways, are merged: {merged}."
        if differing:
            warning += (
                f" The shortest, or else the first, is kept where they differ: {some(differing)}."
            )
        warnings.append(warning)
    return links
