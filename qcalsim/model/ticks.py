"""Simulated time is a whole number of nanoseconds, so that equal cycles never come apart."""

TICKS_PER_SECOND = 10**9
LONGEST_TIME = 1e9  # seconds; a few times this still fits a 64-bit count of ticks


def to_ticks(seconds: float) -> int:
    """The nearest tick."""
    return round(seconds * TICKS_PER_SECOND)


def ticks_within(seconds: float) -> int:
    """The most ticks that fit in ``seconds``: rounding never lengthens an activation."""
    ticks = to_ticks(seconds)
    return ticks - 1 if ticks / TICKS_PER_SECOND > seconds * (1 + 1e-15) else ticks
