"""A link's probe and compensator: how long they take, and how they err."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from qcalsim.basics.streams import Streams
from qcalsim.basics.ticks import to_ticks
from qcalsim.physics.compensator import Correction
from qcalsim.physics.link import Link
from qcalsim.physics.link_fidelity import LinkFidelity, ProbeRun, Readings
from qcalsim.physics.werner import to_fidelity
from qcalsim.scenario.scenario import Scenario


class Hardware:
    """Times are in ticks."""

    def __init__(self, link: Link, drift: LinkFidelity, scenario: Scenario) -> None:
        self._ends, self._drift, self._keys = link.ends, drift, scenario.calibration
        self._noise = scenario.probes.probe_noise
        self.probe_time = to_ticks(scenario.probes.probe_time_for(link.calibration_time))

    def draw_from(self, streams: Streams) -> None:
        self._streams = streams
        self._failures: np.random.Generator | None = None
        self._errors = self._reading_errors(streams)

    def read(self, now: int) -> float:
        """The fidelity that a probe finds. Noise can take it past 1, as on real hardware."""
        fidelity = to_fidelity(self._drift.werner(now))
        return fidelity + self._noise * next(self._errors) if self._noise else fidelity

    def probe_ahead(self, run: ProbeRun) -> Readings:
        """Take the run's readings, and do its calibrations, ahead of the clock."""
        if not self._noise and (quickly := self._drift.probe_ahead(run)):
            return quickly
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
        """How a calibration will go that begins now, and whose fixed part lasts until ``end``."""
        keys = self._keys
        latest = now + to_ticks(keys.timeout) if keys.timeout else math.inf
        if end > latest:
            return Correction(int(latest), gives_up=True)
        return self._drift.converge(now, end, latest, keys.gain) if keys.gain else Correction(end)

    def fails(self) -> bool:
        """Whether the calibration that has just ended must be tried again."""
        if self._keys.failure and self._failures is None:
            self._failures = self._streams.generator("calibration failure", *self._ends)
        return self._failures is not None and self._failures.random() < self._keys.failure

    def _reading_errors(self, streams: Streams) -> Iterator[float]:
        random = streams.generator("probe noise", *self._ends)
        while True:
            yield from random.standard_normal(256).tolist()
