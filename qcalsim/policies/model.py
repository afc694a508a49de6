"""What a planner knows of a calibration policy."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from qcalsim.planning.choose import run_allocator
from qcalsim.planning.goodput import steady_links
from qcalsim.scenario.events import AnyEvent, DriftChange, ForcedCalibration, Outage
from qcalsim.theory.renewal import SteadyLink

if TYPE_CHECKING:
    from qcalsim.basics.arrays import Floats
    from qcalsim.physics.cycle import Cycle, ProbeRow
    from qcalsim.physics.link import Link
    from qcalsim.planning.allocators.joint.model import Stops
    from qcalsim.planning.plan import Plan
    from qcalsim.planning.problem import Allocation, Problem
    from qcalsim.scenario.scenario import Scenario
    from qcalsim.scenario.system import System
    from qcalsim.theory.below_threshold import Ageing
    from qcalsim.theory.scatter import Scatter


class PolicyModel:
    """Answers a planner's questions about a policy, whose ``model()`` returns this object.

    This base class is for a policy that cannot be predicted: its plan is that of the scenario's
    mode, and a run is measured but not judged. For a prediction of your own, subclass it and write
    two methods. ``why_no_formula`` returns None. ``allocate`` returns ``Allocation(activation,
    availability={path.index: share})``: each link's longest activation, from which the plan takes
    its worst fidelity, and the share of time that each path is up.
    """

    # ---- Facts that the methods below rely on

    description = "Your own policy decides when links calibrate."
    """What a report says of the policy."""
    keys: tuple[str, ...] = (
        "[triggered]",
        "link.trigger",
        "link.trigger_qber",
        "link.probe_interval",
    )
    """The policy-specific keys and tables of a scenario that this policy reads."""
    keeps_cycles = False
    """Whether links repeat exactly the plan's cycles."""
    calibrates = True
    """Whether any link ever calibrates."""
    why_no_calibration: str | None = None
    """Why the keys that describe a calibration have no effect; None if they have one."""
    follows_plan = True
    """Whether the policy uses the plan's cycles, so that new plans should reach it."""
    watches_fidelity = True
    """Whether the policy may calibrate a link for a loss that the plan did not foresee."""
    watches_paths = False
    """Whether ``next_action`` should be asked again when a new path comes over a link."""
    uses_allocator = True
    """Whether `schedule.allocator` chooses the periods."""
    takes_activation_time = False
    """Whether one activation time for all links is a setting that can be tuned."""
    plan_is_estimate = False
    """Whether the plan's cycles only estimate what links will do."""
    is_script = True
    """Whether the policy may act at fixed clock times. If so, it gets no warm-up by default."""
    decision_interval: float | None = None
    """Seconds between the decisions of a policy that takes them all at once, at fixed steps."""
    reviews = False
    """Whether the policy has a ``review`` method. qcalsim sets this."""

    # ---- The plan and its prediction

    def allocate(self, problem: Problem) -> Allocation | Sequence[float] | Floats:
        """Choose activation times, as an allocator does. By default they are those of the
        scenario's mode, and the policy finds them in ``link.limit``."""
        mode = problem.system.mode.model()
        return (
            mode.allocate(problem)
            if type(mode).allocate is not PolicyModel.allocate
            else run_allocator(problem)
        )

    def ways_to_stop(self, system: System) -> tuple[Stops, ...]:
        """How a path's calibrations may overlap in its plans, for choosing sources' settings with
        the periods. With none, sources take the settings that `num` chooses."""
        return ()

    @property
    def plans_for_itself(self) -> bool:
        """Whether ``allocate`` is a user's code, whose answer must be checked."""
        return not self.allocate.__module__.startswith("qcalsim.")

    def why_no_formula(self, system: System) -> str | None:
        """Why a run's throughput cannot be judged against the plan's; None if it can."""
        return "a policy decides when links calibrate"

    def availability(
        self, system: System, cycles: Sequence[Cycle], planned: float
    ) -> tuple[float, str | None, bool]:
        """Correct ``planned``, the share of time that ``allocate`` says a path is up. Returns three
        things: the share, why it is only an estimate (or None), and whether it is approximate."""
        if not self.plan_is_estimate or not planned:
            return planned, None, False
        if reason := self.why_no_formula(system):
            return planned, reason, True
        if not (links := steady_links(system, cycles)):
            return planned, "no formula gives the time between calibrations of a link on it", True
        probing = [link for link in links if isinstance(link, SteadyLink)]
        fixed = [cycle.duty for cycle in cycles if cycle.link.fixed_activation]
        share = math.prod([*(link.duty for link in probing), *fixed])
        return share, None, any(x.approximate for x in probing)

    def steady_state(
        self, scenario: Scenario, cycle: Cycle, scatter: Scatter
    ) -> Ageing | SteadyLink | None:
        """What a link does in the long run, from which a plan predicts goodput; None if unknown."""
        return None

    def link_settings(self, scenario: Scenario, cycle: Cycle) -> ProbeRow:
        """What a plan lists for a link besides its cycle."""
        return {}

    # ---- Which keys matter

    def why_unused(self, scenario: Scenario, key: str) -> str | None:
        """Why a key has no effect under this policy, beyond what ``keys`` says."""
        return None

    def follows_given_periods(self, scenario: Scenario) -> bool:
        """Whether links take their own `activation_time`, under `allocator = "fixed"`."""
        return scenario.schedule.allocator == "fixed"

    def starts_from_gro(self, scenario: Scenario) -> bool:
        """Whether the policy takes its defaults from the default allocator's periods."""
        return False

    def may_calibrate(self, link: Link) -> bool:
        """Whether the policy may calibrate the link, which then needs a `calibration_time`."""
        noticed = self.watches_fidelity and link.actual_curve.rate != 0
        planned = link.curve.rate != 0 or link.settings.activation_time is not None
        return not self.why_no_calibration and (noticed or planned)

    def calibrates_after(self, event: AnyEvent) -> bool:
        """Whether the event may make a link calibrate."""
        if isinstance(event, Outage):
            return event.recalibrate
        replans = isinstance(event, DriftChange) and event.replan and not self.why_no_calibration
        return isinstance(event, ForcedCalibration) or self.watches_fidelity or replans

    # ---- The size of a run and of its warm-up

    def can_warm_up(self, system: System) -> bool:
        """Whether links may settle into anything but the cycles of the plan."""
        delayed = system.scenario.calibration.is_irregular or system.has_queue
        delayed = delayed or bool(system.lines)
        return self.follows_plan and self.calibrates and (delayed or not self.keeps_cycles)

    def events_per_second(self, plan: Plan) -> float:
        """Roughly how many events all links make in a second, for the limit on a job's size."""
        return math.fsum(2 / cycle.period for cycle in plan.cycles if cycle.repeats)

    def usual_activation(self, scenario: Scenario, cycle: Cycle) -> float:
        """Roughly how long a link stays up between calibrations, which sizes its warm-up."""
        return cycle.activation_time

    def probe_interval(self, scenario: Scenario, cycle: Cycle) -> float:
        """Roughly the seconds between a link's probes."""
        return math.inf

    def couples_links(self, scenario: Scenario) -> bool:
        """Whether what one link does depends on others, so that they settle more slowly."""
        return False
