"""Node-link JSON, as networkx and D3 write it, and what every JSON topology has in common."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from qcalsim.errors import Key, shown
from qcalsim.io.graphs.listing import Listing, tidy
from qcalsim.io.tables.columns import SOURCES, TARGETS

Entry = dict[str, Any]


def json_format(data: Any) -> str:
    keys = folded(data) if isinstance(data, Mapping) else {}
    return "sequence" if "qconnections" in keys or "qchannels" in keys else "node-link"


def folded(table: Mapping[str, Any]) -> Entry:
    """The same table with its keys trimmed and in lower case."""
    return {key.strip().lower(): value for key, value in table.items()}


def topology_document(data: Any, needs: tuple[str, str], listing: Listing) -> Entry:
    """The top level, which must hold nodes and one of the two lists of links in ``needs``."""
    document = folded(data) if isinstance(data, Mapping) else {}
    if "nodes" not in document or not document.keys() & needs:
        cause = f"this JSON is not a topology: it needs nodes, and {needs[0]} or {needs[1]}"
        raise listing.error(cause, 1)
    return document


def entries(document: Entry, key: str, listing: Listing) -> Iterator[tuple[Entry, Key]]:
    """Each object of a list, with its place."""
    items = document.get(key, [])
    if not isinstance(items, list):
        raise listing.error(f"must be a list, not {shown(items)}", (key,))
    for i, entry in enumerate(items):
        if not isinstance(entry, Mapping):
            raise listing.error(f"must be an object, not {shown(entry)}", (key, i))
        yield folded(entry), (key, i)


def read_node_link(data: Any, listing: Listing) -> None:
    document = topology_document(data, ("links", "edges"), listing)
    nodes = list(entries(document, "nodes", listing))
    links = [
        ((_pop_end(link, SOURCES), _pop_end(link, TARGETS)), link, place)
        for key in ("links", "edges")
        for link, place in entries(document, key, listing)
    ]
    ends = [end for pair, _, _ in links for end in pair]
    id_key = _id_key([node for node, _ in nodes], ends, "multigraph" in document, listing)
    for i, (node, place) in enumerate(nodes):
        listing.add_node(node.pop(id_key, None) if id_key else i, node, place)
    ids = _ids_of_ends(ends, id_key is not None, listing)
    for pair, link, place in links:
        one, other = (ids.get(end, end) if isinstance(end, str | int) else end for end in pair)
        listing.add_link(one, other, link, place)
    listing.ignored.of_graph(document)
    if isinstance(graph := document.get("graph"), Mapping):
        listing.ignored.of_graph(graph)


def _pop_end(link: Entry, names: tuple[str, ...]) -> Any:
    return next((link.pop(name) for name in names if name in link), None)


def _id_key(nodes: list[Entry], ends: list[Any], by_networkx: bool, listing: Listing) -> str | None:
    """The node attribute that links refer to; None if nodes go by their places in the list.

    networkx can write ids under any key, and D3's early examples have none.
    """
    if not nodes or any("id" in node for node in nodes):
        return "id"
    for key in ("name", "label", *(nodes[0] if by_networkx else ())):
        values = [node.get(key) for node in nodes]
        known = set(map(repr, values))
        if None in values or len(known) < len(nodes) or not known >= set(map(repr, ends)):
            continue
        if key in ("name", "label") and all(isinstance(value, str) for value in values):
            return None  # such names are found as labels, and each node keeps its number too
        if not by_networkx and _are_places(ends, len(nodes)) and values != list(range(len(nodes))):
            listing.warnings.append(
                f"the ends of links are read as nodes' {key}s, not as places in the list of "
                "nodes; give each node an id to settle which is meant."
            )
        return key
    return None


def _are_places(ends: list[Any], count: int) -> bool:
    return all(type(end) is int and 0 <= end < count for end in ends)


def _ids_of_ends(ends: list[Any], has_ids: bool, listing: Listing) -> dict[str | int, str]:
    """The ids that ends stand for, where they are labels or places in the list instead."""
    if not has_ids:
        by_label: dict[str | int, str] = {node.label: key for key, node in listing.nodes.items()}
        if len(by_label) < len(listing.nodes):
            return {}
        return {x: by_label[tidy(x)] for x in ends if isinstance(x, str) and tidy(x) in by_label}
    if _are_places(ends, len(listing.nodes)) and not any(map(str.isdecimal, listing.nodes)):
        return dict(enumerate(listing.nodes))  # as networkx 1 wrote them
    return {}
