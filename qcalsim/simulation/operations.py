"""What the links of one replication did, change by change: the source of operations logs and of
exported timetables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.basics.ticks import to_ticks
from qcalsim.physics.werner import to_fidelity
from qcalsim.planning.plan import Plan
from qcalsim.simulation.flow import Batch, Engine, Flow
from qcalsim.simulation.history import ACTIVE, CALIBRATING, Segments
from qcalsim.simulation.simulation import Simulation


class Operations(NamedTuple):
    """Changes of the links, in order of time. Each lasts until that link's next."""

    tick: Ints
    link: Ints
    """The link's index among the plan's cycles."""
    activity: Ints
    """An index into ``history.ACTIVITIES``."""
    fidelity: Floats
    """The true fidelity of a pair made at that moment."""
    age: Ints
    """The ticks for which the link has drifted along its curve."""


class OperationsRun(Simulation):
    """A replication that tells what its links do as it goes, and keeps none of it. It draws no
    pairs, unless a request leaves when it has enough of them and so changes the plan."""

    def __init__(self, plan: Plan, replication: int = 0) -> None:
        super().__init__(plan, replication)
        self._instant = [not to_ticks(cycle.calibration_time) for cycle in plan.cycles]
        self._told = [False] * len(plan.cycles)  # of what each link did as the last batch ended
        self._untold: list[Operations] = []
        self._recorder.listeners.append(self._take)
        self._collected = 0

    def operations(self, until: int) -> Iterator[Operations]:
        """Run on to the tick ``until``, and give the changes before it, batch by batch."""
        while not self._finished and self._collected < until:
            self._collected = min(self._visits.next, until)
            self._run_until(self._collected)
            self._recorder.collect(self._collected)
            yield from self._untold
            self._untold = []

    def ticks_into_cycles(self) -> list[int]:
        """How far into its cycle each link is now. One that waits has ended its activation."""
        return [link.ticks_into_cycle() for link in self._links]

    def end_of_calibration(self, link: int) -> int:
        """The tick at which a link's calibration that is under way is due to end."""
        return self._links[link].calibration_ends

    def _engine(self) -> Engine:
        counted = any(demand.pairs for demand in self.plan.system.scenario.demands)
        return super()._engine() if counted else _NoPairs()

    def _take(self, links: Sequence[Segments]) -> None:
        columns = zip(*map(self._changes, range(len(links)), links), strict=True)
        whole = [np.concatenate(column) for column in columns]
        order = whole[0].argsort(kind="stable")
        self._untold.append(Operations(*(column[order] for column in whole)))

    def _changes(self, number: int, link: Segments) -> Operations:
        """A link that stays up changes too, when an event alters its fidelity or its drift."""
        state = link.state
        (first,) = np.append(True, (state[1:] != state[:-1]) | (state[1:] == ACTIVE)).nonzero()
        start, state = link.start[first], state[first]
        real = np.append(start[1:], link.end[-1]) > start
        if self._instant[number]:
            real |= state == CALIBRATING
        new = real.copy()
        new[0] &= not self._told[number]
        self._told[number] = bool(real[-1]) or (len(real) == 1 and self._told[number])
        ticks = start[new]
        origin = link.origin[link.start.searchsorted(ticks, "right") - 1]
        fidelity = to_fidelity(link.werner_at(ticks))
        return Operations(ticks, np.full(len(ticks), number), state[new], fidelity, ticks - origin)


class _NoPairs:
    def deliver(self, flow: Flow, batch: Batch) -> None:
        """Leave the flow's tally with its uptime alone."""
