"""The `[swap]` and `[protocol]` tables: how link pairs become end-to-end pairs."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from qcalsim.model.fields import AnyCase, Probability, Section


class Swap(Section):
    """`[swap]`: entanglement swapping at every inner node."""

    success: Probability = 1.0
    """q, the chance that a swap succeeds."""
    single_qubit: Probability = 1.0
    """p1, the quality of a one-qubit gate."""
    two_qubit: Probability = 1.0
    """p2, the quality of a two-qubit gate."""
    measurement: Annotated[Probability, Field(ge=0.5)] = 1.0
    """η, the chance that a measurement reads correctly."""

    @property
    def quality(self) -> float:
        """The factor that one swap puts on the Werner parameter."""
        return self.single_qubit**2 * self.two_qubit * (4 * self.measurement**2 - 1) / 3


class Protocol(Section):
    """`[protocol]`: what a delivery takes."""

    kind: Annotated[Literal["coincident"], AnyCase] = "coincident"
    """coincident: every link generates and every node swaps in the same attempt."""
