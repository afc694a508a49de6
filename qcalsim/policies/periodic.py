"""The modes in which every link repeats a cycle that is planned beforehand."""

from __future__ import annotations

import math

from qcalsim.physics.cycle import Cycle
from qcalsim.planning.allocators.aligned.allocator import aligned
from qcalsim.planning.allocators.spc import spc
from qcalsim.planning.problem import Allocation, Problem
from qcalsim.policies.base import BuiltInPolicy
from qcalsim.scenario.scenario import Scenario
from qcalsim.scenario.system import System
from qcalsim.simulation.control import CALIBRATE, Action, ControlledLink, NewDrift
from qcalsim.theory.below_threshold import Ageing
from qcalsim.theory.scatter import Scatter


class PeriodicPolicy(BuiltInPolicy):
    """A link calibrates when it reaches the end of its activation. The modes differ only in how
    they choose the cycles."""

    keys: tuple[str, ...] = ()
    keeps_cycles = True
    watches_fidelity = False

    def next_action(self, link: ControlledLink) -> Action | None:
        due = link.timetable.next_calibration(link.origin, link.now)
        return None if due is None else Action(CALIBRATE, due)

    def on_new_drift(self, link: ControlledLink, change: NewDrift) -> None:
        if change.below_curve and self.calibrates:
            link.calibrate_when_free()

    def why_no_formula(self, system: System) -> str | None:
        keys = system.scenario.calibration
        if keys.failure:
            return "calibrations can fail, so cycles are not as planned"
        if keys.is_irregular:
            return "calibrations take other times than were planned"
        return None

    def steady_state(self, scenario: Scenario, cycle: Cycle, scatter: Scatter) -> Ageing:
        return Ageing.of(cycle, scatter, scenario.duration)


class NeverCalibrate(PeriodicPolicy):
    """`mode = "none"`."""

    description = "No link calibrates: each stays active, and drifts, for the whole run."
    calibrates = False
    why_no_calibration = "no link calibrates"

    def allocate(self, problem: Problem) -> Allocation:
        offsets = [link.settings.offset or 0.0 for link in problem.links]
        bound = math.fsum(path.rate for path in problem.paths)
        return Allocation([math.inf] * len(offsets), upper_bound=bound, offsets=offsets)

    def follows_given_periods(self, scenario: Scenario) -> bool:
        return False


class CommonCycle(PeriodicPolicy):
    """`mode = "spc"`."""

    description = "Links calibrate at the same time, on one shared cycle."
    keys = ("schedule.clock_error",)
    takes_activation_time = True

    def allocate(self, problem: Problem) -> Allocation:
        return spc(problem)


class OwnCycles(PeriodicPolicy):
    """`mode = "uspc"`."""

    description = (
        "Each link keeps its own cycle: active while it drifts, then down to calibrate. "
        "A path delivers only while all its links are active."
    )
    takes_activation_time = True


class AlignedCycles(PeriodicPolicy):
    """`mode = "aligned"`."""

    description = "Links follow shared clocks, so that calibrations along a path overlap."
    keys = ("schedule.routes", "schedule.clock_error", "schedule.effort")

    def allocate(self, problem: Problem) -> Allocation:
        return aligned(problem)
