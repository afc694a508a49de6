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
    """The steady state of a timetable, found by following it through up to three common periods."""

    def __init__(self, beats: Mapping[int, Beat], stops: Mapping[int, Sequence[Hashable]]) -> None:
        """``stops`` has the links that each part stops. Ties go to the lower key."""
        self._whole = whole = common_period(beats.values())
        lines = {link: n for n, link in enumerate({link for i in beats for link in stops[i]})}
        self._free_at = [0] * len(lines)
        runs: dict[int, list[int]] = {i: [] for i in beats}  # when each fell due, and ended
        self._parts = {
            i: (*beat[:3], [lines[link] for link in stops[i]], runs[i]) for i, beat in beats.items()
        }
        self._agenda = sorted(((-x.offset - x.slot) % x.period, i) for i, x in beats.items())
        self._periods_from = [whole]
        """The starts of the common periods that are measured."""
        if self._follow(whole) != self._follow(2 * whole):  # or else the next would be the same
            self._follow(3 * whole)
            self._periods_from.append(2 * whole)
        self._spans = {i: np.array(own, np.int64).reshape(-1, 2) for i, own in runs.items()}

    def _follow(self, until: int) -> list[int]:
        """Return each part's last run, counted from ``until``. They decide all that follows."""
        agenda, parts, free_at = self._agenda, self._parts, self._free_at
        while agenda[0][0] < until:
            due, i = agenda[0]
            period, slot, offset, lines, runs = parts[i]
            end = due
            for line in lines:
                if free_at[line] > end:
                    end = free_at[line]
            end += slot
            phase = (end + offset) % period
            if phase >= period - slot:
                end, phase = end + period - phase, 0
            for line in lines:
                free_at[line] = end
            runs += (due, end)
            heapq.heapreplace(agenda, (end + period - slot - phase, i))
        return [tick - until for *_, runs in parts.values() for tick in runs[-2:]]

    def availability(self, parts: Sequence[int]) -> tuple[float, bool]:
        """The share of time with none of these parts down, and whether that has settled."""
        spans = np.concatenate([self._spans[i] for i in parts])
        spans = spans[spans[:, 0].argsort(kind="stable")]
        down = []
        for since in self._periods_from:
            starts, ends = spans.clip(since, since + self._whole).T
            ends = np.maximum.accumulate(ends)
            down.append(int((ends - np.maximum(starts, np.append(since, ends[:-1]))).sum()))
        return 1 - down[-1] / self._whole, down[0] == down[-1]
