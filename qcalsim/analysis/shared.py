"""What a run's figures hide when links share a clock or a queue, or paths share a link."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Sequence

from qcalsim.basics.plain_data import Row
from qcalsim.errors import counted
from qcalsim.physics.link import title
from qcalsim.planning.plan import Plan
from qcalsim.planning.sharing import take_turns

_NOTICEABLE = 0.1  # the share of lost time that waiting must make up for a queue to be blamed
_MOST_PATHS = 1000  # turns for more take longer to work out than a sentence is worth


def held_up_note(
    plan: Plan, paths: Sequence[Row], links: Sequence[Row], routines: Sequence[Row] = ()
) -> str | None:
    """Time lost is charged to the links that are down. This says so where another link may be what
    keeps them down, and names it if it can. The rows are the run's."""
    return _in_queue(plan, paths, [*links, *routines]) or _on_clock(plan)


def _in_queue(plan: Plan, paths: Sequence[Row], parts: Sequence[Row]) -> str | None:
    every = (each for path in paths for each in path.get("time_lost") or ())
    lost = [each for each in every if each["link"] or each.get("node")]
    waiting = sum(each["share"] for each in lost if each["cause"] == "waiting")
    if not plan.system.has_queue or waiting <= _NOTICEABLE * sum(each["share"] for each in lost):
        return None
    busy: defaultdict[str, float] = defaultdict(float)
    for cycle, row in zip(plan.cycles, parts, strict=True):
        busy[cycle.link.routine or cycle.link.title] += row["time_calibrating"]
        for ends in cycle.link.stops if cycle.link.routine else ():
            busy[title(ends)] -= row["time_calibrating"]  # a link's time counts its routines'
    if (total := sum(busy.values())) <= 0:
        return None
    longest = max(busy, key=busy.__getitem__)
    return (
        f"Links queue to calibrate, and {longest} takes most of that time: "
        f"{busy[longest] / total:.0%}."
    )


def _on_clock(plan: Plan) -> str | None:
    """Routines take turns, and each is charged for all its places, so none hides another."""
    clocked = [x for x in plan.cycles if x.clock and x.repeats and not x.link.routine]
    if len({cycle.clock for cycle in clocked}) == len(clocked):
        return None
    slowest = max(clocked, key=lambda cycle: cycle.link.calibration_time)
    others = [
        cycle.link.calibration_time
        for cycle in clocked
        if cycle is not slowest
        and (cycle.clock, cycle.calibration_time) == (slowest.clock, slowest.calibration_time)
    ]
    if not others or max(others) == slowest.link.calibration_time:
        return "Links pause on a shared clock, so the time lost on one may be another's doing."
    held = counted(len(others), "other link")
    return f"Link {slowest.name} is the slowest to calibrate, and sets the pause of {held}."


def sharing_note(plan: Plan, paths: Sequence[Row]) -> str | None:
    """Says so if the total counts a link's pairs once for each path over it."""
    system = plan.system
    routes = [path.links for path in plan.path_plans]
    users = Counter(
        link.ends
        for route, path in zip(routes, paths, strict=True)
        for link in route
        if path["pairs"]
    )
    if system.takes_turns or not plan.runnable or max(users.values(), default=0) < 2:
        return None
    would = "makes them take turns"
    if (
        system.protocol_model.is_coincident
        and not system.has_requests
        and len(paths) <= _MOST_PATHS
    ):
        turns = zip(paths, take_turns([[link.ends for link in x] for x in routes]), strict=True)
        goodput = math.fsum(path["goodput"] * own.share for path, own in turns)
        would += f", for about {float(f'{goodput:.3g}'):,.12g} in all"
    return (
        "A shared link's pairs count once for each path over it; "
        f'schedule.sharing = "round-robin" {would}.'
    )
