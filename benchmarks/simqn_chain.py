"""Slotted swap-asap on SimQN's engine, channels and memories: the memory benchmark's yardstick.

SimQN (https://github.com/QNLab-USTC/SimQN) is under the GPL. It is imported here only, and
qcalsim does not depend on it. Its stock application does not retry a lost qubit, hence this one.
There is no cut-off and swaps never fail, so a link attempts until it has made its one pair.
"""

from __future__ import annotations

from typing import Any

from qns.entity.memory.memory import QuantumMemory
from qns.entity.node.app import Application
from qns.entity.node.node import QNode
from qns.entity.qchannel.qchannel import QuantumChannel, RecvQubitPacket
from qns.models.epr import WernerStateEntanglement
from qns.simulator.event import Event
from qns.simulator.simulator import Simulator
from qns.utils.rnd import set_seed

SLOT = 1_000  # SimQN's ticks in one slot; a slot is a second, and a qubit flies for half of it


class _Receiver(Application):
    def __init__(self, chain: Chain, link: int) -> None:
        super().__init__()
        self._chain, self._link = chain, link
        self.add_handler(self._receive, [RecvQubitPacket])

    def _receive(self, node: QNode, packet: RecvQubitPacket) -> None:
        self._chain.store(self._link, packet.qubit)


class _Slot(Event):
    def invoke(self) -> None:
        self.by.attempt()


class Chain:
    """``deliveries`` holds the slot and the fidelity of each pair that ``run`` delivered."""

    def __init__(self, links: int, success: float, fidelity: float, coherence: float) -> None:
        self._fidelity = fidelity
        self._nodes = [QNode(str(i)) for i in range(links + 1)]
        self._channels, self._memories = [], []
        for i, node in enumerate(self._nodes[1:]):
            channel = QuantumChannel(str(i), bandwidth=0, delay=0.5, drop_rate=1 - success)
            self._nodes[i].add_qchannel(channel)
            node.add_qchannel(channel)
            # A pair is kept at its higher node, so that it decays once and not at both ends.
            memory = QuantumMemory(str(i), capacity=1, decoherence_rate=1 / coherence)
            node.add_memory(memory)
            node.add_apps(_Receiver(self, i))
            self._channels.append(channel)
            self._memories.append(memory)
        self._waiting = set(range(links))
        self._high: dict[int, int] = {}
        self._low: dict[int, int] = {}
        self.deliveries: list[tuple[int, float]] = []

    def run(self, slots: int, seed: int) -> None:
        set_seed(seed)
        self._simulator = Simulator(0, slots, accuracy=SLOT)
        for node in self._nodes:
            node.install(self._simulator)
        self._slot = 0
        self._simulator.add_event(_Slot(self._simulator.time(0), by=self))
        self._simulator.run()

    def attempt(self) -> None:
        self._slot += 1
        for link in self._waiting:
            pair = WernerStateEntanglement(self._fidelity)
            self._channels[link].send(pair, self._nodes[link + 1])
        self._simulator.add_event(_Slot(self._simulator.time(self._slot * SLOT), by=self))

    def store(self, link: int, pair: Any) -> None:
        """Swap a new pair with those on either side, then keep it or deliver it."""
        self._waiting.remove(link)
        low, high = link, link + 1
        if low in self._low:
            pair, low = self._memories[low - 1].read(0).swapping(pair), self._low.pop(low)
        if high in self._high:
            high = self._high.pop(high)
            pair = pair.swapping(self._memories[high - 1].read(0))
        if high - low < len(self._channels):
            self._high[low], self._low[high] = high, low
            self._memories[high - 1].write(pair)
        else:
            self.deliveries.append((self._slot, pair.fidelity))
            self._high, self._low, self._waiting = {}, {}, set(range(high))
