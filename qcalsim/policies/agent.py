"""An agent that decides for all links at fixed steps, as a ``CalibrationPolicy``."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from qcalsim.basics.fields import seconds
from qcalsim.basics.ticks import LONGEST_TIME, TICKS_PER_SECOND, to_ticks
from qcalsim.basics.wall_clock import DAY
from qcalsim.errors import InputError, counted, shown, some
from qcalsim.planning.scenario_plan import scenario_plan
from qcalsim.policies.base import CalibrationPolicy
from qcalsim.policies.model import PolicyModel
from qcalsim.simulation.control import CALIBRATE, PROBE, Action, ControlledLink

if TYPE_CHECKING:
    from qcalsim.planning.plan import Plan
    from qcalsim.scenario.system import System
    from qcalsim.simulation.link import LinkProcess

Observation = dict[str, Any]
_KINDS = (None, PROBE, CALIBRATE)
_EVENTS_A_VISIT = 50  # what counting the pairs of one step costs


class AgentPolicy(CalibrationPolicy):
    """Every ``step`` seconds from time 0, ``act(observation)`` gives an integer for each link in
    use: 0 goes on, 1 probes and 2 calibrates. A link that is busy then ignores its action. Every
    link starts just calibrated. Observations are those of ``CalibrationEnv``."""

    def __init__(self, act: Callable[[Observation], Any], step: float | str = 5.0) -> None:
        if not callable(act):
            raise InputError(f"must be a function of an observation, not {shown(act)}", ("act",))
        try:
            self.act, self.step = act, seconds(step)
        except ValueError as error:
            raise InputError(str(error), ("step",)) from None
        if not 1e-9 <= self.step <= LONGEST_TIME:
            raise InputError(f"must be seconds above 0, not {shown(step)}", ("step",))

    def start(self, links: Sequence[ControlledLink], system: System) -> None:
        self._links = [links[i] for i in links_in_use(system)]
        self._place = {link.ends: i for i, link in enumerate(self._links)}
        self._clock, self._ticks = system.scenario.wall_clock, to_ticks(self.step)
        self._end, count = to_ticks(system.scenario.duration), len(self._links)
        self._calibrated, self._read = [0] * count, [0] * count  # when, in ticks
        self._decision = -1  # the number of the latest, and of the last that each link followed
        self._followed, self._actions = [-1] * count, [0] * count

    def script(self, links: Sequence[LinkProcess]) -> Iterable[tuple[int, Callable[[], None]]]:
        """In a run the agent is asked at every step, even if all links are busy."""
        return ((tick, self._ask) for tick in range(0, self._end, self._ticks) if self._links)

    def next_action(self, link: ControlledLink) -> Action | None:
        if (i := self._place.get(link.ends)) is None:
            return None
        number = max(-(-link.now // self._ticks), self._followed[i] + 1)
        return Action(CALIBRATE, number * self._ticks)  # `confirm` puts the agent's choice here

    def confirm(self, link: ControlledLink, action: Action) -> Action | None:
        self._ask()
        i = self._place[link.ends]
        self._followed[i], kind = self._decision, _KINDS[self._actions[i]]
        return Action(kind, link.now) if kind else self.next_action(link)

    def on_calibrated(self, link: ControlledLink) -> None:
        if link.ends in self._place:
            i = self._place[link.ends]
            self._calibrated[i] = self._read[i] = link.now

    def on_reading(self, link: ControlledLink, fidelity: float) -> None:
        self._read[self._place[link.ends]] = link.now

    def state(self, links: Sequence[ControlledLink]) -> Any:
        saved = ("_calibrated", "_read", "_decision", "_followed", "_actions")
        return {name: getattr(self, name) for name in saved}

    def model(self) -> PolicyModel:
        return _AgentModel(self.step)

    def for_one_replication(self) -> Self:
        try:
            return copy.deepcopy(self)
        except Exception as error:
            raise InputError(
                f"each replication gets its own copy of the agent, but it cannot be copied: "
                f"{error}. If it remembers nothing between steps, give a plain function, which is "
                "not copied: AgentPolicy(lambda observation: agent.act(observation))",
                ("policy",),
            ) from None

    def for_pickling(self) -> CalibrationPolicy:
        return AgentPolicy(_left_behind, self.step)

    def observe(self) -> Observation:
        """What hardware would know now."""
        links, now = self._links, self._links[0].now
        readings = [min(max(link.reading or 0.0, 0.0), 1.0) for link in links]
        return {
            "age": _seconds_since(self._calibrated, now),
            "state": np.array([link.state for link in links], np.int64),
            "reading": np.array(readings, np.float32),
            "reading_age": _seconds_since(self._read, now),
            "time_of_day": np.array([self._clock.time_of_day(links[0].time) % DAY], np.float32),
        }

    def take(self, action: Any) -> None:
        """Make ``action`` the decision of the present step."""
        count = len(self._links)
        try:
            values = np.ravel(action).tolist()
        except ValueError:
            values = []
        if len(values) != count or any(x not in (0, 1, 2) for x in values):
            names = some([link.link.name for link in self._links])
            raise InputError(
                f"must be {counted(count, 'integer')}, one for each link in use ({names}): 0 goes "
                f"on, 1 probes and 2 calibrates. It is {shown(action)}",
                ("action",),
            )
        for link, value in zip(self._links, values, strict=True):
            if value == 2 and not link.can_calibrate:
                cause = f"calibrates link {link.link.name}, which has no calibration_time"
                raise InputError(cause, ("action",))
        self._actions = list(map(int, values))

    def _ask(self) -> None:
        if (number := self._links[0].now // self._ticks) > self._decision:
            self._decision = number
            self._decide()

    def _decide(self) -> None:
        self.take(self.act(self.observe()))


@lru_cache(maxsize=4)
def links_in_use(system: System) -> tuple[int, ...]:
    """The places in ``system.links`` of the links on the planned routes."""
    system.refuse_routines("a learning agent")
    routes = (path.route for path in scenario_plan(system).path_plans if path.served)
    return tuple(sorted({i for route in routes for i in system.along(route)}))


def _seconds_since(ticks: list[int], now: int) -> Any:
    return np.array([(now - tick) / TICKS_PER_SECOND for tick in ticks], np.float32)


def _left_behind(observation: Observation) -> Any:
    raise InputError("a pickled plan does not hold your agent; plan again with it")


class _AgentModel(PolicyModel):
    description = "An agent decides at fixed steps which links probe and which calibrate."
    keys = ("[triggered]",)  # which describes a probe
    follows_plan = False  # a start from the plan's cycles would tell of a replayed log's future

    def __init__(self, step: float) -> None:
        self.decision_interval = self._step = step

    def events_per_second(self, plan: Plan) -> float:
        return (_EVENTS_A_VISIT + 2 * len(plan.cycles)) / self._step
