"""The compiled loops, which go from one success or expiry to the next and skip the slots between.

Importing this loads numba, so only the engine that needs it does. Everything compiled stays in
this one file, because numba's cache does not notice a change in another.

Nodes count along the path from 0, and link ``i`` joins nodes ``i`` and ``i + 1``. A node has one
memory for each of its links, so a stored pair is known by its lower node.
"""

from __future__ import annotations

import numpy as np

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.basics.compiling import compiled, inlined

NEVER = 2**61
"""A slot that no run reaches. Two of them still add up within 64 bits."""
BUSY = NEVER + 1
"""In place of a link's next success, while it may not attempt."""
NONE = -1

# The rows of the table of state, which has a column for each node. First, of the node's link:
DUE = 0  # the slot of its next success: NEVER if not in this batch, BUSY, or NONE if not yet placed
FAILURES = 1  # attempts still to fail before that success; NONE if not yet drawn
WINDOW = 2  # its current window
LAST_WINDOW = 3  # one past its last
KEPT = 4  # the last slot for which its memories keep what they hold
# Of the pair whose lower node this is:
HIGH = 5  # its higher node, or NONE
OLDEST = 6  # the slot from which its cut-off counts
STORED = 7  # the slots of storage that it and its parts have had, less the slot that it is now
EXPIRY = 8  # the slot at whose end it is dropped
# Of the node itself:
LOW = 9  # the lower node of the pair in its other memory, or NONE
CUTOFF = 10  # of the pairs that wait for its swap
FROM, TO = 11, 12  # the ends of the pair that its swap makes, under nested
ROWS = 13

# The columns of the table of windows.
OPEN, CLOSE, DROP = range(3)
# A Werner parameter is held as LEVEL · exp(−LOSS), so that the loop needs no exponential. For a
# window, LEVEL is that of its first slot and LOSS is what each further slot adds.
LEVEL, LOSS = range(2)

_MOST_STEPS = 1 << 20  # Python then gets a turn, to notice an interrupt


@inlined
def _schedule_success(state: Ints, windows: Ints, link: int, slot: int) -> None:
    """Spend the link's failures on its active slots from ``slot`` on, to find its next success."""
    failures, window, due = state[FAILURES, link], state[WINDOW, link], NEVER
    while window < state[LAST_WINDOW, link]:
        first = max(slot, windows[window, OPEN])
        room = windows[window, CLOSE] - first
        if failures < room:
            due, failures = first + failures, NONE
            break
        failures -= max(room, 0)
        window += 1
    state[DUE, link], state[FAILURES, link], state[WINDOW, link] = due, failures, window


@inlined
def _expiry(state: Ints, low: int, cutoff: int) -> int:
    return min(state[OLDEST, low] + cutoff, state[KEPT, low], state[KEPT, state[HIGH, low] - 1])


@inlined
def _store(state: Ints, windows: Ints, link: int, slot: int) -> None:
    state[DUE, link], state[KEPT, link] = BUSY, windows[state[WINDOW, link], DROP]
    state[HIGH, link], state[LOW, link + 1] = link + 1, link
    state[OLDEST, link], state[STORED, link] = slot, -slot


@inlined
def _join(state: Ints, werner: Floats, born: Ints, node: int, slot: int) -> None:
    """Swap the two pairs that ``node`` holds."""
    low, high = state[LOW, node], state[HIGH, node]
    state[STORED, low] += state[STORED, node] + slot
    werner[low, LEVEL] *= werner[node, LEVEL]
    werner[low, LOSS] += werner[node, LOSS]
    for link in range(node, min(high, born.shape[1])):
        born[low, link] = born[node, link]
    state[OLDEST, low] = min(state[OLDEST, low], state[OLDEST, node])
    state[HIGH, low], state[LOW, high] = high, low
    state[HIGH, node], state[LOW, node], state[EXPIRY, node] = NONE, NONE, NEVER


@inlined
def _empty(state: Ints, low: int, high: int) -> None:
    """Drop every pair between two nodes, and let the links there attempt again."""
    for link in range(low, high):
        state[HIGH, link], state[LOW, link + 1], state[EXPIRY, link] = NONE, NONE, NEVER
        if state[DUE, link] == BUSY:
            state[DUE, link] = NONE


@inlined
def _resume_if_free(state: Ints, link: int) -> None:
    if state[DUE, link] == BUSY and state[HIGH, link] == NONE and state[LOW, link + 1] == NONE:
        state[DUE, link] = NONE


@inlined
def _drop(state: Ints, low: int) -> None:
    """Drop one pair, and leave any that were made between its ends."""
    high = state[HIGH, low]
    state[HIGH, low], state[LOW, high], state[EXPIRY, low] = NONE, NONE, NEVER
    _resume_if_free(state, low)
    _resume_if_free(state, high - 1)


@compiled(no_cfunc_wrapper=True)
def advance(
    random: np.random.Generator,
    nested: bool,
    state: Ints,
    werner: Floats,
    born: Ints,
    windows: Ints,
    drift: Floats,
    spacing: Floats,
    swap: float,
    decay: float,
    lossless: bool,
    slot: int,
    end: int,
    out_slots: Ints,
    out_werner: Floats,
) -> tuple[int, int]:
    """Run from ``slot`` towards ``end``. Returns the deliveries made and the slot reached.

    ``werner[low]`` belongs to the pair at ``low``, and ``drift`` has a row for each window. Drift
    that is not exponential is left to the caller, who reads in ``born[low, link]`` when the link
    made its part of a pair; ``born`` has no columns if nobody needs that. ``spacing`` is
    ``−1 / ln(1 − p)``. ``lossless`` says that no pair is ever lost, so a spare one is of no use.
    A delivery fills a column of ``out_werner``, and one of ``out_slots``: ``born``, then its slot.
    """
    links, traced, count = len(spacing), born.shape[1], 0
    for low in range(links):  # a new batch can bring a calibration that drops a stored pair
        if state[HIGH, low] != NONE:
            kept = min(state[KEPT, low], state[KEPT, state[HIGH, low] - 1])
            state[EXPIRY, low] = min(state[EXPIRY, low], kept)

    for _ in range(_MOST_STEPS):
        # The next event, and the first and last link that succeed then. Which link is soonest
        # cannot be predicted, so this selects values and does not branch.
        due, expiry, first, last = NEVER, NEVER, 0, 0
        for link in range(links):
            if state[DUE, link] == NONE:
                if state[FAILURES, link] == NONE:
                    failures = random.standard_exponential() * spacing[link]
                    state[FAILURES, link] = int(failures) if failures < NEVER else NEVER
                _schedule_success(state, windows, link, slot)
            own = state[DUE, link]
            first += (own < due) * (link - first)
            last += (own <= due) * (link - last)
            due, expiry = min(due, own), min(expiry, state[EXPIRY, link])
        now = min(due, expiry)
        if now >= end:
            return count, end
        slot, expiring = now + 1, expiry == now

        for link in range(first, last + 1):
            if state[DUE, link] == now:
                _store(state, windows, link, now)
                window = state[WINDOW, link]
                werner[link, LEVEL] = drift[window, LEVEL]
                werner[link, LOSS] = drift[window, LOSS] * (now - windows[window, OPEN])
                if link < traced:
                    born[link, link] = now

        for link in range(first, last + 1):
            if state[HIGH, link] == NONE or state[OLDEST, link] != now:
                continue  # it has no new pair, or that has been joined already
            low = link
            if nested:
                while state[HIGH, low] - low < links:
                    high = state[HIGH, low]
                    node = high if state[FROM, high] == low else low
                    start, stop = state[FROM, node], state[TO, node]
                    if state[LOW, node] != start or state[HIGH, node] != stop:
                        state[OLDEST, low] = now
                        state[EXPIRY, low] = _expiry(state, low, state[CUTOFF, node])
                        expiring |= state[EXPIRY, low] == now
                        break
                    if swap < 1 and random.random() >= swap:
                        _empty(state, start, stop)
                        break
                    _join(state, werner, born, node, now)
                    low = start
            else:
                while state[LOW, low] != NONE:
                    low = state[LOW, low]
                failed = False
                while state[HIGH, state[HIGH, low]] != NONE:
                    node = state[HIGH, low]
                    failed |= swap < 1 and random.random() >= swap
                    _join(state, werner, born, node, now)
                    if not lossless:
                        _resume_if_free(state, node - 1)
                        _resume_if_free(state, node)
                if failed:
                    _drop(state, low)
                else:
                    state[EXPIRY, low] = _expiry(state, low, state[CUTOFF, low])
                    expiring |= state[EXPIRY, low] == now

        if state[HIGH, 0] == links:
            for link in range(traced):
                out_slots[link, count] = born[0, link]
            out_slots[-1, count], out_werner[LEVEL, count] = now, werner[0, LEVEL]
            out_werner[LOSS, count] = werner[0, LOSS] + decay * (state[STORED, 0] + now)
            _empty(state, state[LOW, links], links)
            count += 1
            if count == out_slots.shape[1]:
                break
        elif expiring:
            if nested:  # a cut-off restarts the other half too
                for low in range(links):
                    if state[EXPIRY, low] == now:
                        high = state[HIGH, low]
                        node = high if state[FROM, high] == low else low
                        if state[OLDEST, low] + state[CUTOFF, node] == now:
                            _empty(state, state[FROM, node], state[TO, node])
                        else:
                            _empty(state, low, high)
            else:
                for low in range(links):
                    if state[EXPIRY, low] == now:
                        _drop(state, low)
    return count, slot
