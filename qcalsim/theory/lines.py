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
        lines = {link: n for n, link in enumerate({link for i in beats for link in stops[i]})}
        free_at = [0] * len(lines)
        runs: dict[int, list[int]] = {i: [] for i in beats}  # when each fell due, and ended
        parts = {i: (*x[:3], [lines[link] for link in stops[i]], runs[i]) for i, x in beats.items()}
        agenda = [((-beat.offset - beat.slot) % beat.period, i) for i, beat in beats.items()]
        heapq.heapify(agenda)
        until = 3 * whole
        while agenda[0][0] < until:
            due, i = agenda[0]
            period, slot, offset, own_lines, own_runs = parts[i]
            end = due
            for line in own_lines:
                if free_at[line] > end:
                    end = free_at[line]
            end += slot
            phase = (end + offset) % period
            if phase >= period - slot:
                end, phase = end + period - phase, 0
            for line in own_lines:
                free_at[line] = end
            own_runs += (due, end)
            heapq.heapreplace(agenda, (end + period - slot - phase, i))
        self._spans = {i: np.array(own, np.int64).reshape(-1, 2) for i, own in runs.items()}

    def availability(self, parts: Sequence[int]) -> tuple[float, bool]:
        """The share of time with none of these parts down, and whether that has settled."""
        spans = np.concatenate([self._spans[i] for i in parts])
        spans = spans[spans[:, 0].argsort(kind="stable")]
        down = []
        for since in (self._whole, 2 * self._whole):
            starts, ends = spans.clip(since, since + self._whole).T
            ends = np.maximum.accumulate(ends)
            down.append(int((ends - np.maximum(starts, np.append(since, ends[:-1]))).sum()))
        return 1 - down[1] / self._whole, down[0] == down[1]
