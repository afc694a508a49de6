"""Network formats that qcalsim does not read: each is refused by name, with the nearest way in."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from qcalsim.errors import InputError

_AS_TABLE = "a CSV file with the columns source, target and length"
_BY_NETWORKX = "read it with networkx.{}, and save it with networkx.write_graphml"
_WAYS_IN = {
    "YAML": f"save it as JSON if it holds nodes and links, or else list its links in {_AS_TABLE}",
    "GeoJSON": f"export its lines' attributes, with QGIS or geopandas, as {_AS_TABLE}",
    "KML": f"open it in QGIS, and export its lines, with their ends and lengths, as {_AS_TABLE}",
    "OMNeT++'s NED": f"list its connections in {_AS_TABLE}",
    "GNPy's JSON": "give qcalsim the Links sheet of the workbook that it was made from, or list "
    f"the fibre between each two sites in {_AS_TABLE}",
    "Cytoscape's JSON": _BY_NETWORKX.format("cytoscape_graph"),
    "networkx's adjacency JSON": _BY_NETWORKX.format("adjacency_graph"),
    "an adjacency list": _BY_NETWORKX.format("read_adjlist"),
    "GEXF": _BY_NETWORKX.format("read_gexf"),
    "Pajek's format": _BY_NETWORKX.format("read_pajek"),
    "Graphviz's DOT": "convert it with Graphviz's gv2gml",
    "Matrix Market": "read it with scipy.io.mmread, and save the full matrix with numpy.savetxt",
}
_SUFFIXES = {
    ".yaml": "YAML",
    ".yml": "YAML",
    ".kml": "KML",
    ".ned": "OMNeT++'s NED",
    ".adjlist": "an adjacency list",
}
_TELLING_LINES = {
    "OMNeT++'s NED": r"(?:network|module|simple) ++\w++(?: ++(?:extends|like) [\w., ]++)?\s*+\{\s",
    "Graphviz's DOT": r'(?:strict )?(?:di)?graph(?: ++(?:\w++|"[^"\n]*+"))?\s*+\{\s*+[^\s\'}]',
    "Pajek's format": r"\*[Vv]ertices ++\d",
    "Matrix Market": r"%%MatrixMarket",
    "GEXF": r"(?:<\?xml[^>]*+>)?<gexf\b",
    "KML": r"(?:<\?xml[^>]*+>)?<(?:\w++:)?kml\b",
    "YAML": r"%YAML|[\w-]++: *+\n *+(?:- |[\w-]++:\s)",
}
_SEARCHED = 20_000  # characters


def refuse_other_text(text: str, suffix: str, file: str) -> None:
    """For text that opens like no format that is read."""
    for name, pattern in _TELLING_LINES.items():
        if re.search(rf"^[ \t]*+(?:{pattern})", text[:_SEARCHED], re.MULTILINE):
            raise _refusal(name, file)
    if suffix in _SUFFIXES:
        raise _refusal(_SUFFIXES[suffix], file)


def refuse_other_json(data: Any, file: str) -> None:
    keys = {key.lower() for key in data} if isinstance(data, Mapping) else set()
    if "nodes" in keys and keys & {"links", "edges", "qconnections", "qchannels"}:
        return
    if "type" in keys and keys & {"features", "geometry", "geometries", "coordinates"}:
        raise _refusal("GeoJSON", file)
    if keys >= {"elements", "connections"} or any(key.startswith("gnpy-") for key in keys):
        raise _refusal("GNPy's JSON", file)
    if "elements" in keys:
        raise _refusal("Cytoscape's JSON", file)
    if "adjacency" in keys:
        raise _refusal("networkx's adjacency JSON", file)


def _refusal(name: str, file: str) -> InputError:
    return InputError(f"this is {name}, which qcalsim does not read; {_WAYS_IN[name]}", file=file)
