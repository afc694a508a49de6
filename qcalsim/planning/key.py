"""What a plan expects of a path's secret key."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from qcalsim.basics.ticks import LONGEST_TIME
from qcalsim.physics.cycle import Cycle
from qcalsim.physics.hops import hops_of
from qcalsim.physics.link import Link
from qcalsim.physics.werner import to_fidelity, to_qber
from qcalsim.planning.curve_notes import first_of
from qcalsim.scenario.system import System
from qcalsim.theory.mean_drift import left_by_cycles, left_by_probes
from qcalsim.theory.renewal import SteadyLink
from qcalsim.theory.scatter import scatter_of

if TYPE_CHECKING:
    from qcalsim.planning.plan import PathPlan


def mean_fidelity(system: System, path: PathPlan) -> float | None:
    """The predicted mean fidelity of a served path's pairs; None if no formula gives it."""
    if path.no_theory or not _has_formula(system, path.links):
        return None
    left = _left_by_drift(system, path.cycles)
    return None if left is None else to_fidelity(typical_werner(system, path.links) * left)


def key_rate(system: System, throughput: float | None, fidelity: float | None) -> float | None:
    """Secret bits a second, from Werner pairs at this rate and of this mean fidelity."""
    if not throughput:
        return throughput
    return None if fidelity is None else throughput * system.scenario.qkd.bits(fidelity)


def predicted_key_rate(system: System, path: PathPlan) -> float | None:
    return key_rate(system, path.throughput, path.throughput and mean_fidelity(system, path))


def estimated_bits(
    system: System, cycles: Sequence[Cycle], duration: float = LONGEST_TIME
) -> float:
    """The secret bits of a pair under these cycles, for a search. With memories it is a guess.
    A plan is for the long run: over a short ``duration``, never to calibrate would look best."""
    left = left_by_cycles(cycles, duration)
    fresh = typical_werner(system, hops_of([cycle.link for cycle in cycles]))
    return system.scenario.qkd.bits(to_fidelity(fresh * left))


def typical_werner(system: System, links: Sequence[Link]) -> float:
    """What just-calibrated links deliver. Where storage costs fidelity this is only a guess: that a
    pair loses a quarter of the most that it can."""
    protocol, scenario = system.protocol_model, system.scenario
    worst = protocol.worst_werner(scenario, links, [0.0] * len(links))
    return float(protocol.fresh_werner(scenario, links) ** 0.75 * max(worst, 0.0) ** 0.25)


def _has_formula(system: System, links: Sequence[Link]) -> bool:
    protocol = system.protocol_model
    changes_states = protocol.purifies or protocol.has_two_error_rates
    return not changes_states and not protocol.storage_loss(system.scenario, links)


def _left_by_drift(system: System, cycles: Sequence[Cycle]) -> float | None:
    scenario, policy = system.scenario, system.policy_model
    if policy.keeps_cycles:
        return left_by_cycles(cycles, scenario.duration)
    if not scenario.asks_for_key:  # steady states can be slow to find
        return None
    unprobed = [x for x in cycles if x.link.fixed_activation or math.isinf(x.activation_time)]
    left = left_by_cycles(unprobed, scenario.duration)
    for cycle in cycles:
        if cycle not in unprobed:
            state = policy.steady_state(scenario, cycle, scatter_of(cycle.link.curve, scenario))
            if not isinstance(state, SteadyLink):
                return None
            left *= left_by_probes(state)
    return left


def key_notes(system: System, paths: Sequence[PathPlan]) -> list[str]:
    """Notes on paths that can give no key, or whose key is not predicted."""
    scenario, notes = system.scenario, []
    if not scenario.asks_for_key:
        return []
    served = [path for path in paths if path.served]
    best = [_fresh_fidelity(system, path.links) for path in served]
    if not system.protocol_model.has_two_error_rates:
        keyless = [x for x, fresh in zip(served, best, strict=True) if not scenario.qkd.bits(fresh)]
        notes += _keyless_notes(system, keyless)
    if unknown := [path.name for path in served if not _has_formula(system, path.links)]:
        notes.append(
            f"The plan predicts no key for {first_of(unknown)}, since no formula gives the mean "
            "fidelity after storage or purification. A run measures it, and `tune` improves it."
        )
    drifted = [
        path.name
        for path, fidelity in zip(served, best, strict=True)
        if scenario.qkd.bits(fidelity) and path.throughput and predicted_key_rate(system, path) == 0
    ]
    if drifted:
        never = all(math.isinf(cycle.activation_time) for x in served for cycle in x.cycles)
        notes.append(
            f"Drift leaves {first_of(drifted)} no key under this plan, though fresh links would "
            f"give some. {'No link calibrates.' if never else 'A higher weight may save it.'}"
        )
    return notes


def _keyless_notes(system: System, paths: Sequence[PathPlan]) -> list[str]:
    """On paths that give no key even when just calibrated, at their sources' present settings."""
    key, notes = system.scenario.qkd, []
    cleanest = [(x, _fresh_fidelity(system, [*map(_at_cleanest, x.links)])) for x in paths]
    if hopeless := [(x.name, best) for x, best in cleanest if not key.bits(best)]:
        notes.append(
            f"No key is possible on {first_of([name for name, _ in hopeless])}: its best error "
            f"rate is {to_qber(hopeless[0][1]):.2%}, with every link just calibrated, and "
            f"{key.protocol} needs under {key.highest_error_rate:.2%}."
        )
    if too_bright := [x.name for x, best in cleanest if key.bits(best)]:
        notes.append(
            f"The sources' settings leave {first_of(too_bright)} no key, though cleaner ones would "
            "give some. Where the plan chose them, a higher weight may save it."
        )
    return notes


def _at_cleanest(link: Link) -> Link:
    source = link.settings.brightness
    return link.at_setting(source.cleanest) if source else link


def _fresh_fidelity(system: System, links: Sequence[Link]) -> float:
    return to_fidelity(system.protocol_model.fresh_werner(system.scenario, links))
