"""A fitted drift model, and what its log can and cannot support."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from qcalsim.basics.notebook import Displayed
from qcalsim.basics.plain_data import frame, plain
from qcalsim.fitting.model_fit import ModelFit, ScheduleCheck
from qcalsim.fitting.readings import DriftLog, Readings, bin_medians
from qcalsim.physics.drift import MeanDrift, Table

PAIR_FORMULAS = {"qber": "1 − 3·QBER/2", "visibility": "(1 + 3·visibility)/4"}


@dataclass(frozen=True, eq=False)
class DriftFit(Displayed):
    """What ``qcalsim.fit`` found."""

    log: DriftLog
    readings: Readings
    """The averaged fidelity over the whole log, before any conversion."""
    curve: Readings
    """Mean fidelity against age, in the convention in use. Its first `points` were fitted."""
    points: int
    convention: str
    """`average` or `bell`; `given` for a column of fidelities that is used as it is."""
    models: tuple[ModelFit, ...]
    """The chosen one first."""
    warnings: tuple[str, ...]
    method: str = "decay"
    """The kind of log that it was taken for: `decay`, `cycles` or `wander`."""
    trusted: bool = True
    """If not, ``drift`` and ``line`` are None, and the warnings say why."""
    checks: tuple[ScheduleCheck, ...] = ()
    """A few schedules, each followed on the log and on the model."""
    facts: dict[str, Any] = field(default_factory=dict)
    """What else the method has learnt, such as the `calibration_time` of a saw-tooth."""
    by_age: Readings | None = None
    """For a saw-tooth, every reading against the time since its calibration."""
    doubts: tuple[str, ...] = ()
    """Those of the warnings that say why there is no line, and what to do."""
    left_out: dict[str, list[float]] = field(default_factory=dict)
    """The times of the rows that were read but not fitted, such as strays, by cause."""

    def __repr__(self) -> str:
        return f"<DriftFit: {self.line or '; '.join(('no line', *self.doubts))}>"

    @property
    def best(self) -> str:
        return self.models[0].model

    @property
    def parameters(self) -> dict[str, Any]:
        return self.models[0].parameters

    @property
    def uncertainties(self) -> dict[str, float | None]:
        return self.models[0].uncertainties

    @property
    def drift(self) -> MeanDrift | None:
        """The best model, as a link's `drift`."""
        return self.models[0].drift if self.trusted else None

    @property
    def line(self) -> str | None:
        """The best model, as a line for a scenario file. It goes with ``fidelity``."""
        return self.models[0].line if self.trusted else None

    @property
    def fidelity(self) -> float | None:
        """The link's `fidelity` just after a calibration, if the fit gives it."""
        return self.models[0].start if self.trusted else None

    @property
    def timezone(self) -> str | None:
        """The zone that the times of day in a `daily` pattern follow, if one is stated."""
        return str(self.log.clock.zone) if self.log.clock and self.log.clock.zone else None

    @property
    def window(self) -> float:
        """The age of the last point fitted, in seconds."""
        return float(self.curve.times[self.points - 1])

    @property
    def meaning(self) -> str:
        """What the fitted fidelity is, in words."""
        if self.log.quantity in PAIR_FORMULAS:
            return f"the fidelity of a Werner pair, {PAIR_FORMULAS[self.log.quantity]}"
        if self.convention == "bell":
            return "the Bell-pair fidelity (3F − 1)/2, where F is the average over polarisations"
        if self.convention == "given":
            return "the log's own fidelity, taken as the pair's"
        if len(self.log.traces) == 1:
            return (
                "one polarisation's fidelity to its state at the calibration, taken as the pair's"
            )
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
        junk: list[dict[str, Any]] = [
            {"cause": cause, "rows": len(lines), "lines": lines[:20]}
            for cause, lines in self.log.junk.items()
        ]
        junk += [
            {"cause": cause, "rows": len(times), "lines": [], "times": times[:20]}
            for cause, times in self.left_out.items()
        ]
        strays = [time for times in self.left_out.values() for time in times]
        real = np.delete(self.readings.fidelities, self.readings.times.searchsorted(strays))
        document = {
            "format": self.log.format,
            "files": self.log.files,
            "lined_up": self.log.lined_up,
            "timezone": self.timezone,
            "method": self.method,
            "samples": self.log.samples,
            "span": self.log.span,
            "last_fidelity": float(real[-1]),
            "lowest_fidelity": float(real.min()),
            "projections": [name for name in self.log.traces if name],
            "junk_rows": sum(each["rows"] for each in junk),
            "junk": junk,
            "convention": self.convention,
            "window": self.window,
            "points": self.points,
            "best": self.best,
            "drift": {"model": self.best, **self.parameters} if self.trusted else None,
            "line": self.line,
            "fidelity": self.fidelity,
            "models": [asdict(fit) for fit in self.models],
            "checks": [asdict(check) for check in self.checks],
            **self.facts,
            "warnings": list(self.warnings),
        }
        return plain(document)
