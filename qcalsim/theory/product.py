"""The paper's throughput formulas."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qcalsim.physics.curve import common_age
from qcalsim.physics.cycle import Cycle
from qcalsim.physics.link import Link

_MOST_SIZES = 8  # distinct calibration times in a ceiling; leaving some out only loosens it


def coincident_rate(attempt_rate: float, links: Sequence[Link], swap_success: float) -> float:
    """The rate while every link is active, without memory: C = 𝒜 ∏p ∏q."""
    generation = math.prod(link.success for link in links)
    return attempt_rate * generation * swap_success ** (len(links) - 1)


def product_availability(cycles: Sequence[Cycle]) -> float:
    """The mean availability over independent phases, ∏ a/(a+c): the paper's USPC."""
    return math.prod(cycle.duty for cycle in cycles)


def longest_run(links: Sequence[Link], budget: float) -> float:
    """The longest that a path's links can age together from fresh, within floors and budget."""
    together = common_age([link.curve for link in links], budget)
    return min(together, *(link.max_activation for link in links))


def ceiling_availability(links: Sequence[Link], budget: float) -> float:
    """The most availability that any schedule within the path's thresholds can have: u/(u+c), where
    u is ``longest_run`` and c is the calibration time.

    Where calibration times differ, the argument holds for each size x: the path must pause for x
    or more before the links that take so long have aged u(x) together. So its time down, for each
    second up, is at least the integral of dx/u(x).
    """
    drifting = [link for link in links if link.curve.rate != 0]
    sizes = sorted({link.calibration_time for link in drifting})
    down = below = 0.0
    for size in sizes[:: -(-len(sizes) // _MOST_SIZES) or 1]:
        run = longest_run([link for link in drifting if link.calibration_time >= size], budget)
        if not run:
            return 0.0
        down, below = down + (size - below) / run, size
    return 1 / (1 + down)
