"""Link lengths beside the positions of nodes: measuring those that lack, doubting the others."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from statistics import median_low
from typing import Any

from qcalsim.errors import InputError, shown, some
from qcalsim.io.graphs.listing import KM, ListedNode, Listing
from qcalsim.physics.link import Ends, label

EARTH_RADIUS = 6371.0088  # km, the IUGG mean
# A typical link, as a multiple of the distance between its ends, beyond which its unit is doubted.
_LONGEST_DETOUR, _SHORTEST_DETOUR = 100.0, 0.7
_LONGEST_TYPICAL = 3000.0  # km, for a network with no positions

Point = tuple[float, float]
Links = dict[Ends, dict[str, Any]]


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


def _distance(one: Point, other: Point, coordinates: str | None) -> float:
    unit = KM.get(coordinates or "")
    return math.dist(one, other) * unit if unit else great_circle(one, other)


def _located(nodes: Mapping[str, ListedNode], coordinates: str | None) -> Mapping[str, ListedNode]:
    """Where some nodes have a longitude and latitude, the others' positions are only a drawing."""
    if coordinates is None and any(node.axes == "degrees" for node in nodes.values()):
        return {name: node for name, node in nodes.items() if node.axes == "degrees"}
    return nodes


def doubt_unit(
    links: Links, nodes: Mapping[str, ListedNode], coordinates: str | None, listing: Listing
) -> list[str]:
    """A warning if the lengths that a file gives seem to be in another unit."""
    lengths = {ends: own["length"] for ends, own in links.items() if own.get("length")}
    assumed = listing.used_length_unit and not listing.length_unit
    advice = (
        'If lengths are in metres, name them length_m or set network.length_unit = "m"; '
        'length_km or "km" confirms kilometres.'
    )
    if apart := _distances(lengths, nodes, coordinates):
        detour, ends = median_low((lengths[ends] / apart[ends], ends) for ends in apart)
        fact = (
            f"link {label(ends)} is {lengths[ends]:,.6g} km long, but its ends are "
            f"{apart[ends]:,.4g} km apart."
        )
        if detour > _LONGEST_DETOUR and assumed:
            return [f"{fact} {advice}"]
        if detour < _SHORTEST_DETOUR:
            return [
                f"{fact} Check the unit of the lengths (network.length_unit), and that the "
                "positions are real places (network.coordinates)."
            ]
    elif assumed and lengths and (typical := median_low(lengths.values())) > _LONGEST_TYPICAL:
        return [f"a typical link is read as {typical:,.6g} km long. {advice}"]
    return []


def _distances(
    links: Collection[Ends], nodes: Mapping[str, ListedNode], coordinates: str | None
) -> dict[Ends, float]:
    """How far apart the ends of links are, in km, where that is known and is not zero."""
    nodes = _located(nodes, coordinates)
    places = {name: node.position for name, node in nodes.items() if node.position}
    if not places or coordinates == "drawing" or not (coordinates or geographic(nodes.values())):
        return {}
    placed = [ends for ends in links if places.keys() >= set(ends)]
    apart = {ends: _distance(places[ends[0]], places[ends[1]], coordinates) for ends in placed}
    return {ends: distance for ends, distance in apart.items() if distance > 1e-6}


def measure(
    links: Links,
    nodes: Mapping[str, ListedNode],
    coordinates: str | None,
    file: str,
    warnings: list[str],
) -> None:
    """Give a length to each link that has none, if both its ends have coordinates."""
    nodes = _located(nodes, coordinates)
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
        length = _distance(places[ends[0]], places[ends[1]], coordinates)
        # To the millimetre, so that a platform's last digit in a sine does not reach the results.
        links[ends] = {**links[ends], "length": round(length, 6)}
    how = "straight lines" if unit else "great circles, from longitude and latitude"
    warnings.append(
        f"lengths come from coordinates for {len(wanted):,} of {len(links):,} links ({how}); "
        "real fibre is longer."
    )


def check_lengths(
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
