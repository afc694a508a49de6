"""The `[network]` and `[[nodes]]` tables."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from qcalsim.basics.fields import AnyCase, Count, FilePath, Flag, Name, Number, Section, tagged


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


Format = Literal["graphml", "gml", "node-link", "sequence", "sndlib", "edge-list", "matrix"]


class NetworkFile(Section):
    """A network from a topology file."""

    kind: Literal["file"] = "file"
    path: FilePath
    """The file, relative to the scenario."""
    sheet: str | None = None
    """The sheet to read, if the file is a workbook and several sheets could hold the table."""
    format: Annotated[Format, AnyCase] | None = None
    """By default it is told from the file's content."""
    length_from: str | None = None
    """The column or attribute that holds lengths (default: `length`, `distance` or `dist`)."""
    length_unit: Annotated[Literal["km", "m", "mi"], AnyCase] | None = None
    """The unit of lengths for which the file states none (default km)."""
    coordinates: Annotated[Literal["degrees", "km", "m", "drawing"], AnyCase] | None = None
    """What positions are: longitude and latitude, points on a plane, or no source of lengths.
    By default they are degrees, unless their names or values show otherwise."""


Network = Annotated[
    Chain | Grid | Topohub | NetworkFile, Field(discriminator="kind"), tagged("kind")
]


class Node(Section):
    """`[[nodes]]`: declares a node, or gives it other names or a place on the map."""

    name: Name
    """The name that results use."""
    aliases: tuple[Name, ...] = ()
    """Other names that the scenario may use for it."""
    position: tuple[Number, Number] | None = None
    """x and y, or longitude and latitude, for drawing."""
