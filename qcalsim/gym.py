"""A Gymnasium environment on the real simulation, and the policy that runs a trained agent."""

from __future__ import annotations

from typing import Any, ClassVar, cast

import numpy as np

from qcalsim.basics.ticks import to_ticks
from qcalsim.basics.wall_clock import DAY
from qcalsim.errors import InputError
from qcalsim.loading.scenarios import Source, read_scenario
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
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": []}  # type: ignore[misc]

    def __init__(
        self, scenario: Source, step: float | str = 5.0, *, allow_plugins: bool = False
    ) -> None:
        written = read_scenario(scenario, {"record": None})
        if not built_in(MODES, written.schedule.mode)().model().keeps_cycles:
            written = read_scenario(written, {"schedule.mode": "uspc"})  # the agent replaces it
        waiting = _WaitingAgent(step)
        self._plan = allocate(written, policy=waiting, allow_plugins=allow_plugins)
        if not self._plan.runnable:
            raise bound_refusal()
        check_limits(self._plan, 1)
        system, self._ticks = self._plan.system, to_ticks(waiting.step)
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
        self.simulation: Simulation | None = None
        """The replication under way, for looking at what the agent cannot see."""

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        replication = int(self.np_random.integers(2**32, 2**62)) if seed is None else seed
        self.simulation = Simulation(self._plan, replication)
        self._agent = cast(_WaitingAgent, self.simulation._scheduler.policy)
        self._tick = self._good = 0
        self._advance(self.simulation)
        return self._agent.observation, {"time": 0.0}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if self.simulation is None or not self._agent.is_waiting:
            raise gymnasium.error.ResetNeeded("no episode is under way; call reset first")
        self._agent.take(action)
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
