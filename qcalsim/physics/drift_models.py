"""The drift models that a scenario can name. A new one is added here."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from qcalsim.basics.fields import tagged
from qcalsim.physics.drift import DoubleExponential, Exponential, PluginDrift, Stretched, Table
from qcalsim.physics.trace import Trace
from qcalsim.physics.wander import Wander

_Curves = Exponential | Stretched | DoubleExponential | Table
Drift = Annotated[
    _Curves | Wander | Trace | PluginDrift,
    Field(discriminator="model"),
    tagged("model", "exponential"),
]
"""Any drift of a link."""
DriftCurve = Annotated[_Curves, Field(discriminator="model"), tagged("model", "exponential")]
"""A drift that an event can change to."""
