"""Simulated time is a whole number of nanoseconds, so that equal cycles never come apart."""

import math

TICKS_PER_SECOND = 10**9
LONGEST_TIME = 1e9  # seconds; a few times this still fits a 64-bit count of ticks


def to_ticks(seconds: float) -> int:
    """The nearest tick."""
    return round(seconds * TICKS_PER_SECOND)


def ticks_within(seconds: float) -> int:
    """The most ticks that fit in ``seconds``: rounding never lengthens an activation."""
    ticks = to_ticks(seconds)
    return ticks - 1 if ticks / TICKS_PER_SECOND > seconds * (1 + 1e-15) else ticks


def runnable(seconds: float) -> float:
    """An activation time that the clock can hold: 0, from one tick to the longest, or infinite."""
    if seconds * TICKS_PER_SECOND < 1:
        return 0.0
    return seconds if math.isinf(seconds) else min(seconds, LONGEST_TIME)
