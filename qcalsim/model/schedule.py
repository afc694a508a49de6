"""The `[schedule]` table."""

from __future__ import annotations

from typing import Annotated, Literal, get_args

from pydantic import field_validator

from qcalsim.errors import shown, suggest
from qcalsim.model.fields import AnyCase, Section

Mode = Literal["none", "spc", "uspc"]
MODES: tuple[str, ...] = get_args(Mode)
ALLOCATORS = ("ref", "qlo", "min", "gro", "num", "slsqp", "fixed")


class Schedule(Section):
    """`[schedule]`: how activation times are chosen."""

    mode: Annotated[Mode, AnyCase] = "uspc"
    """Never calibrate (none), one cycle for all links (spc), or a cycle per link (uspc)."""
    allocator: str = "gro"
    """ref, qlo, min, gro, num, slsqp, fixed, or "package.module:function"."""
    routing: Annotated[Literal["hops", "length"], AnyCase] = "hops"
    """What a shortest path minimises. Ties go to the route whose node names sort first."""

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
