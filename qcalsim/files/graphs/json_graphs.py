"""The two JSON formats: networkx's and D3's node-link data, and SeQUeNCe's configuration."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from qcalsim.errors import Key, shown
from qcalsim.files.columns import SOURCES, TARGETS, as_number
from qcalsim.files.graphs.listing import Listing

Entry = dict[str, Any]


def json_format(data: Any) -> str:
    keys = _folded(data) if isinstance(data, Mapping) else {}
    return "sequence" if "qconnections" in keys or "qchannels" in keys else "node-link"


def _folded(table: Mapping[str, Any]) -> Entry:
    return {key.strip().lower(): value for key, value in table.items()}


def _document(data: Any, needs: tuple[str, str], listing: Listing) -> Entry:
    document = _folded(data) if isinstance(data, Mapping) else {}
    if "nodes" not in document or not document.keys() & needs:
        cause = f"this JSON is not a topology: it needs nodes, and {needs[0]} or {needs[1]}"
        raise listing.error(cause, 1)
    return document


def _entries(document: Entry, key: str, listing: Listing) -> Iterator[tuple[Entry, Key]]:
    entries = document.get(key, [])
    if not isinstance(entries, list):
        raise listing.error(f"must be a list, not {shown(entries)}", (key,))
    for i, entry in enumerate(entries):
        if not isinstance(entry, Mapping):
            raise listing.error(f"must be an object, not {shown(entry)}", (key, i))
        yield _folded(entry), (key, i)


def read_node_link(data: Any, listing: Listing) -> None:
    document = _document(data, ("links", "edges"), listing)
    nodes = list(_entries(document, "nodes", listing))
    by_position = not any("id" in node for node, _ in nodes)  # as in D3's early examples
    for i, (node, place) in enumerate(nodes):
        listing.add_node(i if by_position else node.get("id"), node, place)
    ids = {node.label: key for key, node in listing.nodes.items()}
    by_label = ids if by_position and len(ids) == len(nodes) else {}
    for key in ("links", "edges"):
        for link, place in _entries(document, key, listing):
            ends = (
                next((link.pop(name) for name in names if name in link), None)
                for names in (SOURCES, TARGETS)
            )
            one, other = (by_label.get(end, end) if isinstance(end, str) else end for end in ends)
            listing.add_link(one, other, link, place)


def read_sequence(data: Any, listing: Listing) -> None:
    """Lengths are in metres and attenuation in dB/m. A BSM node is the middle of one link."""
    document = _document(data, ("qconnections", "qchannels"), listing)
    halves: dict[str, defaultdict[str, list[Entry]]] = {}
    middles: dict[str, Key] = {}
    for node, place in _entries(document, "nodes", listing):
        name = listing.identify(node.get("name"), place, "name")
        if "bsm" in str(node.get("type")).lower():
            halves[name], middles[name] = defaultdict(list), place
        else:
            listing.add_node(name, node, place)
    for link, place in _entries(document, "qconnections", listing):
        one, other = (listing.identify(link.get(key), place, key) for key in ("node1", "node2"))
        listing.add_link(one, other, _in_metres(link), place)
    for channel, place in _entries(document, "qchannels", listing):
        one, other = (listing.identify(channel.get(k), place, k) for k in ("source", "destination"))
        one, other = (other, one) if one in halves else (one, other)
        if other not in halves:
            listing.add_link(one, other, _in_metres(channel), place)
            continue
        for key in channel.keys() & {"distance", "attenuation"}:
            number = channel[key] = as_number(channel[key])
            if number is None or number < 0:
                raise listing.error("must be a number, at least 0", place, (key,))
        halves[other][one].append(channel)
    for name, sides in halves.items():
        if len(sides) != 2:
            cause = f"BSM node {shown(name)} needs qchannels from 2 nodes, and has {len(sides)}"
            raise listing.error(cause, middles[name])
        (one, left), (other, right) = sides.items()
        whole = _joined(left[0], right[0], listing, middles[name])
        listing.add_link(one, other, _in_metres(whole), middles[name])


def _in_metres(link: Entry) -> Entry:
    units = {"distance": "distance (m)", "attenuation": "attenuation (dB/m)"}
    return {units.get(key, key): value for key, value in link.items()}


def _joined(left: Entry, right: Entry, listing: Listing, place: Key) -> Entry:
    """Two half links as one, with the same total length and the same total loss."""
    for key in sorted(left.keys() | right.keys()):
        if key in ("distance", "attenuation"):
            if key not in left or key not in right:
                raise listing.error(f"only one of its two qchannels gives {key}", place)
        elif listing.column(key) and left.get(key, right.get(key)) != right.get(key, left.get(key)):
            raise listing.error(f"its two qchannels differ in {key}", place)
    whole = left | right
    if "distance" in whole:
        whole["distance"] = left["distance"] + right["distance"]
        if whole["distance"] and left.get("attenuation") != right.get("attenuation"):
            decibels = sum(half["distance"] * half["attenuation"] for half in (left, right))
            whole["attenuation"] = decibels / whole["distance"]
    return whole
