"""From a log's readings to one curve of fidelity against age, as in the paper's appendix."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.basics.wall_clock import WallClock, utc_offset
from qcalsim.errors import InputError
from qcalsim.physics.trace import HOLE, Recording


@dataclass(frozen=True, eq=False)
class Readings:
    """One input polarisation's readings, in order of time."""

    times: Floats
    fidelities: Floats
    reference_error: Floats | None = None
    """Rows of shifts in `fidelities`, one for each independent error of the reference reading."""
    states: Floats | None = None
    """A polarimeter's unit Stokes vectors, one in each row."""


@dataclass(frozen=True, eq=False)
class DriftLog:
    """A log's good readings. Times are seconds since the calibration."""

    file: str
    format: str
    quantity: str
    """`stokes`, `fidelity`, `qber` or `visibility`."""
    traces: Mapping[str, Readings]
    junk: Mapping[str, list[int]] = field(default_factory=dict)
    """The lines left out, by cause."""
    warnings: tuple[str, ...] = ()
    clock: WallClock | None = None
    """The local clock from its time 0, if the log is dated."""
    files: int = 1
    column_start: float | None = None
    """What its time column says at time 0, if that holds no dates."""
    lined_up: str | None = None
    """How its files, and any uptime log, were put on one clock."""

    @property
    def date(self) -> float | None:
        """What a clock on the spot showed at time 0, as seconds since 1970, if the log says."""
        return self.clock and self.clock.start + utc_offset(self.clock.zone, self.clock.start)

    @property
    def samples(self) -> int:
        return sum(len(trace.times) for trace in self.traces.values())

    @property
    def span(self) -> float:
        traces = self.traces.values()
        return round(float(max(t.times[-1] for t in traces) - min(t.times[0] for t in traces)), 9)


def noise(values: Floats) -> float:
    """The scatter of single readings. Second differences and a median ignore drift and outliers."""
    if values.shape[-1] < 3:
        return 0.0
    return float(1.4826 * np.median(np.abs(np.diff(values, 2))) / np.sqrt(6))


def stokes_trace(times: Floats, stokes: Floats) -> Readings:
    """Each unit Stokes vector's fidelity to the first."""
    # For pure states |<j₀, j>|² of the Jones vectors is exactly (1 + s₀·s)/2, which is cheaper
    # and, unlike the paper's conversion, has no pole at V.
    reference = stokes[:, 0]
    fidelities = (reference / 2) @ stokes + 0.5
    fidelities.clip(0, 1, out=fidelities)
    kinks = np.linalg.norm(np.diff(stokes[:, :200], 2), axis=0) if len(times) > 2 else [0]
    scatter = np.median(kinks) / np.sqrt(6 * np.log(4))  # by Rayleigh's median
    across = np.linalg.svd(reference[None])[2][1:]  # the two ways in which the reference can err
    return Readings(times, fidelities, (scatter / 2 * across) @ stokes, stokes.T)


def spoiled_start(stokes: Floats) -> bool:
    """Whether the first unit vector is far from where most of the next five agree."""
    if stokes.shape[1] < 6:
        return False
    centre = np.median(stokes[:, 1:6], axis=1, keepdims=True)
    distances = np.linalg.norm(stokes[:, :6] - centre, axis=0)
    return bool(distances[0] > max(0.3, 20 * np.median(distances[1:])))


def average(traces: Mapping[str, Readings]) -> Readings:
    """Shift the traces to start together, trim them to one length, and average them.

    Where readings are missing, equal indices are not equal times. The traces are then
    interpolated at the first one's times.
    """
    each = list(traces.values())
    if len(each) == 1:
        return each[0]
    start = min(trace.times[0] for trace in each)
    aligned = [trace.times - trace.times[0] + start for trace in each]
    count = min(map(len, aligned))
    trimmed = np.array([times[:count] for times in aligned])
    in_step = count < 2 or np.ptp(trimmed, axis=0).max() <= np.median(np.diff(aligned[0])) / 2
    end = min(times[-1] for times in aligned)
    common = trimmed.mean(axis=0) if in_step else aligned[0][aligned[0] <= end]

    def resampled(times: Floats, values: Floats) -> Floats:
        return values[:count] if in_step else np.interp(common, times, values)

    pairs = list(zip(aligned, each, strict=True))
    fidelities = np.mean([resampled(times, trace.fidelities) for times, trace in pairs], axis=0)
    errors = [
        resampled(times, row) / len(each)
        for times, trace in pairs
        if trace.reference_error is not None
        for row in trace.reference_error
    ]
    return Readings(common, fidelities, np.array(errors) if errors else None)


def recording(log: DriftLog) -> Recording:
    """A polarimeter's readings as a fibre's states. With several input polarisations there is a
    state for each reading of the first, joined with the nearest reading of each of the others."""
    first, *others = log.traces.values()
    assert first.states is not None
    kept = np.append(np.diff(first.times) > 0, True)  # the last of those with one time stamp
    times, parts = first.times, [first.states]
    if kept.sum() < 2:
        raise InputError("it needs readings at two times or more", file=log.file)
    for other in others:
        assert other.states is not None
        nearest = ((other.times[1:] + other.times[:-1]) / 2).searchsorted(times)
        kept &= np.abs(other.times[nearest] - times) <= HOLE * np.median(np.diff(times))
        parts.append(other.states[nearest])
    states = np.hstack(parts) / np.sqrt(len(parts)) if others else first.states
    if not kept.all():
        times, states = times[kept], states[kept]
    if len(times) < 2:
        raise InputError("its polarisations were never read at about the same time", file=log.file)
    return Recording(times - times[0] if times[0] else times, np.ascontiguousarray(states))


def bin_medians(trace: Readings, bins: int) -> Readings:
    """At most ``bins`` points, each the median of an equal run of readings."""
    if len(trace.times) <= bins:
        return trace
    parts = (np.array_split(values, bins) for values in (trace.times, trace.fidelities))
    times, fidelities = (np.array([np.median(run) for run in runs]) for runs in parts)
    return Readings(times, fidelities)
