"""A fitted drift model, and what its log can and cannot support."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from qcalsim.basics.notebook import Displayed
from qcalsim.basics.plain_data import frame
from qcalsim.errors import InputError, shown
from qcalsim.fitting.decay import ModelFit, correlation_length, fit_models
from qcalsim.fitting.readings import DriftLog, Readings, average, bin_medians, noise
from qcalsim.physics.drift import DoubleExponential, Exponential, Stretched, Table
from qcalsim.physics.werner import MIXED

CONVENTIONS = ("average", "bell")
FEWEST_POINTS = 4
_PAIR_FORMULAS = {"qber": "1 − 3·QBER/2", "visibility": "(1 + 3·visibility)/4"}


@dataclass(frozen=True, eq=False)
class DriftFit(Displayed):
    """What ``qcalsim.fit`` found."""

    log: DriftLog
    readings: Readings
    """The averaged fidelity over the whole log, before any conversion."""
    curve: Readings
    """The same in the convention in use. Its first `points` were fitted."""
    points: int
    convention: str
    """`average` or `bell`; `given` for a column of fidelities that is used as it is."""
    models: tuple[ModelFit, ...]
    """Lowest AIC first."""
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<DriftFit: {self.line}>"

    @property
    def best(self) -> str:
        return self.models[0].model

    @property
    def parameters(self) -> dict[str, float]:
        return self.models[0].parameters

    @property
    def uncertainties(self) -> dict[str, float | None]:
        return self.models[0].uncertainties

    @property
    def drift(self) -> Exponential | Stretched | DoubleExponential:
        """The best model, as a link's `drift`."""
        return self.models[0].drift

    @property
    def line(self) -> str:
        """The best model, as a line for a scenario file."""
        return self.models[0].line

    @property
    def window(self) -> float:
        """The age of the last point fitted, in seconds."""
        return float(self.curve.times[self.points - 1])

    @property
    def meaning(self) -> str:
        """What the fitted fidelity is, in words."""
        if self.log.quantity in _PAIR_FORMULAS:
            return f"the fidelity of a Werner pair, {_PAIR_FORMULAS[self.log.quantity]}"
        if self.convention == "bell":
            return "the Bell-pair fidelity (3F − 1)/2, where F is the average over polarisations"
        if self.convention == "given":
            return "the log's own fidelity, taken as the pair's"
        if len(self.log.traces) == 1:
            return "one polarisation's fidelity to its first reading, taken as the pair's"
        return "the average over polarisations, taken as the pair's fidelity as in the paper"

    @property
    def table(self) -> Any:
        """The fitted points as a DataFrame: `time`, `fidelity` and each model's value."""
        times, fidelities = self.curve.times[: self.points], self.curve.fidelities[: self.points]
        fitted = {fit.model: fit.fidelity(times) for fit in self.models}
        return frame({"time": times, "fidelity": fidelities, **fitted})

    def tabulated(self, rows: int = 50) -> Table:
        """A `drift` with no formula: the nearest non-rising curve to the readings' medians."""
        from scipy.optimize import isotonic_regression

        part = Readings(self.curve.times[: self.points], self.curve.fidelities[: self.points])
        medians = bin_medians(part, rows)
        values = isotonic_regression(medians.fidelities, increasing=False).x.clip(0, 1)
        times, first = np.unique(medians.times, return_index=True)
        return Table(times=tuple(times.tolist()), fidelities=tuple(values[first].tolist()))

    def to_dict(self) -> dict[str, Any]:
        junk = self.log.junk
        return {
            "format": self.log.format,
            "samples": self.log.samples,
            "span": self.log.span,
            "last_fidelity": float(self.readings.fidelities[-1]),
            "lowest_fidelity": float(self.readings.fidelities.min()),
            "projections": [name for name in self.log.traces if name],
            "junk_rows": sum(map(len, junk.values())),
            "junk": [{"cause": c, "rows": len(at), "lines": at[:20]} for c, at in junk.items()],
            "convention": self.convention,
            "window": self.window,
            "points": self.points,
            "best": self.best,
            "drift": {"model": self.best, **self.parameters},
            "line": self.line,
            "models": [asdict(fit) for fit in self.models],
            "warnings": list(self.warnings),
        }


def fit_log(
    log: DriftLog,
    window: float | None = None,
    convention: str | None = None,
    floor: float | None = None,
) -> DriftFit:
    convention = _convention(log, convention)
    readings = curve = average(log.traces)
    if convention == "bell" and log.quantity not in _PAIR_FORMULAS:
        errors = None if curve.reference_error is None else 1.5 * curve.reference_error
        curve = Readings(curve.times, (3 * curve.fidelities - 1) / 2, errors)
    times = curve.times
    points = len(times) if window is None else int(np.searchsorted(times, window + 1e-9, "right"))
    distinct = 1 + np.count_nonzero(np.diff(times[:points]) > 1e-10) if points else 0
    if distinct < FEWEST_POINTS:
        what = "log" if points == len(times) else "window"
        cause = f"the {what} is too short to fit: a fit needs readings at {FEWEST_POINTS} times"
        raise InputError(f"{cause} or more, and it has {distinct}", file=log.file)
    errors = None if curve.reference_error is None else curve.reference_error[:, :points]
    part = Readings(times[:points], curve.fidelities[:points], errors)
    models = tuple(fit_models(part, floor))
    warnings = (
        *log.warnings,
        *_coverage(log, readings, convention),
        *_doubts(part, models[0], floor is not None),
    )
    return DriftFit(log, readings, curve, points, convention, models, warnings)


def _convention(log: DriftLog, asked: str | None) -> str:
    word = None if asked is None else str(asked).strip().lower()
    if word is not None and word not in CONVENTIONS:
        raise InputError(f"must be 'average' or 'bell', not {shown(asked)}", ("convention",))
    if log.quantity in _PAIR_FORMULAS:
        if word == "average":
            cause = f"'average' does not apply: a {log.quantity} column describes the pair itself"
            raise InputError(cause, ("convention",), log.file)
        return "bell"
    plain = log.quantity == "fidelity" and len(log.traces) == 1
    return word or ("given" if plain else "average")


def _coverage(log: DriftLog, readings: Readings, convention: str) -> Iterator[str]:
    count = len(log.traces)
    if count == 1 and log.quantity == "stokes":
        bell = ", and (3F − 1)/2 holds only for a six-state average" if convention == "bell" else ""
        yield (
            "the log holds only one polarisation: a rotation about that state goes unseen, so "
            f"the link may drift faster than this fit says{bell}"
        )
    elif count not in (1, 6):
        yield (
            f"the log holds {count} polarisations ({', '.join(log.traces)}), not the six of "
            "H, V, D, A, R and L, so the average may weigh some rotations more than others"
        )
    if count > 1 and readings.times[-1] < 0.8 * log.span:
        shortest = min(log.traces, key=lambda name: np.ptp(log.traces[name].times))
        yield (
            f"the average ends at {readings.times[-1]:.4g} s of {log.span:.4g} s, since the "
            f"readings of {shortest} cover no more"
        )


def _doubts(curve: Readings, best: ModelFit, held: bool) -> Iterator[str]:
    times, values = curve.times, curve.fidelities
    start, end = best.fidelity([times[0], times[-1]]).tolist()
    residuals = values - best.fidelity(times)
    smooth = bin_medians(curve, max(min(40, len(times) // 5), 4))
    error = noise(values) * 1.25 * np.sqrt(len(smooth.times) / len(times))
    rises = smooth.fidelities - np.minimum.accumulate(smooth.fidelities)
    rising = rises.max() > max(0.01, 6 * error, 0.2 * np.ptp(smooth.fidelities))
    # What the model explains, in units of what chance would explain.
    independent = len(times) / correlation_length(residuals)
    evidence = independent * (np.var(values) / max(best.rms**2, 1e-12) - 1)
    loose = [
        name
        for name, spread in best.uncertainties.items()
        if spread is None or spread > (0.1 if name == "floor" else 0.3 * best.parameters[name])
    ]
    left = (end - best.parameters["floor"]) / best.parameters["amplitude"]
    if rising:
        turn = smooth.times[np.argmin(smooth.fidelities[: rises.argmax() + 1])]
        yield (
            f"the fidelity rises again by {rises.max():.2g} after {turn:.4g} s, which no decay "
            "model can follow; fit the fall alone with --window, or begin at a calibration with "
            "--start"
        )
    elif (miss := np.abs(smooth.fidelities - best.fidelity(smooth.times)).max()) > max(
        0.05, 8 * error
    ) and len(times) >= 40:
        yield (
            f"even the best model misses the readings by up to {miss:.2g}; look at the plot, and "
            "try a shorter --window or the tabulated drift that --out saves"
        )
    if len(times) < 12:
        yield f"the log is too short to fix the parameters: only {len(times)} points were fitted"
    fall = start - end
    if fall < 0.002 or (not rising and (evidence < 12 or (fall < 0.02 and loose))):
        yield (
            f"the log is too flat to fix the parameters: the fit falls by {fall:.2g} in "
            f"{times[-1]:.4g} s, with a scatter of {best.rms:.2g}; record for longer before you "
            "plan with it"
        )
    elif left > 0.25 and not held:
        yield (
            f"the log is too short to fix the parameters: it ends at {times[-1]:.4g} s, before "
            "the fidelity levels off, so the floor and all later ages are extrapolated; record "
            "for longer, or hold the floor with --floor"
        )
    elif loose:
        yield (
            f"the log is too short or too noisy to fix {' and '.join(loose)}; see the uncertainties"
        )
    elif best.parameters["floor"] > 0.9 and not held:
        yield (
            f"the log is too flat to show a full decay: the fit levels off at "
            f"{best.parameters['floor']:.4g}, so a plan with a lower threshold would never "
            f"calibrate, on the evidence of {times[-1]:.4g} s"
        )
    if best.fidelity(0) <= MIXED:
        yield "the fit starts at a fidelity of 1/4 or less, which no link can use"
