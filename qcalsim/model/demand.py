"""The `[[demands]]` table."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from qcalsim.model.fields import Name, NonNegative, Positive, Probability, Section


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
    weight: Annotated[Positive, Field(ge=1e-9, le=1e9)] | None = None
    """How much this demand counts in the objective of `num` (default 1)."""
    min_rate: NonNegative | None = None
    """Pairs a second that `num` must plan for this demand, if it can (default 0)."""
