"""Which plans can have their links' phases spread evenly over a group of replications."""

from __future__ import annotations

from qcalsim.basics.streams import PhaseLattice
from qcalsim.planning.plan import Plan
from qcalsim.theory.lattice import best_lattice, has_random_phase


def phases_can_be_spread(plan: Plan) -> bool:
    """Whether every link keeps its own cycle all through a run. Only then is it known how much
    phase noise a lattice leaves, which sets the least width of a confidence interval."""
    system = plan.system
    if system.events or system.has_requests or system.has_queue or system.lines:
        return False
    cycles = [cycle for path in plan.path_plans for cycle in path.cycles if cycle.repeats]
    return (
        system.policy_model.keeps_cycles
        and not system.scenario.calibration.is_irregular
        and any(map(has_random_phase, cycles))
        and not any(cycle.clock or cycle.link.calibration_spread for cycle in cycles)
    )


def lattice_for(plan: Plan, size: int) -> PhaseLattice:
    paths = [path.cycles for path in plan.path_plans if path.served]
    return best_lattice(paths, plan.system.scenario.duration, size)
