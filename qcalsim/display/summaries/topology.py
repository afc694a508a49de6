"""The summary of a topology."""

from __future__ import annotations

from collections.abc import Iterator

from qcalsim.display.blocks import Block, Line, Table
from qcalsim.display.words import counted
from qcalsim.notes import option
from qcalsim.physics.link import label
from qcalsim.scenario.topology import Topology

_ROWS = 20
_HEADERS = {"length": "length (km)", "loss": "loss (dB/km)"}


def summary(topology: Topology, everything: bool = False) -> Iterator[Block]:
    links, most = topology.link_rows(), None if everything else _ROWS
    counts = {
        "node": len(topology.nodes),
        "link": len(links),
        "component": len(topology.components),
    }
    sizes = ", ".join(counted(count, noun) for noun, count in counts.items())
    yield Line(f"{sizes} ({topology.format})", strong=True)
    if lengths := [link["length"] for link in links if "length" in link]:
        yield Line(
            f"Lengths of {counted(len(lengths), 'link')}: {min(lengths):,.6g} to "
            f"{max(lengths):,.6g} km, {sum(lengths):,.6g} km in all",
        )
    keys = list({key: None for link in links for key in link if key != "ends"})
    yield Table(
        "",
        ["link", *(_HEADERS.get(key, key) for key in keys)],
        [[label(link["ends"]), *(_cell(link.get(key)) for key in keys)] for link in links[:most]],
        total=len(links),
    )
    if everything:
        rows = [
            [node.name, ", ".join(node.aliases), ", ".join(map(_cell, node.position or ()))]
            for node in topology.nodes
        ]
        yield Table("", ["node", "also named", "position"], rows, left=(0, 1))
    elif len(links) > _ROWS:
        yield Line(
            f"{counted(len(links) - _ROWS, 'more link')}; {option('all')} lists every link "
            "and node."
        )


def _cell(value: object) -> str:
    if isinstance(value, dict):
        return " ".join(_cell(x) if k == "model" else f"{k}={_cell(x)}" for k, x in value.items())
    if isinstance(value, list):
        return f"[{len(value)} values]"
    return "–" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
