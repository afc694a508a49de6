"""GML, as the Topology Zoo, networkx, igraph and yEd write it.

networkx's reader refuses parallel links and repeated labels, which most real files have.
"""

from __future__ import annotations

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from qcalsim.errors import shown
from qcalsim.io.documents import max_nesting, too_deep
from qcalsim.io.graphs.listing import Listing

_TOKEN = re.compile(r'"[^"]*+"?|[\[\]\n]|#[^\n]*+|[^\s\[\]"]++')
_KEY = re.compile(r"[^\W\d][\w.]*")
_ENTITY = re.compile(r"&#?\w{1,8};")
_LIST_MARK = "_networkx_list_start"


@dataclass
class _Block:
    key: str
    line: int
    items: dict[str, list[Any]] = field(default_factory=dict)

    def table(self) -> dict[str, Any]:
        """A key that is repeated holds a list."""
        return {
            key: values[0] if len(values) == 1 else [v for v in values if v != _LIST_MARK]
            for key, values in self.items.items()
        }


def _tokens(text: str) -> Iterator[tuple[str, int]]:
    line = 1
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token[0] not in "#\n":
            yield token, line
        line += token.count("\n")


def read_gml(text: str, listing: Listing) -> None:
    blocks, key, graphs, deepest = [_Block("", 1)], None, 0, max_nesting()
    line = 1
    for token, line in _tokens(text):
        if key is None and token == "]" and len(blocks) > 1:
            _close(blocks, listing)
        elif key is None:
            if not _KEY.fullmatch(token):
                raise listing.error(f"not valid GML: expected a key, not {shown(token)}", line)
            key = token.lower()
        elif token == "[":
            graphs += key == "graph" and len(blocks) == 1
            if graphs > 1:
                raise listing.error("a second graph starts here; keep one in each file", line)
            if len(blocks) > deepest:
                raise too_deep(listing.name, line)
            blocks.append(_Block(key, line))
            key = None
        elif token == "]":
            raise listing.error(f"not valid GML: {shown(key)} has no value", line)
        elif token[0] == '"' and token.count('"') < 2:
            raise listing.error("not valid GML: a quote is never closed; is it cut short?", line)
        else:
            value = _ENTITY.sub(lambda entity: html.unescape(entity[0]), token.strip('"'))
            blocks[-1].items.setdefault(key, []).append(value)
            key = None
    if len(blocks) > 1:
        inside = f"the {shown(blocks[-1].key)} that starts on line {blocks[-1].line}"
        raise listing.error(f"not valid GML: the file is cut short, inside {inside}", line)
    if key or not graphs:
        raise listing.error("not valid GML: expected graph [ ... ]", line)


def _close(blocks: list[_Block], listing: Listing) -> None:
    block = blocks.pop()
    table, in_graph = block.table(), len(blocks) == 2 and blocks[1].key == "graph"
    if in_graph and block.key in ("node", "edge"):
        for key in ("id",) if block.key == "node" else ("source", "target"):
            if len(block.items.get(key, ())) > 1:
                raise listing.error("is given twice", block.line, (key,))
        if block.key == "node":
            listing.add_node(table.pop("id", None), table, block.line)
        else:
            ends = table.pop("source", None), table.pop("target", None)
            listing.add_link(*ends, table, block.line)
    elif block.key == "graph" and len(blocks) == 1:
        listing.ignored.of_graph(table)
    else:
        blocks[-1].items.setdefault(block.key, []).append(table)
