"""The `[[demands]]` table."""

from __future__ import annotations

from qcalsim.model.fields import Name, Probability, Section


class Demand(Section):
    """`[[demands]]`: two nodes that want entangled pairs."""

    source: Name
    """One end."""
    destination: Name
    """The other end."""
    min_fidelity: Probability | None = None
    """The threshold that every delivered pair should meet."""
    route: tuple[Name, ...] | None = None
    """The nodes from source to destination. By default, the shortest path."""
