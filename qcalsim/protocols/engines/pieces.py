"""A link's active time in pieces so short that the fidelity of new pairs is linear in each.

The compiled loop needs a pair's state when it is purified, and cannot call a drift curve.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.basics.ticks import TICKS_PER_SECOND
from qcalsim.planning.sharing import Turns
from qcalsim.protocols.engines.event_loop import PIECE
from qcalsim.simulation.clock import AttemptClock
from qcalsim.simulation.history import Windows

_ERROR = 1e-6  # in a Werner parameter. Each piece's ends are exact, and so is the worst case.
_MOST_ROUNDS = 12


class TurnMoments(NamedTuple):
    """The moments ``[open, close)`` in which a path has its links' memories."""

    open: Ints
    close: Ints
    ends: Ints
    """The moments at which the path must give the memories up."""


def turn_moments(turns: Turns, slot: int, since: int, until: int) -> TurnMoments | None:
    """Find a path's turns within moments ``[since, until)``; None if it has every turn."""
    if turns.share == 1:
        return None
    length = min(turns.length * slot, 2**60)
    numbers = np.arange(since // length, until // length + 1)
    own = numbers[np.isin(numbers % turns.period, turns.slots)]
    ends = (own[~np.isin((own + 1) % turns.period, turns.slots)] + 1) * length
    return TurnMoments(own * length, (own + 1) * length, ends[ends <= until])


def straight_pieces(link: Windows, clock: AttemptClock, turns: TurnMoments | None) -> Any:
    """Cut a link's active time into ``PIECE`` records, in the moments that ``clock`` counts."""
    opens, closes = clock.all_before(link.start), clock.all_before(link.end)
    span = np.arange(len(opens))
    if turns:  # both are open from the (i + 2)th opening to the (i + 1)th closing
        starts = opens
        opens = np.sort(np.append(opens, turns.open))[1:]
        closes = np.sort(np.append(closes, turns.close))[:-1]
        span = starts.searchsorted(opens, "right") - 1
    real = opens < closes
    opens, closes, span = opens[real], closes[real], span[real]

    def werner(share: float) -> Floats:
        moments = opens + share * (closes - 1 - opens)
        ages = moments / clock.rate - link.origin[span] / TICKS_PER_SECOND
        return link.werner(span, np.maximum(ages, 0))

    for rounds_left in range(_MOST_ROUNDS, -1, -1):
        first, last = werner(0.0), werner(1.0)
        if not rounds_left or (first == last).all():
            break
        error = np.maximum(*(abs(werner(x) - first - x * (last - first)) for x in (0.3, 0.6)))
        counts = np.clip(np.sqrt(error / _ERROR).astype(np.int64) + 1, 1, closes - opens)
        if counts.max() == 1:
            break
        part = np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
        width, ends = ((closes - opens) // counts).repeat(counts), closes
        opens, span = opens.repeat(counts) + part * width, span.repeat(counts)
        closes = opens + width
        closes[counts.cumsum() - 1] = ends

    pieces = np.empty(len(opens), PIECE)
    pieces["open"], pieces["close"], pieces["werner"] = opens, closes, first
    pieces["slope"] = (last - first) / np.maximum(closes - 1 - opens, 1)
    return pieces
