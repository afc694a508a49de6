"""The three verdicts."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Literal

from qcalsim.analysis.intervals import Interval

Verdict = Literal["agrees", "inconclusive", "disagrees"]
_ORDER: tuple[Verdict, ...] = ("agrees", "inconclusive", "disagrees")
NOT_JUDGED, PARTLY_JUDGED = "not judged", "partly judged"
_SURPRISE = 3.69  # this many expected pairs give none at all 2.5% of the time


def judge(measured: Interval, predicted: float, tolerance: float, exposure: float) -> Verdict:
    """``exposure`` is the simulated time, over all replications."""
    if measured.low is None or measured.high is None:
        return "inconclusive"
    if not measured.mean and 0 < predicted * exposure < _SURPRISE:
        return "inconclusive"
    low, high = predicted * (1 - tolerance), predicted * (1 + tolerance)
    if low <= measured.low and measured.high <= high:
        return "agrees"
    return "disagrees" if measured.high < low or measured.low > high else "inconclusive"


def worst(verdicts: Iterable[Verdict | None]) -> Verdict | None:
    return max(filter(None, verdicts), key=_ORDER.index, default=None)


def judgement(paths: Iterable[tuple[Verdict | None, float | None]]) -> str:
    """The verdict to show for several paths, from each one's verdict and prediction.

    In the data a path with no prediction is `inconclusive`, which reads as "run longer". No run is
    long enough to judge it, so people are told that it is not judged.
    """
    paths = list(paths)
    judged = worst(v for v, predicted in paths if predicted is not None or v == "disagrees")
    if judged is None:
        return NOT_JUDGED
    some_left_out = any(predicted is None for _, predicted in paths)
    return PARTLY_JUDGED if judged == "agrees" and some_left_out else judged


def replications_needed(
    measured: Interval, predicted: float, tolerance: float, replications: int, duration: float
) -> int | None:
    """Roughly how many replications would settle an inconclusive verdict."""
    if measured.low is None or measured.high is None or not predicted:
        return None
    allowed = tolerance * predicted
    if measured.low <= predicted <= measured.high or not measured.mean:
        margin = allowed / 2  # the other half is for the mean to wander in
    else:
        margin = max(abs(allowed - abs(measured.mean - predicted)), allowed / 10)
    ratio = min(measured.half_width / margin, 1e9)
    needed = replications * ratio**2
    if not measured.mean:  # only the prediction says how rare pairs are
        needed = (4 / tolerance) ** 2 / max(predicted * duration, 1e-12)
    needed = max(needed, 2.0 * replications)
    step = 10 ** max(math.floor(math.log10(needed)) - 1, 0)
    return int(math.ceil(needed / step) * step)
