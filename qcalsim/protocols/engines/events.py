"""The general engine for protocols with memory: it feeds the compiled loop, batch by batch."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from qcalsim.basics.arrays import Ints
from qcalsim.basics.ticks import to_ticks
from qcalsim.physics.werner import to_fidelity
from qcalsim.protocols.chain import Chain
from qcalsim.protocols.engines import event_loop as loop
from qcalsim.protocols.engines.pieces import straight_pieces, turn_moments
from qcalsim.protocols.engines.skipping import CHUNK, spacing
from qcalsim.scenario.scenario import Scenario
from qcalsim.simulation.flow import Batch, Flow
from qcalsim.simulation.history import Windows

_MOST_EVENTS = 1 << 20  # Python then gets a turn, to notice an interrupt
_MOST_TURNS = 4_096  # handled at once
_PAIRS_AHEAD, _EVENTS_AHEAD = 1_000, 20_000


class EventEngine:
    def __init__(self, scenario: Scenario, nested: bool) -> None:
        self._scenario, self._nested = scenario, nested

    def deliver(self, flow: Flow, batch: Batch) -> None:
        run, quota = self._run_of(flow), flow.quota
        for _ in run.advance(flow, batch.links, batch.start, batch.end, CHUNK, _MOST_EVENTS):
            count = int(run.state.settings[0]["delivered"])
            if quota:
                count = min(count, quota.pairs - quota.delivered)
                quota.delivered += count
            if count:
                run.report(flow, count)
        flow.tally.attempts += run.new_attempts()

    def foresee(self, flow: Flow, links: Sequence[Windows], now: int, pairs: int) -> int:
        """Find the tick after the flow's next ``pairs`` pairs if its links go on as in ``links``,
        or an earlier tick if that is far ahead. This works on a copy, and changes no later draw."""
        ahead, run = copy.copy(flow), copy.copy(self._run_of(flow))
        ahead.random = copy.deepcopy(flow.random)
        run.state = copy.deepcopy(run.state)
        end = to_ticks(self._scenario.duration) + 1
        reached = next(run.advance(ahead, links, now, end, min(pairs, _PAIRS_AHEAD), _EVENTS_AHEAD))
        return max(run.chain.clock.tick_of(reached - 1), now) + 1

    def _run_of(self, flow: Flow) -> _Run:
        if flow.state is None:
            chain = Chain(self._scenario, flow.links, self._nested, flow.turns.memories)
            flow.state = _Run(chain, flow)
        return flow.state  # type: ignore[no-any-return]


class _Run:
    """The memories along one flow's route, which last from batch to batch."""

    def __init__(self, chain: Chain, flow: Flow) -> None:
        self.chain, self.state = chain, _empty_state(chain, flow)
        self._attempts, self._reported = np.zeros(len(chain.links), np.int64), 0

    def advance(
        self, flow: Flow, links: Sequence[Windows], start: int, end: int, pairs: int, events: int
    ) -> Iterator[int]:
        """Run through ticks ``[start, end)``. It yields the moment reached whenever it has made
        so many ``pairs`` or ``events``, for the caller to take the pairs."""
        clock, turns = self.chain.clock, flow.turns
        span = end - start
        if turns.period > 1:
            span = max(clock.tick_of(_MOST_TURNS * turns.length * self.chain.slot), 1)
        for since in range(start, end, span):
            until = min(since + span, end)
            self._load_batch(flow, [link.within(since, until) for link in links], since, until)
            reached, last = None, clock.before(until)
            while reached != last:
                reached = loop.advance(
                    flow.random, self.state, reached is None, last, pairs, events
                )
                yield reached

    def report(self, flow: Flow, count: int) -> None:
        chain, (moments, x, y, z, stored) = self.chain, self.state.out[:, :count]
        if chain.depolarising:
            kept = np.exp(stored * (-chain.depolarising / chain.slot))
            x, y, z = x * kept, y * kept, z * kept
        if chain.dephasing:
            kept = np.exp(stored * (-chain.dephasing / chain.slot))
            x, y = x * kept, y * kept
        werner = (x + y + z) / 3
        flow.tally.add_pairs(moments / chain.clock.rate, to_fidelity(werner))
        if chain.dephasing or chain.purifies:
            flow.tally.add_correlations(float(werner.sum()), float(x.sum()), float(z.sum()))

    def new_attempts(self) -> int:
        """Every delivery takes an attempt from every link, so the least active link bounds them."""
        before, self._reported = self._reported, int(self._attempts.min())
        return self._reported - before

    def _load_batch(self, flow: Flow, links: Sequence[Windows], since: int, until: int) -> None:
        """Give the loop the links' pieces and drops, laid end to end."""
        chain, clock, pieces, drops = self.chain, self.chain.clock, [], []
        turns = turn_moments(flow.turns, chain.slot, clock.before(since), clock.before(until))
        for link in links:
            pieces.append(straight_pieces(link, clock, turns))
            lost = link.calibrations if chain.keys.drop_on_calibration else link.calibrations[:0]
            drops.append(np.union1d(clock.all_before(lost), turns.ends if turns else lost[:0]) - 1)
        made = [
            -((own["open"] - own["close"]).sum() // attempt)
            for own, attempt in zip(pieces, chain.attempt, strict=True)
        ]
        self._attempts = self._attempts + np.multiply(made, chain.memories)
        table = self.state.links[:-1]
        table["piece"], table["last_piece"] = _bounds(pieces)
        table["drop"], table["last_drop"] = _bounds(drops)
        self.state = self.state._replace(pieces=np.concatenate(pieces), drops=np.concatenate(drops))


def _bounds(parts: Sequence[Any]) -> tuple[Ints, Ints]:
    sizes = np.array([len(part) for part in parts])
    return sizes.cumsum() - sizes, sizes.cumsum()


def _empty_state(chain: Chain, flow: Flow) -> loop.State:
    wiring, gates, count = chain.wiring, chain.gates, len(chain.links)
    links = np.zeros(count + 1, loop.LINK)
    links["node_delay"], links["attempt"][:-1] = chain.node_delays, chain.attempt
    links["herald"][:-1] = chain.herald
    links["spacing"][:-1] = [spacing(link.success) for link in chain.links]

    memories = np.zeros(len(wiring.memories), loop.MEMORY)
    memories["link"], memories["first_queue"] = np.transpose(wiring.memories)
    memories["start"] = flow.clock.before(flow.start) * chain.slot
    own = links[memories["link"]]
    failures = flow.random.standard_exponential(len(memories)) * own["spacing"]
    memories["failures"] = np.minimum(failures, loop.NEVER // own["attempt"])

    steps = [
        (x.purifies, x.takes_any_two, x.onward, _or_none(x.cutoff), x.delay, *_ends(x.memories))
        for x in wiring.steps
    ]
    settings = np.zeros(1, loop.SETTINGS)
    for name, value in {
        "nested": chain.nested,
        "twirls": chain.twirls,
        "newest_first": chain.keys.use_first == "newest",
        "starts_afresh": chain.is_slotted and not chain.nested,
        "restarts_both": chain.restarts_both_inputs,
        "cutoff": loop.NONE if chain.nested else _or_none(chain.cutoff(1)),
        "low_node": count + 1,
        "swap_success": chain.swap.success,
        "swap_quality": chain.swap.quality,
        "depolarising": chain.depolarising / chain.slot,
        "dephasing": chain.dephasing / chain.slot,
        "single_qubit": gates.single_qubit,
        "intact": gates.two_qubit**2,
        "trusted": (2 * gates.measurement - 1) ** 2,
    }.items():
        settings[name] = value

    rings = np.arange(2 * (len(memories) + len(steps) + count + 1))
    leaves = 1 << (len(memories) + count - 1).bit_length()
    return loop.State(
        settings,
        memories,
        links,
        np.array(steps, loop.STEP),
        pieces=np.zeros(0, loop.PIECE),
        drops=rings[:0],
        before=rings,
        after=rings.copy(),
        timers=np.full(2 * leaves, loop.NEVER),
        winners=np.arange(-leaves, leaves),
        out=np.empty((5, CHUNK + len(memories))),
    )


def _or_none(cutoff: int | None) -> int:
    return loop.NONE if cutoff is None else cutoff


def _ends(numbers: range) -> tuple[int, int]:
    return numbers.start, numbers.stop
