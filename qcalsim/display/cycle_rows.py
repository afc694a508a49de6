"""What the saved rows of links and routines say: their names, their places and their periods."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import fmean

from qcalsim.basics.plain_data import Row
from qcalsim.display import words
from qcalsim.physics.link import label


def place_of(row: Row) -> tuple[str, ...]:
    """The ends of a link, of a routine or of an entry of ``time_lost``. A node is both of its own,
    and time that nothing is to blame for has none."""
    return (row["node"],) * 2 if row.get("node") else tuple(row.get("ends") or row["link"] or ())


def name_of(row: Row) -> str:
    """Such as "A–B", "phase on A–B" or "timing at B"."""
    return label(place_of(row), row.get("name") or row.get("routine"))


def stops(routine: Row, ends: Sequence[str]) -> bool:
    """Whether a routine stops the link with these ends."""
    return set(place_of(routine)) <= set(ends)


def activations(row: Row) -> Sequence[float]:
    """The activation times that a cycle takes in turn; none if it never calibrates."""
    return row.get("pattern") or (
        [] if row["activation_time"] is None else [row["activation_time"]]
    )


def period(row: Row) -> float | None:
    """The planned mean seconds from one calibration to the next."""
    return fmean(times) + row["calibration_time"] if (times := activations(row)) else None


def duty(row: Row) -> float:
    """The planned share of time that the cycle leaves for pairs."""
    return fmean(times) / (period(row) or 1.0) if (times := activations(row)) else 1.0


def active_for(row: Row) -> str:
    return words.time_range(activations(row)) if activations(row) else words.time(None)
