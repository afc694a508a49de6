"""Edge lists: a row for each link, with or without a header."""

from __future__ import annotations

import ast
import re
from typing import Any

from qcalsim.errors import InputError, shown, some
from qcalsim.io.documents import check_nesting
from qcalsim.io.graphs.listing import Listing, tidy
from qcalsim.io.tables.columns import SOURCES, TARGETS, as_number, bare_width, cells
from qcalsim.io.tables.table import Table, parse_table
from qcalsim.physics.link import LinkSettings

_WEIGHTS = ("distance", "dist", "km", "weight", "cost")
# These could be the names of nodes, so they do not by themselves make a row a header.
_SHORT_ENDS = (("u", "v"), ("a", "b"), ("a", "z"), ("i", "j"), ("start", "end"))
_WHOLE = re.compile(r"\d{1,9}\.(?:0+|\d+e\+0\d)")
_SEPARATORS = ("\t", ",", ";", "|")
_SERIAL_NAME = re.compile(r"[^\W\d]\d*")
_MEASUREMENT = re.compile(r"[-+]?\d*+[.,]\d++(?:[eE][-+]?\d+)?|\d++[-/.]\d++[-/.]\d++[ T]\d++:.*")


def read_edge_list(text: str, listing: Listing) -> None:
    first = re.search(r"^[ \t]*+([^#\s].*)", text, re.MULTILINE)
    if first and _split_at_dict(first[1]):
        _read_with_dicts(text, listing)
    else:
        table = parse_table(text, listing.name, known_columns(listing), headerless=True)
        _read_table(table, listing)
        listing.warnings += [f"{warning}." for warning in table.warnings]


def known_columns(listing: Listing) -> list[str]:
    """The names by which an edge list's header is told from other rows."""
    known = [*SOURCES, *TARGETS, *LinkSettings.model_fields, *_WEIGHTS, "loss_db", "total_loss"]
    known += [f"length in {unit}" for unit in ("metres", "meters", "miles")]
    return known + ([listing.length_from] if listing.length_from else [])


def _add(listing: Listing, one: str, other: str, attributes: dict[str, Any], line: int) -> None:
    for end in map(tidy, (one, other)):
        if end not in listing.nodes:
            if not re.search(r"\w", end):
                cause = f"{shown(end)} is not a node's name" if end else "a node is missing"
                raise listing.error(f"expected a link between two nodes, but {cause}", line)
            listing.add_node(end, {}, line)
    listing.add_link(one, other, attributes, line)


def _read_table(table: Table, listing: Listing) -> None:
    ends = _end_columns(table, listing) if table.names else (0, 1)
    named = _attribute_columns(table, ends, listing)
    sources, targets = (_node_names(table.text(column)) for column in ends)
    for column, names in zip(ends, (sources, targets), strict=True):
        measured = [row for row, name in enumerate(names[:200]) if _MEASUREMENT.fullmatch(name)]
        if len(measured) * 2 > len(names[:200]) and table.find(*SOURCES) is None:
            cause = f"{shown(names[measured[0]])} is a measurement, not a node's name"
            raise table.error(f"{cause}; this is not a topology", measured[0], column)
    rows = range(len(table))
    if not table.names:
        short = (sources[0].lower(), targets[0].lower()) in _SHORT_ENDS and not named
        if short and all(name.isdecimal() for name in sources[1:] + targets[1:]):
            rows = rows[1:] or rows
        elif _may_be_header(table.row(0), sources[1:] + targets[1:]):
            raise table.error(
                f"{shown(sources[0])} and {shown(targets[0])} are in no other row, so this may be "
                "a header. If so, name the columns source, target and perhaps length; if it is a "
                "link, add that header above it",
                0,
            )
        if titles := [shown(line) for line in table.preamble if line.lstrip(' "')[0] not in "#%/"]:
            listing.warnings.append(f"lines above the first link are skipped: {some(titles)}.")
    values = {name: cells(table, column) for column, name in named.items()}
    for row in rows:
        attributes = {name: column[row] for name, column in values.items()}
        _add(listing, sources[row], targets[row], attributes, int(table.lines[row]))


def _may_be_header(first: list[str], other_names: list[str]) -> bool:
    """Whether the first row holds only words that name no node of the other rows."""
    ends, others = set(map(tidy, first[:2])), set(map(tidy, other_names))
    words = all(re.match(r"[^\W\d]", cell) for cell in first if cell)
    if not others or not words or ends & others:
        return False
    # A and B above C and D, or n1 and n2 above n3 and n4, are plainly nodes.
    serial = all(map(_SERIAL_NAME.fullmatch, ends | others))
    return not (serial and len({name.isupper() for name in ends | others}) == 1)


def _node_names(column: list[str]) -> list[str]:
    """``numpy.savetxt`` and pandas may write node 3 as ``3.0``."""
    if all(_WHOLE.fullmatch(name) and (as_number(name) or 0) % 1 == 0 for name in column):
        return [f"{float(name):.0f}" for name in column]
    return column


def _end_columns(table: Table, listing: Listing) -> tuple[int, int]:
    for sources, targets in [(SOURCES, TARGETS), *(((a,), (b,)) for a, b in _SHORT_ENDS)]:
        one, other = table.find(*sources), table.find(*targets)
        if one is not None and other is not None:
            return one, other
    free = [
        column
        for column, name in enumerate(table.names)
        if not listing.column(name) and name.lower() not in _WEIGHTS
    ]
    return (0, 1) if free == [0, 1] else (table.require(*SOURCES), table.require(*TARGETS))


def _attribute_columns(table: Table, ends: tuple[int, int], listing: Listing) -> dict[int, str]:
    if not table.names:
        if (width := bare_width(table)) not in (2, 3):
            odd = next(row for row in range(len(table)) if len(table.row(row)) == table.width)
            raise table.error(
                "this is no topology in a known format. An edge list with no header has two nodes "
                "and perhaps a length on each row; with more columns, add a header. A distance "
                "matrix must be square, with zeros on its diagonal and any labels alike on "
                "both sides",
                odd,
            )
        if width == 3 and not listing.length_unit:
            listing.warnings.append(
                "there is no header, so the third column is read as length in km; "
                "network.length_unit confirms or changes the unit."
            )
        return {2: "length"} if width == 3 else {}
    others = {i: name for i, name in enumerate(table.names) if i not in ends and name}
    named = {i: name for i, name in others.items() if listing.column(name)}
    if len(set(named.values())) < len(named):
        twice = max(named.values(), key=table.names.count)
        raise table.error(f"two columns are named {shown(twice)}")
    for name in (name for i, name in others.items() if i not in named and table.has_values(i)):
        listing.ignored.add("columns", name)
        listing.unused[name] = None
    for column in table.nameless():
        if column not in ends:
            listing.ignored.add("columns", f"no name (column {column + 1})")
    return named


def _read_with_dicts(text: str, listing: Listing) -> None:
    """Rows such as ``0 1 {'length': 3}``, as networkx writes them."""
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        row = _split_at_dict(line)
        attributes = _literal(row[2]) if row else None
        if not row or not isinstance(attributes, dict):
            cause = f"expected two nodes and their attributes in braces, not {shown(line)}"
            raise listing.error(cause, number)
        _add(listing, row[0], row[1], attributes, number)


def _split_at_dict(line: str) -> tuple[str, str, str] | None:
    """Two nodes and the text in braces. Whatever stands before the brace separates the nodes."""
    before, brace, rest = line.strip().partition("{")
    if not brace or not rest.lstrip().startswith(("'", '"', "}")):
        return None
    separator = before.rstrip(" ")[-1:]
    ends = before.split(separator)[:-1] if separator in _SEPARATORS else before.split()
    return (ends[0], ends[1], brace + rest) if len(ends) == 2 and before[-1] != '"' else None


def _literal(text: str) -> Any:
    try:
        check_nesting(text, None)
        return ast.literal_eval(re.sub(r"\bnp\.(?:float|int)\d+\(", "(", text))
    except (InputError, ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
        return None
