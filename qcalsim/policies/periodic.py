"""The modes in which every link repeats a cycle that is planned beforehand."""

from __future__ import annotations

import math
from collections.abc import Callable

from qcalsim.physics.cycle import Cycle
from qcalsim.planning.allocators.aligned.allocator import aligned, one_stop
from qcalsim.planning.allocators.joint.for_key import most_key_on_a_clock
from qcalsim.planning.allocators.joint.model import Stops
from qcalsim.planning.allocators.spc import spc
from qcalsim.planning.problem import Allocation, Problem
from qcalsim.policies.base import CalibrationPolicy
from qcalsim.policies.model import PolicyModel
from qcalsim.scenario.scenario import Scenario
from qcalsim.scenario.system import System
from qcalsim.simulation.control import CALIBRATE, Action, ControlledLink, NewDrift
from qcalsim.theory.below_threshold import Ageing
from qcalsim.theory.scatter import Scatter


class Periodic(PolicyModel):
    """Links repeat the plan's cycles, so the product formula holds. By default each link has a
    cycle of its own, which the allocator chooses."""

    description = (
        "Each link keeps its own cycle: active while it drifts, then down to calibrate. "
        "A path delivers only while all its links are active."
    )
    keys: tuple[str, ...] = ()
    keeps_cycles = takes_activation_time = True
    watches_fidelity = is_script = False

    def ways_to_stop(self, system: System) -> tuple[Stops, ...]:
        return (Stops.APART,) if system.method == "num" and not system.allocator else ()

    def why_no_formula(self, system: System) -> str | None:
        keys = system.scenario.calibration
        if keys.failure:
            return "calibrations can fail, so cycles are not as planned"
        if keys.is_irregular:
            return "calibrations take other times than were planned"
        return None

    def steady_state(self, scenario: Scenario, cycle: Cycle, scatter: Scatter) -> Ageing:
        return Ageing.of(cycle, scatter, scenario.duration)


class _Never(Periodic):
    description = "No link calibrates: each stays active, and drifts, for the whole run."
    calibrates = uses_allocator = takes_activation_time = False
    why_no_calibration = "no link calibrates"

    def allocate(self, problem: Problem) -> Allocation:
        offsets = [link.settings.offset or 0.0 for link in problem.links]
        bound = math.fsum(path.rate for path in problem.paths)
        return Allocation([math.inf] * len(offsets), upper_bound=bound, offsets=offsets)

    def follows_given_periods(self, scenario: Scenario) -> bool:
        return False


class _Common(Periodic):
    description = "Links calibrate at the same time, on one shared cycle."
    keys = ("schedule.clock_error",)
    uses_allocator = False

    def allocate(self, problem: Problem) -> Allocation:
        return _for_the_aim(problem, _common_cycle)

    def ways_to_stop(self, system: System) -> tuple[Stops, ...]:
        return (Stops.TOGETHER,)


class _Aligned(Periodic):
    description = "Links follow shared clocks, so that calibrations along a path overlap."
    keys = ("schedule.routes", "schedule.clock_error", "schedule.effort")
    uses_allocator = takes_activation_time = False

    def allocate(self, problem: Problem) -> Allocation:
        return _for_the_aim(problem, aligned, _common_cycle)

    def ways_to_stop(self, system: System) -> tuple[Stops, ...]:
        return tuple(Stops)


def _common_cycle(problem: Problem) -> Allocation:
    return one_stop(problem) if problem.system.has_routines else spc(problem)


def _for_the_aim(problem: Problem, *timetables: Callable[[Problem], Allocation]) -> Allocation:
    """The first of ``timetables`` gives the most pairs, but another may give more key."""
    schedule = problem.system.scenario.schedule
    if schedule.aims_at_key and not schedule.by_hand:
        return most_key_on_a_clock(problem, *timetables)
    return timetables[0](problem)


class OwnCycles(CalibrationPolicy):
    """`mode = "uspc"`: a link calibrates when it reaches the end of its activation. The other
    periodic modes differ only in how the cycles are chosen."""

    _model: type[Periodic] = Periodic

    def next_action(self, link: ControlledLink) -> Action | None:
        due = link.timetable.next_calibration(link.origin, link.now)
        return None if due is None else Action(CALIBRATE, due)

    def on_new_drift(self, link: ControlledLink, change: NewDrift) -> None:
        if change.below_curve and self._model.calibrates:
            link.calibrate_when_free()

    def model(self) -> PolicyModel:
        return self._model()


class NeverCalibrate(OwnCycles):
    _model = _Never


class CommonCycle(OwnCycles):
    _model = _Common


class AlignedCycles(OwnCycles):
    _model = _Aligned
