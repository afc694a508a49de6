"""The default engine for the coincident protocol: it draws whole windows at once.

Attempts that survive one link's generation are a binomial share of those that reached it, and
so on through every link and swap. That is the attempt-by-attempt process exactly, and the
survivors are equally likely to be any of the attempts.

When pairs are few, each is given its attempt. When they are many, they are counted in pieces, cut
where fidelity crosses a histogram edge or the threshold, so a higher attempt rate costs no more.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.physics.werner import ROUNDING
from qcalsim.protocols.engines.span_fidelity import SpanFidelity
from qcalsim.scenario.scenario import Scenario
from qcalsim.simulation.clock import AttemptClock
from qcalsim.simulation.flow import Batch, Flow
from qcalsim.simulation.quota import Lookahead
from qcalsim.simulation.tally import FIDELITY_EDGES, Bursts

FEW = 2_000  # up to about this many pairs in a batch, listing them is as quick as counting
_GAP_SAMPLE = 500  # gaps drawn in a batch to stand for all of them
_BRIEF_GAP_SAMPLE = 100  # replaces _GAP_SAMPLE for flows that end, as there may be many


class WindowEngine:
    def __init__(self, scenario: Scenario) -> None:
        self._swap, self._clock = scenario.swap, AttemptClock(scenario.attempt_rate)

    def deliver(self, flow: Flow, batch: Batch) -> None:
        first = self._clock.all_before(batch.up_start)
        size = self._clock.all_before(batch.up_end) - first
        turns = flow.turns
        own_first = turns.all_before(first)
        own = turns.all_before(first + size) - own_first
        attempts = int(own.sum())
        flow.tally.attempts += attempts
        if not attempts:
            return
        expected = attempts * flow.chance  # only chooses the quicker of two exact methods
        if expected > FEW and not flow.quota:
            fidelities = SpanFidelity(batch, first, self._clock.rate, self._swap.quality)
            if batch.stepped and fidelities.is_flat:
                self._count_flat(flow, batch, fidelities.of_spans(), own_first, own)
                return
            cuts = _Cuts(fidelities, size, flow.tally.threshold)
            if expected > FEW + 4 * cuts.pieces:
                # Flows that end, and steps of random drift, may be many. One draw for the whole
                # path has the same law.
                one_draw = flow.end is not None or batch.stepped
                chances = [flow.chance] if one_draw else self._chances(flow)
                self._count(flow, fidelities, first, chances, *cuts.make())
                return
        if isinstance(flow.quota, Lookahead):
            chosen = flow.quota.take(attempts)
        elif pairs := int(_survivors(flow.random, attempts, self._chances(flow))):
            chosen = np.sort(flow.random.choice(attempts, pairs, replace=False, shuffle=False))
        else:
            return
        fidelities = SpanFidelity(batch, first, self._clock.rate, self._swap.quality)
        before = own.cumsum() - own
        span = before.searchsorted(chosen, "right") - 1
        attempt = turns.all_attempts(chosen + (own_first - before)[span])
        flow.tally.add_pairs(attempt / self._clock.rate, fidelities.at(span, attempt - first[span]))

    def _chances(self, flow: Flow) -> list[float]:
        """List the chance of each link's generation, then of each node's swap."""
        swaps = [self._swap.success] * (len(flow.links) - 1)
        return [link.success for link in flow.links] + swaps

    def _count(
        self,
        flow: Flow,
        fidelities: SpanFidelity,
        first: Ints,
        chances: list[float],
        span: Ints,
        begin: Ints,
        size: Ints,
    ) -> None:
        random, rate, turns = flow.random, self._clock.rate, flow.turns
        # From here to the placing of pairs, attempts are numbered among the flow's own.
        end = turns.all_before(first[span] + begin + size)
        begin = turns.all_before(first[span] + begin)
        size = end - begin
        count = _survivors(random, size, chances)
        some = count > 0
        span, begin, size, count = span[some], begin[some], size[some], count[some]
        head, tail, gaps, weights = _timing(flow, begin, size, count)
        inner = np.maximum(count - 2, 0)
        # Taken whether or not pairs are logged, so that logging changes no later draw.
        placing = random.bit_generator.random_raw()

        if flow.tally.wants_every_pair:
            attempt = turns.all_attempts(_place(np.random.default_rng(placing), head, tail, count))
            span = np.repeat(span, count)
            flow.tally.add_pairs(attempt / rate, fidelities.at(span, attempt - first[span]))
            return
        head, tail = (turns.all_attempts(own) - first[span] for own in (head, tail))
        between = np.maximum(tail - head - 1, 0)
        # Pairs between a piece's first and last count at the mean over the attempts there,
        # by a two-point rule that is exact for a cubic.
        middle, reach = (head + tail) / 2, np.sqrt(np.maximum(between**2.0 - 1, 0) / 12)
        places = np.concatenate((head, middle - reach, middle + reach, tail))
        spans = np.concatenate((span,) * 4)
        at_head, early, late, at_tail = fidelities.at(spans, places).reshape(4, -1)
        total = at_tail + np.where(count > 1, at_head, 0.0) + inner * (early + late) / 2
        flow.tally.add_bursts(
            Bursts(
                count,
                (first[span] + head) / rate,
                (first[span] + tail) / rate,
                np.minimum(at_head, at_tail),
                total,
                gaps / rate,
                weights,
            )
        )

    def _count_flat(
        self, flow: Flow, batch: Batch, fidelity: Floats, begin: Ints, size: Ints
    ) -> None:
        """Count pairs where fidelity is constant in each short span, as for a fibre's states. Pairs
        are counted span by span, but timed within the longer stretches that the path is up for."""
        rate, turns = self._clock.rate, flow.turns
        count = _survivors(flow.random, size, [flow.chance])
        firsts = batch.up_start.searchsorted(batch.uptime[0])
        pairs, attempts = np.add.reduceat(count, firsts), np.add.reduceat(size, firsts)
        if not (some := pairs > 0).any():
            return
        head, tail, gaps, weights = _timing(flow, begin[firsts][some], attempts[some], pairs[some])
        placing = flow.random.bit_generator.random_raw()
        if not count.all():
            count, fidelity, begin, size = (x[count > 0] for x in (count, fidelity, begin, size))
        if flow.tally.wants_every_pair:
            random = np.random.default_rng(placing)
            attempt = turns.all_attempts(_place(random, *_ends(random, begin, size, count), count))
            flow.tally.add_pairs(attempt / rate, fidelity.repeat(count))
            return
        first, last = (turns.all_attempts(own) / rate for own in (head, tail))
        flow.tally.add_times(first, last, gaps / rate, weights)
        ends = turns.all_attempts(begin + size - 1) / rate
        flow.tally.add_fidelities(ends, count, fidelity, fidelity * count)


def _ends(random: np.random.Generator, begin: Ints, size: Ints, count: Ints) -> tuple[Ints, Ints]:
    """The first and last of ``count`` successes among ``size`` attempts from ``begin``. The
    failures fall into count + 1 runs, every split being equally likely."""
    lead = _run_length(random, size - count, count + 1)
    trail = _run_length(random, size - count - lead, count)
    return begin + lead, begin + size - 1 - trail


def _timing(flow: Flow, begin: Ints, size: Ints, count: Ints) -> tuple[Ints, Ints, Ints, Floats]:
    """Draw each piece's first and last success, and a weighted sample of the gaps between pairs."""
    turns, (head, tail) = flow.turns, _ends(flow.random, begin, size, count)
    failures = np.maximum(tail - head - 1, 0) - np.maximum(count - 2, 0)
    sample, weights = _gap_sample(count, _GAP_SAMPLE if flow.end is None else _BRIEF_GAP_SAMPLE)
    gaps = 1 + _run_length(flow.random, failures[sample], count[sample] - 1)
    if turns.period > 1:
        gaps = turns.all_attempts(head[sample] + gaps) - turns.all_attempts(head[sample])
    return head, tail, gaps, weights


class _Cuts:
    """Where spans must be cut so that no piece straddles a histogram edge or the threshold."""

    def __init__(self, fidelities: SpanFidelity, size: Ints, threshold: float) -> None:
        self._fidelities, self._span = fidelities, size.nonzero()[0]
        self._size = size[self._span]
        self._levels: Floats = np.concatenate((FIDELITY_EDGES[1:-1], [threshold])) - ROUNDING
        self._levels.sort(kind="stable")
        first, last = (
            self._levels.searchsorted(fidelities.at(self._span, attempt), "right")
            for attempt in (0 * self._size, self._size - 1)
        )
        self._first_bin, self._rising = first, last > first
        self._parts = np.abs(first - last) + 1
        self.pieces = int(self._parts.sum())

    def make(self) -> tuple[Ints, Ints, Ints]:
        """Each piece's span, first attempt within it, and number of attempts."""
        owner = np.arange(len(self._span)).repeat(self._parts)
        last = self._parts.cumsum() - 1
        rank = np.arange(self.pieces) - (last - self._parts + 1)[owner]
        cut, begin = rank > 0, np.zeros(self.pieces, np.int64)
        split = owner[cut]
        rising = self._rising[split]
        crossed = self._first_bin[split] + np.where(rising, rank[cut] - 1, -rank[cut])
        begin[cut] = self._fidelities.first_past(
            self._span[split], self._levels[crossed], self._size[split] - 1, rising
        )
        end = np.concatenate((begin[1:], begin[:1]))
        end[last] = self._size
        return self._span[owner], begin, end - begin


def _gap_sample(count: Ints, size: int) -> tuple[Ints, Floats]:
    """Pick about ``size`` pieces to draw a gap from, and say how many gaps each draw stands for."""
    (many,) = (count > 1).nonzero()
    if len(many) > size:
        picks = np.arange(0, len(many), len(many) // size)
        return many[picks], np.add.reduceat(count[many] - 1.0, picks)
    repeats = -(-size // max(len(many), 1))
    sample = many.repeat(repeats)
    return sample, (count[sample] - 1) / repeats


def _survivors(random: np.random.Generator, attempts: Any, chances: list[float]) -> Any:
    """How many attempts get through every link's generation and every node's swap."""
    for chance in chances:
        if chance < 1:
            attempts = random.binomial(attempts, chance)
    return attempts


def _run_length(random: np.random.Generator, failures: Ints, runs: Ints) -> Ints:
    """The length of one of ``runs`` runs that share ``failures`` at random (beta-binomial)."""
    exponent = 1 / np.maximum(runs - 1, 1)
    share = -np.expm1(-random.standard_exponential(len(runs)) * exponent)
    return random.binomial(failures, np.where(runs > 1, share, 1.0))


def _place(random: np.random.Generator, head: Ints, tail: Ints, count: Ints) -> Ints:
    """Every pair's attempt, given each piece's first, last and count."""
    attempts = [np.empty(0, np.int64)]
    for low, high, pairs in zip(head.tolist(), tail.tolist(), count.tolist(), strict=True):
        attempts.append(np.array([low]))
        if pairs > 1:
            inner = random.choice(high - low - 1, pairs - 2, replace=False, shuffle=False)
            attempts += [low + 1 + np.sort(inner), np.array([high])]
    return np.concatenate(attempts)
