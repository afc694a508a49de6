"""Overrides that name a link by its ends, such as ``links.Campus-Hut.calibration_time``."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from qcalsim.basics.validation import checked
from qcalsim.errors import InputError, Key, dotted, some, suggest
from qcalsim.loading.names import Names
from qcalsim.loading.networks import build_network
from qcalsim.loading.overrides import override, split_key
from qcalsim.physics.link import Ends, LinkEntry, label, ordered
from qcalsim.scenario.network import Node
from qcalsim.scenario.scenario import Origin, Scenario

_DASHES = ("-", "–", " - ", " – ")
_LAYOUT = ("network", "nodes", "limits")


def link_key(ends: Ends) -> str:
    """The start of an override for this link. A long dash parts names that hold a hyphen."""
    return "links." + ("–" if any("-" in end for end in ends) else "-").join(ends)


def names_a_link(key: Key) -> bool:
    """Whether the key goes by a link's ends, and not by its place in `[[links]]`."""
    if key[0] != "links" or len(key) < 2 or key[1] == "*":
        return False
    name = [part for part in key[1:] if part not in LinkEntry.model_fields]
    return isinstance(key[1], str) or (key[2:3] != () and key[2] in name and _has_dash(name))


def _has_dash(parts: list[str | int]) -> bool:
    return any(dash in str(part) for part in parts for dash in _DASHES)


def link_and_rest(key: Key) -> tuple[str, Key]:
    """The link's name in such a key, and the link's own key that follows it."""
    end = next((i for i in range(2, len(key)) if key[i] in LinkEntry.model_fields), len(key))
    return ".".join(map(str, key[1:end])), key[end:]


class LinkFinder:
    """Turns keys that name a link into keys of its entry under `[[links]]`."""

    def __init__(self, origin: Origin) -> None:
        self._origin = origin
        self._layout: Any = None

    def place(self, data: Any, key: Key) -> tuple[Any, Key]:
        """The scenario's data with an entry for the link, and the key into that entry. A table that
        the link inherits is copied there first, so that one of its keys can be changed."""
        if not names_a_link(key):
            return data, key
        tables = {str(name).lower(): table for name, table in data.items()}
        self._read(tables)
        ends, rest = self._find(key)
        if not rest:
            raise InputError(f"name one of the link's keys, as in {link_key(ends)}.success", key)
        if ends not in self._listed:
            data = override(data, ("links", len(self._listed)), {"ends": list(ends)})
        number = self._listed.index(ends) if ends in self._listed else len(self._listed)
        own = self._scenario.links[number].given() if ends in self._listed else {}
        if len(rest) > 1 and rest[0] not in own:
            default = getattr(self._scenario.link, str(rest[0]), None)
            inherited = self._of_network.get(ends, {}).get(str(rest[0]), default)
            data = override(data, ("links", number, rest[0]), inherited)
        return data, ("links", number, *rest)

    def _read(self, tables: Mapping[str, Any]) -> None:
        wanted = {name: tables[name] for name in (*_LAYOUT, "link", "links") if name in tables}
        self._scenario = scenario = checked(Scenario, wanted)
        scenario._origin = self._origin
        if self._layout != (layout := (scenario.network, scenario.limits)):
            self._layout, self._network = layout, build_network(scenario)
        self._of_network, self._names = self._network.links, Names(self._network.nodes)
        for node in scenario.nodes:
            known = self._names.nodes.get(self._names.find(node.name, ("nodes",)) or "", node)
            self._names.add(Node(name=known.name, aliases=(*known.aliases, *node.aliases)))
        loosely = scenario.network is not None
        self._listed = [
            ordered(*(self._names.find(end, ("links",), loosely) or end for end in entry.ends))
            for entry in scenario.links
        ]

    def _find(self, key: Key) -> tuple[Ends, Key]:
        links = list(dict.fromkeys([*self._of_network, *self._listed]))
        wanted, rest = link_and_rest(key)
        spellings = defaultdict(set)
        for end in {end for ends in links for end in ends}:
            for name in (end, *getattr(self._names.nodes.get(end), "aliases", ())):
                spellings[_as_in_a_key(name)].add(end)
        found = {
            ordered(one, other)
            for dash in _DASHES
            for i in range(len(wanted))
            if wanted.startswith(dash, i)
            for one in spellings[_as_in_a_key(wanted[:i])]
            for other in spellings[_as_in_a_key(wanted[i + len(dash) :])]
        } & set(links)
        if len(found) > 1:
            cause = f"could be link {' or '.join(sorted(map(label, found)))}; part the ends with –"
            raise InputError(f"{cause}, or give its number under [[links]]", key)
        if not found:
            names = [link_key(ends).removeprefix("links.") for ends in links]
            if len(key) > 2 and not rest and _has_dash([key[1]]):
                ends, _ = self._find(key[:2])
                return ends, key[2:]  # the scenario's own check then names the unknown key
            hint = suggest(wanted, names) or f"; the links are {some(names)}"
            raise InputError(f"the network has no such link{hint}", ("links", wanted))
        return found.pop(), rest


def _as_in_a_key(name: str) -> str:
    """A node's name as ``split_key`` leaves it, which takes dots and brackets for separators."""
    return dotted(tuple(map(str, split_key(f"x.{name}")[1:]))).strip()


def naming_the_link(error: InputError, data: Any) -> InputError:
    """The error, with the ends of the link if its key goes by a number under `[[links]]`."""
    if error.key[:1] != ("links",) or "ends" in error.key:
        return error
    try:
        one, other = data["links"][error.key[1]]["ends"]
    except (LookupError, TypeError, ValueError):
        return error
    return InputError(f"{error.cause} (link {one}–{other})", error.key, error.file, error.line)
