"""SeQUeNCe's JSON configuration: routers, their templates, and the quantum channels between."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from qcalsim.basics.validation import checked
from qcalsim.errors import Key, shown, some
from qcalsim.io.graphs.json_graphs import Entry, entries, folded, topology_document
from qcalsim.io.graphs.listing import Listing
from qcalsim.io.tables.columns import as_number, typed
from qcalsim.physics.link import LinkSettings, label

_SECTIONS_READ = ("nodes", "qconnections", "qchannels", "templates")
_STRUCTURE = ("node1", "node2", "source", "destination", "type", "template")
_FIDELITIES = ("fidelity", "raw_fidelity")


def read_sequence(data: Any, listing: Listing) -> None:
    """Lengths are in metres and attenuation in dB/m. A BSM node is the middle of one link."""
    document = topology_document(data, ("qconnections", "qchannels"), listing)
    templates = _template_fidelities(document, listing)
    fidelities: dict[str, float] = {}
    middles: dict[str, Key] = {}
    for node, place in entries(document, "nodes", listing):
        name = listing.identify(node.get("name"), place, "name")
        template = node.pop("template", None)
        if template and str(template).lower() not in templates:
            listing.ignored.add("undefined templates", str(template))
        if "bsm" in str(node.get("type")).lower():
            middles[name] = place
            continue
        listing.add_node(name, node, place)
        if fidelity := templates.get(str(template).lower()):
            fidelities[name] = fidelity
    unlike = []
    for ends, link, place in _links(document, middles, listing):
        given = [fidelities[end] for end in ends if end in fidelities]
        if given and "fidelity" not in link:
            link["fidelity"] = min(given)
            if len(given) < 2 or given[0] != given[1]:
                unlike.append(label(ends))
        listing.add_link(*ends, _attributes(link), place)
    if unlike:
        listing.warnings.append(
            "where the two ends' templates do not give the same memory fidelity, the link takes "
            f"the lowest that is given: {some(unlike)}."
        )
    for key, value in document.items():
        if key not in _SECTIONS_READ and value:
            listing.ignored.add("sections", key)


def _template_fidelities(document: Entry, listing: Listing) -> dict[str, float | None]:
    """Each template's memory fidelity, which is that of a fresh pair. Nothing else is used."""
    fidelities: dict[str, float | None] = {}
    for name, template in _table(document.get("templates") or {}, ("templates",), listing).items():
        fidelities[name] = None
        for part, settings in _table(template, ("templates", name), listing).items():
            if not isinstance(settings, Mapping):
                listing.ignored.add("template settings", part)
                continue
            for key, value in folded(settings).items():
                if part == "memoryarray" and key in _FIDELITIES:
                    with listing.at(("templates", name, "MemoryArray")):
                        link = checked(LinkSettings, {"fidelity": typed(value)})
                    fidelities[name] = link.fidelity
                else:
                    listing.ignored.add("template settings", key)
    return fidelities


def _table(value: Any, place: Key, listing: Listing) -> Entry:
    if not isinstance(value, Mapping):
        raise listing.error(f"must be an object, not {shown(value)}", place)
    return folded(value)


def _links(
    document: Entry, middles: Mapping[str, Key], listing: Listing
) -> list[tuple[tuple[str, str], Entry, Key]]:
    """The ends, settings and place of each link, with the channels to a BSM node joined."""
    links = []
    halves: dict[str, defaultdict[str, list[Entry]]] = {name: defaultdict(list) for name in middles}
    for link, place in entries(document, "qconnections", listing):
        one, other = (listing.identify(link.get(key), place, key) for key in ("node1", "node2"))
        links.append(((one, other), link, place))
    for channel, place in entries(document, "qchannels", listing):
        one, other = (listing.identify(channel.get(k), place, k) for k in ("source", "destination"))
        one, other = (other, one) if one in halves else (one, other)
        if other not in halves:
            links.append(((one, other), channel, place))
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
        links.append(((one, other), whole, middles[name]))
    return links


def _attributes(link: Entry) -> Entry:
    """A link's settings, with SeQUeNCe's units spelled out."""
    units = {"distance": "distance (m)", "attenuation": "attenuation (dB/m)"}
    return {units.get(key, key): value for key, value in link.items() if key not in _STRUCTURE}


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
