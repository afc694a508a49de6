"""A source that can be turned up, for more pairs and worse ones."""

from __future__ import annotations

from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from qcalsim.basics.arrays import Floats
from qcalsim.basics.fields import Probability, Section, number
from qcalsim.errors import InputError, counted
from qcalsim.physics.werner import MIXED

Setting = Annotated[float, BeforeValidator(number)]
BARELY_ON = 1e-4
"""A setting with no pairs is no use, so it is moved this share of the way to the next point."""


class Brightness(Section):
    """`link.brightness`: a source's measured points, in any order. Straight lines join them in the
    order of their settings."""

    success: Annotated[tuple[Probability, ...], Field(min_length=1, max_length=1000)]
    """The chance that an attempt generates a pair, at each point. Fibre loss multiplies it."""
    fidelity: tuple[Annotated[Probability, Field(gt=MIXED)], ...]
    """The best fidelity at each point."""
    setting: tuple[Setting, ...] | None = None
    """Each point's setting in your own unit, such as pump power (default: 0, 1, 2 and so on)."""

    @model_validator(mode="after")
    def _check_points(self) -> Self:
        for key in ("fidelity", "setting"):
            values = getattr(self, key)
            if values is not None and len(values) != len(self.success):
                cause = f"has {counted(len(values), 'value')}, but success has {len(self.success)}"
                raise InputError(f"{cause}; give one of each for every measured point", (key,))
        settings = self.setting or ()
        if twice := [x for i, x in enumerate(settings) if x in settings[:i]]:
            cause = f"has {twice[0]:g} twice; give the mean of those measurements as one point"
            raise InputError(cause, ("setting",))
        if not any(self.success):
            raise InputError("is 0 at every point, so the source makes no pairs", ("success",))
        return self

    @property
    @lru_cache(maxsize=4096)  # noqa: B019
    def points(self) -> tuple[Floats, Floats, Floats]:
        """The settings in rising order, and the success and the fidelity at each."""
        settings = np.array(self.setting or range(len(self.success)), float)
        order = settings.argsort()
        return settings[order], np.array(self.success)[order], np.array(self.fidelity)[order]

    def at(self, setting: float) -> tuple[float, float]:
        """The success and the fidelity at a setting."""
        settings, *values = self.points
        success, fidelity = (float(np.interp(setting, settings, each)) for each in values)
        return success, fidelity

    @property
    @lru_cache(maxsize=4096)  # noqa: B019
    def cleanest(self) -> float:
        """The setting with the best fidelity, of those that give pairs."""
        settings, success, fidelity = self.points
        if success.all():
            return float(max(zip(fidelity, success, settings, strict=True))[2])
        steps = BARELY_ON * np.diff(settings)
        beside = np.concatenate([settings[:-1] + steps, settings[1:] - steps])
        dark = np.concatenate([success[:-1], success[1:]]) == 0
        usable = [x for x in (*settings.tolist(), *beside[dark].tolist()) if self.at(x)[0]]
        return float(max(usable, key=lambda x: self.at(x)[::-1]))
