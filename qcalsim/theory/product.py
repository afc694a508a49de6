"""The paper's throughput formulas."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qcalsim.model.curve import common_age
from qcalsim.model.link import Link
from qcalsim.model.plan import Cycle


def coincident_rate(attempt_rate: float, links: Sequence[Link], swap_success: float) -> float:
    """C = 𝒜 ∏p ∏q."""
    generation = math.prod(link.success for link in links)
    return attempt_rate * generation * swap_success ** (len(links) - 1)


def product_availability(cycles: Sequence[Cycle]) -> float:
    """USPC: ∏ a/(a+c), the mean over independent phases."""
    return math.prod(cycle.duty for cycle in cycles)


def synchronised_availability(cycles: Sequence[Cycle]) -> float:
    """SPC: a/(a+c), less the time that the path waits for calibrations that overrun."""
    shared = cycles[0]
    varying = [cycle.link for cycle in cycles if cycle.link.calibration_spread]
    if not varying or not shared.repeats:
        return shared.duty
    from scipy.special import gammainc

    # The path is up at time t of the cycle if every calibration has finished by then.
    times = shared.calibration_time + shared.activation_time * np.linspace(0, 1, 4001) ** 4
    finished = np.ones_like(times)
    for link in varying:
        shape = (link.calibration_time / link.calibration_spread) ** 2
        finished *= gammainc(shape, times * shape / link.calibration_time)
    return float(np.trapezoid(finished, times)) / shared.period


def longest_run(links: Sequence[Link], budget: float) -> float:
    """The longest that a path's links can age together from fresh, within floors and budget."""
    together = common_age([link.curve for link in links], budget)
    return min(together, *(link.max_activation for link in links))


def ceiling_availability(links: Sequence[Link], budget: float) -> float:
    """u/(u+c): no schedule that keeps the path within its thresholds is up for longer."""
    run = longest_run(links, budget)
    if math.isinf(run):
        return 1.0
    pause = min(link.calibration_time for link in links if link.curve.rate != 0)
    return run / (run + pause) if run else 0.0
