"""The compiled loop of the general engine. It goes from event to event of one chain of repeaters.

``chain.py`` explains memories, steps, queues and moments. A pair is known by the memory that holds
its lower qubit, and is kept in that memory's record. So each memory has one timer, for its next
success, or for its pair's message or cut-off. A tournament tree finds the earliest.

Importing this loads numba. Everything compiled stays in this one file, because numba's cache does
not notice a change in another.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.basics.compiling import compiled, inlined

NEVER = 2**62
"""A timer is twice its moment, plus 1 if it drops a pair: a pair can be used at its cut-off."""
NONE = -1
ENDS, NODES = -1, -2  # as in chain.py

# What a memory is doing.
UNPLACED = 0  # it is free, and its next success lies past this batch
ATTEMPTING = 1  # it is free, and its timer is set for when its next success is heralded
TRAVELLING = 2  # its pair waits for the outcome of a step
WAITING = 3  # its pair waits for a partner
IDLE = 4  # it has no pair of its own, and may not attempt


def _record(whole: str, real: str = "") -> np.dtype[Any]:
    return np.dtype([(x, np.int64) for x in whole.split()] + [(x, float) for x in real.split()])


MEMORY = _record(
    "link first_queue doing "
    "start failures born "  # its next attempt, how many fail from there, and the one that succeeds
    "qubits_in_use "  # under swap-asap
    "next_part last_part "  # under nested, the list of memories that its pair is made of
    "other_end queue failed since "  # of its pair; the cut-off counts from `since`
    "stored",  # the moments of storage that x, y and z have yet to suffer, less the present moment
    "x y z",
)
LINK = _record("attempt herald node_delay piece last_piece drop last_drop", "spacing")
PIECE = _record("open close", "werner slope")
"""A span in which a link is active, and the Werner parameter of new pairs is a straight line."""
STEP = _record("purifies takes_any_two onward cutoff delay first_memory last_memory")
SETTINGS = _record(
    "nested twirls newest_first starts_afresh restarts_both cutoff "
    "dropped_at "  # when a link last dropped its pairs, which no new attempt may start before
    "low_node high_node delivered",  # the nodes that have new pairs at this moment, and a count
    "swap_success swap_quality depolarising dephasing single_qubit intact trusted",
)


class State(NamedTuple):
    settings: Any
    memories: Any
    links: Any
    """A record for each link, and one more for the ``node_delay`` of the last node."""
    steps: Any
    pieces: Any
    drops: Ints
    """The moments at whose end links lose what they hold."""
    before: Ints
    after: Ints
    """Rings of waiting pairs. Entries 2m and 2m + 1 are the ends of memory m's pair. Then comes a
    head for each queue, and two for each node: for pairs that begin there, and that end there."""
    timers: Ints
    winners: Ints
    """The tournament tree. Its leaves are the memories' timers, then each link's next drop."""
    out: Floats
    """A column for each delivery: its moment, x, y, z, and the storage that those leave out."""


# ---- Timers and queues


@inlined
def _set_timer(state: State, owner: int, timer: int) -> None:
    timers, winners = state.timers, state.winners
    place = np.uint64(len(timers) // 2 + owner)
    if timers[place] == timer:
        return
    timers[place], one = timer, np.uint64(1)
    while place > one:  # which side wins cannot be predicted, so this selects and does not branch
        rival = timers[place ^ one]
        owner += (rival < timer + np.int64(place & one)) * (winners[place ^ one] - owner)
        timer = min(timer, rival)
        place >>= one
        timers[place], winners[place] = timer, owner


@inlined
def _queue(state: State, number: int) -> int:
    return 2 * len(state.memories) + number


@inlined
def _at_node(state: State, node: int, ending: int) -> int:
    return _queue(state, 2 * len(state.steps) + 2 * node + ending)


@inlined
def _append(state: State, head: int, entry: int) -> None:
    last = state.before[head]
    state.after[last], state.before[entry] = entry, last
    state.after[entry], state.before[head] = head, entry


@inlined
def _leave_queues(state: State, pair: int) -> None:
    for entry in range(2 * pair, 2 * pair + 2):
        before, after = state.before[entry], state.after[entry]
        state.after[before], state.before[after] = after, before
        state.before[entry] = state.after[entry] = entry


@inlined
def _take(state: State, head: int) -> int:
    pair = (state.before[head] if state.settings[0].newest_first else state.after[head]) >> 1
    _leave_queues(state, pair)
    return pair


@inlined
def _has_pairs(state: State, head: int) -> bool:
    return state.after[head] != head


# ---- Attempts


@inlined
def _schedule_success(state: State, number: int) -> None:
    """Spend the memory's failures on the attempts that its link is active for."""
    memory = state.memories[number]
    link, timer = state.links[memory.link], NEVER
    start, failures, attempt = memory.start, memory.failures, link.attempt
    memory.doing = UNPLACED
    for index in range(link.piece, link.last_piece):
        piece = state.pieces[index]
        if start < piece.open:
            start += (piece.open - start + attempt - 1) // attempt * attempt
        if failures * attempt < piece.close - start:
            memory.doing, memory.born = ATTEMPTING, start + failures * attempt
            memory.x = piece.werner + piece.slope * (memory.born - piece.open)
            timer = 2 * (memory.born + link.herald)
            break
        if start < piece.close:
            made = (piece.close - start + attempt - 1) // attempt
            start, failures = start + made * attempt, failures - made
    memory.start, memory.failures = start, failures
    _set_timer(state, number, timer)


@inlined
def _attempt(state: State, random: np.random.Generator, number: int, now: int, free: int) -> None:
    """Start the memory attempting from the moment ``free``, until it succeeds."""
    memory = state.memories[number]
    link = state.links[memory.link]
    while link.piece < link.last_piece and state.pieces[link.piece].close <= now:
        link.piece += 1
    next_slot = (free // link.attempt + 1) * link.attempt
    memory.start = max(free, state.settings[0].dropped_at) if link.herald else next_slot
    failures = random.standard_exponential() * link.spacing
    memory.failures = int(failures) if failures * link.attempt < NEVER else NEVER // link.attempt
    _schedule_success(state, number)


@inlined
def _free_qubit(state: State, random: np.random.Generator, number: int, now: int) -> None:
    memory = state.memories[number]
    memory.qubits_in_use -= 1
    if memory.qubits_in_use == 0:
        _attempt(state, random, number, now, now)
    elif memory.doing == IDLE:
        _set_timer(state, number, NEVER)


@inlined
def _release(state: State, random: np.random.Generator, pair: int, now: int) -> None:
    """Free the memories of a pair that is gone, and is already in no queue."""
    if state.settings[0].nested:
        while pair != NONE:
            _attempt(state, random, pair, now, now)
            pair = state.memories[pair].next_part
    else:
        state.memories[pair].doing = IDLE
        for end in (state.memories[pair].other_end, pair):
            _free_qubit(state, random, end, now)


@inlined
def _discard(state: State, random: np.random.Generator, number: int, now: int) -> None:
    """Lose the memory's pair, if it has one. Nodes that wait for a message go on waiting."""
    if state.memories[number].doing == WAITING:
        _leave_queues(state, number)
        _release(state, random, number, now)
    elif state.memories[number].doing == TRAVELLING:
        state.memories[number].failed = 1


# ---- Swaps and purification


@inlined
def _swap(state: State, random: np.random.Generator, low: Any, high: Any, now: int) -> None:
    """Swap two pairs. The record ``low`` becomes the joined pair."""
    settings = state.settings[0]
    low.x *= high.x * settings.swap_quality
    low.y *= high.y * settings.swap_quality
    low.z *= high.z * settings.swap_quality
    low.stored += high.stored + now
    low.other_end, low.since = high.other_end, min(low.since, high.since)
    if settings.swap_success < 1:
        low.failed |= random.random() >= settings.swap_success


@inlined
def _rotated(state: State, pair: Any, now: int) -> tuple[float, float, float]:
    settings, moments = state.settings[0], pair.stored + now
    kept = phase = 1.0
    if settings.depolarising:
        kept = math.exp(-settings.depolarising * moments)
    if settings.dephasing:
        phase = math.exp(-settings.dephasing * moments)
    kept *= settings.single_qubit**2
    x, y, z = pair.x * kept * phase, pair.y * kept * phase, pair.z * kept
    werner = (x + y + z) / 3
    return (werner, werner, werner) if settings.twirls else (x, z, y)


@inlined
def _purify(state: State, random: np.random.Generator, kept: Any, spent: Any, now: int) -> None:
    settings = state.settings[0]
    x1, y1, z1 = _rotated(state, kept, now)
    x2, y2, z2 = _rotated(state, spent, now)
    success = (1 + settings.intact * settings.trusted * z1 * z2) / 2
    scale = settings.intact / (2 * success)
    kept.x = scale * (x1 * x2 + settings.trusted * y1 * y2)
    kept.y = scale * (y1 * x2 + settings.trusted * x1 * y2)
    kept.z = scale * (z1 + settings.trusted * z2)
    if settings.twirls:
        kept.x = kept.y = kept.z = (kept.x + kept.y + kept.z) / 3
    kept.stored, kept.failed = -now, random.random() >= success


@inlined
def _do_step(
    state: State, random: np.random.Generator, queue: int, new: int, old: int, now: int
) -> int:
    """Swap or purify a pair new to ``queue`` with one that waited. Returns the pair left."""
    step, memories = state.steps[queue >> 1], state.memories
    left, gone = (new, old) if step.purifies or queue & 1 == 0 else (old, new)
    if step.purifies:
        _purify(state, random, memories[left], memories[gone], now)
    else:
        _swap(state, random, memories[left], memories[gone], now)
    if state.settings[0].nested:
        memories[memories[left].last_part].next_part = gone
        memories[left].last_part, memories[gone].doing = memories[gone].last_part, IDLE
        _set_timer(state, gone, NEVER)
    else:
        _release(state, random, gone, now)
    memories[left].queue, memories[left].since = step.onward, now
    return left


@inlined
def _wait(state: State, pair: int, doing: int, timer: int) -> None:
    state.memories[pair].doing = doing
    _set_timer(state, pair, min(timer, NEVER))


@inlined
def _cutoff_timer(since: int, cutoff: int) -> int:
    return NEVER if cutoff == NONE else 2 * (since + cutoff) + 1


@inlined
def _move_on(state: State, random: np.random.Generator, number: int, now: int) -> None:
    """Take a pair, whose outcome both its ends now know, through every step that it can."""
    settings, pair = state.settings[0], state.memories[number]
    while pair.queue >= 0 and not pair.failed:
        queue = pair.queue
        step = state.steps[queue >> 1]
        partners = _queue(state, queue if step.takes_any_two else queue ^ 1)
        if not _has_pairs(state, partners):
            _append(state, _queue(state, queue), 2 * number)
            _wait(state, number, WAITING, _cutoff_timer(now, step.cutoff))
            return
        number = _do_step(state, random, queue, number, _take(state, partners), now)
        pair = state.memories[number]
        if step.delay:
            pair.since = now + step.delay
            _wait(state, number, TRAVELLING, 2 * pair.since)
            return

    expiry = _cutoff_timer(pair.since, settings.cutoff)
    if pair.queue == NODES and not pair.failed and expiry > 2 * now:
        low, high = pair.link, state.memories[pair.other_end].link + 1
        _append(state, _at_node(state, low, 0), 2 * number)
        _append(state, _at_node(state, high, 1), 2 * number + 1)
        settings.low_node = min(settings.low_node, low)
        settings.high_node = max(settings.high_node, high)
        _wait(state, number, WAITING, expiry)
        return
    if pair.queue == ENDS and not pair.failed:
        out, count = state.out, settings.delivered
        out[0, count], out[4, count] = now, pair.stored + now
        out[1, count], out[2, count], out[3, count] = pair.x, pair.y, pair.z
        settings.delivered += 1
    _release(state, random, number, now)


@inlined
def _swap_from(state: State, random: np.random.Generator, first: int, now: int) -> int:
    """Swap at a node, and at each further one that holds a partner for the result. They all swap
    at once, so one failure loses every pair. Returns the joined pair."""
    number, node, last = _take(state, _at_node(state, first, 1)), first, first
    pair, links = state.memories[number], state.links
    while _has_pairs(state, _at_node(state, node, 0)):
        other, inner = _take(state, _at_node(state, node, 0)), pair.other_end
        _swap(state, random, pair, state.memories[other], now)
        last, node = node, state.memories[pair.other_end].link + 1
        state.memories[other].doing = IDLE
        for freed in (inner, other):
            _free_qubit(state, random, freed, now)
    if pair.link == 0 and node == len(links) - 1:
        pair.queue = ENDS
    to_low = links[last].node_delay - links[pair.link].node_delay
    delay = max(to_low, links[node].node_delay - links[first].node_delay)
    if delay:
        _wait(state, number, TRAVELLING, 2 * (now + delay))
    return NONE if delay else number


# ---- Losses


@inlined
def _lose(state: State, random: np.random.Generator, owner: int, now: int) -> None:
    """A pair has reached its cut-off, or a link drops what it holds."""
    memories = state.memories
    dropping, first, last = owner - len(memories), owner, owner + 1
    if dropping >= 0:
        link, first, last = state.links[dropping], 0, len(memories)
        link.drop += 1
        state.settings[0].dropped_at = now + 1  # the end of this moment is the start of the next
        _set_timer(state, owner, _drop_timer(state, link))
    elif state.settings[0].restarts_both:
        step = state.steps[memories[owner].queue >> 1]
        first, last = step.first_memory, step.last_memory
    for number in range(first, last):
        memory = memories[number]
        if memory.doing == ATTEMPTING:
            if memory.link == dropping and memory.born <= now:
                _attempt(state, random, number, now, memory.born + state.links[dropping].herald)
        elif dropping < 0 or dropping in (memory.link, memories[memory.other_end].link):
            _discard(state, random, number, now)


@inlined
def _drop_timer(state: State, link: Any) -> int:
    return 2 * state.drops[link.drop] + 1 if link.drop < link.last_drop else NEVER


# ---- The loop


@compiled(no_cfunc_wrapper=True)
def advance(
    random: np.random.Generator, state: State, new_batch: bool, end: int, pairs: int, events: int
) -> int:
    """Run until the moment ``end``, or stop between two moments after so many ``pairs`` or
    ``events``. Returns the first moment that it has not done."""
    settings, memories, nodes = state.settings[0], state.memories, len(state.links)
    settings.delivered, now = 0, NONE
    for number in range(len(memories) if new_batch else 0):
        if memories[number].doing == UNPLACED:
            _schedule_success(state, number)
    for link in range(nodes - 1 if new_batch else 0):
        _set_timer(state, len(memories) + link, _drop_timer(state, state.links[link]))

    while True:
        timer, number = state.timers[1], state.winners[1]
        if timer != 2 * now and settings.low_node <= settings.high_node:
            node = settings.low_node  # every pair of this moment has come, so nodes may swap
            if not (
                _has_pairs(state, _at_node(state, node, 0))
                and _has_pairs(state, _at_node(state, node, 1))
            ):
                settings.low_node += 1
                if node == settings.high_node:
                    settings.low_node, settings.high_node = nodes, 0
                continue
            number = _swap_from(state, random, node, now)
        elif timer >> 1 > now and (settings.delivered >= pairs or events <= 0):
            return now + 1
        elif timer >> 1 >= end:
            return end
        elif timer & 1:
            now, events = timer >> 1, events - 1
            _lose(state, random, number, now)
            continue
        else:
            now, events, new = timer >> 1, events - 1, memories[number]
            if new.doing == ATTEMPTING:
                new.y = new.z = new.x
                new.stored, new.since, new.queue, new.failed = -new.born, now, new.first_queue, 0
                new.other_end, new.last_part, new.next_part = number, number, NONE
                new.doing, new.qubits_in_use = WAITING, 2
        if number != NONE:
            before = settings.delivered
            _move_on(state, random, number, now)
            if settings.starts_afresh and settings.delivered > before:
                for number in range(len(memories)):
                    _discard(state, random, number, now)
