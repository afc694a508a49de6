"""A Gymnasium environment on the real simulation, and the policy that runs a trained agent."""

from __future__ import annotations

from functools import cached_property
from typing import Any, ClassVar, cast

import numpy as np

from qcalsim.basics.ticks import to_ticks
from qcalsim.basics.wall_clock import DAY
from qcalsim.errors import InputError, shown
from qcalsim.loading.scenarios import Source, read_scenario
from qcalsim.planning.plan import Plan
from qcalsim.planning.replanning import bound_refusal
from qcalsim.policies.agent import AgentPolicy, Observation, links_in_use
from qcalsim.registry import MODES, built_in
from qcalsim.simulation.history import STATES
from qcalsim.simulation.simulation import Simulation
from qcalsim.studies.planning import allocate
from qcalsim.studies.replications import check_limits

try:
    import gymnasium
    from gymnasium import spaces
except ImportError:
    raise ImportError('qcalsim.gym needs Gymnasium: pip install "qcalsim[gym]"') from None

__all__ = ["AgentPolicy", "CalibrationEnv"]


class CalibrationEnv(gymnasium.Env[Observation, Any]):
    """Decide every ``step`` seconds what each link does. An episode is one replication.

    An action is an integer for each of ``links``: 0 goes on, 1 probes and 2 calibrates. The reward
    is the pairs at or above their threshold that the step delivered. An observation is a dict:

    - `age`: each link's seconds since its last calibration ended.
    - `state`: 0 active, 1 calibrating, 2 waiting (also on a probe) or 3 failed.
    - `reading`: the fidelity that a probe last read, or 0 if none has since that calibration.
    - `reading_age`: the seconds since that reading, or else `age`.
    - `time_of_day`: seconds since midnight.

    ``reset(seed=n)`` plays replication ``n`` of the scenario, exactly as ``simulate`` would with an
    ``AgentPolicy``. With no seed it draws a replication, far past those that a run uses.

    A copy or a pickle plays as the original does. One made within an episode plays that episode
    again, up to the same step, when it is first used. There is nothing to render.
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": []}  # type: ignore[misc]

    def __init__(
        self,
        scenario: Source,
        step: float | str = 5.0,
        *,
        allow_plugins: bool = False,
        render_mode: None = None,
    ) -> None:
        if render_mode is not None:
            cause = f"must be None, since there is nothing to render, not {shown(render_mode)}"
            raise InputError(cause, ("render_mode",))
        written = read_scenario(scenario, {"record": None})
        if not built_in(MODES, written.schedule.mode)().model().keeps_cycles:
            written = read_scenario(written, {"schedule.mode": "uspc"})  # the agent replaces it
        self._scenario, self._allow_plugins = written, allow_plugins
        self._step = _WaitingAgent(step).step
        if not self._plan.runnable:
            raise bound_refusal()
        check_limits(self._plan, 1)
        system, self._ticks = self._plan.system, to_ticks(self._step)
        self.links = [system.links[i].ends for i in links_in_use(system)]
        """The ends of each link in use, in the order of actions and observations."""
        if not (count := len(self.links)):
            raise InputError("no demand can be served, so there is nothing to decide", ("demands",))
        longest = float(np.float32(system.scenario.duration))
        self.action_space = spaces.MultiDiscrete([3] * count)
        self.observation_space = spaces.Dict(
            age=spaces.Box(0, longest, (count,)),
            state=spaces.MultiDiscrete([len(STATES)] * count),
            reading=spaces.Box(0, 1, (count,)),
            reading_age=spaces.Box(0, longest, (count,)),
            time_of_day=spaces.Box(0, DAY, (1,)),
        )
        self._replication: int | None = None
        self._actions: list[list[int]] = []  # of this episode, from which a copy catches up

    @cached_property
    def _plan(self) -> Plan:
        agent = _WaitingAgent(self._step)
        return allocate(self._scenario, policy=agent, allow_plugins=self._allow_plugins)

    @cached_property
    def simulation(self) -> Simulation | None:
        """The replication under way, for looking at what the agent cannot see."""
        if self._replication is None:
            return None
        actions, simulation = self._actions, self._begin(self._replication)
        for action in actions:
            self.step(action)
        return simulation

    def __getstate__(self) -> dict[str, Any]:
        """A running simulation cannot be copied, and a pickled plan loses the user's code."""
        made_again = ("_plan", "simulation", "_agent")
        state = {name: x for name, x in vars(self).items() if name not in made_again}
        return state | {"_actions": list(self._actions)}

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        replication = int(self.np_random.integers(2**32, 2**62)) if seed is None else seed
        self._begin(replication)
        return self._agent.observation, {"time": 0.0}

    def _begin(self, replication: int) -> Simulation:
        self.simulation = simulation = Simulation(self._plan, replication)
        self._replication, self._actions = replication, []
        self._agent = cast(_WaitingAgent, simulation._scheduler.policy)
        self._tick = self._good = 0
        self._advance(simulation)
        return simulation

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if self.simulation is None or not self._agent.is_waiting:
            raise gymnasium.error.ResetNeeded("no episode is under way; call reset first")
        self._agent.take(action)
        self._actions.append(self._agent._actions)
        self._agent.is_waiting = False
        self._tick += self._ticks
        reward = self._advance(self.simulation)
        out_of_time = not self._agent.is_waiting
        observation = self._agent.observe() if out_of_time else self._agent.observation
        return observation, reward, False, out_of_time, {"time": self.simulation.now}

    def _advance(self, simulation: Simulation) -> float:
        """Run to the next decision, or to the end. Returns the good pairs on the way."""
        before = self._good
        self._good = simulation._run_to_decision(self._tick, lambda: self._agent.is_waiting)
        return float(self._good - before)


class _WaitingAgent(AgentPolicy):
    """Leaves each decision to the environment, which stops the clock until it has one."""

    def __init__(self, step: float | str) -> None:
        super().__init__(lambda observation: None, step)
        self.is_waiting = False

    def _decide(self) -> None:
        self.is_waiting, self.observation = True, self.observe()
