"""The interface of a calibration policy. Built-in modes and a user's own policy both use it."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, Self

from qcalsim.errors import InputError
from qcalsim.policies.model import PolicyModel
from qcalsim.released.overrides import method_of, with_overrides
from qcalsim.released.parts import OF_A_POLICY, OldPolicyMembers

if TYPE_CHECKING:
    from qcalsim.scenario.system import System
    from qcalsim.simulation.control import Action, ControlledLink, NewDrift, ServedPath
    from qcalsim.simulation.link import LinkProcess


class CalibrationPolicy(OldPolicyMembers):
    """Decides when each link probes and calibrates, from what it can observe.

    Subclass it and write ``next_action``; everything else has a default. Each replication works on
    its own copy of the object, so a policy may keep what it learns in attributes.

    Each of the scenario's `[[routines]]` is one more ``link`` to a policy, with ``link.routine``
    as its name. It is not asked about a routine that has a fixed period.
    """

    def start(self, links: Sequence[ControlledLink], system: System) -> None:
        """Prepare for a run. This is called once, before any link runs."""

    def next_action(self, link: ControlledLink) -> Action | None:
        """What the link should do next: ``link.calibrate_at(time)``, ``link.probe_at(time)``, or
        None for nothing. It is asked whenever the link becomes free, and after
        ``link.reconsider()``. Each answer replaces the last."""
        return None

    def on_calibrated(self, link: ControlledLink) -> None:
        """The link has just been calibrated, or has just started in the run."""

    def on_reading(self, link: ControlledLink, fidelity: float) -> None:
        """A probe of the link has ended with this reading."""

    def on_state_change(self, link: ControlledLink) -> None:
        """The link has gone down, or has come back."""

    def on_new_drift(self, link: ControlledLink, change: NewDrift) -> None:
        """An event has told the scheduler of a new drift, and ``link.age`` is now on that curve."""

    def confirm(self, link: ControlledLink, action: Action) -> Action | None:
        """The time for ``action`` has come. Return it, or what the link should do instead."""
        return action

    def probe_rule(
        self, link: ControlledLink
    ) -> tuple[int, float] | tuple[int, float, float] | None:
        """Let the simulator skip routine probes, for speed, by returning ``(nanoseconds, good)`` or
        ``(nanoseconds, good, low)``. A reading above ``good`` must lead only to another probe so
        much later, and one under ``low`` to a calibration and then that probe. The policy is told
        of neither."""
        return None

    def review(self, links: Sequence[ControlledLink], paths: Sequence[ServedPath]) -> None:
        """Look over all links, every `policy.interval` and at every request and event. Act with
        ``link.force_calibration()`` or ``link.reconsider()``."""

    def script(self, links: Sequence[LinkProcess]) -> Iterable[tuple[int, Callable[[], None]]]:
        """List actions on the simulated links at given ticks, for a policy that replays a log."""
        return ()

    def state(self, links: Sequence[ControlledLink]) -> Any:
        """Return what the policy has learnt as JSON, for ``Controller.state``: by default, its
        attributes."""
        return dict(vars(self))

    def restore(self, links: Sequence[ControlledLink], state: Any) -> None:
        """Load what ``state`` returned. This is called after ``start``."""
        self.__dict__.update(state)

    def check(self, system: System) -> list[str]:
        """Raise ``InputError`` if the policy cannot run this system. Returns any warnings."""
        own, acting = type(self), ("next_action", "script", "review")
        if all(getattr(own, name) is getattr(CalibrationPolicy, name) for name in acting):
            return [f"{own.__name__} has no method next_action or review, so it never acts."]
        return []

    def model(self) -> PolicyModel:
        """What a planner may know of the policy. By default, that it cannot be predicted."""
        return PolicyModel()

    def planning_model(self, mode: CalibrationPolicy) -> PolicyModel:
        """``model()``, completed for a scenario whose `schedule.mode` is ``mode``. A policy that
        takes its plan from that mode also takes what describes the plan."""
        model: PolicyModel = copy.copy(method_of(self, "model")())
        of_mode: PolicyModel = method_of(mode, "model")()
        model.reviews = self.reviews if isinstance(self.reviews, bool) else self._has_review()
        if type(model).allocate is PolicyModel.allocate:
            for name in ("uses_allocator", "takes_activation_time", "follows_given_periods"):
                setattr(model, name, getattr(of_mode, name))
        model = with_overrides(model, self, OF_A_POLICY)
        model.keys = (*model.keys, *(of_mode.keys if self is not mode else ()))
        return model

    def for_one_replication(self) -> Self:
        """A copy that one replication may change as it likes."""
        try:
            return copy.deepcopy(self)
        except TypeError as error:
            cause = f"each replication needs its own copy of it, but it cannot be copied: {error}"
            raise InputError(cause, ("policy",)) from None

    def for_pickling(self) -> Any:
        """What stands for the policy in a pickled plan."""
        return self

    def _has_review(self) -> bool:
        return getattr(self.review, "__func__", self.review) is not CalibrationPolicy.review
