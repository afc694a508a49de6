"""The section of a report that explains its terms, for a reader who has seen nothing else."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

from qcalsim.basics.plain_data import Row
from qcalsim.display import cycle_rows, words
from qcalsim.display.report.parts import Section

_TERMS = {
    "Duty cycle": (
        "The share of time that a link is up. It delivers for an activation time a, then stops to "
        "calibrate for c, so this is a / (a + c)."
    ),
    "Product formula": (
        "A path delivers only while all its links are up. If they calibrate independently, its "
        "throughput is its rate with no calibration, times each link's duty cycle."
    ),
    "Goodput": "Pairs a second whose fidelity is at or above the path's threshold.",
    "Replication": "One simulated run, with its own random numbers. Intervals come from many.",
    "Verdict": (
        "It agrees if the whole 95% interval of the measurement is within the tolerance of the "
        "prediction, disagrees if none of it is, and is inconclusive otherwise."
    ),
}
METHODS = {
    "none": "Links never calibrate.",
    "spc": "Synchronised periodic calibration: all links calibrate together, on one cycle.",
    "uspc": "Unsynchronised periodic calibration: each link repeats a cycle of its own.",
    "aligned": "Each link has its own cycle, on a shared clock, so that calibrations coincide.",
    "triggered": "Each link is probed at intervals, and calibrates on a reading under its trigger.",
    "adaptive": "Each path learns how fast its links drift, and picks when to probe and calibrate.",
    "recorded": "Links calibrate and fail when an operations log says that they did.",
    "hindsight": "The best timetable for a replayed log. It knows the future, so it is a bound.",
    "ref": "Each link runs down to its own fidelity floor, whatever its paths need.",
    "qlo": "Each path gets the best periods that it could have alone; on shared links, a bound.",
    "min": "Each link takes the shortest period that any of its paths would choose alone.",
    "gro": "A shared link follows its strictest path, and other links use up the fidelity left.",
    "num": "The periods of the whole network are optimised together.",
    "slsqp": "The periods of the whole network are optimised together, by SciPy's SLSQP.",
    "fixed": "The scenario gives the periods.",
    "coincident": "A pair needs every link to succeed in the same attempt; nothing is stored.",
    "swap-asap": "Nodes store pairs, and swap as soon as they hold two.",
    "nested": "Nodes store pairs, and finish each half of a path before they join the two.",
}
_ROUTINE = (
    "A named calibration with a period of its own. It stops its link, or all the links of its "
    "node, and has a duty cycle in the product formula. A link runs one routine at a time."
)


def explanations(
    methods: Iterable[str | None], example: str | None = None, routines: bool = False
) -> Section:
    """``methods`` are the modes, allocators and protocols that the page names."""
    terms = _TERMS | ({"Routine": _ROUTINE} if routines else {})
    if example:
        terms["Product formula"] += f" {example}"
    for method in filter(None, methods):
        names = [method] if method in METHODS else method.split("-")
        terms |= {name: METHODS[name] for name in names if name in METHODS}
    return Section("terms", "How to read this", terms=terms)


def worked_example(
    paths: Sequence[Row], links: Sequence[Row], routines: Sequence[Row] = ()
) -> str | None:
    """The product formula with the numbers of a plan's longest path, up to six links."""
    known = [path for path in paths if path["throughput"] and path["availability"]]
    if not known:
        return None
    path = max(known, key=lambda path: (len(path["route"]) <= 7, len(path["route"])))
    by_ends = {frozenset(link["ends"]): link for link in links}
    own = [by_ends.get(frozenset(hop)) for hop in pairwise(path["route"])]
    hops = list(pairwise(path["route"]))
    if along := [x for x in routines if any(cycle_rows.stops(x, hop) for hop in hops)]:
        own = [x for x in (*own, *along) if x and x["activation_time"] is not None]
    duties = [cycle_rows.duty(link) for link in own if link]
    rate, product = path["throughput"] / path["availability"], math.prod(duties)
    factors = " × ".join([words.rate(rate), *(f"{duty:.3f}" for duty in duties)])
    text = f"For {words.path_name(path)}: {factors} = {words.rate(rate * product)} pairs a second."
    if not math.isclose(product, path["availability"], rel_tol=1e-6):
        text += (
            f" Its {'routines' if along else 'links'} do not simply repeat independent cycles, so "
            "the plan expects it to be up "
            f"{words.percent(path['availability'])} of the time, and predicts "
            f"{words.rate(path['throughput'])}."
        )
    return text
