"""The interface of a calibration policy. Built-in modes and a user's own policy both use it."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, Self

from qcalsim.errors import InputError
from qcalsim.planning.choose import run_allocator

if TYPE_CHECKING:
    from qcalsim.basics.arrays import Floats
    from qcalsim.physics.cycle import Cycle, ProbeRow
    from qcalsim.planning.plan import Plan
    from qcalsim.planning.problem import Allocation, Problem
    from qcalsim.scenario.scenario import Scenario
    from qcalsim.scenario.system import System
    from qcalsim.simulation.control import Action, ControlledLink, NewDrift, ServedPath
    from qcalsim.simulation.link import LinkProcess
    from qcalsim.theory.below_threshold import Ageing
    from qcalsim.theory.renewal import SteadyLink
    from qcalsim.theory.scatter import Scatter


class CalibrationPolicy:
    """Decides when each link probes and calibrates, from what it can observe.

    Subclass it and write ``next_action``; everything else has a default. Each replication works on
    its own copy of the object, so a policy may keep what it learns in attributes.
    """

    # ---- What it does in a run

    def start(self, links: Sequence[ControlledLink], system: System) -> None:
        """Called once, before any link runs."""

    def next_action(self, link: ControlledLink) -> Action | None:
        """What the link should do next: ``link.calibrate_at(time)``, ``link.probe_at(time)``, or
        None for nothing. It is asked whenever the link becomes free, and after
        ``link.reconsider()``. Each answer replaces the last."""
        return None

    def on_calibrated(self, link: ControlledLink) -> None:
        """The link has just been calibrated, or the run has just taken it up."""

    def on_reading(self, link: ControlledLink, fidelity: float) -> None:
        """A probe of the link has ended with this reading."""

    def on_state_change(self, link: ControlledLink) -> None:
        """The link has gone down, or has come back."""

    def on_new_drift(self, link: ControlledLink, change: NewDrift) -> None:
        """An event has told the scheduler of a new drift, and ``link.age`` is now on that curve."""

    def confirm(self, link: ControlledLink, action: Action) -> Action | None:
        """The time for ``action`` has come. Return it, or what the link should do instead."""
        return action

    def routine(self, link: ControlledLink) -> tuple[int, float] | tuple[int, float, float] | None:
        """Optional, for speed: ``(nanoseconds, good)`` or ``(nanoseconds, good, low)``. The policy
        vouches that a reading above ``good`` leads only to another probe so much later, and one
        under ``low`` to a calibration and then that probe. It is told of neither."""
        return None

    def review(self, links: Sequence[ControlledLink], paths: Sequence[ServedPath]) -> None:
        """If you write it, it is called every `policy.interval`, and at every request and event.
        Act with ``link.force_calibration()`` or ``link.reconsider()``."""

    def script(self, links: Sequence[LinkProcess]) -> Iterable[tuple[int, Callable[[], None]]]:
        """Things to do to the simulated links at given ticks, for a policy that replays a log."""
        return ()

    # ---- Its keys and checks

    keys: tuple[str, ...] = (
        "[triggered]",
        "link.trigger",
        "link.trigger_qber",
        "link.probe_interval",
    )
    """Of the scenario's keys and tables that only some policies read, those that this one does.
    A probe's cost is under `[triggered]`."""

    def check(self, system: System) -> list[str]:
        """Raise ``InputError`` if it cannot run this system. Returns any warnings."""
        own, base = type(self), CalibrationPolicy
        if own.next_action is base.next_action and own.script is base.script and not self.reviews:
            return [f"{own.__name__} has no method next_action or review, so it never acts."]
        return []

    def why_unused(self, scenario: Scenario, key: str) -> str | None:
        """Why a key has no effect under this policy, beyond what ``keys`` says."""
        return None

    # ---- What it predicts

    def allocate(self, problem: Problem) -> Allocation | Sequence[float] | Floats:
        """Activation times, as an allocator gives them. By default, those of the scenario's mode,
        which the policy then finds in ``link.limit``."""
        return problem.system.mode.allocate(problem)

    description = "Your own policy decides when links calibrate."
    """What a report says of it."""
    keeps_cycles = False
    """Whether links do just what the plan's cycles say, so that a run can take a faster way."""
    calibrates = True
    """Whether any link ever calibrates."""
    follows_plan = True
    """Whether the plan's cycles mean anything to it, so that new plans should reach it."""
    watches_fidelity = True
    """Whether it may calibrate a link for a loss that the plan did not foresee."""
    watches_paths = False
    """Whether ``next_action`` should be asked again when a new path comes over a link."""
    uses_allocator = False
    """Whether `schedule.allocator` chooses its periods."""
    takes_activation_time = False
    """Whether one activation time for all links is a setting that can be tuned."""
    plan_is_estimate = False
    """Whether the cycles in its plan are only an estimate of what links will do."""
    is_script = True
    """Whether it may go by the clock, so that it must not be run before time 0 unasked."""
    why_no_calibration: str | None = None
    """Why the keys that describe a calibration have no effect; None if they have one."""

    def why_no_formula(self, system: System) -> str | None:
        """Why a run's throughput cannot be judged against the plan's; None if it can."""
        return "a policy decides when links calibrate"

    def steady_state(
        self, scenario: Scenario, cycle: Cycle, scatter: Scatter
    ) -> Ageing | SteadyLink | None:
        """What a link does in the long run, from which a plan predicts goodput; None if unknown."""
        return None

    def link_settings(self, scenario: Scenario, cycle: Cycle) -> ProbeRow:
        """What a plan lists for a link besides its cycle."""
        return {}

    def follows_given_periods(self, scenario: Scenario) -> bool:
        """Whether links take their own `activation_time`, under `allocator = "fixed"`."""
        return scenario.schedule.allocator == "fixed"

    def starts_from_gro(self, scenario: Scenario) -> bool:
        """Whether it takes its defaults from the default allocator's periods."""
        return False

    def events_per_second(self, plan: Plan) -> float:
        """Roughly how many events its links make, for the limit on a job's size."""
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

    # ---- Copies

    def state(self, links: Sequence[ControlledLink]) -> Any:
        """What it has learnt, as JSON, for ``Controller.state``: by default, its attributes."""
        return dict(vars(self))

    def restore(self, links: Sequence[ControlledLink], state: Any) -> None:
        """Take up what ``state`` gave. It is called after ``start``."""
        vars(self).update(state)

    @property
    def reviews(self) -> bool:
        """Whether it has a ``review`` to be called."""
        return type(self).review is not CalibrationPolicy.review

    @property
    def plans_for_itself(self) -> bool:
        """Whether it has an ``allocate`` of its own."""
        return type(self).allocate is not CalibrationPolicy.allocate

    def for_one_replication(self) -> Self:
        try:
            return copy.deepcopy(self)
        except TypeError as error:
            cause = f"each replication needs its own copy of it, but it cannot be copied: {error}"
            raise InputError(cause, ("policy",)) from None

    def for_pickling(self) -> CalibrationPolicy:
        """What stands for it in a pickled plan or result."""
        return self


class BuiltInPolicy(CalibrationPolicy):
    """The defaults of a policy that `schedule.mode` can name. Like a user's policy, it finds the
    periods of `schedule.allocator` in ``link.limit``, unless it has an ``allocate`` of its own."""

    is_script = False

    def allocate(self, problem: Problem) -> Allocation:
        return run_allocator(problem)

    def __init_subclass__(cls) -> None:
        cls.uses_allocator = cls.allocate is BuiltInPolicy.allocate

    def for_one_replication(self) -> Self:
        return type(self)()
