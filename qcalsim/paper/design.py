"""What the study runs, and the published figures that it is compared with."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from qcalsim.errors import InputError, shown
from qcalsim.paper.grid import (
    FLOORS,
    LAYOUTS,
    TIE_BREAKS,
    check_choices,
    grid_instance,
    smallest_size,
)

Range = tuple[float, float]

RANGES: tuple[Range, ...] = ((0.90, 0.94), (0.70, 0.94), (0.50, 0.94))
LARGEST_SIZE = 25
COMPARED = ("min", "gro", "num")
OPTIMISERS = {
    "num": "qcalsim's own optimiser, which can find better plans than the paper's SLSQP",
    "slsqp": "SLSQP from GRO, as in the paper, but scaled and with exact gradients",
}

PUBLISHED_DRAWS = 100
PUBLISHED = {
    1: ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)),
    5: ((-0.33, -0.21, -0.11), (-0.26, -0.21, -0.15), (-0.17, -0.15, -0.12)),
    10: ((-2.64, -2.11, -1.29), (-2.38, -2.15, -1.65), (-1.79, -1.67, -1.36)),
    15: ((-8.29, -7.14, -4.47), (-6.13, -5.69, -4.21), (-4.57, -4.33, -3.37)),
    20: ((-19.18, -17.51, -10.47), (-13.42, -12.74, -8.73), (-9.92, -9.52, -6.96)),
    25: ((-35.37, -33.56, -17.48), (-28.63, -27.83, -16.79), (-23.18, -22.66, -14.56)),
}
"""The paper's table of throughput against QLO, in percent: by n, ``RANGES`` and ``COMPARED``.
It is only ever printed beside our results."""


@dataclass(frozen=True)
class Assumptions:
    """What the paper leaves open."""

    layout: str = "sides"
    tie_break: str = "breadth-first"
    floors: Range | None = FLOORS
    optimiser: str = "num"

    def __post_init__(self) -> None:
        check_choices(self.layout, self.tie_break)
        if self.optimiser not in OPTIMISERS:
            cause = f"must be one of {', '.join(OPTIMISERS)}, not {shown(self.optimiser)}"
            raise InputError(cause, ("optimiser",))

    def allocator(self, method: str) -> str:
        return self.optimiser if method == "num" else method

    def instance(self, size: int, thresholds: Range, seed: int, draw: int) -> dict[str, Any]:
        scenario = grid_instance(
            size,
            thresholds,
            seed,
            draw=draw,
            layout=self.layout,
            tie_break=self.tie_break,
            floors=self.floors,
        )
        del scenario["nodes"]  # only maps need their positions
        return {**scenario, "schedule": {"effort": 0.05}}  # aligned's search, kept short

    def sentences(self) -> list[str]:
        floors = "uniform from {:.2f} to {:.2f}".format(*self.floors) if self.floors else "none"
        return [
            f"Terminals ({self.layout}): {LAYOUTS[self.layout]}.",
            f"Ties between shortest routes ({self.tie_break}): {TIE_BREAKS[self.tie_break]}.",
            f"Link floors: {floors}.",
            "Generation and swaps always succeed (p = q = 1), and swaps add no noise.",
            "A percentage is the ratio of two means over the draws.",
            f"NUM ({self.optimiser}): {OPTIMISERS[self.optimiser]}.",
        ]

    def alternatives(self, size: int) -> dict[str, Assumptions]:
        """These assumptions with one changed at a time, by what changed."""
        ties = [name for name in TIE_BREAKS if name != self.tie_break]
        layouts = [name for name in LAYOUTS if name != self.layout and size >= smallest_size(name)]
        return {
            **{f"tie-break {name}": replace(self, tie_break=name) for name in ties},
            **{f"layout {name}": replace(self, layout=name) for name in layouts},
            "no link floors": replace(self, floors=None),
        }


@dataclass(frozen=True)
class Design:
    sizes: tuple[int, ...]
    draws: int
    seed: int
    assumptions: Assumptions
    simulated: tuple[tuple[int, Range], ...]
    """The sizes and ranges whose first draw is also run in the time domain."""

    @classmethod
    def build(
        cls,
        quick: bool,
        sizes: Iterable[int] | None,
        draws: int | None,
        assumptions: Assumptions,
        seed: int,
    ) -> Design:
        least = smallest_size(assumptions.layout)
        if sizes is None:
            sizes = [n for n in (PUBLISHED if quick else range(LARGEST_SIZE + 1)) if n >= least]
        chosen = sorted({_whole(n, "sizes", least, LARGEST_SIZE) for n in sizes})
        if not chosen:
            raise InputError("must name at least one size", ("sizes",))
        draws = (5 if quick else PUBLISHED_DRAWS) if draws is None else draws
        small, middle, large = (chosen[(len(chosen) - 1) * i // 12] for i in (2, 7, 12))
        if quick:
            simulated = [(middle, RANGES[0])]
        else:
            simulated = [(n, each) for each in RANGES for n in sorted({small, middle, large})]
        return cls(
            tuple(chosen),
            _whole(draws, "draws", 1, 10_000),
            _whole(seed, "seed", 0, 2**53),
            assumptions,
            tuple(simulated),
        )


def _whole(value: int, key: str, least: int, most: int) -> int:
    if isinstance(value, str) or not (least <= value <= most and value % 1 == 0):
        cause = f"must be a whole number from {least} to {most:,}, not {shown(value)}"
        raise InputError(cause, (key,))
    return int(value)
