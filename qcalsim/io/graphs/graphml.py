"""GraphML, read as a stream.

networkx's reader would build the whole tree, expand entities and report no lines.
"""

from __future__ import annotations

from typing import Any

from qcalsim.errors import shown
from qcalsim.io.graphs.listing import Listing
from qcalsim.io.graphs.xml_reader import Element, XmlReader


class _Reader(XmlReader):
    format_name = "GraphML"

    def __init__(self, listing: Listing) -> None:
        super().__init__(listing)
        self._names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, Any]] = {"node": {}, "edge": {}}
        self._graphs = 0

    def started(self, element: Element) -> None:
        tag, depth = element.tag, len(self.parents)
        if not depth and tag != "graphml":
            raise self.error(f"this XML is not GraphML or SNDlib's: it starts with {shown(tag)}")
        if tag == "hyperedge":
            raise self.error("a hyperedge is not a link: a link joins two nodes")
        self._graphs += tag == "graph" and depth == 1
        if self._graphs > 1:
            raise self.error("a second graph starts here; keep one in each file")

    def ended(self, element: Element, parent: Element) -> None:
        tag, given, text = element.tag, element.attributes, element.text
        if tag == "default":
            parent.data["default"] = text
        elif tag == "key":
            key = given.get("id", "")
            self._names[key] = given.get("attr.name", key)
            for kind, defaults in self._defaults.items():
                if "default" in element.data and given.get("for", "all") in (kind, "all"):
                    defaults[self._names[key]] = element.data["default"]
        elif tag == "data" and text:
            key = given.get("key", "")
            parent.data[self._names.get(key, key)] = text
        elif tag in ("nodelabel", "edgelabel", "geometry"):
            self._drawing(element)
        elif tag == "graph":
            self.listing.ignored.of_graph(element.data)
            parent.data["isgroup"] = 1  # a node that holds a graph is a box round other nodes
        elif tag in self._defaults and parent.tag == "graph":
            data = self._defaults[tag] | element.data
            if tag == "node":
                self.listing.add_node(given.get("id"), data, element.line)
            else:
                self.listing.add_link(given.get("source"), given.get("target"), data, element.line)

    def _drawing(self, element: Element) -> None:
        """yEd keeps labels and a node's place in its drawing, where y runs downwards."""
        for owner in [each for each in self.parents if each.tag in ("node", "edge")][-1:]:
            if element.tag == "geometry":
                x, y = element.attributes.get("x"), element.attributes.get("y", "")
                owner.data["graphics"] = {"x": x, "y": y[1:] if y[:1] == "-" else y and f"-{y}"}
            elif element.text:
                owner.data.setdefault("label", element.text)


def read_graphml(text: str, listing: Listing) -> None:
    _Reader(listing).read(text)
