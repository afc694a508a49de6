"""A link's physical side: its true fidelity, and the probe and compensator that act on it."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from qcalsim.basics.streams import Streams
from qcalsim.basics.ticks import to_ticks
from qcalsim.physics.compensator import Correction
from qcalsim.physics.drift import DriftProcess
from qcalsim.physics.fibre_fidelity import FibreFidelity
from qcalsim.physics.link import Link
from qcalsim.physics.link_fidelity import LinkFidelity, ProbeRun, Readings, SteppedFidelity
from qcalsim.physics.random_walk import RandomWalk
from qcalsim.physics.werner import to_fidelity
from qcalsim.scenario.operations import Calibration
from qcalsim.scenario.scenario import Scenario

_NO_COMPENSATOR = Calibration.model_construct()  # a routine takes its own time


def true_drift(link: Link, scenario: Scenario, streams: Streams) -> LinkFidelity:
    curve = link.actual_curve
    if fibre := link.fibre:
        motion = fibre.motion(streams.generator("fibre", *link.stream), scenario.wall_clock)
        return FibreFidelity(curve, fibre, motion)
    if isinstance(curve.drift, DriftProcess) and curve.drift.step:
        return SteppedFidelity(curve, curve.drift)
    if scenario.random_drift:
        return RandomWalk(curve, scenario.random_drift.step)
    return LinkFidelity(curve)


class Hardware:
    """A link's probe and compensator: how long they take, and how they err. Times are in ticks."""

    def __init__(self, link: Link, drift: LinkFidelity, scenario: Scenario) -> None:
        self._stream, self._drift, self._calibration = link.stream, drift, scenario.calibration
        self._compensator = _NO_COMPENSATOR if link.routine else scenario.calibration
        self._noise = scenario.probes.probe_noise
        self.probe_time = to_ticks(scenario.probes.probe_time_for(link.calibration_time))

    def draw_from(self, streams: Streams) -> None:
        self._streams = streams
        self._failures: np.random.Generator | None = None
        self._unit_noise = self._standard_normals(streams)

    def read(self, now: int) -> float:
        """The fidelity that a probe finds. Noise can take it past 1, as on real hardware."""
        fidelity = to_fidelity(self._drift.werner(now))
        return fidelity + self._noise * next(self._unit_noise) if self._noise else fidelity

    def probe_ahead(self, run: ProbeRun) -> Readings:
        """Take the run's readings, and do its calibrations, ahead of the clock."""
        if not self._noise and (readings := self._drift.probe_ahead(run)):
            return readings
        counts, end = [0], run.first
        while end + run.spacing < run.horizon:
            reading = self.read(end)
            if reading > run.good:
                counts[-1] += 1
            elif reading < run.low and end + run.pause + run.spacing < run.horizon:
                end += run.pause
                self._drift.calibrate(end)
                counts.append(0)
            else:
                return counts, reading
            end += run.spacing
        return counts, None

    def calibrate(self, now: int, end: int) -> Correction:
        """The outcome of a calibration that begins now, and whose fixed part ends at ``end``."""
        timeout, gain = self._compensator.timeout, self._compensator.gain
        latest = now + to_ticks(timeout) if timeout else math.inf
        if end > latest:
            return Correction(int(latest), gives_up=True)
        return self._drift.converge(now, end, latest, gain) if gain else Correction(end)

    def fails(self) -> bool:
        """Whether the calibration that has just ended must be tried again."""
        if self._calibration.failure and self._failures is None:
            self._failures = self._streams.generator("calibration failure", *self._stream)
        return self._failures is not None and self._failures.random() < self._calibration.failure

    def _standard_normals(self, streams: Streams) -> Iterator[float]:
        random = streams.generator("probe noise", *self._stream)
        while True:
            yield from random.standard_normal(256).tolist()
