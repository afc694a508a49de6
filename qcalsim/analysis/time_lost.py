"""Where a path's time went, by link and cause, and whether its links went down independently."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Literal, NotRequired

from typing_extensions import TypedDict

from qcalsim.analysis.intervals import mean_interval
from qcalsim.analysis.samples import Samples
from qcalsim.basics.arrays import Floats
from qcalsim.basics.plain_data import Real, Row
from qcalsim.physics.link import Ends
from qcalsim.planning.plan import Plan
from qcalsim.simulation.history import ACTIVITIES
from qcalsim.simulation.statistics import PathStatistics

Cause = Literal["calibrating", "probing", "waiting", "failed", "below-threshold"]
CAUSES: tuple[Cause, ...] = ("calibrating", "probing", "waiting", "failed", "below-threshold")
LinksDown = Literal["independently", "together", "in turn", "inconclusive"]

_NOTICEABLE = 0.1  # of the most that timing could change, or of the time lost
_TAIL, _NORMAL_QUANTILE = 0.005, 2.576  # a 99% interval, since every path gets one


class TimeLost(TypedDict):
    """A share of the time that a path was wanted."""

    link: Sequence[str] | None
    """Its two ends; None if no link is to blame, or a node's routine is."""
    cause: Cause
    share: Real
    routine: NotRequired[str | None]
    """The routine's name; None for a link's own calibration, and for other causes."""
    node: NotRequired[str | None]
    """The node whose routine it is."""


def account_fields(
    plan: Plan,
    samples: Samples,
    path: int,
    statistics: PathStatistics,
    availabilities: Floats,
    phase_spread: float,
) -> Row:
    """``availabilities`` has the path's share of time up in each replication, and ``phase_spread``
    is the standard deviation that random phases are known to give that."""
    if len(samples.duty_products) < len(samples):
        return dict.fromkeys(("time_lost", "product_of_duty_cycles", "links_down"))
    return {
        "time_lost": _time_lost(plan, samples, path, statistics),
        "product_of_duty_cycles": samples.account.product_of_duty_cycles(path),
        "links_down": _links_down(samples, path, availabilities, phase_spread),
    }


def duty_cycles(samples: Samples, path: int) -> list[float]:
    """The measured share of time up of each link on the route that the path had for longest."""
    routes = samples.account.paths.get(path, {}).values()
    if not routes or len(samples.duty_products) < len(samples):
        return []
    route = max(routes, key=lambda account: account.ticks)
    return [1 - down / route.ticks for down in route.link_down.tolist()]


def _time_lost(
    plan: Plan, samples: Samples, path: int, statistics: PathStatistics
) -> list[TimeLost]:
    """The largest share comes first. A path that was never served waited all the time."""
    if not (wanted := statistics.requested_ticks):
        return [_row(None, "waiting", 1.0)]
    each_pair = statistics.up_ticks / wanted / (statistics.pairs or 1)
    shares: defaultdict[tuple[Ends | None, Cause], float] = defaultdict(float)
    for route, account in samples.account.paths.get(path, {}).items():
        links = [plan.cycles[number].link.ends for number in route]
        for ends, ticks in zip(links, account.lost.tolist(), strict=True):
            for cause in CAUSES[:-1]:
                shares[ends, cause] += ticks[ACTIVITIES.index(cause)] / wanted
        for blamed, pairs in zip([*links, None], account.spoilt.tolist(), strict=True):
            shares[blamed, "below-threshold"] += pairs * each_pair
    return [
        _row(link, cause, share)
        for (link, cause), share in sorted(shares.items(), key=lambda item: -item[1])
        if share > 0
    ]


def _row(ends: Ends | None, cause: Cause, share: float) -> TimeLost:
    node = ends[0] if ends and ends[0] == ends[1] else None
    link, routine = None if node or not ends else (*ends,), getattr(ends, "routine", None)
    return {"link": link, "cause": cause, "share": share, "routine": routine, "node": node}


def _links_down(
    samples: Samples, path: int, availabilities: Floats, phase_spread: float
) -> LinksDown | None:
    """Links that go down together leave the path up for more than the product of their duty cycles,
    and links that take turns for less. None unless two of them ever went down."""
    routes = samples.account.paths.get(path, {}).values()
    if not routes:
        return None
    route = max(routes, key=lambda account: account.ticks)
    down = route.link_down / route.ticks
    product = route.product_of_duty_cycles
    most_gained, most_lost = 1 - down.max() - product, product - max(1 - down.sum(), 0.0)
    if (down > 0).sum() < 2 or most_gained <= 0:
        return None
    excess = availabilities - [products[path] for products in samples.duty_products]
    found = mean_interval(excess, _TAIL, samples.group)
    error = 0.0  # one replication is described as it was
    if found.low is not None:
        error = max(found.half_width, _NORMAL_QUANTILE * phase_spread / math.sqrt(len(samples)))
    if found.mean > max(error, _NOTICEABLE * most_gained):
        return "together"
    if -found.mean > max(error, _NOTICEABLE * most_lost):
        return "in turn"
    close = abs(found.mean) <= _NOTICEABLE * (1 - product)
    return "independently" if close else "inconclusive"


def rates_if_always_up(paths: Sequence[Row]) -> list[float]:
    """The pairs a second that each path would deliver if it lost no time. One that was never up is
    given the mean of the others."""
    rates = [p["measured"] / p["availability"] if p["availability"] else None for p in paths]
    known = [rate for rate in rates if rate is not None]
    usual = sum(known) / len(known) if any(known) else 1.0
    return [usual if rate is None or not any(known) else rate for rate in rates]
