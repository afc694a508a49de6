"""SNDlib's native format: the NODES and LINKS sections. Its traffic and costs are not read."""

from __future__ import annotations

import re

from qcalsim.errors import shown
from qcalsim.io.graphs.listing import Listing
from qcalsim.io.graphs.sndlib_xml import read_sndlib_xml

_SECTION = re.compile(r"(\w++)\s*+\(")
_NODE = re.compile(r"([^\s()]++)\s*+(?:\(\s*+(?:([^\s()]++)\s++([^\s()]++)\s*+)?\))?")
_LINK = re.compile(r"[^\s()]++\s*+\(\s*+([^\s()]++)\s++([^\s()]++)\s*+\)[^()]*+(?:\([^()]*+\))?")


def read_sndlib(text: str, listing: Listing) -> None:
    """Reads SNDlib's XML too."""
    if text.lstrip().startswith("<"):
        read_sndlib_xml(text, listing)
        return
    section, depth, number = "", 0, 1
    for number, whole in enumerate(text.rstrip().split("\n"), 1):
        line, expected = whole.partition("#")[0].strip(), None
        if not line or line.startswith("?"):
            continue
        if depth == 0:
            start = _SECTION.match(line)
            section = start[1].upper() if start else ""
            expected = None if start else "a section such as NODES ("
        elif line != ")" and section == "NODES":
            if node := _NODE.fullmatch(line):
                listing.add_node(node[1], {"pos": node[2] and node.group(2, 3)}, number)
            expected = None if node else "name ( longitude latitude )"
        elif line != ")" and section == "LINKS":
            if link := _LINK.fullmatch(line):
                listing.add_link(link[1], link[2], {}, number)
                if re.search(r"[1-9]", line.partition(")")[2]):
                    listing.ignored.add("link attributes", "capacities and costs")
            expected = None if link else "name ( source target ) ..."
        elif line != ")" and section != "META":
            listing.ignored.add("sections", section)
        depth += line.count("(") - line.count(")")
        if expected or depth < 0:
            cause = f"not valid SNDlib: expected {expected or 'a ( first'}, not {shown(line)}"
            raise listing.error(cause, number)
    if depth or not listing.links:
        where = f"inside {section}" if depth else "or has no LINKS"
        raise listing.error(f"not valid SNDlib: the file is cut short {where}", number)
