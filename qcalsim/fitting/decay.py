"""Soft-L1 fits of the three decay families, with AIC and standard errors.

The solver's vector is ``floor, amplitude`` and then the family's own terms, with times as
logarithms of a share of the span.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.basics.ticks import LONGEST_TIME
from qcalsim.fitting.model_fit import ModelFit
from qcalsim.fitting.readings import Readings, bin_medians

OUTLIER_SCALE = 0.02
"""The paper's ``f_scale``: residuals beyond it, in fidelity, count linearly."""
DIRECT = 5000
"""Longer curves are fitted through weighted bins, which have the same optimum."""
FAMILIES = {
    "exponential": ("rate",),
    "double-exponential": ("time1", "time2", "weight"),
    "stretched": ("time", "shape"),
}
_LIMITS: dict[str, Any] = {
    "floor": (0, 1),
    "amplitude": (1e-9, 1.25),
    "weight": (0, 1),
    "shape": np.log([0.1, 20]),
}
_LINEAR = ("floor", "amplitude", "weight")
CLEAR_EVIDENCE = 6.0
"""The gap in AIC that decides against the single exponential, if residuals are correlated or few,
or if the log does not fix the other family's parameters."""
_FEW_POINTS = 100
_FEWEST_INDEPENDENT = 10  # residuals; a smooth misfit looks like one long correlation
_EXACT = 1e-6  # residuals below this are rounding, and must not decide between models


def _share(model: str, terms: Floats, t: Floats) -> tuple[Floats, list[Floats]]:
    """The share of the fall that is left, and its derivative by each term."""
    x = t / math.exp(terms[0])
    if model == "exponential":
        left = np.exp(-x)
        return left, [x * left]
    if model == "stretched":
        shape = math.exp(terms[1])
        log_power = np.minimum(shape * np.log(np.maximum(x, 1e-300)), 6)
        power = np.exp(log_power)
        left = np.exp(-power)
        return left, [shape * power * left, -log_power * power * left]
    y, weight = t / math.exp(terms[1]), terms[2]
    one, two = np.exp(-x), np.exp(-y)
    slopes = [weight * x * one, (1 - weight) * y * two, one - two]
    return weight * one + (1 - weight) * two, slopes


class _Family:
    """One family on one span, with its floor free or held."""

    def __init__(self, model: str, span: float, floor: float | None) -> None:
        self.model, self.span, self.floor = model, span, floor
        self.skip = int(floor is not None)
        self.names = ("floor", "amplitude", *FAMILIES[model])[self.skip :]
        low = max(1e-7, 2e-9 / span)
        times = math.log(low), math.log(max(min(1e5, LONGEST_TIME / 2 / span), 2 * low))
        self.bounds = np.array([_LIMITS.get(name, times) for name in self.names]).T

    def _full(self, x: Floats) -> Floats:
        return x if self.floor is None else np.concatenate([[self.floor], x])

    def curve(self, x: Floats, t: Floats) -> Floats:
        full = self._full(x)
        return full[0] + full[1] * _share(self.model, full[2:], t)[0]

    def jacobian(self, x: Floats, t: Floats) -> Floats:
        full = self._full(x)
        left, slopes = _share(self.model, full[2:], t)
        return np.array([np.ones_like(t), left, *(full[1] * s for s in slopes)][self.skip :]).T

    def solve(
        self, x: Floats, t: Floats, f: Floats, weights: Floats | None = None, steps: int = 100
    ) -> Any:
        """Soft-L1 from ``x``; with ``weights``, weighted least squares."""
        from scipy.optimize import least_squares

        root = np.ones_like(t) if weights is None else np.sqrt(weights)
        return least_squares(
            lambda x: root * (self.curve(x, t) - f),
            np.clip(x, *self.bounds),
            lambda x: root[:, None] * self.jacobian(x, t),
            self.bounds,
            loss="soft_l1" if weights is None else "linear",
            f_scale=OUTLIER_SCALE,
            ftol=1e-8,
            xtol=1e-10,
            gtol=1e-13,
            max_nfev=steps,
        )

    def starts(self, t: Floats, f: Floats) -> Iterator[Floats]:
        """Guesses for a curve that has levelled off, and for one that has only begun to fall."""
        top, bottom = float(np.median(f[:3])), float(np.quantile(f, 0.05))
        crossing = math.log(max(t[np.argmax(f <= bottom + (top - bottom) / math.e)], 1e-4))
        for floor in (bottom, bottom / 3) if self.floor is None else (self.floor,):
            fall = max(top - floor, 1e-6)
            time = crossing + math.log(fall / max(top - bottom, 1e-6))
            guesses = {
                "exponential": [[time]],
                "stretched": [[time, 0], [(time + crossing) / 2, 1]],
                "double-exponential": [[time - 1, time + 1, 0.5], [crossing - 4, time, 0.1]],
            }
            for terms in guesses[self.model]:
                yield np.array([floor, fall, *terms][self.skip :])

    def solve_long(self, x: Floats, t: Floats, f: Floats) -> Floats:
        """Soft-L1 by reweighting: every reading has its own weight, and bins carry the sums."""
        edges = np.union1d(np.linspace(0, len(t) - 1, 2000), np.geomspace(1, len(t) - 1, 500))
        firsts = np.unique(edges.astype(int))
        fitted = self.curve(x, t)
        for _ in range(15):
            weights = 1 / np.sqrt(1 + ((f - fitted) / OUTLIER_SCALE) ** 2)
            total = np.add.reduceat(weights, firsts)
            means = [np.add.reduceat(weights * values, firsts) / total for values in (t, f)]
            x = self.solve(x, means[0], means[1], total).x
            before, fitted = fitted, self.curve(x, t)
            if np.abs(fitted - before).max() < 2e-6:
                break
        return x

    def named(self, x: Floats, errors: Floats) -> tuple[dict[str, float], dict[str, float | None]]:
        values: dict[str, float] = {}
        spreads: dict[str, float | None] = {}
        if self.floor is not None:
            values["floor"], spreads["floor"] = self.floor, 0.0
        for name, value, error in zip(self.names, x.tolist(), errors.tolist(), strict=True):
            if name in _LINEAR:
                values[name], spreads[name] = round(value, 12), error if error < 1 else None
                continue
            size = math.exp(value) * (1 if name == "shape" else self.span)
            values[name] = 1 / size if name == "rate" else size
            spreads[name] = error * values[name] if error < 3 else None
        order = (*FAMILIES[self.model], "floor", "amplitude")
        return {name: values[name] for name in order}, {name: spreads[name] for name in order}


def correlation_length(residuals: Floats) -> float:
    """How many neighbouring residuals are worth one independent one."""
    centred = residuals - residuals.mean()
    if len(centred) > 50_000:  # sums of runs keep the long correlations, at a fraction of the cost
        run = len(centred) // 10_000
        sums = centred[: len(centred) // run * run].reshape(-1, run).sum(axis=1)
        spread = max(float(centred.var()), 1e-300)
        return max(1.0, correlation_length(sums) * float(sums.var()) / run / spread)
    size = 1 << (2 * len(centred)).bit_length()
    lagged = np.fft.irfft(np.abs(np.fft.rfft(centred, size)) ** 2)[: len(centred)]
    if lagged[0] <= 0:
        return 1.0
    return float(1 + 2 * lagged[1 : max(int(np.argmax(lagged <= 0)), 1)].sum() / lagged[0])


def _standard_errors(jacobian: Floats, residuals: Floats, shifts: Floats | None) -> Floats:
    """The sandwich estimate, widened for correlated residuals and a noisy reference reading."""
    count, free = jacobian.shape
    weights = 1 / np.sqrt(1 + (residuals / OUTLIER_SCALE) ** 2)
    pull = residuals * weights
    curved = jacobian.T * weights**3
    sizes, directions = np.linalg.eigh(curved @ jacobian)
    inverse = directions / np.maximum(sizes, sizes[-1] * 1e-15 + 1e-30) @ directions.T
    # A reading that steers the fit hides its own residual, so the usual scatter is a lower limit.
    scatter = max(float(np.mean(pull**2)), _EXACT**2)
    pulled = jacobian.T * pull
    own = np.einsum("ij,jk,ik->i", inverse, pulled @ pulled.T, inverse)
    variances = np.maximum(own, scatter * np.diag(inverse))
    variances *= correlation_length(pull) * count / (count - free)
    if shifts is not None:
        variances += ((inverse @ (curved @ shifts.T)) ** 2).sum(axis=1)
    return np.sqrt(variances)


def aic(residuals: Floats, parameters: int, correlated: float = 1.0) -> float:
    """The paper's ``n ln(RSS/n) + 2k``, where ``correlated`` residuals count as one."""
    mean_square = max(float(np.mean(residuals**2)), _EXACT**2)
    return len(residuals) / correlated * math.log(mean_square) + 2 * parameters


def correlated_run(residuals: Floats) -> float:
    """``correlation_length``, or 1 if chance explains it. A fit absorbs the slowest part of its
    noise, so it is also taken from neighbours alone, as for an autoregression."""
    count, centred = len(residuals), residuals - residuals.mean()
    neighbours = float(centred[1:] @ centred[:-1] / max(centred @ centred, count * _EXACT**2))
    if neighbours < 3 / math.sqrt(count):
        return 1.0
    neighbours = min(neighbours + (1 + 3 * neighbours) / count, 1 - 1 / count)
    run = max(correlation_length(residuals), (1 + neighbours) / (1 - neighbours))
    return min(run, max(count / _FEWEST_INDEPENDENT, 1.0))


def fit_models(curve: Readings, floor: float | None = None) -> list[ModelFit]:
    """Every family that has fewer parameters than there are points, the chosen one first and the
    rest by AIC. A family is chosen over the single exponential only on clear evidence."""
    span = float(curve.times[-1])
    t, f = curve.times / span, curve.fidelities
    coarse = bin_medians(Readings(t, f), 200)
    found = []
    for model in FAMILIES:
        family = _Family(model, span, floor)
        if len(family.names) >= len(t):
            continue
        points = coarse.times, coarse.fidelities
        trials = (family.solve(x, *points, steps=30) for x in family.starts(*points))
        x = min(trials, key=lambda trial: trial.cost).x
        x = family.solve(x, t, f).x if len(t) <= DIRECT else family.solve_long(x, t, f)
        if model == "double-exponential" and x[-3] > x[-2]:  # the fast term comes first
            x[-3:] = x[-2], x[-3], 1 - x[-1]
        residuals = f - family.curve(x, t)
        errors = _standard_errors(family.jacobian(x, t), residuals, curve.reference_error)
        found.append((model, family.named(x, errors), residuals, len(x)))
    run = correlated_run(min((each[2] for each in found), key=lambda own: float(own @ own)))
    if run > 1:  # a richer family hides some of the correlation, by following the noise
        run = max(run, correlated_run(found[0][2]))
    fits = [
        ModelFit(model, *values, aic(residuals, free, run), math.sqrt(np.mean(residuals**2)))
        for model, values, residuals, free in found
    ]
    simplest, fits = fits[0], sorted(fits, key=lambda fit: fit.aic or 0.0)
    is_weak = run > 1 or len(t) < _FEW_POINTS or None in fits[0].uncertainties.values()
    if (simplest.aic or 0.0) - (fits[0].aic or 0.0) < (CLEAR_EVIDENCE if is_weak else 0.0):
        fits.sort(key=lambda fit: fit is not simplest)
    return fits
