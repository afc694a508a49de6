"""The scheduler process: it installs the plan, and installs others as the run goes on."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import simpy

from qcalsim.model.link import Ends
from qcalsim.model.plan import Cycle, Plan
from qcalsim.model.streams import Streams
from qcalsim.model.ticks import to_ticks
from qcalsim.simulation.clock import Late
from qcalsim.simulation.flow import Flow
from qcalsim.simulation.link import LinkProcess, Steps
from qcalsim.simulation.tally import Tally

Changes = Sequence[tuple[float, Plan]]
"""Plans for the same links and routes, each with the second at which it takes over."""


def _key(cycle: Cycle) -> tuple[Ends, int | None]:
    return cycle.link.ends, cycle.copy_for


class Scheduler:
    def __init__(
        self, env: simpy.Environment, plan: Plan, changes: Changes, streams: Streams
    ) -> None:
        self._links = {_key(cycle): LinkProcess(env, cycle, streams) for cycle in plan.cycles}
        self.links = list(self._links.values())
        self.tallies: list[Tally] = []
        self.flows: list[Flow] = []
        seen: Counter[tuple[str, str]] = Counter()
        for index, path in enumerate(plan.path_plans):
            demand = path.demand
            tally = Tally(demand.min_fidelity or 0.0, plan.system.scenario.record.pairs)
            self.tallies.append(tally)
            ends = demand.source, demand.destination
            seen[ends] += 1
            if path.served:
                links = tuple(self._links[_key(cycle)] for cycle in path.cycles)
                random = streams.generator("path", *ends, seen[ends])
                self.flows.append(Flow(index, path.route, links, tally, random))
        env.process(self._live(env, changes))

    def install(self, plan: Plan) -> None:
        for cycle in plan.cycles:
            self._links[_key(cycle)].follow(cycle)

    def _live(self, env: simpy.Environment, changes: Changes) -> Steps:
        for time, plan in changes:
            yield Late(env, to_ticks(time) - int(env.now))
            self.install(plan)
