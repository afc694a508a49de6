"""How long each link runs before time 0, so that a run starts in the steady state.

A link that repeats a fixed cycle needs no warm-up: a random point of the cycle is its steady
state. Queues, failed calibrations and probes make cycles that no plan gives, so such links are
simulated for a few cycles before anything is recorded.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from qcalsim.basics.ticks import LONGEST_TIME
from qcalsim.physics.cycle import Cycle
from qcalsim.scenario.scenario import Scenario
from qcalsim.scenario.system import System

CYCLES = 4
"""The fewest cycles of a default warm-up. Each link draws up to as many again."""
RANDOM_DRIFT_CYCLES = 2
"""The fewest cycles under random drift, where cycles vary so much that links soon settle."""
COUPLED_CYCLES = 12
"""The fewest cycles for links that wait for each other, and so settle more slowly."""
MOST_PROBES = 20_000
"""The most probes of one link in a default warm-up, unless the run itself has more."""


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


def warm_ups(system: System, cycles: Sequence[Cycle]) -> list[WarmUp]:
    """A warm-up for the link of each cycle."""
    scenario = system.scenario
    as_written = scenario.warm_up is None and (
        system.policy_model.is_script or _has_offsets(scenario)
    )
    if as_written or not system.policy_model.can_warm_up(system):
        return [WarmUp()] * len(cycles)
    queue_seconds = 0.0
    if system.has_queue:
        work = math.fsum(
            scenario.calibration.mean_time(c.calibration_time) for c in cycles if c.repeats
        )
        queue_seconds = work / (scenario.calibration.max_concurrent or 1)
    only_lines = system.policy_model.keeps_cycles and not (
        system.has_queue or scenario.calibration.is_irregular
    )
    return [
        WarmUp()
        if only_lines and i not in system.in_lines
        else _warm_up(system, cycle, queue_seconds)
        for i, cycle in enumerate(cycles)
    ]


def warm_up_notes(system: System, cycles: Sequence[Cycle]) -> list[str]:
    """Return notes on why a run may not start in its steady state."""
    scenario, notes = system.scenario, []
    if scenario.warm_up is None and system.policy_model.can_warm_up(system):
        if system.policy_model.is_script:
            notes.append(
                "The run starts from the plan's cycles, which need not be your policy's steady "
                "state. Set warm_up to let the policy run before time 0."
            )
        elif _has_offsets(scenario):
            notes.append(
                "The scenario gives offsets, so the run starts from those and not in the steady "
                "state. Leave them out, or set warm_up, to measure the long run."
            )
        elif any(each.cut_short for each in warm_ups(system, cycles)):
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


def _has_offsets(scenario: Scenario) -> bool:
    tables: list[Any] = [scenario.link, *scenario.links, *(scenario.routines or ())]
    return any(table.offset is not None for table in tables)


def _warm_up(system: System, cycle: Cycle, queue_seconds: float) -> WarmUp:
    """Return one link's warm-up. ``queue_seconds`` is the time to calibrate every link once."""
    scenario, policy = system.scenario, system.policy_model
    calibrating = scenario.calibration.mean_time(cycle.calibration_time)
    length = max(policy.usual_activation(scenario, cycle) + calibrating, queue_seconds)
    if not policy.is_script and (math.isinf(length) or not cycle.activation_time):
        return WarmUp()  # it never calibrates, so it has no steady state to reach
    if scenario.warm_up is not None:
        return WarmUp(scenario.warm_up, scenario.warm_up, length)

    random_cycles = system.has_random_drift and not policy.keeps_cycles
    cycles = RANDOM_DRIFT_CYCLES if random_cycles else CYCLES
    if queue_seconds or policy.couples_links(scenario):
        cycles = COUPLED_CYCLES
    wanted = length * cycles
    affordable = max(MOST_PROBES * policy.probe_interval(scenario, cycle), scenario.duration)
    allowed = min(affordable, LONGEST_TIME) / 2
    shortest = min(wanted, allowed)
    longest = shortest + min((1 if random_cycles else CYCLES) * length, shortest)
    return WarmUp(shortest, longest, length, cut_short=allowed < wanted)
