"""The `[schedule]` table."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from qcalsim.basics.fields import AnyCase, Count, NonNegative, Section, Time
from qcalsim.errors import shown, suggest
from qcalsim.registry import ALLOCATORS, MODES
from qcalsim.released import OldScheduleMembers

if TYPE_CHECKING:
    Mode = str
else:
    Mode = Literal[tuple(MODES)]


class Schedule(Section, OldScheduleMembers):
    """`[schedule]`: how activation times are chosen."""

    mode: Annotated[Mode, AnyCase] = "uspc"
    """Never calibrate (none), one cycle for all links (spc), a cycle per link (uspc), cycles on a
    shared clock (aligned), on a probe's reading (triggered), as a policy that learns decides
    (adaptive), or from a log (recorded)."""
    allocator: str = "gro"
    """ref, qlo, min, gro, num, slsqp, fixed, or "package.module:function". If key is the aim, the
    default is num."""
    routing: Annotated[Literal["hops", "length"], AnyCase] = "hops"
    """What a shortest path minimises. Ties go to the route whose node names sort first."""
    sharing: Annotated[Literal["independent", "round-robin"], AnyCase] = "independent"
    """Paths that share a link each get all its attempts (independent), or take turns."""
    routes: Annotated[Count, Field(le=100)] = 1
    """For num and aligned: how many of each demand's shortest routes to choose among."""
    objective: Annotated[Literal["throughput", "fair", "key-rate"], AnyCase] = "throughput"
    """What num maximises: the weighted sum of throughputs, of their logarithms (fair), or of secret
    key rates. Key is then also the aim of spc and aligned, and what results lead with."""
    clock_error: Time = 0.0
    """For spc and aligned: the standard deviation, in seconds, of each link's offset from the
    shared clock. It is drawn once in each replication."""
    effort: Annotated[NonNegative, Field(le=1000)] = 1.0
    """For aligned: how long the search for periods runs, as a multiple of the default."""

    @property
    def aims_at_key(self) -> bool:
        return self.objective == "key-rate"

    @property
    def aim(self) -> str:
        """The measure that results lead with: "key_rate" or "goodput"."""
        return "key_rate" if self.aims_at_key else "goodput"

    @property
    def by_hand(self) -> bool:
        """Whether the periods are the scenario's own, and no plan's to choose."""
        return self.allocator == "fixed"

    @property
    def default_allocator(self) -> str:
        return "num" if self.aims_at_key else "gro"

    @model_validator(mode="after")
    def _fill_in_allocator(self) -> Self:
        if "allocator" not in self.model_fields_set:
            self.__dict__["allocator"] = self.default_allocator
        return self

    @field_validator("allocator")
    @classmethod
    def _known(cls, name: str) -> str:
        if ":" in name:
            return name
        if name.strip().lower() not in ALLOCATORS:
            raise ValueError(
                f"must be one of {', '.join(ALLOCATORS)} or 'package.module:function', "
                f"not {shown(name)}{suggest(name, ALLOCATORS)}"
            )
        return name.strip().lower()
