"""How long each link runs before time 0, so that a run starts in the steady state.

A link that repeats a fixed cycle needs no warm-up: a random point of the cycle is its steady
state. Queues, failed calibrations and probes make cycles that no plan gives, so such links are
simulated for a few cycles before anything is recorded.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from qcalsim.basics.ticks import LONGEST_TIME
from qcalsim.physics.werner import allowed_loss
from qcalsim.planning.plan import Cycle
from qcalsim.scenario.operations import Triggered
from qcalsim.scenario.scenario import Scenario

CYCLES = 4
"""The fewest cycles of a default warm-up. Each link draws up to as many again."""
COUPLED_CYCLES = 12
"""The same for links that wait for each other, and so settle more slowly."""
WALK_STEPS = 100
"""Steps of random drift in one cycle of a warm-up, at most."""
MOST_PROBES = 20_000
"""Probes of one link in a default warm-up, unless the run itself has more."""


@dataclass(frozen=True)
class WarmUp:
    """One link's warm-up, in seconds."""

    shortest: float = 0.0
    longest: float = 0.0
    """Each replication draws a length between the two, so that it ends at no particular phase."""
    cycle: float = math.inf
    """Roughly how long the link takes from one calibration to the next."""
    cut_short: bool = False

    @property
    def mean(self) -> float:
        return (self.shortest + self.longest) / 2


def has_queue(scenario: Scenario) -> bool:
    return (scenario.calibration.max_concurrent or math.inf) < len(scenario.links)


def can_warm_up(scenario: Scenario) -> bool:
    """Whether links may settle into anything but the cycles of the plan."""
    if scenario.schedule.mode == "recorded":
        return False
    if scenario.policy or scenario.schedule.mode == "triggered":
        return True
    delayed = bool(scenario.calibration.failure) or has_queue(scenario)
    return delayed and scenario.schedule.mode != "none"


def warm_ups(scenario: Scenario, cycles: Sequence[Cycle]) -> list[WarmUp]:
    """A warm-up for the link of each cycle."""
    if not can_warm_up(scenario) or (scenario.warm_up is None and _is_scripted(scenario)):
        return [WarmUp()] * len(cycles)
    queue = 0.0
    if has_queue(scenario):
        work = math.fsum(_calibrating(scenario, cycle) for cycle in cycles if cycle.repeats)
        queue = work / (scenario.calibration.max_concurrent or 1)
    return [_warm_up(scenario, cycle, queue) for cycle in cycles]


def warm_up_notes(scenario: Scenario, cycles: Sequence[Cycle]) -> list[str]:
    """What a reader should know of a run that may not start in its steady state."""
    notes = []
    if scenario.warm_up is None and can_warm_up(scenario):
        if scenario.policy:
            notes.append(
                "The run starts from the plan's cycles, which need not be your policy's steady "
                "state. Set warm_up to let the policy run before time 0."
            )
        elif _is_scripted(scenario):
            notes.append(
                "The scenario gives offsets, so the run starts from those and not in the steady "
                "state. Leave them out, or set warm_up, to measure the long run."
            )
        elif any(each.cut_short for each in warm_ups(scenario, cycles)):
            notes.append(
                "Some links probe too often, for the length of their cycles, to be warmed up in "
                "full, so the run may not start in the steady state. Set warm_up to several cycles."
            )
    stays = [d.holding_time or 0.0 for d in scenario.demands if d.arrival_rate and not d.start]
    if max(stays, default=0.0) > scenario.tolerance * scenario.duration:
        notes.append(
            f"Random requests start to arrive at time 0 and stay about {max(stays):g} s, so the "
            "network takes that long to fill. Use a longer run to measure its steady load."
        )
    return notes


def _is_scripted(scenario: Scenario) -> bool:
    """Whether the user has said how the run starts. A policy may be a script of its own."""
    offsets = any(link.offset is not None for link in (scenario.link, *scenario.links))
    return offsets or scenario.policy is not None


def _warm_up(scenario: Scenario, cycle: Cycle, queue: float) -> WarmUp:
    """``queue`` is the time that the crews take to calibrate every link once."""
    length = max(_active(scenario, cycle) + _calibrating(scenario, cycle), queue)
    if not scenario.policy and (math.isinf(length) or not cycle.activation_time):
        return WarmUp()  # it never calibrates, so it has no steady state to reach
    if scenario.warm_up is not None:
        return WarmUp(scenario.warm_up, scenario.warm_up, length)

    keys = scenario.triggered or Triggered()
    triggered = scenario.schedule.mode == "triggered"
    coupled = queue or (triggered and keys.early_trigger)
    wanted = length * (COUPLED_CYCLES if coupled else CYCLES)
    allowed = LONGEST_TIME / 2
    if triggered:
        interval = keys.interval_for(cycle.activation_time)
        allowed = min(allowed, max(MOST_PROBES * interval, scenario.duration) / 2)
    shortest = min(wanted, allowed)
    longest = shortest + min(CYCLES * length, shortest)
    return WarmUp(shortest, longest, length, cut_short=allowed < wanted)


def _active(scenario: Scenario, cycle: Cycle) -> float:
    """Roughly how long the link stays up between calibrations, on the drift that it really has."""
    planned, actual = cycle.activation_time, cycle.link.actual_curve
    if scenario.schedule.mode != "triggered":
        return planned
    keys = scenario.triggered or Triggered()
    interval = keys.interval_for(planned)
    if math.isinf(interval):
        return math.inf
    between_probes = interval + keys.probe_time_for(cycle.link.calibration_time)
    if actual.rate == 0:
        return between_probes  # it only probes
    trigger = keys.trigger_for(cycle.link, planned)
    age = actual.age_at(max(allowed_loss(actual.fresh, trigger), 0.0))
    return age + between_probes if age < math.inf else planned


def _calibrating(scenario: Scenario, cycle: Cycle) -> float:
    """The mean time from the start of a calibration to the end of one that succeeds."""
    keys = scenario.calibration
    tries = 1 / (1 - keys.failure)
    return tries * cycle.calibration_time + (tries - 1) * keys.retry_delay
