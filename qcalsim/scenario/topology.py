"""A network's nodes and links, before a scenario adds its own settings."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from qcalsim.basics.notebook import Displayed
from qcalsim.physics.link import Ends, LinkSettings, natural
from qcalsim.scenario.network import Node


@dataclass
class Topology(Displayed):
    """What a network reads as."""

    nodes: list[Node] = field(default_factory=list)
    links: dict[Ends, dict[str, Any]] = field(default_factory=dict)
    """Each link's own settings, by its ends."""
    warnings: list[str] = field(default_factory=list)
    format: str | None = None
    """The format of the file that it came from."""

    def __repr__(self) -> str:
        return f"<Topology: {len(self.nodes)} nodes, {len(self.links)} links>"

    @property
    def components(self) -> list[list[str]]:
        """The names in each connected part, largest part first."""
        return components((node.name for node in self.nodes), self.links)

    def link_rows(self) -> list[dict[str, Any]]:
        """Each link as an entry of `[[links]]`, in plain data."""
        order = sorted(self.links, key=lambda ends: (natural(ends[0]), natural(ends[1])))
        return [{"ends": list(ends), **_plain(self.links[ends])} for ends in order]

    def to_dict(self) -> dict[str, Any]:
        """What ``qcalsim topology --json`` prints."""
        return {
            "format": self.format,
            "nodes": len(self.nodes),
            "links": len(self.links),
            "components": len(self.components),
            "warnings": list(self.warnings),
            "node_list": [node.model_dump(mode="json") for node in self.nodes],
            "link_list": self.link_rows(),
        }

    def to_networkx(self) -> Any:
        """A ``networkx.Graph`` with ``pos`` on its nodes and link keys on its edges."""
        import networkx as nx

        graph = nx.Graph()
        for node in self.nodes:
            graph.add_node(node.name, **({"pos": node.position} if node.position else {}))
        graph.add_edges_from((*ends, _plain(own)) for ends, own in self.links.items())
        return graph


def _plain(settings: dict[str, Any]) -> dict[str, Any]:
    return LinkSettings(**settings).model_dump(mode="json", exclude_none=True)


def components(names: Iterable[str], links: Iterable[Ends]) -> list[list[str]]:
    """Connected parts, in an order that does not depend on how they were listed."""
    import networkx as nx

    graph = nx.Graph()
    graph.add_nodes_from(names)
    graph.add_edges_from(links)
    parts = [sorted(part, key=natural) for part in nx.connected_components(graph)]
    return sorted(parts, key=lambda part: (-len(part), natural(part[0])))
