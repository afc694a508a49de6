"""qcalsim's swap-asap, with heralding, dephasing and purification, written on ReQuSim.

It is as lean as we could make it. Each memory skips to its next success, a new pair's state is
worked out once, nothing searches the world for pairs, and dephasing is one array product.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from requsim.events import (
    EntanglementPurificationEvent,
    EntanglementSwappingEvent,
    GenericEvent,
    SourceEvent,
)
from requsim.libs import matrix
from requsim.noise import NoiseChannel
from requsim.quantum_objects import Source, Station
from requsim.world import World

from qcalsim.physics.link import LIGHT_IN_FIBRE

PERFECT = matrix.phiplus @ matrix.H(matrix.phiplus)
_BITS = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])
_COHERENCES = [bits[:, None] != bits for bits in _BITS]  # those that each qubit's dephasing shrinks


@dataclass(frozen=True)
class Settings:
    links: int
    memories: int
    purifies: bool
    length: float = 25
    success: float = 0.15
    fidelity: float = 0.97
    dephasing_time: float = 0.1


class _Dephasing(NoiseChannel):
    def __init__(self, time: float) -> None:
        self.time, self.n_qubits = time, 1

    def apply_to(self, rho: Any, qubit_indices: list[int], t: float) -> Any:
        return np.where(_COHERENCES[qubit_indices[0]], rho * np.exp(-t / self.time), rho)


@dataclass(eq=False)
class _Held:
    """A pair, with the (link, number) of the memory at each of its ends."""

    pair: Any
    low: tuple[int, int]
    high: tuple[int, int]


class Chain:
    """Times are counted in attempts, so that those of equal links coincide exactly."""

    def __init__(self, settings: Settings, seed: int) -> None:
        np.random.seed(seed)
        self._random, self._settings = np.random.default_rng(seed), settings
        self.attempt = settings.length / LIGHT_IN_FIBRE
        noise, nodes = _Dephasing(settings.dephasing_time / self.attempt), settings.links + 1
        self._world = world = World()
        self._stations = [Station(world, i, memory_noise=noise) for i in range(nodes)]
        self._sources = [Source(world, i, self._stations[i : i + 2]) for i in range(nodes - 1)]
        werner = (4 * settings.fidelity - 1) / 3
        fresh = werner * PERFECT + (1 - werner) * np.eye(4) / 4
        self._heralded = noise.apply_to(noise.apply_to(fresh, [0], 1), [1], 1)
        self._raw: dict[int, _Held] = {}
        self._begin, self._end = ([deque[_Held]() for _ in range(nodes)] for _ in range(2))
        self._qubits_in_use: dict[tuple[int, int], int] = {}
        self._attempts: dict[Any, tuple[int, int]] = {}
        self._swaps_due = False
        self.deliveries: list[tuple[float, float]] = []
        """The seconds and the fidelity of each."""
        for memory in np.ndindex(settings.links, settings.memories):
            self._attempt(memory)

    def run(self, pairs: int) -> None:
        while len(self.deliveries) < pairs:
            event = self._world.event_queue.next_event
            outcome = self._world.event_queue.resolve_next_event()
            if event in self._attempts:
                self._made(self._attempts.pop(event), outcome)

    def _attempt(self, memory: Any) -> None:
        queue, self._qubits_in_use[memory] = self._world.event_queue, 2
        ready = queue.current_time + self._random.geometric(self._settings.success)
        event = SourceEvent(ready, self._sources[memory[0]], self._heralded)
        self._attempts[event] = memory
        queue.add_event(event)

    def _free(self, *memories: tuple[int, int]) -> None:
        for memory in memories:
            self._qubits_in_use[memory] -= 1
            if not self._qubits_in_use[memory]:
                self._attempt(memory)

    def _now(self, kind: Any, *arguments: Any) -> Any:
        event = kind(self._world.event_queue.current_time, *arguments)
        event.event_queue = self._world.event_queue
        return event.resolve()

    def _made(self, memory: tuple[int, int], outcome: Any) -> None:
        new, link = _Held(outcome["output_pair"], memory, memory), memory[0]
        if self._settings.purifies:
            if not (old := self._raw.pop(link, None)):
                self._raw[link] = new
                return
            kept = self._now(EntanglementPurificationEvent, [new.pair, old.pair], 0)
            self._free(old.low, old.high)
            if not kept["is_successful"]:
                self._free(new.low, new.high)
                return
        self._begin[link].append(new)
        self._end[link + 1].append(new)
        if not self._swaps_due and (self._end[link] or self._begin[link + 1]):
            self._swaps_due, queue = True, self._world.event_queue
            queue.add_event(GenericEvent(queue.current_time, self._swap, priority=30))

    def _swap(self) -> None:
        self._swaps_due, links = False, self._settings.links
        for first in range(1, links):
            while self._end[first] and self._begin[first]:
                left, node = self._end[first].popleft(), first
                self._begin[left.low[0]].remove(left)
                while self._begin[node]:
                    right = self._begin[node].popleft()
                    self._end[right.high[0] + 1].remove(right)
                    pairs, station = [left.pair, right.pair], self._stations[node]
                    joined = self._now(EntanglementSwappingEvent, pairs, station)["output_pair"]
                    self._free(left.high, right.low)
                    left, node = _Held(joined, left.low, right.high), right.high[0] + 1
                if (left.low[0], node) == (0, links):
                    self._deliver(left)
                else:
                    self._begin[left.low[0]].append(left)
                    self._end[node].append(left)

    def _deliver(self, held: _Held) -> None:
        fidelity = float(np.vdot(PERFECT, held.pair.state).real)
        self.deliveries.append((self._world.event_queue.current_time * self.attempt, fidelity))
        for qubit in held.pair.qubits:
            qubit.destroy()
        self._free(held.low, held.high)


def scenario(settings: Settings, duration: float) -> dict[str, Any]:
    """The same chain for qcalsim."""
    link = {key: getattr(settings, key) for key in ("length", "success", "fidelity", "memories")}
    keys = {"dephasing_time": settings.dephasing_time, "purify": [int(settings.purifies)]}
    return {
        "duration": duration,
        "replications": 1,
        "attempt_rate": 1e6,
        "network": {"kind": "chain", "links": settings.links},
        "link": {"heralding": "midpoint", **link},
        "demands": [{"source": 0, "destination": settings.links}],
        "protocol": {"kind": "swap-asap", **keys},
    }


def batch_means(chain: Chain, batches: int = 20) -> tuple[Any, Any]:
    """The rate and the mean fidelity in equal parts of its run, after the first."""
    times, fidelities = np.transpose(chain.deliveries)
    edges = np.linspace(0, times[-1], batches + 2)[1:]
    counts = np.histogram(times, edges)[0]
    return counts / np.diff(edges), np.histogram(times, edges, weights=fidelities)[0] / counts
