"""Werner-state algebra. A swap multiplies Werner parameters, so their log-losses add."""

import math
from typing import TypeVar

from qcalsim.basics.arrays import Floats

Value = TypeVar("Value", float, Floats)

MIXED = 0.25
"""The fidelity of the fully mixed state."""

ROUNDING = 1e-12
"""A fidelity this little under a threshold is floating-point rounding, and meets it."""


def to_werner(fidelity: Value) -> Value:
    return (4 * fidelity - 1) / 3


def to_fidelity(werner: Value) -> Value:
    return (3 * werner + 1) / 4


def from_qber(qber: Value) -> Value:
    """The fidelity of a Werner pair with this error rate."""
    return 1 - 1.5 * qber


def to_qber(fidelity: Value) -> Value:
    return 2 * (1 - fidelity) / 3


def allowed_loss(werner: float, threshold: float | None) -> float:
    """How far ``ln(werner)`` may fall before the fidelity is under ``threshold``."""
    if threshold is None or threshold <= MIXED:
        return math.inf
    return math.log(werner / to_werner(threshold)) if werner > 0 else -math.inf
