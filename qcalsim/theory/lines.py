"""When routines on one clock are down, where a long one makes others wait past their slots.

A routine falls due as its slot begins, and runs once all that fell due before it on its links have
ended. A run that reaches into one of its own later slots lasts to the end of that slot.
"""

from __future__ import annotations

import heapq
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from qcalsim.theory.clocked import Beat, common_period


class TurnsOnClock:
    """The steady state of a timetable, found by following it through three common periods."""

    def __init__(self, beats: Mapping[int, Beat], stops: Mapping[int, Sequence[Hashable]]) -> None:
        """``stops`` has the links that each part stops. Ties go to the lower key."""
        self._whole = whole = common_period(beats.values())
        self._spans: dict[int, list[tuple[int, int]]] = {i: [] for i in beats}
        agenda = [((-beat.offset - beat.slot) % beat.period, i) for i, beat in beats.items()]
        heapq.heapify(agenda)
        free_at: dict[Hashable, int] = {}
        while agenda[0][0] < 3 * whole:
            due, i = agenda[0]
            period, slot, offset = beats[i][:3]
            end = max(due, *(free_at.get(link, 0) for link in stops[i])) + slot
            phase = (end + offset) % period
            if phase >= period - slot:
                end, phase = end + period - phase, 0
            free_at |= dict.fromkeys(stops[i], end)
            self._spans[i].append((due, end))
            heapq.heapreplace(agenda, (end + period - slot - phase, i))

    def availability(self, parts: Sequence[int]) -> tuple[float, bool]:
        """The share of time with none of these parts down, and whether that has settled."""
        spans = np.array(sorted(span for i in parts for span in self._spans[i]), np.int64)
        down = []
        for since in (self._whole, 2 * self._whole):
            starts, ends = spans.clip(since, since + self._whole).T
            ends = np.maximum.accumulate(ends)
            down.append(int((ends - np.maximum(starts, np.append(since, ends[:-1]))).sum()))
        return 1 - down[1] / self._whole, down[0] == down[1]
