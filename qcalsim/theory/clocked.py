"""The share of time that a path is up when its links keep to one clock."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.basics.blas import one_blas_thread
from qcalsim.basics.ticks import TICKS_PER_SECOND, ticks_within, to_ticks
from qcalsim.physics.curve import Curve
from qcalsim.physics.cycle import Cycle
from qcalsim.physics.link import Link

MOST_CYCLES = 50_000
"""The most cycles that one part may have in a common period."""
_MOST_KNOTS = 1_500  # knots in one integral, besides the edges of the slots
_MOST_OVERRUNS = 300  # cycles that one calibration is followed through


class Beat(NamedTuple):
    """One link's cycle on a clock, in ticks. ``slot`` is its window for calibration."""

    period: int
    slot: int
    offset: int = 0
    mean: float = 0.0
    """The mean and standard deviation of the calibration time, if it varies."""
    spread: float = 0.0
    earlier: tuple[int, ...] = ()
    """If it has several slots in a period: the phases at which all but the last end, rising."""

    @classmethod
    def of(cls, link: Link, activation: float, slot: float, offset: float = 0.0) -> Beat:
        pause, spread = to_ticks(slot), link.calibration_spread * TICKS_PER_SECOND
        mean = link.calibration_time * TICKS_PER_SECOND if spread else 0.0
        return cls(ticks_within(activation) + pause, pause, to_ticks(offset), mean, spread)

    @classmethod
    def of_cycle(cls, cycle: Cycle) -> Beat:
        beat = cls.of(cycle.link, cycle.activation_time, cycle.calibration_time, cycle.offset or 0)
        if not cycle.pattern:
            return beat
        *earlier, last = accumulate(to_ticks(time) + beat.slot for time in cycle.pattern)
        return beat._replace(period=last, earlier=tuple(earlier))

    def slot_ends(self, periods: int) -> Ints:
        """Those of so many periods, from the last period to end by tick 0."""
        ends = np.arange(periods) * self.period - self.offset % self.period
        return np.add.outer(ends, (0, *self.earlier)).ravel() if self.earlier else ends


def common_period(beats: Iterable[Beat]) -> int:
    """The ticks after which every cycle repeats."""
    return math.lcm(*(beat.period for beat in beats))


def pauses(beats: Collection[Beat]) -> tuple[Ints, Ints]:
    """The starts and stops of the disjoint spans of a common period when some link calibrates."""
    total_ticks = common_period(beats)
    # One cycle more than fits, so that a slot that straddles either end is seen at both.
    ends = [beat.slot_ends(total_ticks // beat.period + 2) for beat in beats]
    begins = np.concatenate([end - beat.slot for end, beat in zip(ends, beats, strict=True)])
    order = np.argsort(begins)
    stops = np.maximum.accumulate(np.concatenate(ends)[order]).clip(0, total_ticks)
    return np.maximum(begins[order].clip(0, total_ticks), np.append(0, stops[:-1])), stops


def losses_at_worst(beats: Sequence[Beat], curves: Sequence[Curve]) -> list[float] | None:
    """Each part's loss at the moment when the losses add up to most, of those with every part
    active. Losses grow with age, so it comes as a pause begins. None if the path is never up, or
    its cycles take too long to repeat."""
    whole = common_period(beats)
    if whole > min(MOST_CYCLES * min(beat.period for beat in beats), 2**62):
        return None
    starts, stops = pauses(set(beats))
    moments = np.append(starts, whole)[np.append(starts, whole) > np.append(0, stops)]
    if not len(moments):
        return None
    losses = np.empty((len(beats), len(moments)))
    for row, beat, curve in zip(losses, beats, curves, strict=True):
        phases, ends = (moments + beat.offset - 1) % beat.period + 1, np.array((0, *beat.earlier))
        row[:] = curve.losses((phases - ends[ends.searchsorted(phases) - 1]) / TICKS_PER_SECOND)
    return list(losses[:, losses.sum(axis=0).argmax()].tolist())


def clocked_availability(beats: Iterable[Beat], error: float = 0.0) -> float:
    """The long-run share of time with every link active.

    It is the exact overlap of the cycles, less what is lost to calibrations that overrun their
    slots, and averaged over each link's offset from the clock, whose standard deviation is
    ``error`` seconds.
    """
    kinds = tuple(sorted(Counter(beats).items()))
    if not kinds:
        return 1.0
    if any(beat.period <= beat.slot for beat, _ in kinds):
        return 0.0
    if error or any(beat.spread for beat, _ in kinds):
        duty = min(1.0 if beat.spread else 1 - beat.slot / beat.period for beat, _ in kinds)
        # Numerical integration must not leave a path up for longer than one of its links.
        return min(_mean_availability(kinds, error * TICKS_PER_SECOND), duty)
    return _exact_availability(tuple(beat for beat, _ in kinds))


@lru_cache(maxsize=4096)
def _exact_availability(beats: tuple[Beat, ...]) -> float:
    starts, stops = pauses(beats)
    total_ticks = common_period(beats)
    return (total_ticks - int((stops - starts).sum())) / total_ticks


@lru_cache(maxsize=4096)
def _mean_availability(kinds: tuple[tuple[Beat, int], ...], error: float) -> float:
    """The availability with random offsets or calibration times. Links are independent given the
    clock, so this integrates the product of their chances of being active."""
    total_ticks = common_period(beat for beat, _ in kinds)
    tables, edges, knots = [], [np.array([0.0, total_ticks])], []
    for beat, _ in kinds:
        phases, chance = _chance_up(beat._replace(offset=0), error)
        tables.append((phases, chance))
        begins = np.arange(0.0, total_ticks, beat.period) - beat.slot - beat.offset % beat.period
        edges += [begins % total_ticks, (begins + beat.slot) % total_ticks]
        knots.append(np.add.outer(begins, phases).ravel() % total_ticks)
    fine = np.unique(np.concatenate(knots))
    most = max(_MOST_KNOTS, 100 * max(map(len, edges)))
    cuts = np.unique(np.concatenate([*edges, fine[:: len(fine) // most + 1]]))
    half = np.diff(cuts) / 2
    times = cuts[:-1] + half * (1 + np.array([[-1], [1]]) / math.sqrt(3))  # Gauss–Legendre nodes
    together = np.ones_like(times)
    for (beat, count), table in zip(kinds, tables, strict=True):
        together *= np.interp((times + beat.offset + beat.slot) % beat.period, *table) ** count
    return float((half * together).sum()) / total_ticks


@lru_cache(maxsize=4096)
@one_blas_thread()
def _chance_up(beat: Beat, error: float) -> tuple[Floats, Floats]:
    """The chance that a link is active, against the time since its slot began on the clock."""
    from scipy.special import ndtr

    period = float(beat.period)
    ready, share = _ready_by(beat)
    if error < 1e-13 * period:  # none, or less than a float can tell
        return np.append([0, beat.slot], ready), np.append([0, 0], share)
    if error > period:  # the phase is as good as uniform
        return np.array([0, period]), np.full(2, np.trapezoid(share, ready) / period)
    if beat.spread:
        ready, share = ready[::4], share[::4]
    # The outermost points keep a tail from being drawn out across a long slot.
    around = error * np.append(np.linspace(-5, 5, 81 if beat.spread else 241), [-9, 9])
    phases = np.concatenate([around % period, (beat.slot + around) % period, ready])
    phases = np.unique(np.append(phases, [0, period]))
    # The link is active from a random moment, `since`, to the end of the period.
    since = np.append(ready[0], (ready[1:] + ready[:-1]) / 2)
    weight, chance = np.diff(share, prepend=0), np.zeros(len(phases))
    wraps = math.ceil(6 * error / period)
    for wrap in range(-wraps, wraps + 1):
        time = phases + wrap * period
        near = (time > since[0] - 6 * error) & (time < since[-1] + 6 * error)
        chance[near] += ndtr((time[near, None] - since) / error) @ weight
        chance[time >= since[-1] + 6 * error] += share[-1]
        chance -= ndtr((time - period) / error) * share[-1]
    return phases, chance.clip(0, 1)


def _ready_by(beat: Beat) -> tuple[Floats, Floats]:
    """Times from the end of the slot to the end of the period, and the chance that the link is
    active by each."""
    from scipy.special import gammainc, gammaincc

    if not beat.spread:
        return np.array([beat.slot, beat.period], float), np.ones(2)
    shape = (beat.mean / beat.spread) ** 2
    scale = beat.mean / shape
    tail = beat.mean + 8 * beat.spread + 25 * scale
    last = min(max(tail, beat.slot), beat.period)
    ready = np.append(beat.slot + (last - beat.slot) * np.linspace(0, 1, 200) ** 2, beat.period)
    # A calibration that runs into later cycles takes the place of theirs.
    missed = np.arange(min(tail // beat.period + 1, _MOST_OVERRUNS))[:, None] * float(beat.period)
    ends_by = gammainc(shape, (missed + ready) / scale) - gammainc(shape, missed / scale)
    return ready, ends_by.sum(axis=0) / gammaincc(shape, missed / scale).sum()
