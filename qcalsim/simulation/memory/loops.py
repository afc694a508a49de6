"""The compiled loops, which go from one success or expiry to the next and skip the slots between.

Importing this loads numba, so only the engine that needs it does. Everything compiled stays in
this one file, because numba's cache does not notice a change in another.

Nodes count along the path from 0, and link ``i`` joins nodes ``i`` and ``i + 1``. A node has one
memory for each of its links, so a stored pair is known by its lower node.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from qcalsim.model.arrays import Floats, Ints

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

_MOST_STEPS = 1 << 20  # Python then gets a turn, to notice an interrupt


def _compiled(function: Callable[..., Any]) -> Any:
    try:
        return numba.njit(cache=True, error_model="numpy")(function)
    except RuntimeError:  # there is no folder that the cache may be written to
        return numba.njit(error_model="numpy")(function)


@_compiled
def _place(state: Ints, windows: Ints, link: int, slot: int) -> None:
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


@_compiled
def _expiry(state: Ints, low: int, cutoff: int) -> int:
    return min(state[OLDEST, low] + cutoff, state[KEPT, low], state[KEPT, state[HIGH, low] - 1])


@_compiled
def _store(state: Ints, windows: Ints, link: int, slot: int) -> None:
    state[DUE, link], state[KEPT, link] = BUSY, windows[state[WINDOW, link], DROP]
    state[HIGH, link], state[LOW, link + 1] = link + 1, link
    state[OLDEST, link], state[STORED, link] = slot, -slot


@_compiled
def _join(state: Ints, carried: Floats, born: Ints, node: int, slot: int) -> None:
    """Swap the two pairs that ``node`` holds."""
    low, high = state[LOW, node], state[HIGH, node]
    state[STORED, low] += state[STORED, node] + slot
    carried[low] *= carried[node]
    for link in range(node, high):
        born[low, link] = born[node, link]
    state[OLDEST, low] = min(state[OLDEST, low], state[OLDEST, node])
    state[HIGH, low], state[LOW, high] = high, low
    state[HIGH, node], state[LOW, node], state[EXPIRY, node] = NONE, NONE, NEVER


@_compiled
def _empty(state: Ints, low: int, high: int) -> None:
    """Drop every pair between two nodes, and let the links there attempt again."""
    for link in range(low, high):
        state[HIGH, link], state[LOW, link + 1], state[EXPIRY, link] = NONE, NONE, NEVER
        if state[DUE, link] == BUSY:
            state[DUE, link] = NONE


@_compiled
def _wake(state: Ints, link: int) -> None:
    if state[DUE, link] == BUSY and state[HIGH, link] == NONE and state[LOW, link + 1] == NONE:
        state[DUE, link] = NONE


@_compiled
def _drop(state: Ints, low: int) -> None:
    """Drop one pair, and leave any that were made between its ends."""
    high = state[HIGH, low]
    state[HIGH, low], state[LOW, high], state[EXPIRY, low] = NONE, NONE, NEVER
    _wake(state, low)
    _wake(state, high - 1)


@_compiled
def advance(
    random: np.random.Generator,
    nested: bool,
    state: Ints,
    carried: Floats,
    born: Ints,
    windows: Ints,
    spacing: Floats,
    swap: float,
    lossless: bool,
    slot: int,
    end: int,
    out_slots: Ints,
    out_carried: Floats,
) -> tuple[int, int]:
    """Run from ``slot`` towards ``end``. Returns the deliveries made and the slot reached.

    ``born[low, link]`` is when the link made its part of the pair at ``low``. For parts made in
    earlier batches it is NONE, and ``carried[low]`` is the product of their Werner parameters.
    ``spacing`` is ``−1 / ln(1 − p)``. ``lossless`` says that no pair is ever lost, so that a spare
    one is of no use. A delivery fills a column of ``out_slots``: each link's slot, its own slot,
    and its slots of storage.
    """
    links, count = len(spacing), 0
    for low in range(links):  # a new batch can bring a calibration that drops a stored pair
        if state[HIGH, low] != NONE:
            kept = min(state[KEPT, low], state[KEPT, state[HIGH, low] - 1])
            state[EXPIRY, low] = min(state[EXPIRY, low], kept)

    for _ in range(_MOST_STEPS):
        now = end
        for link in range(links):
            if state[DUE, link] == NONE:
                if state[FAILURES, link] == NONE:
                    failures = random.standard_exponential() * spacing[link]
                    state[FAILURES, link] = int(failures) if failures < NEVER else NEVER
                _place(state, windows, link, slot)
            now = min(now, state[DUE, link], state[EXPIRY, link])
        if now == end:
            return count, end
        slot = now + 1

        first, last, expiring = links, 0, False
        for link in range(links):
            expiring |= state[EXPIRY, link] == now
            if state[DUE, link] == now:
                _store(state, windows, link, now)
                carried[link], born[link, link] = 1.0, now
                first, last = min(first, link), link

        for link in range(first, last + 1):
            if state[HIGH, link] == NONE or born[link, link] != now:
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
                    _join(state, carried, born, node, now)
                    low = start
            else:
                while state[LOW, low] != NONE:
                    low = state[LOW, low]
                failed = False
                while state[HIGH, state[HIGH, low]] != NONE:
                    node = state[HIGH, low]
                    failed |= swap < 1 and random.random() >= swap
                    _join(state, carried, born, node, now)
                    if not lossless:
                        _wake(state, node - 1)
                        _wake(state, node)
                if failed:
                    _drop(state, low)
                else:
                    state[EXPIRY, low] = _expiry(state, low, state[CUTOFF, low])
                    expiring |= state[EXPIRY, low] == now

        if state[HIGH, 0] == links:
            for link in range(links):
                out_slots[link, count] = born[0, link]
            out_slots[links, count], out_slots[links + 1, count] = now, state[STORED, 0] + now
            out_carried[count] = carried[0]
            _empty(state, 0, links)
            count += 1
            if count == len(out_carried):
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
