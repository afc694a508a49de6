"""What a planner knows of the adaptive policy: a first guess, and no prediction."""

from __future__ import annotations

from qcalsim.physics.cycle import Cycle
from qcalsim.planning.allocators import rules
from qcalsim.planning.plan import Plan
from qcalsim.planning.problem import Allocation, Problem, no_bound
from qcalsim.policies.model import PolicyModel
from qcalsim.scenario.scenario import Scenario
from qcalsim.scenario.system import System

_PROBES_A_CYCLE = 8  # a rough figure, used to estimate the size of a job


class AdaptiveModel(PolicyModel):
    description = (
        "Each path probes its links together, sooner when its margin is small or the drift quick, "
        "and calibrates when going on would cost more. The cycles here are only a first guess."
    )
    keys = ("[triggered]", "demands.max_below_threshold")
    plan_is_estimate = watches_paths = True
    uses_allocator = is_script = False

    def why_unused(self, scenario: Scenario, key: str) -> str | None:
        if key in ("triggered.interval", "triggered.trigger", "triggered.early_trigger"):
            return "adaptive decides for itself when to probe and calibrate"
        return None

    def follows_given_periods(self, scenario: Scenario) -> bool:
        return False

    def starts_from_gro(self, scenario: Scenario) -> bool:
        return True

    def allocate(self, problem: Problem) -> Allocation:
        note = (
            "Links probe and calibrate as the adaptive policy decides. The plan shows fixed "
            "cycles for the average drift; they are only a first guess at what the policy does."
        )
        return Allocation(rules.gro(problem), upper_bound=no_bound, notes=(note,))

    def why_no_formula(self, system: System) -> str:
        return "the adaptive policy decides when links calibrate"

    def events_per_second(self, plan: Plan) -> float:
        return 3 * _PROBES_A_CYCLE * super().events_per_second(plan)

    def probe_interval(self, scenario: Scenario, cycle: Cycle) -> float:
        return cycle.activation_time / _PROBES_A_CYCLE
