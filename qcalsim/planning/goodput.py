"""What a plan expects of a path under random drift: how many of its pairs will be good."""

from __future__ import annotations

from collections.abc import Sequence

from qcalsim.basics.arrays import Floats
from qcalsim.physics.cycle import Cycle
from qcalsim.physics.hops import hops_of
from qcalsim.planning.curve_notes import first_of
from qcalsim.planning.plan import PathPlan
from qcalsim.scenario.demand import Demand
from qcalsim.scenario.system import System
from qcalsim.theory.below_threshold import Ageing, share_below
from qcalsim.theory.renewal import SteadyLink
from qcalsim.theory.scatter import scatter_of


def steady_links(system: System, cycles: Sequence[Cycle]) -> list[Ageing | SteadyLink] | None:
    """Return each link's steady state under the policy, or None if any is unknown."""
    found: list[Ageing | SteadyLink] = []
    for cycle in cycles:
        scatter = scatter_of(cycle.link.curve, system.scenario)
        if cycle.link.fixed_activation is not None:
            found.append(Ageing.of(cycle, scatter, system.scenario.duration))
        elif link := system.policy_model.steady_state(system.scenario, cycle, scatter):
            found.append(link)
        else:
            return None
    return found


def most_below(system: System, demand: Demand, cycles: Sequence[Cycle]) -> float | None:
    """Return the share of pairs below the threshold if every pair had the longest storage."""
    links = steady_links(system, cycles)
    return share_below(links, _budget(system, demand, cycles, True)) if links else None


def expected_below(
    system: System, demand: Demand, cycles: Sequence[Cycle], storage: Floats | None = None
) -> float | None:
    """Return the expected share of pairs below the threshold, or None if it is unknown. Where
    stored pairs decohere, this needs ``storage``, a measured sample of their losses."""
    if not demand.min_fidelity:
        return 0.0
    if system.protocol_model.purifies or (storage is None and needs_storage_losses(system, cycles)):
        return None
    links = steady_links(system, cycles)
    return share_below(links, _budget(system, demand, cycles, False), storage) if links else None


def needs_storage_losses(system: System, cycles: Sequence[Cycle]) -> bool:
    links = hops_of([cycle.link for cycle in cycles])
    return system.protocol_model.storage_loss(system.scenario, links) > 0


def _budget(system: System, demand: Demand, cycles: Sequence[Cycle], stored: bool) -> float:
    links = hops_of([cycle.link for cycle in cycles])
    return system.protocol_model.drift_budget(system.scenario, links, demand.min_fidelity, stored)


def goodput_notes(system: System, paths: Sequence[PathPlan]) -> list[str]:
    """Return notes on the pairs that random drift puts below threshold, and on unknown goodput."""
    if not system.has_random_drift:
        return []
    paths = [path for path in paths if path.served and path.demand.min_fidelity]
    notes = []
    on_mean = [path for path in paths if path.share_below and not path.demand.max_below_threshold]
    if on_mean and system.policy_model.keeps_cycles:
        worst = max(on_mean, key=lambda path: path.share_below or 0.0)
        note = (
            f"The plan is made for the average drift, but the drift is random: on {worst.name}, "
            f"{100 * (worst.share_below or 0.0):.3g}% of pairs are expected below threshold."
        )
        if system.policy_model.calibrates:
            note += " To plan for fewer, give the demand max_below_threshold."
        notes.append(note)
    if unknown := [path for path in paths if path.share_below is None and path.throughput]:
        cycles = unknown[0].cycles
        if system.protocol_model.purifies:
            why = "no formula follows random drift through purification"
        elif steady_links(system, cycles) and needs_storage_losses(system, cycles):
            why = "that depends on how long pairs are stored, which no formula gives"
        else:
            return notes
        names = first_of([path.name for path in unknown])
        notes.append(f"The plan predicts no goodput for {names}: {why}.")
    return notes
