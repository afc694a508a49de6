"""The three verdicts."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Literal

from qcalsim.analysis.intervals import Interval
from qcalsim.basics.plain_data import Row

Verdict = Literal["agrees", "inconclusive", "disagrees"]
_ORDER: tuple[Verdict, ...] = ("agrees", "inconclusive", "disagrees")
NOT_JUDGED, PARTLY_JUDGED, PROMISE_BROKEN = "not judged", "partly judged", "promise broken"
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


def path_verdict(path: Row) -> Verdict | None:
    """The worse of a path's verdicts on throughput and on key, unless its goodput disagrees, or is
    in doubt because the run has seen too few bursts."""
    goodput = path.get("goodput_verdict")
    counts = goodput == "disagrees" or path.get("bursts_seen") is not None
    return worst([path.get("verdict"), path.get("key_rate_verdict"), goodput if counts else None])


def judgement(paths: Sequence[Row]) -> str:
    """The verdict to show for several paths.

    In the data a path with no prediction is `inconclusive`, which reads as "run longer". No run is
    long enough to judge it, so people are told that it is not judged.
    """
    if any(path.get("promise_verdict") == "broken" for path in paths):
        return PROMISE_BROKEN
    verdicts = [(path_verdict(path), path.get("predicted") is not None) for path in paths]
    judged = worst(v for v, predicted in verdicts if predicted or v == "disagrees")
    if judged is None:
        return NOT_JUDGED
    some_left_out = not all(predicted for _, predicted in verdicts)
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
