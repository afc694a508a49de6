"""GraphML, read as a stream.

networkx's reader would build the whole tree, expand entities and report no lines.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from qcalsim.errors import InputError, shown
from qcalsim.files.documents import max_nesting, too_deep
from qcalsim.files.graphs.listing import Listing


@dataclass
class _Element:
    tag: str
    attributes: dict[str, str]
    line: int
    text: list[str] = field(default_factory=list)
    data: dict[str, Any] = field(default_factory=dict)


class _Reader:
    def __init__(self, listing: Listing) -> None:
        self._listing = listing
        self._open: list[_Element] = []
        self._names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, Any]] = {"node": {}, "edge": {}}
        self._graphs, self._deepest = 0, max_nesting()
        self.parser = parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = lambda text: self._open[-1].text.append(text)
        parser.StartDoctypeDeclHandler = self._doctype
        parser.SkippedEntityHandler = self._entity

    def _error(self, cause: str) -> InputError:
        return self._listing.error(cause, self.parser.CurrentLineNumber)

    def _doctype(self, name: str, system: str | None, public: str | None, subset: bool) -> None:
        if subset:  # the only place to declare an entity, since no outside DTD is ever fetched
            self._entity()

    def _entity(self, *_: object) -> None:
        raise self._error("XML entities and other DOCTYPE declarations are not read; remove them")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag, depth = name.rpartition(":")[2].lower(), len(self._open)
        if not depth and tag != "graphml":
            raise self._error(f"this XML is not GraphML: it starts with {shown(name)}")
        if depth >= self._deepest:
            raise too_deep(self._listing.name, self.parser.CurrentLineNumber)
        if tag == "hyperedge":
            raise self._error("a hyperedge is not a link: a link joins two nodes")
        self._graphs += tag == "graph" and depth == 1
        if self._graphs > 1:
            raise self._error("a second graph starts here; keep one in each file")
        self._open.append(_Element(tag, attributes, self.parser.CurrentLineNumber))

    def _end(self, _: str) -> None:
        element = self._open.pop()
        if not self._open:
            return
        tag, given, parent = element.tag, element.attributes, self._open[-1]
        text = "".join(element.text).strip()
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
        elif tag in ("nodelabel", "geometry"):
            self._drawing(element, text)
        elif tag in self._defaults and parent.tag == "graph":
            data = self._defaults[tag] | element.data
            if tag == "node":
                self._listing.add_node(given.get("id"), data, element.line)
            else:
                self._listing.add_link(given.get("source"), given.get("target"), data, element.line)

    def _drawing(self, element: _Element, text: str) -> None:
        """yEd keeps a node's label and place in its drawing, where y runs downwards."""
        for node in [each for each in self._open if each.tag == "node"][-1:]:
            if element.tag == "geometry":
                x, y = element.attributes.get("x"), element.attributes.get("y", "")
                node.data["graphics"] = {"x": x, "y": y[1:] if y[:1] == "-" else y and f"-{y}"}
            elif text:
                node.data.setdefault("label", text)


def read_graphml(text: str, listing: Listing) -> None:
    body = text.lstrip()
    skipped = text[: len(text) - len(body)].count("\n")
    # Blank lines may not precede the declaration, so they move behind it and lines still count.
    body = body.replace(">", ">" + "\n" * skipped, 1) if body.startswith("<?xml") else text
    try:
        _Reader(listing).parser.Parse(body, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        if cause in ("no element found", "unclosed token", "unclosed CDATA section"):
            cause = "the file is cut short"
        raise listing.error(f"not valid GraphML: {cause}", error.lineno) from None
