"""What a topology holds that qcalsim does not use, gathered into one warning."""

from __future__ import annotations

import difflib
from collections.abc import Mapping
from typing import Any

from qcalsim.errors import shown, some
from qcalsim.io.graphs.attributes import link_column
from qcalsim.io.tables.columns import as_number, heading, is_blank
from qcalsim.io.tables.layout import fold
from qcalsim.physics.link import LinkSettings

# Identifiers, notes and drawing styles, from which nobody expects a result.
_BOOKKEEPING = frozenset(
    {
        *("id", "key", "index", "edgeid", "gid", "isgroup", "internal", "hyperedge", "geocodeid"),
        *("description", "comment", "note", "url", "linklabel", "linknote"),
        *("graphics", "labelgraphics", "edgeanchor", "color", "colour", "style", "width"),
        *("size", "r", "g", "b"),
    }
)
_CAPTIONS = ("label", "name")
_MOST_NAMED = 8


class Ignored:
    """Names of unused values, by what they belong to."""

    def __init__(self) -> None:
        self._names: dict[str, dict[str, None]] = {}

    def add(self, kind: str, name: str) -> None:
        """``kind`` is a plural noun, such as "columns"."""
        self._names.setdefault(kind, {})[name] = None

    def of_link(self, name: str, value: Any) -> None:
        """A caption counts only if it starts with a digit, as a length would."""
        caption = fold(name) in _CAPTIONS and not str(value)[:1].isdigit()
        if not caption and not is_blank(value) and fold(name) not in _BOOKKEEPING:
            self.add("link attributes", name)

    def of_node(self, name: str, value: Any) -> None:
        """Text, such as a country, only describes a node."""
        quantity = as_number(value) is not None or isinstance(value, Mapping)
        if (quantity or link_column(name)) and fold(name) not in _BOOKKEEPING:
            self.add("node attributes", name)

    def of_graph(self, attributes: Mapping[Any, Any]) -> None:
        """A link key on the graph itself looks like a default for its links, but is none."""
        for name in map(str, attributes):
            if link_column(name) or name == "demands":
                self.add("graph attributes", name)

    def warnings(self) -> list[str]:
        """One, or none."""
        parts = []
        for kind, names in self._names.items():
            hints = {name: _hint(name) for name in names}
            likely_first = sorted(names, key=lambda name: not hints[name])
            listed = some((shown(name) + hints[name] for name in likely_first), _MOST_NAMED)
            parts.append(f"{kind} {listed}")
        return [f"these parts of the topology are not used: {'; '.join(parts)}."] if parts else []


def _hint(name: str) -> str:
    """The key that a name misspells. A key with more after it may be in another unit."""
    word = heading(name)[0]
    close = difflib.get_close_matches(word, LinkSettings.model_fields, 1, 0.8)
    if not close or word.startswith(close[0]) or link_column(name):
        return ""
    return f" (did you mean {close[0]!r}?)"
