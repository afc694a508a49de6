"""The `[network]` and `[[nodes]]` tables."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from qcalsim.model.fields import Count, Flag, Name, Number, Section, tagged


class Chain(Section):
    """Nodes "0" to "N" in a line."""

    kind: Literal["chain"] = "chain"
    links: Count
    """N, the number of links."""


class Grid(Section):
    """A square lattice, with nodes named "row_column" from "0_0"."""

    kind: Literal["grid"] = "grid"
    size: Count
    """Nodes along one side."""
    terminals: Flag = False
    """Attach sources "s0", "s1"… to the left column and destinations "d0"… to the right."""


class Topohub(Section):
    """A real network from the `topohub` package, with its lengths."""

    kind: Literal["topohub"] = "topohub"
    name: str
    """For example "topozoo/Surfnet"."""


Network = Annotated[Chain | Grid | Topohub, Field(discriminator="kind"), tagged("kind")]


class Node(Section):
    """`[[nodes]]`: declares a node, or gives it other names or a place on the map."""

    name: Name
    """The name that results use."""
    aliases: tuple[Name, ...] = ()
    """Other names that the scenario may use for it."""
    position: tuple[Number, Number] | None = None
    """x and y, or longitude and latitude, for drawing."""
