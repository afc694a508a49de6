"""SNDlib's XML format: its nodes and links. Its traffic, capacities and costs are not read."""

from __future__ import annotations

from qcalsim.errors import shown
from qcalsim.io.graphs.listing import Listing
from qcalsim.io.graphs.xml_reader import Element, XmlReader

_ROOT_PARTS_READ = ("networkstructure", "meta")


class _Reader(XmlReader):
    format_name = "SNDlib XML"

    def started(self, element: Element) -> None:
        if not self.parents and element.tag != "network":
            raise self.error(f"this XML is no SNDlib network: it starts with {shown(element.tag)}")

    def ended(self, element: Element, parent: Element) -> None:
        if (parent.tag, element.tag) == ("nodes", "node"):
            self._node(element, parent.attributes.get("coordinatesType", ""))
        elif (parent.tag, element.tag) == ("links", "link"):
            ends = element.data.pop("source", None), element.data.pop("target", None)
            self.listing.add_link(*ends, element.data, element.line)
        elif len(self.parents) > 1:
            parent.data[element.tag] = element.data or element.text
        elif element.tag not in _ROOT_PARTS_READ and element.data:
            self.listing.ignored.add("sections", element.tag)

    def _node(self, node: Element, coordinates_type: str) -> None:
        place = node.data.pop("coordinates", None)
        if isinstance(place, dict):
            x, y = place.get("x"), place.get("y")
            by_type = {"geographical": {"longitude": x, "latitude": y}, "pixel": {"x": x, "y": y}}
            node.data |= by_type.get(coordinates_type.strip().lower(), {"pos": (x, y)})
        self.listing.add_node(node.attributes.get("id"), node.data, node.line)


def read_sndlib_xml(text: str, listing: Listing) -> None:
    _Reader(listing).read(text)
