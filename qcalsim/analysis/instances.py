"""Means over random instances, and ratios of two methods that met the same instances."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qcalsim.analysis.intervals import Interval, mean_interval


def paired_ratio(values: Sequence[float], base: Sequence[float]) -> Interval | None:
    """The ratio of two means over the same instances, with its 95% interval by the delta method.
    None if the mean of ``base`` is 0."""
    if not math.fsum(base):
        return None
    ratio = math.fsum(values) / math.fsum(base)
    half = mean_interval((np.array(values) - ratio * np.array(base)) / np.mean(base)).half_width
    return Interval(ratio, ratio - half, ratio + half) if math.isfinite(half) else Interval(ratio)
