"""Finding a node from the name that a scenario uses for it."""

from __future__ import annotations

import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable

from qcalsim.errors import InputError, Key, shown, suggest
from qcalsim.physics.link import Ends, natural, ordered
from qcalsim.scenario.network import Node


def _loose(name: str) -> str:
    return unicodedata.normalize("NFC", " ".join(name.split())).casefold()


class Names:
    """A node's own name wins, then an alias, then either in another letter case or spacing."""

    def __init__(self, nodes: Iterable[Node]) -> None:
        self.nodes: dict[str, Node] = {}
        self._aliases: defaultdict[str, set[str]] = defaultdict(set)
        self._loose: defaultdict[str, set[str]] = defaultdict(set)
        for node in nodes:
            self.add(node)

    def add(self, node: Node) -> None:
        self.nodes[node.name] = node
        for alias in (node.name, *node.aliases):
            self._aliases[alias].add(node.name)
            self._loose[_loose(alias)].add(node.name)

    def find(self, name: str, key: Key, loosely: bool = True) -> str | None:
        if name in self.nodes:
            return name
        if name.startswith("'") and name[1:] in self.nodes:  # how CSV shields a name such as +A
            return name[1:]
        found = self._aliases.get(name) or (self._loose.get(_loose(name)) if loosely else None)
        if found and len(found) > 1:
            candidates = ", ".join(map(repr, sorted(found, key=natural)))
            raise InputError(f"{shown(name)} is ambiguous: it could be {candidates}", key)
        return min(found) if found else None

    def require(self, name: str, key: Key) -> str:
        found = self.find(name, key)
        if found is None:
            raise InputError(f"unknown node {shown(name)}{self.hint(name)}", key)
        return found

    def require_link(self, ends: Ends, links: Collection[Ends], key: Key) -> Ends:
        """One of ``links``, from its two ends in either order."""
        one, other = (self.require(name, key) for name in ends)
        if ordered(one, other) not in links:
            raise InputError(f"no link joins {one!r} and {other!r}", key)
        return ordered(one, other)

    def hint(self, name: str) -> str:
        some = sorted(self.nodes, key=natural)[:7]
        listed = ", ".join(map(repr, some[:6])) + (", ..." if len(some) > 6 else "")
        return suggest(name, self._aliases) or f"; the nodes are {listed}"
