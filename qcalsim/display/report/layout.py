"""Where the map puts each node and link."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import networkx as nx
import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.basics.plain_data import Row
from qcalsim.display.words import printable
from qcalsim.io.graphs.lengths import on_earth

MOST_LINKS = 6000
_MOST_RELAXED = 150  # nodes; beyond this a layout by springs takes too long
_PIVOTS = 40
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def map_data(nodes: Sequence[Row], links: Sequence[Row]) -> dict[str, Any]:
    """Nodes as ``[name, x, y]``, fitted to a unit square with y downwards, and the links."""
    graph = nx.Graph()
    graph.add_nodes_from(node["name"] for node in nodes)
    graph.add_edges_from(link["ends"] for link in links)
    given = {node["name"]: node["position"] for node in nodes if "position" in node}
    placed = positions(graph, given)
    points = np.array([placed[name] for name in graph]).reshape(-1, 2) * (1, -1)
    if len(points):
        points = (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1)
    return {
        "nodes": [[printable(n), *p] for n, p in zip(graph, points.round(5).tolist(), strict=True)],
        "links": link_data(list(graph), links),
    }


def link_data(nodes: Sequence[str], links: Sequence[Row]) -> list[list[Any]]:
    """Links as ``[node, node, lane, copy_for]``. Private copies of one lie side by side."""
    number = {name: i for i, name in enumerate(nodes)}
    copies = defaultdict(list)
    for i, link in enumerate(links):
        copies[frozenset(link["ends"])].append(i)
    lanes = {i: k - (len(same) - 1) / 2 for same in copies.values() for k, i in enumerate(same)}
    return [
        [*(number[end] for end in link["ends"]), lanes[i], link.get("copy_for")]
        for i, link in enumerate(links)
    ]


def positions(graph: nx.Graph, given: dict[str, Sequence[float]]) -> dict[str, Floats]:
    """Given positions are kept. Other nodes go beside their neighbours, or are laid out below."""
    placed = _projected(given) if len({tuple(p) for p in given.values()}) > 1 else {}
    lengths = [math.dist(placed[a], placed[b]) for a, b in graph.edges if {a, b} <= placed.keys()]
    extent = np.ptp(list(placed.values()), axis=0).max() if placed else 1.0
    step = float(np.median(lengths) if lengths else 0) or extent / math.sqrt(len(graph) or 1)
    layers = list(nx.bfs_layers(graph, list(placed)))[1:] if placed else []
    for turn, node in enumerate((node for layer in layers for node in sorted(layer)), 1):
        near = [placed[other] for other in graph[node] if other in placed]
        aside = np.array([math.cos(turn * _GOLDEN_ANGLE), math.sin(turn * _GOLDEN_ANGLE)])
        placed[node] = np.mean(near, axis=0) + aside * step * (0.8 if len(near) == 1 else 0.2)

    left, top = np.min(list(placed.values()), axis=0) - (0, step) if placed else (0.0, 0.0)
    x, depth, width = 0.0, 0.0, 2 * step * math.sqrt(len(graph))
    for part in sorted(map(sorted, nx.connected_components(graph)), key=len, reverse=True):
        if part[0] in placed:
            continue
        points = step * _laid_out(graph, part)
        points -= points.min(axis=0)
        if x > width:
            x, top, depth = 0.0, top - depth, 0.0
        placed |= dict(zip(part, points * (1, -1) + (left + x, top), strict=True))
        x, depth = x + points[:, 0].max() + step, max(depth, points[:, 1].max() + step)
    return placed


def _projected(given: dict[str, Sequence[float]]) -> dict[str, Floats]:
    """A degree of longitude is shorter than one of latitude. Whole numbers are a drawing."""
    points = np.array(list(given.values()), float)
    if (points % 1).any() and all(on_earth((x, y)) for x, y in points):
        points[:, 0] *= max(math.cos(math.radians(points[:, 1].mean())), 0.2)
    return dict(zip(given, points, strict=True))


def _laid_out(graph: nx.Graph, nodes: list[str]) -> Floats:
    """One connected part, with links about 1 long and its longest side level."""
    part = nx.Graph()
    part.add_nodes_from(nodes)
    part.add_edges_from(graph.edges(nodes))

    def hops(start: str) -> Floats:
        found = nx.single_source_shortest_path_length(part, start)
        return np.array([found[node] for node in nodes], float)

    if nx.is_tree(part) and all(degree <= 2 for _, degree in part.degree):
        end = next(node for node in nodes if part.degree[node] < 2)
        return np.column_stack([hops(end), np.zeros(len(nodes))])
    columns = [hops(nodes[0])]  # pivot MDS (Brandes and Pich, 2006)
    while len(columns) < min(_PIVOTS, len(nodes)):
        columns.append(hops(nodes[int(np.min(columns, axis=0).argmax())]))
    squares = np.transpose(columns) ** 2
    squares -= squares.mean(axis=0)
    axes, sizes, _ = np.linalg.svd(squares - squares.mean(axis=1)[:, None], full_matrices=False)
    points = axes[:, :2] * np.sqrt(sizes[:2])
    turns = np.arange(len(nodes)) * _GOLDEN_ANGLE  # twins would otherwise share one spot
    points += 0.005 * np.ptp(points) * np.column_stack([np.cos(turns), np.sin(turns)])
    if len(nodes) <= _MOST_RELAXED:
        relaxed = nx.kamada_kawai_layout(part, pos=dict(zip(nodes, points, strict=True)))
        points = np.array([relaxed[node] for node in nodes])
    at = dict(zip(nodes, points, strict=True))
    return points / np.mean([math.dist(at[a], at[b]) for a, b in part.edges])
