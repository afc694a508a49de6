"""The `[swap]` and `[protocol]` tables: how link pairs become end-to-end pairs."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from qcalsim.basics.fields import AnyCase, Flag, Period, Probability, Section, seconds, whole
from qcalsim.errors import InputError, shown
from qcalsim.registry import PROTOCOLS, built_in
from qcalsim.released import OldProtocolMembers

if TYPE_CHECKING:
    Kind = str
else:
    Kind = Literal[tuple(PROTOCOLS)]

LONGEST_CUTOFF = 2**53  # slots; no run has more
MOST_ROUNDS = 8  # of purification; each doubles the memories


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


def read_cutoff(value: Any) -> int | tuple[int, ...] | None:
    """Slots, a list of them, or None for no cut-off."""
    if value is None or (isinstance(value, str) and value.strip().lower() == "none"):
        return None
    if isinstance(value, float) and value == math.inf:
        return None
    if isinstance(value, list | tuple) and value:
        return tuple(map(_slots, value))
    return _slots(value)


def _slots(value: Any) -> int:
    if isinstance(value, str):
        raise ValueError(f"must be a number of slots (seconds × attempt_rate), not {shown(value)}")
    if not 0 <= whole(value) <= LONGEST_CUTOFF:
        raise ValueError(f"must be from 0 to {LONGEST_CUTOFF:.0e} slots, not {shown(value)}")
    return whole(value)


def read_cutoff_time(value: Any) -> float | tuple[float, ...] | None:
    """Seconds, a list of them, or None for no cut-off."""
    if value in (None, math.inf) or (isinstance(value, str) and value.strip().lower() == "none"):
        return None
    listed = isinstance(value, list | tuple) and bool(value)
    times = tuple(map(seconds, value if listed else [value]))
    if min(times) < 0:
        raise ValueError(f"must be 0 or more, not {shown(value)}")
    return times if listed else times[0]


def read_rounds(value: Any) -> tuple[int, ...] | None:
    """Rounds of purification by level. One number is for single links."""
    if value is None:
        return None
    rounds = tuple(map(whole, value if isinstance(value, list | tuple) else [value]))
    if min(rounds, default=0) < 0 or sum(rounds) > MOST_ROUNDS:
        raise ValueError(f"must be 0 or more, and {MOST_ROUNDS} at most in all, not {shown(value)}")
    return rounds


_TIME = {"type": ["number", "string"]}
CutoffTime = Annotated[
    float | tuple[float, ...] | None,
    BeforeValidator(read_cutoff_time),
    WithJsonSchema({"anyOf": [_TIME, {"type": "array", "items": _TIME}]}),
]
_SLOTS = {"type": "integer", "minimum": 0}
Cutoff = Annotated[
    int | tuple[int, ...] | None,
    BeforeValidator(read_cutoff),
    WithJsonSchema({"anyOf": [_SLOTS, {"type": "array", "items": _SLOTS}, {"const": "none"}]}),
]
Rounds = Annotated[
    tuple[int, ...] | None,
    BeforeValidator(read_rounds),
    WithJsonSchema({"anyOf": [_SLOTS, {"type": "array", "items": _SLOTS}]}),
]


@dataclass(frozen=True)
class Join:
    """One swap of the nested protocol. Nodes are counted along the path, from 0."""

    low: int
    node: int
    high: int
    """``node`` joins the pairs ``low``–``node`` and ``node``–``high``."""
    cutoff: int | None


class Protocol(Section, OldProtocolMembers):
    """`[protocol]`: what a delivery takes."""

    kind: Annotated[Kind, AnyCase] = "coincident"
    """coincident: every link generates and every node swaps in the same attempt. swap-asap: pairs
    are stored, and a node swaps as soon as it holds two. nested: each half of the path is finished
    before the two are swapped."""
    cutoff_slots: Cutoff = None
    """How many slots (attempts of the clock) a pair may be stored; by default "none", for ever.
    nested also takes a list, one per level, starting with the swaps of single links."""
    cutoff: CutoffTime = None
    """The same in seconds, in place of `cutoff_slots`."""
    coherence_time: Period | None = None
    """Seconds in which a stored pair's Werner parameter falls by e (default: it never does)."""
    dephasing_time: Period | None = None
    """T₂ of each memory, in seconds (default: no dephasing)."""
    purify: Rounds = None
    """Rounds of purification at each level, from single links upwards, such as [1, 0]. swap-asap
    purifies single links only."""
    purification: Annotated[Literal["dejmps", "bbpssw"], AnyCase] | None = None
    """dejmps (the default) acts on the Bell-diagonal state; bbpssw twirls it to a Werner state."""
    signalling: Flag | None = None
    """Whether the outcome of a swap or a purification travels at the speed of light in fibre
    (default: it arrives at once)."""
    use_first: Annotated[Literal["oldest", "newest"], AnyCase] | None = None
    """Of several stored pairs, use the one that has waited longest (the default), or least."""
    drop_on_calibration: Flag = False
    """Whether a link that starts to calibrate loses the pairs in its memories (default: no)."""
    plugin: str | None = None
    """In place of `kind`: your own protocol's class, as "package.module:Class"."""
    options: dict[str, Any] | None = None
    """Keyword arguments for that class."""

    @model_validator(mode="after")
    def _suits_kind(self) -> Self:
        if self.cutoff is not None and self.cutoff_slots is not None:
            raise InputError("says the same as cutoff_slots, so give only one of them", ("cutoff",))
        if self.plugin is None:
            built_in(PROTOCOLS, self.kind).check_keys(self)
        return self

    def in_slots(self, attempt_rate: float) -> Self:
        """The same, with a `cutoff` in seconds turned into the whole slots that it holds."""
        if self.cutoff is None:
            return self
        listed = self.cutoff if isinstance(self.cutoff, tuple) else (self.cutoff,)
        slots = tuple(int(min(round(x * attempt_rate, 6), LONGEST_CUTOFF)) for x in listed)
        cutoff = slots if isinstance(self.cutoff, tuple) else slots[0]
        return self.model_copy(update={"cutoff": None, "cutoff_slots": cutoff})

    def decay(self, attempt_rate: float) -> float:
        """How far ``ln(werner)`` falls in one slot of storage."""
        return 1 / (attempt_rate * self.coherence_time) if self.coherence_time else 0.0

    def joins(self, links: int) -> list[Join]:
        """The swaps that halve a path of ``links`` links, each after those that it waits for.

        An odd link goes to the half nearer the source.
        """
        cutoffs, needed = self.cutoff_slots, levels(links)
        if isinstance(cutoffs, tuple) and len(cutoffs) < needed:
            raise InputError(
                f"a path of {links} links has {needed} levels, but the list has {len(cutoffs)}",
                ("protocol", "cutoff_slots"),
            )

        def within(low: int, high: int) -> list[Join]:
            if high - low < 2:
                return []
            node = middle(low, high)
            cutoff = cutoffs[levels(high - low) - 1] if isinstance(cutoffs, tuple) else cutoffs
            return [*within(low, node), *within(node, high), Join(low, node, high, cutoff)]

        return within(0, links)


def middle(low: int, high: int) -> int:
    """The node that joins the two halves of a segment. An odd link goes to the first half."""
    return (low + high + 1) // 2


def levels(links: int) -> int:
    """How many times a path is halved to reach single links."""
    return (links - 1).bit_length()
