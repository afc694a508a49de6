"""Making a replication's links, and bringing them to time 0."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import simpy

from qcalsim.basics.streams import Streams
from qcalsim.basics.ticks import to_ticks
from qcalsim.errors import InputError
from qcalsim.physics.cycle import Cycle
from qcalsim.physics.link import Link
from qcalsim.planning.warm_up import WarmUp, warm_ups
from qcalsim.scenario.demand import Demand
from qcalsim.scenario.system import System
from qcalsim.simulation.calibration_queue import CalibrationQueue
from qcalsim.simulation.clock import DRIFT, POLICY, Late, Steps
from qcalsim.simulation.control import CALIBRATE, Action, ControlledLink, ServedPath
from qcalsim.simulation.cycling_in_lines import CyclingInLines
from qcalsim.simulation.link import LinkProcess
from qcalsim.simulation.service import hide_from_links, show_to_links

if TYPE_CHECKING:
    from qcalsim.policies.base import CalibrationPolicy


class _FixedPeriod:
    """Stands in for the policy on a part that has a period of its own."""

    def next_action(self, link: ControlledLink) -> Action | None:
        due = link.timetable.next_calibration(link.origin, link.now)
        return None if due is None else Action(CALIBRATE, due)

    def confirm(self, link: ControlledLink, action: Action) -> Action:
        return action

    def _ignore(self, *news: object) -> None:
        """No news changes when the part is due."""

    on_calibrated = on_state_change = on_new_drift = _ignore


_FIXED_PERIOD = _FixedPeriod()


def make_links(
    env: simpy.Environment,
    system: System,
    cycles: Sequence[Cycle],
    streams: Streams,
    policy: CalibrationPolicy,
) -> list[LinkProcess]:
    if not system.policy_model.follows_plan:
        cycles = [Cycle(each.link, math.inf, each.link.calibration_time, 0.0) for each in cycles]
    queue, links = CalibrationQueue(env, system), []
    for number, cycle in enumerate(cycles):
        driver = policy
        if cycle.link.fixed_activation is not None and system.policy_model.follows_plan:
            driver = cast("CalibrationPolicy", _FIXED_PERIOD)
        own_queue = queue if queue.holds_up(number) else None
        links.append(LinkProcess(env, cycle, streams, system, driver, own_queue, number))
    queue.parts = links
    policy.start(links, system)
    return links


def only_cycle(system: System, links: Sequence[LinkProcess]) -> bool:
    """Whether ``start_cycling`` can run these links, if nothing else happens. Parts that take turns
    need a horizon to run ahead to, and runs of known length."""
    in_lines = [links[i] for i in system.in_lines]
    return all(link.horizon and not link.link.calibration_spread for link in in_lines)


def start_cycling(system: System, links: Sequence[LinkProcess], streams: Streams) -> None:
    """A faster ``start_links``, for links that only ever repeat their cycles."""
    links[0].env.run(until=0)
    for link in links:
        if link.number not in system.in_lines:
            link.start_cycling()
    if system.in_lines:
        each = zip(links, warm_ups(system, [link.cycle for link in links]), strict=True)
        starts = {
            link: -_warm_up_ticks(warm_up, streams, link.link)
            for link, warm_up in each
            if link.number in system.in_lines
        }
        CyclingInLines(system, starts)


def start_links(
    system: System,
    links: Sequence[LinkProcess],
    served: Sequence[tuple[Demand, Sequence[int]]],
    streams: Streams,
    policy: CalibrationPolicy,
) -> None:
    """Bring the clock to time 0, with every link running. ``served`` lists the demands present
    then, each with its links' indices. Links warm up as if those had always been there."""
    env, scenario = links[0].env, system.scenario
    warming = set()
    for link, warm_up in zip(links, warm_ups(system, [link.cycle for link in links]), strict=True):
        if ticks := _warm_up_ticks(warm_up, streams, link.link):
            cycle_seconds = 0.0 if scenario.warm_up else warm_up.cycle
            env.process(link.warm_up(ticks, cycle_seconds))
            warming.add(link)
    paths = []
    if warming:
        paths = [show_to_links(d, tuple(links[i] for i in places)) for d, places in served]
        if system.policy_model.reviews and scenario.policy and scenario.warm_up:
            interval, length = to_ticks(scenario.policy.interval), to_ticks(scenario.warm_up)
            env.process(_review_before_time_0(policy, links, paths, interval, length))
    _run_warm_up(env, scenario.limits.events)
    for path in paths:
        hide_from_links(path)
    for link in links:
        if link in warming:
            link.end_warm_up()
        else:
            link.start()


def _run_warm_up(env: simpy.Environment, most_events: float) -> None:
    """Run up to time 0. How much a policy will do is only estimated beforehand, so it is
    counted."""
    events = 0
    while env.peek() < 0:
        env.step()
        if (events := events + 1) > most_events:
            raise InputError(
                f"the warm-up before time 0 is past the limit of {most_events:.2g} events, since "
                "links act far more often than their cycles end. Set a shorter warm_up, in seconds"
            )
    env.run(until=0)


def start_random_drift(links: Sequence[LinkProcess]) -> None:
    """Step the user's drift processes, with one SimPy process for all links of the same step."""
    by_step = defaultdict(list)
    for link in links:
        if link.drift.step:
            by_step[to_ticks(link.drift.step)].append(link)
    for step, together in by_step.items():
        together[0].env.process(_step_drift(together, step))


def _step_drift(links: Sequence[LinkProcess], step: int) -> Steps:
    while True:
        yield Late(links[0].env, step, DRIFT)
        for link in links:
            link.drift.advance(link.now)


def _review_before_time_0(
    policy: CalibrationPolicy,
    links: Sequence[LinkProcess],
    paths: Sequence[ServedPath],
    interval: int,
    length: int,
) -> Steps:
    env = links[0].env
    for ticks_before in reversed(range(interval, length + 1, interval)):
        yield Late(env, -ticks_before - int(env.now), POLICY)
        policy.review(links, paths)


def _warm_up_ticks(warm_up: WarmUp, streams: Streams, link: Link) -> int:
    """Draw a link's warm-up in ticks. A mean of two draws has no sharp edge to bias its phase."""
    if warm_up.shortest == warm_up.longest:
        return to_ticks(warm_up.shortest)
    share = sum(streams.uniform("warm-up", draw, *link.stream) for draw in range(2)) / 2
    return to_ticks(warm_up.shortest + share * (warm_up.longest - warm_up.shortest))
