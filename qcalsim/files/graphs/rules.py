"""The rules that turn any listing into a simple graph with names and lengths.

Each rule gives at most one warning, however often it applies.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

from qcalsim.errors import InputError, shown
from qcalsim.files.columns import some, unused_warning
from qcalsim.files.graphs.listing import KM, ListedNode, Listing
from qcalsim.model.link import Ends, LinkSettings, label, natural, ordered
from qcalsim.model.network import Node
from qcalsim.model.topology import Topology

EARTH_RADIUS = 6371.0088  # km, the IUGG mean

Point = tuple[float, float]
Links = dict[Ends, dict[str, Any]]


def settle(listing: Listing, coordinates: str | None = None, lengths: bool = True) -> Topology:
    """``lengths`` is whether to expect them, and so to warn if there are none at all."""
    warnings = list(listing.warnings)
    if misspelt := listing.misspelt():
        warnings.append(unused_warning(misspelt, LinkSettings.model_fields))
    names = _names(listing, warnings)
    links = _simple(listing, names, warnings)
    if not links:
        raise InputError("it holds no link between two nodes", file=listing.name)
    listed = {names[key]: node for key, node in listing.nodes.items()}
    _measure(links, listed, coordinates, listing.name, warnings)
    _check_lengths(links, listed, listing, lengths, warnings)
    nodes = [
        Node(
            name=names[key],
            aliases=tuple(sorted({key, node.label} - {names[key]})),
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
        warnings.append(
            f"parallel links, or links listed both ways, are merged: {some(map(label, parallel))}."
            + f" The shortest, or else the first, is kept where they differ: {some(differing)}."
            * bool(differing)
        )
    return links


def on_earth(point: Point) -> bool:
    return -180 <= point[0] <= 360 and abs(point[1]) <= 90


def geographic(nodes: Collection[ListedNode]) -> bool:
    """Whether positions are longitude and latitude, by their names or else by their values."""
    placed = [node for node in nodes if node.position]
    if any(node.axes == "plane" or not on_earth(node.position or (0, 0)) for node in placed):
        return False
    values = [value for node in placed for value in node.position or ()]
    sketch = all(value == round(value) for value in values) or max(map(abs, values)) <= 1
    return all(node.axes == "degrees" for node in placed) or not sketch


def great_circle(one: Point, other: Point) -> float:
    """Kilometres between two points given as longitude and latitude."""
    (x1, y1), (x2, y2) = map(math.radians, one), map(math.radians, other)
    half = math.sin((y2 - y1) / 2) ** 2 + math.cos(y1) * math.cos(y2) * math.sin((x2 - x1) / 2) ** 2
    return 2 * EARTH_RADIUS * math.asin(min(1.0, math.sqrt(half)))


def _measure(
    links: Links,
    nodes: Mapping[str, ListedNode],
    coordinates: str | None,
    file: str,
    warnings: list[str],
) -> None:
    """Give a length to each link that has none, if both its ends have coordinates."""
    if coordinates is None and any(node.axes == "degrees" for node in nodes.values()):
        nodes = {name: node for name, node in nodes.items() if node.axes == "degrees"}
    places = {name: node.position for name, node in nodes.items() if node.position}
    wanted = [e for e, own in links.items() if "length" not in own and places.keys() >= set(e)]
    if not wanted or coordinates == "drawing":
        return
    if coordinates is None and not geographic(nodes.values()):
        warnings.append(
            "the positions do not look like longitude and latitude, so they give no lengths; "
            'to use them, set network.coordinates to "degrees", "km" or "m".'
        )
        return
    unit = KM.get(coordinates or "")
    for name, place in places.items():
        if not unit and not on_earth(place):
            raise InputError(f"{shown(name)} is at {place}: not longitude and latitude", file=file)
    for ends in wanted:
        one, other = places[ends[0]], places[ends[1]]
        length = math.dist(one, other) * unit if unit else great_circle(one, other)
        # To the millimetre, so that a platform's last digit in a sine does not reach the results.
        links[ends] = {**links[ends], "length": round(length, 6)}
    how = "straight lines" if unit else "great circles, from longitude and latitude"
    warnings.append(
        f"lengths come from coordinates for {len(wanted):,} of {len(links):,} links ({how}); "
        "real fibre is longer."
    )


def _check_lengths(
    links: Links,
    nodes: Mapping[str, ListedNode],
    listing: Listing,
    expected: bool,
    warnings: list[str],
) -> None:
    unknown = [ends for ends, own in links.items() if "length" not in own]
    if unknown and (expected or len(unknown) < len(links)):
        lost = {end: None for ends in unknown for end in ends if not nodes[end].position}
        warning = f"no length is known for {len(unknown):,} of {len(links):,} links"
        warning += f" (coordinates are missing for {some(lost)})" if lost else ""
        warning += ". They take length from [link] or [[links]], or else have none."
        for name in [x for x in listing.unused if x.lower() in ("weight", "cost", "value")][:1]:
            warning += f' If {name} is a length, set network.length_from = "{name}".'
        warnings.append(warning)
    if zero := [label(ends) for ends, own in links.items() if own.get("length") == 0]:
        warnings.append(f"links of zero length are kept, and have no fibre loss: {some(zero)}.")
