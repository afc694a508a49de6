"""What every method of fitting gives: a model's values, and how it fared when it was checked."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from qcalsim.basics.arrays import Floats
from qcalsim.fitting.readings import Readings
from qcalsim.physics.drift_models import Drift

TRUSTED_WITHIN = 2.0
"""A model that is further than this factor from its own log on some schedule is not trusted."""
CLOSE_WITHIN = 1.25
_HIGHEST_START = 1.02


@dataclass(frozen=True)
class ModelFit:
    """One family's best curve."""

    model: str
    parameters: dict[str, Any]
    """Named as in a scenario's `drift`."""
    uncertainties: dict[str, float | None]
    """Standard errors; None where the log does not fix the parameter at all."""
    aic: float | None
    """None for a model that is not chosen by it."""
    rms: float
    """The root mean square of the residuals."""

    @cached_property
    def drift(self) -> Any:
        return TypeAdapter(Drift).validate_python({"model": self.model, **self.parameters})

    @property
    def start(self) -> float | None:
        """The fidelity that the curve falls from, which ``line`` leaves to `link.fidelity`. None if
        the model has no such value, or if it is so far above 1 that the line must keep it."""
        if "amplitude" not in self.parameters:
            return None
        start = float(self.fidelity(0.0))
        return min(start, 1.0) if start < _HIGHEST_START else None

    @property
    def line(self) -> str:
        """The scenario's line for this curve, for a link whose `fidelity` is ``start``."""
        keys = {k: v for k, v in self.parameters.items() if k != "amplitude" or not self.start}
        return f"drift = {_as_toml({'model': self.model, **keys})}"

    def fidelity(self, ages: Any) -> Floats:
        """The fitted curve, before a link caps it at its best fidelity."""
        found: Floats = self.drift.fidelity(np.asarray(ages, float), 1.0)
        return found


def _as_toml(value: Any) -> str:
    if isinstance(value, Mapping):
        keys = (key if key.isidentifier() else json.dumps(key) for key in value)
        pairs = (f"{key} = {_as_toml(x)}" for key, x in zip(keys, value.values(), strict=True))
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_as_toml, value))}]"
    return json.dumps(value) if isinstance(value, str) else f"{value:.6g}"


@dataclass(frozen=True)
class Figures:
    """What one schedule gives."""

    calibrations_per_day: float
    lost: float | None = None
    """The share of all time that the link is down or below its threshold."""
    below_threshold: float | None = None
    """The share of pairs."""


@dataclass(frozen=True)
class ScheduleCheck:
    """One schedule, on the log that was fitted and on the model."""

    schedule: str
    log: Figures
    model: Figures
    lost_on_one_day: tuple[float, float] | None = None
    """By the model, on a quiet day and on a lively one."""

    @property
    def factor(self) -> float:
        """How far apart the two are at worst, as a ratio of 1 or more."""
        pairs = [(self.log.calibrations_per_day, self.model.calibrations_per_day)]
        pairs += [(self.log.lost or 0.0, self.model.lost or 0.0)]
        ratios = (max(pair) / min(pair) if min(pair) else math.inf for pair in pairs if max(pair))
        return max(ratios, default=1.0)


@dataclass(frozen=True)
class Findings:
    """What a method makes of a log."""

    curve: Readings
    """Mean fidelity against age, as the log shows it. Its first ``points`` were fitted."""
    points: int
    models: tuple[ModelFit, ...]
    """The chosen one first."""
    checks: tuple[ScheduleCheck, ...] = ()
    facts: dict[str, Any] = field(default_factory=dict)
    """What else the method has learnt, as JSON fields."""
    warnings: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    """The warnings that mean that the fit cannot be trusted."""
    by_age: Readings | None = None
    """For a saw-tooth, every reading against the time since its calibration."""
