"""The tables that add demands to those listed: `[demand_file]` and `[random_demands]`."""

from __future__ import annotations

from qcalsim.basics.fields import Count, FilePath, Name, Probability, Section


class DemandFile(Section):
    """`[demand_file]`: a table with a row for each demand, after those of `[[demands]]`."""

    path: FilePath
    """The file, relative to the scenario. Its columns are named like the keys of `[[demands]]`."""
    sheet: str | None = None
    """The sheet to read, if the file is a workbook and several sheets could hold the table."""
    min_fidelity: Probability | None = None
    """The threshold of rows that give none (default: no threshold)."""


class RandomDemands(Section):
    """`[random_demands]`: pairs of connected nodes drawn from the seed, after all other demands."""

    count: Count
    """How many to draw. No pair is drawn twice, nor one that already has a demand."""
    nodes: tuple[Name, ...] | None = None
    """The nodes to draw from (default: all)."""
    min_fidelity: Probability | None = None
    """The threshold of each (default: no threshold)."""
