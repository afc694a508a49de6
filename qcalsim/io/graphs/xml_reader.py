"""XML as a stream of elements that know their lines, with no entities and no outside files."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from qcalsim.errors import InputError
from qcalsim.io.documents import max_nesting, too_deep
from qcalsim.io.graphs.listing import Listing


@dataclass
class Element:
    tag: str
    """In lower case, without its namespace."""
    attributes: dict[str, str]
    line: int
    pieces: list[str] = field(default_factory=list)
    data: dict[str, Any] = field(default_factory=dict)
    """What a reader has gathered from the elements inside."""

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()


class XmlReader(ABC):
    """Subclasses fill the listing as elements start and end."""

    format_name: str

    def __init__(self, listing: Listing) -> None:
        self.listing = listing
        self.parents: list[Element] = []
        """The elements round the current one, outermost first."""
        self._deepest = max_nesting()
        self._parser = parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = lambda text: self.parents[-1].pieces.append(text)
        parser.StartDoctypeDeclHandler = self._doctype
        parser.SkippedEntityHandler = self._entity

    @abstractmethod
    def started(self, element: Element) -> None:
        """Called at each start tag."""

    @abstractmethod
    def ended(self, element: Element, parent: Element) -> None:
        """Called at each end tag but the root's."""

    def read(self, text: str) -> None:
        body = text.lstrip()
        skipped = text[: len(text) - len(body)].count("\n")
        # Blank lines may not precede the declaration, so they move behind it and lines still count.
        body = body.replace(">", ">" + "\n" * skipped, 1) if body.startswith("<?xml") else text
        try:
            self._parser.Parse(body, True)
        except expat.ExpatError as error:
            cause = expat.ErrorString(error.code)
            if cause in ("no element found", "unclosed token", "unclosed CDATA section"):
                cause = "the file is cut short"
            cause = f"not valid {self.format_name}: {cause}"
            raise self.listing.error(cause, error.lineno) from None

    def error(self, cause: str) -> InputError:
        return self.listing.error(cause, self._parser.CurrentLineNumber)

    def _doctype(self, name: str, system: str | None, public: str | None, subset: bool) -> None:
        if subset:  # the only place to declare an entity, since no outside DTD is ever fetched
            self._entity()

    def _entity(self, *_: object) -> None:
        raise self.error("XML entities and other DOCTYPE declarations are not read; remove them")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        line = self._parser.CurrentLineNumber
        if len(self.parents) >= self._deepest:
            raise too_deep(self.listing.name, line)
        element = Element(name.rpartition(":")[2].lower(), attributes, line)
        self.started(element)
        self.parents.append(element)

    def _end(self, _: str) -> None:
        element = self.parents.pop()
        if self.parents:
            self.ended(element, self.parents[-1])
