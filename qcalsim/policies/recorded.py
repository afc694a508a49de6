"""Plans for the modes in which links follow no fixed cycle. They say what to expect."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from functools import partial

from qcalsim.physics.link import Ends, Link
from qcalsim.physics.werner import allowed_loss
from qcalsim.planning.allocators import rules
from qcalsim.planning.allocators.spc import ceiling
from qcalsim.planning.problem import Allocation, Problem
from qcalsim.scenario.operations import Triggered
from qcalsim.scenario.scenario import Scenario

Spans = list[tuple[float, float]]


def triggered(problem: Problem) -> Allocation:
    """A link's activation time is the oldest it can get, on its drift curve, unnoticed."""
    scenario = problem.system.scenario
    keys = scenario.triggered or Triggered()
    if keys.trigger is None:
        planned = (rules.fixed if scenario.schedule.allocator == "fixed" else rules.gro)(problem)
        activation = [max(time, keys.interval or 0.0) for time in planned]
    else:
        activation = [_oldest(link, keys.trigger, keys.interval) for link in problem.links]
    duty = {i: _duty(problem.links[i], activation[i], keys) for i in problem.users}
    return Allocation(
        activation,
        upper_bound=partial(ceiling, problem),
        availability={p.index: math.prod(duty[i] for i in p.links) for p in problem.paths},
        notes=(
            "Links calibrate when a probe says so. The plan shows the oldest that each can get on "
            "its drift curve, and an estimate of throughput that counts the probes.",
        ),
    )


def _oldest(link: Link, trigger: float, interval: float | None) -> float:
    age = link.curve.age_at(max(allowed_loss(link.curve.fresh, trigger), 0.0))
    return age / 0.9 if interval is None else age + interval


def _duty(link: Link, activation: float, keys: Triggered) -> float:
    interval, probe = keys.interval_for(activation), keys.probe_time_for(link.calibration_time)
    if math.isinf(interval) or not activation:
        return float(activation > 0)
    if math.isinf(activation):
        return interval / (interval + probe)
    rounds = math.floor((activation - interval) / (interval + probe) + 1e-9) + 1
    return rounds * interval / (rounds * (interval + probe) + link.calibration_time)


def recorded(problem: Problem) -> Allocation:
    """Each link's longest time up and mean time down, and each path's time up, from the log."""
    duration = problem.system.scenario.duration
    logged = _times_down(problem.system.scenario)
    down = [logged.get(link.ends, []) for link in problem.links]
    return Allocation(
        [max(_times_up(spans, duration)) if spans else math.inf for spans in down],
        upper_bound=math.fsum(path.rate for path in problem.paths),
        slots=[math.fsum(b - a for a, b in spans) / max(len(spans), 1) for spans in down],
        offsets=[0.0] * len(down),
        availability={
            path.index: math.fsum(_times_up((s for i in path.links for s in down[i]), duration))
            / duration
            for path in problem.paths
        },
        notes=(
            "Links follow the log. The plan shows each link's longest time up and mean time down, "
            "and fidelities from the drift curves alone.",
        ),
    )


def _times_down(scenario: Scenario) -> dict[Ends, Spans]:
    spans: defaultdict[Ends, Spans] = defaultdict(list)
    since: dict[Ends, float] = {}
    for entry in scenario.recorded.entries if scenario.recorded else ():
        if entry.time >= scenario.duration or entry.state is None:
            continue
        if entry.state != "up":
            since.setdefault(entry.link, entry.time)
        elif entry.link in since:
            spans[entry.link].append((since.pop(entry.link), entry.time))
    for ends, time in since.items():
        spans[ends].append((time, scenario.duration))
    return spans


def _times_up(down: Iterable[tuple[float, float]], duration: float) -> list[float]:
    lengths, free = [], 0.0
    for start, end in sorted(down):
        lengths.append(max(start - free, 0.0))
        free = max(free, end)
    return [*lengths, duration - free]
