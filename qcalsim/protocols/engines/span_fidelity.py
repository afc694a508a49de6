"""The end-to-end fidelity of a pair made at any attempt of a batch."""

from __future__ import annotations

from typing import Any

import numpy as np

from qcalsim.basics.arrays import Flags, Floats, Ints
from qcalsim.basics.ticks import TICKS_PER_SECOND
from qcalsim.physics.werner import to_fidelity, to_werner
from qcalsim.simulation.flow import Batch
from qcalsim.simulation.history import Windows


class SpanFidelity:
    """Fidelity within each of a batch's up spans. There it can only move towards 1/4: it falls
    from above, and rises from below.

    Exponential links fold into one level and one rate, so a long path costs no more to
    evaluate than a short one.
    """

    def __init__(self, batch: Batch, first: Ints, attempt_rate: float, swap_quality: float) -> None:
        """``first`` is the number of each span's first attempt."""
        start = batch.up_start
        self._step = 1 / attempt_rate
        self._lead = first * self._step - start / TICKS_PER_SECOND
        self._lead[self._lead < 1e-12] = (
            0.0  # rounding, which a curve that starts steeply would show
        )
        level: Any = swap_quality ** (len(batch.whole) - 1)
        self._rate = 0.0
        self._curved: list[tuple[Windows, Ints, Floats]] = []
        loss = np.zeros(len(start))
        for link in batch.whole:
            alone = len(batch.whole) == 1 and len(link.end) == len(start)
            span = np.arange(len(start)) if alone else link.end.searchsorted(start, "right")
            age = start - link.origin[span]
            curve = link.curves[0]
            if len(link.curves) == 1 and curve.rate is not None:
                level *= curve.fresh * link.scale[span] if link.scaled else curve.fresh
                self._rate += curve.rate
                loss += curve.rate * age
            else:
                self._curved.append((link, span, age / TICKS_PER_SECOND))
        self._level: Floats = level * np.exp(loss / -TICKS_PER_SECOND)

    @property
    def is_flat(self) -> bool:
        """Whether fidelity is constant throughout each span."""
        return not (self._rate or self._curved)

    def of_spans(self) -> Floats:
        """The fidelity of each span, if ``is_flat``."""
        return to_fidelity(self._level)

    def at(self, span: Ints, attempt: Ints | Floats) -> Floats:
        """The fidelity at the ``attempt``-th attempt, from 0, of each ``span``."""
        elapsed = self._lead[span] + attempt * self._step
        werner = self._level[span] * np.exp(-self._rate * elapsed)
        for link, window, age in self._curved:
            werner *= link.werner(window[span], age[span] + elapsed)
        return to_fidelity(werner)

    def first_past(self, span: Ints, level: Floats, last: Ints, rising: Flags) -> Ints:
        """The first attempt on the other side of ``level`` from attempt 0; ``last`` is there."""

        def is_past(attempt: Ints) -> Flags:
            return (self.at(span, attempt) < level) != rising

        low, high = np.zeros_like(last), last
        if self._rate and not self._curved:  # a closed form gets within rounding of it
            elapsed = np.log(self._level[span] / to_werner(level)) / self._rate - self._lead[span]
            guess = np.minimum(np.maximum(elapsed / self._step, 0), last - 1).astype(np.int64)
            low = np.where(is_past(guess), low, guess)
            high = np.where(is_past(guess + 1), guess + 1, high)
        for _ in range(int((high - low - 1).max(initial=0)).bit_length()):
            middle = (low + high) >> 1
            past = is_past(middle)
            low, high = np.where(past, low, middle), np.where(past, middle, high)
        return high
