"""The units of time, and the durations of Python, NumPy and pandas."""

from __future__ import annotations

from datetime import timedelta
from typing import Any

import numpy as np

TIME_UNITS = {
    **dict.fromkeys(["ns", "nsec", "nanosecond", "nanoseconds"], "1e-9"),
    **dict.fromkeys(["us", "µs", "μs", "usec", "microsecond", "microseconds"], "1e-6"),
    **dict.fromkeys(["ms", "msec", "millisecond", "milliseconds"], "1e-3"),
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], "1"),
    **dict.fromkeys(["min", "mins", "minute", "minutes"], "60"),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], "3600"),
    **dict.fromkeys(["d", "day", "days"], "86400"),
}
"""The seconds in each, as text, so that they can be multiplied exactly."""


def is_duration(value: Any) -> bool:
    """Ask this before asking for a number: NumPy's durations pass for whole numbers."""
    return isinstance(value, timedelta | np.timedelta64)


def duration_text(value: Any) -> Any:
    """A duration as a scenario file would write it, such as ``"0.1 s"``; anything else as it is.
    Months, years and NaT have no length in seconds, and give text that is no time."""
    if not is_duration(value):
        return value
    if hasattr(value, "to_timedelta64"):  # pandas keeps nanoseconds, which Python does not
        value = value.to_timedelta64()
    if isinstance(value, timedelta):
        return f"{value.total_seconds()!r} s"
    if np.isnat(value) or np.datetime_data(value.dtype)[0] in ("Y", "M", "generic"):
        return str(value)
    return f"{float(value / np.timedelta64(1, 's'))!r} s"
