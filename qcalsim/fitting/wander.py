"""Fitting `model = "wander"` to free-running Stokes readings.

The angle that the state turns in a given time is taken from every start time, for a ladder of such
lags. The model gives that angle's distribution in closed form. Its values are those under which the
angles seen are likeliest, as if they were independent, with any daily pattern taken out. They are
then moved to match the share of large turns, which is what a link loses time to.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.basics.blas import one_blas_thread
from qcalsim.basics.wall_clock import WallClock
from qcalsim.fitting.daily_pattern import daily_pattern
from qcalsim.fitting.large_turns import match_large_turns
from qcalsim.physics.fibre import ANGLES
from qcalsim.physics.trace import Recording, evenly_spread
from qcalsim.physics.wander import Wander, share_within

USUAL_OVERLAP = 0.9
"""That of the fidelity 0.95. The model is made to be right on the way there."""
_START_TIMES = 40_000
_LAGS = 2.0 ** np.arange(-6, 3)  # times the age at which the mean overlap is the usual one
_SCHEDULED = (1 / 32, 2.0)  # times that age: the least and most that a link is left alone for
_EDGES = np.geomspace(0.2, 2.0, 12)  # times the angle of that overlap
_LOG_PACES = np.arange(-7, 7.01, 0.1)
_MOST_HOURS = 24 * 400
_HOUR = 3600


def scales(recording: Recording) -> tuple[float, float]:
    """An overlap that the log's mean passes often enough to learn from, and the age at which it
    does. The overlap is the usual one unless the fibre is too still for that."""
    turns = recording.turns(0.0, recording.span)
    seen = turns.ages <= max(recording.span / 10, turns.ages[1])
    lowest = np.minimum.accumulate(turns.mean_overlap[seen])
    overlap = max(USUAL_OVERLAP, float(1 + 3 * lowest[-1]) / 4)
    return overlap, float(np.interp(-overlap, -lowest, turns.ages[seen]))


def round_time(seconds: float) -> float:
    """The nearest of 1, 2 and 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(seconds))
    factor = min((1, 2, 5, 10), key=lambda factor: abs(math.log(factor * power / seconds)))
    return float(f"{factor * power:.1g}")


@one_blas_thread()
def fit_wander(recording: Recording, clock: WallClock | None, convention: str) -> Wander:
    """``clock`` is the local one, from the first reading. Where no daily pattern can be seen, the
    bursts take up all changes of pace."""
    from scipy.optimize import minimize

    overlap, age = scales(recording)
    angle = max(math.acos(min(overlap, 1.0)), float(ANGLES[1]))
    step = max(round_time(max(age, recording.step) / 128), float(f"{recording.step:.3g}"))
    lags = np.unique(np.clip(age * _LAGS, step, max(recording.span / 4, step)))
    starts = recording.span * evenly_spread(_START_TIMES)
    angles = np.arccos([recording.overlaps(starts, lag) for lag in lags])
    hours = ((clock or WallClock()).time_of_day(starts + lags[:, None] / 2) // _HOUR).astype(int)
    hours = (hours - hours.min() // 24 * 24).clip(max=_MOST_HOURS - 1)
    counts = _counts(angles, angle * _EDGES, hours)
    (seen,) = (counts.sum(axis=(1, 2)) > counts.sum(axis=(1, 2)).max() / 4).nonzero()

    known = {"time_step": step, "polarisations": 1 if recording.vectors.shape[1] == 3 else 6}
    likelihood = partial(_Likelihood, lags=lags, edges=angle * _EDGES, known=known)
    best = np.array([math.log(angle / age / 2), math.log(age), math.log(angle / 20), 0.5, 0.5])
    limits = [(best[0], best[0]), (math.log(step), math.log(100 * age))]
    limits += [(math.log(angle * 1e-3), math.log(angle)), (0.0, 1.0), (0.02, 2.0)]
    whole = likelihood(counts.sum(axis=0, keepdims=True), usual=np.zeros(1))
    best = minimize(whole.badness, best, method="L-BFGS-B", bounds=limits).x
    by_hour = likelihood(counts[seen]).log_paces(best)
    pattern = daily_pattern(seen, seen % 24, by_hour) if clock else None
    if pattern is not None:
        pattern -= np.median(pattern)
        by_time_of_day = np.array([counts[hour::24].sum(axis=0) for hour in range(24)])
        whole = likelihood(by_time_of_day, usual=pattern)
        best = minimize(whole.badness, best, method="L-BFGS-B", bounds=limits).x

    drift = whole.model(best).at_pace(math.exp(whole.log_paces(best)[0]))
    usual = np.zeros(24) if pattern is None else pattern
    shortest, longest = np.clip(age * np.array(_SCHEDULED), lags[0], lags[-1])
    used = (shortest <= lags) & (lags <= longest)
    drift, daily = match_large_turns(
        drift, usual, lags[used], angles[used], hours[used] % 24, angle
    )
    keys: dict[str, Any] = {name: float(f"{value:.3g}") for name, value in drift if name in _FITTED}
    keys["burst_time"] = _burst_time(recording, starts, age, usual[hours[0] % 24], step)
    if pattern is not None:
        keys["daily"] = [float(f"{pace:.2g}") for pace in np.exp(daily)]
    return Wander.model_validate({**keys, **known, "convention": convention})


_FITTED = ("speed", "turn_time", "jitter", "jitter_power", "bursts")


def _counts(angles: Floats, edges: Floats, hours: Ints) -> Floats:
    """How many angles there are for each hour, lag and bin."""
    counts = np.zeros((hours.max() + 1, len(angles), len(edges) + 1))
    for lag, (own, hour) in enumerate(zip(angles, hours, strict=True)):
        known = ~np.isnan(own)
        cells = hour[known] * counts.shape[2] + edges.searchsorted(own[known])
        counts[:, lag] = np.bincount(cells, minlength=counts[:, lag].size).reshape(len(counts), -1)
    return counts


class _Likelihood:
    """Its argument holds the logarithms of speed, turn_time and jitter, then jitter_power and
    bursts. Each row of ``counts`` takes the pace that suits it best; or, given the logarithms of
    their ``usual`` paces, all take the one factor on those that suits them best."""

    def __init__(
        self,
        counts: Floats,
        lags: Floats,
        edges: Floats,
        known: dict[str, Any],
        usual: Floats | None = None,
    ) -> None:
        self._usual = usual
        self._shares = counts.reshape(len(counts), -1) / counts.sum()
        self._lags, self._edges, self._known = lags, edges, known

    def model(self, x: Floats) -> Wander:
        values = [*np.exp(x[:3]).tolist(), *x[3:].tolist()]
        return Wander.model_construct(**dict(zip(_FITTED, values, strict=True)), **self._known)

    def badness(self, x: Floats) -> float:
        return -1000 * float(self._peaks(x)[1].sum())

    def log_paces(self, x: Floats) -> Floats:
        return self._peaks(x)[0]

    def _peaks(self, x: Floats) -> tuple[Floats, Floats]:
        """Each hour's best logarithm of the pace, and its log-likelihood there."""
        drift = self.model(x)
        variances = drift.variances(self._lags, _LOG_PACES).T[..., None]
        within = share_within(self._edges, variances, drift.polarisations)
        held = np.diff(within, prepend=0.0, append=1.0).reshape(len(_LOG_PACES), -1)
        bursts = np.exp(-0.5 * (np.subtract.outer(_LOG_PACES, _LOG_PACES) / drift.bursts) ** 2)
        chances = bursts / bursts.sum(axis=1, keepdims=True) @ held
        by_pace = self._shares @ np.log(chances + 1e-9).T
        if self._usual is not None:
            rows = zip(self._usual, by_pace, strict=True)
            by_pace = np.sum([np.interp(_LOG_PACES + x, _LOG_PACES, own) for x, own in rows], 0)[
                None
            ]
        top = by_pace.argmax(axis=1).clip(1, len(_LOG_PACES) - 2)
        before, at, after = (by_pace[np.arange(len(top)), top + i] for i in (-1, 0, 1))
        bend = np.minimum(before - 2 * at + after, -1e-15)
        shift = np.clip((before - after) / (2 * bend), -1, 1)  # to the top of a parabola
        peak = at + shift * (after - before) / 2 + shift**2 * bend / 2
        return _LOG_PACES[top] + 0.1 * shift, peak


def _burst_time(
    recording: Recording, starts: Floats, age: float, usual: Floats, step: float
) -> float:
    """How long the pace stays above or below its ``usual`` logarithm: the time in which the
    correlation of turns that do not overlap falls by e."""
    lag = max(age / 2, step)
    angles = np.arccos(recording.overlaps(starts, lag))
    excess = np.log(angles + 0.1 * np.nanmedian(angles) + 1e-12) - usual
    excess = np.nan_to_num(excess - np.nanmean(excess))
    lagged = np.fft.irfft(np.abs(np.fft.rfft(excess, 2 * len(excess))) ** 2)[: len(excess)]
    spacing = recording.span / len(starts)
    apart = min(int(4 * lag / spacing) + 1, len(lagged) - 1)
    later = int(np.argmax(lagged[apart:] <= lagged[apart] / math.e))
    return float(f"{max(later * spacing, 4 * lag):.2g}")
