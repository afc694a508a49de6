"""Reading a topology file, whatever its format."""

from __future__ import annotations

import re
from pathlib import Path

from qcalsim.errors import InputError, shown, suggest
from qcalsim.io.documents import parse_json
from qcalsim.io.graphs.edge_list import known_columns, read_edge_list
from qcalsim.io.graphs.gml import read_gml
from qcalsim.io.graphs.graphml import read_graphml
from qcalsim.io.graphs.json_graphs import json_format, read_node_link
from qcalsim.io.graphs.listing import Listing
from qcalsim.io.graphs.matrix import find_matrix, may_be_edge_list, read_matrix
from qcalsim.io.graphs.other_formats import refuse_other_json, refuse_other_text
from qcalsim.io.graphs.rules import settle
from qcalsim.io.graphs.sequence import read_sequence
from qcalsim.io.graphs.sndlib import read_sndlib
from qcalsim.io.text import file_name, format_suffix, read_table_text
from qcalsim.notes import setting
from qcalsim.scenario.network import NetworkFile
from qcalsim.scenario.topology import Topology

_COMMENTS = r"(?:\s|#[^\n]*+)*+"
_XML_PROLOGUE = r"(?:\s|<\?.*?\?>|<!--[\s\S]*?-->|<!DOCTYPE[^>]*+>)*+"
_OPENINGS = {
    "sndlib": rf"{_XML_PROLOGUE}<(?:\w++:)?network\b|{_COMMENTS}(?:\?sndlib|(?:meta|nodes)\s*+\()",
    "graphml": rf"(?!{_XML_PROLOGUE}<(?:gexf|(?:\w++:)?kml)\b)\s*+<",
    "json": r'\s*+(?:\{|\[\s*+(?:[\[{"\]\d]|$))',
    "gml": rf'{_COMMENTS}(?:\w++[ \t]++(?:"[^"]*+"|[\d.]++){_COMMENTS}){{0,9}}graph\s*+\[',
}
_SUFFIXES = {".graphml": "graphml", ".xml": "graphml", ".json": "json", ".gml": "gml"}
_READERS = {
    "graphml": read_graphml,
    "gml": read_gml,
    "sndlib": read_sndlib,
    "edge-list": read_edge_list,
}


def read_network_file(network: NetworkFile, folder: Path, max_links: int) -> Topology:
    path = folder / network.path
    listing = Listing(file_name(path), max_links, network.length_from, network.length_unit)
    text, unread_sheets = read_table_text(path, known_columns(listing), network.sheet)
    listing.warnings += [f"{remark}." for remark in unread_sheets]
    kind: str = network.format or _detect(text, path)
    _refuse_huge(text, kind, max_links, listing.name)
    if kind == "matrix" or (kind == "edge-list" and not network.format):
        kind = _read_table(text, listing, told_matrix=kind == "matrix")
    elif kind in _READERS:
        _READERS[kind](text, listing)
    else:
        data = parse_json(text, listing.name)
        refuse_other_json(data, listing.name)
        kind = network.format or json_format(data)
        (read_sequence if kind == "sequence" else read_node_link)(data, listing)
    _check_options(network, listing)
    topology = settle(listing, network.coordinates)
    topology.format = kind
    if network.coordinates and (reason := _why_coordinates_unused(topology, listing)):
        topology.warnings.append(f"network.coordinates is not used: {reason}.")
    return topology


def _read_table(text: str, listing: Listing, told_matrix: bool) -> str:
    """Read a distance matrix, or else an edge list, and say which it was."""
    matrix = find_matrix(text, listing.name)
    if matrix is None and told_matrix:
        raise listing.error(
            "this is not a distance matrix: it must be square, with zeros or empty cells on its "
            "diagonal, and any labels must be the same for rows and columns",
            1,
        )
    if matrix is None:
        read_edge_list(text, listing)
        return "edge-list"
    if may_be_edge_list(matrix) and not told_matrix:
        raise listing.error(
            "this may be three links, or a distance matrix that is not symmetric; "
            'set network.format to "edge-list" or "matrix"',
            matrix.rows[0].line,
        )
    read_matrix(matrix, listing)
    return "matrix"


def _detect(text: str, path: Path) -> str:
    """By content, or else by suffix, so that a damaged file is faulted as what it should be."""
    for kind, opening in _OPENINGS.items():
        if re.match(opening, text, re.IGNORECASE):
            return kind
    suffix = format_suffix(path)
    refuse_other_text(text, suffix, str(path))
    return _SUFFIXES.get(suffix, "edge-list")


def _refuse_huge(text: str, kind: str, max_links: int, name: str) -> None:
    """A rough count before any parsing, with room for links listed twice and for comments."""
    mark = {"graphml": "<edge ", "gml": "edge [", "edge-list": "\n", "sndlib": None}
    count = text.count(word) if (word := mark.get(kind, '"target"')) else 0
    if count > 2 * max_links + 100_000:
        raise InputError(
            f"it has about {count:,} {'rows' if kind == 'edge-list' else 'links'}, past the limit "
            f"of {max_links:,} links; to raise it, use {setting('limits.links', count + 1)}",
            file=name,
        )


def _check_options(network: NetworkFile, listing: Listing) -> None:
    if network.length_from and not any("length" in link.settings for link in listing.links):
        hint = suggest(network.length_from, listing.unused)
        cause = f"no link of {network.path} has a value for {shown(network.length_from)}{hint}"
        raise InputError(cause, ("network", "length_from"))
    if network.length_unit and not listing.used_length_unit:
        listing.warnings.append(
            "network.length_unit is not used: the file has no length without a unit of its own."
        )


def _why_coordinates_unused(topology: Topology, listing: Listing) -> str | None:
    if not any(node.position for node in topology.nodes):
        return "the file has no coordinates"
    if any("length" not in link.settings for link in listing.links):
        return None
    settles_a_doubt = settle(listing).warnings != topology.warnings
    return None if settles_a_doubt else "the file gives every link's length"
