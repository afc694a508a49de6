"""The adapter that runs a user's ``decide`` method as a ``CalibrationPolicy``."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

from qcalsim.errors import InputError, shown
from qcalsim.physics.link import Ends
from qcalsim.planning.plan import Plan
from qcalsim.policies.base import CalibrationPolicy
from qcalsim.policies.model import PolicyModel
from qcalsim.scenario.system import System
from qcalsim.simulation.control import ControlledLink, ServedPath
from qcalsim.simulation.history import STATES


@dataclass(frozen=True, eq=False)
class LinkView:
    """What a policy sees of a link."""

    ends: Ends
    state: str
    """One of active, calibrating, waiting and failed."""
    age: float
    """Seconds since the link's last calibration ended."""
    limit: float
    """The link's activation time in the current plan, which may be infinite."""
    calibration_time: float
    fidelity_at: Callable[[float], float]
    """The link's fidelity at an age, on the drift curve that the scheduler knows."""
    routine: str | None = None
    """The routine's name, if this is one of `[[routines]]`; None for a link itself."""


@dataclass(frozen=True, eq=False)
class DemandView:
    """What a policy sees of a request in service."""

    source: str
    destination: str
    min_fidelity: float | None
    links: tuple[LinkView, ...]


class Policy(Protocol):
    """The simplest kind of policy: any object with a ``decide`` method, which is called at
    intervals. Each replication works on a copy of it."""

    def decide(
        self, time: float, links: Sequence[LinkView], demands: Sequence[DemandView]
    ) -> Iterable[LinkView] | None:
        """The links that should calibrate now."""


class PolledPolicy(CalibrationPolicy):
    """Links calibrate only when ``decider`` returns them. With None, it stands for a policy that
    the scenario names but that has not been imported."""

    def __init__(self, decider: Policy | None = None) -> None:
        self.decider = decider

    def start(self, links: Sequence[ControlledLink], system: System) -> None:
        if self.decider is None:
            cause = 'must name your policy, as "package.module:Class"'
            raise InputError(cause, ("policy", "plugin"))

    def review(self, links: Sequence[ControlledLink], paths: Sequence[ServedPath]) -> None:
        assert self.decider is not None
        views = {link: _view(link) for link in links}
        demands = [
            DemandView(
                path.demand.source,
                path.demand.destination,
                path.demand.min_fidelity,
                tuple(views[link] for link in path.links),
            )
            for path in paths
        ]
        answer = self.decider.decide(links[0].time, list(views.values()), demands)
        if answer is None:
            return
        owners = {view: link for link, view in views.items()}
        for view in list(answer) if isinstance(answer, Iterable) else [None]:
            if not isinstance(view, LinkView) or view not in owners:
                cause = "decide() must return some of the links that it was given"
                raise InputError(f"{cause}, not {shown(answer)}", ("policy",))
            owners[view].force_calibration()

    def model(self) -> PolicyModel:
        return _Polled()

    def for_pickling(self) -> CalibrationPolicy:
        return PolledPolicy()


class _Polled(PolicyModel):
    keys = ()

    def events_per_second(self, plan: Plan) -> float:
        keys = plan.system.scenario.policy
        return super().events_per_second(plan) + (len(plan.cycles) / keys.interval if keys else 0)


def _view(link: ControlledLink) -> LinkView:
    return LinkView(
        link.ends,
        STATES[link.state],
        link.age,
        link.limit,
        link.link.calibration_time,
        link.fidelity_at,
        link.routine,
    )
