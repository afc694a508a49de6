"""Which kind of true fidelity a link has."""

from __future__ import annotations

from qcalsim.basics.streams import Streams
from qcalsim.physics.drift import DriftProcess
from qcalsim.physics.fibre_fidelity import FibreFidelity
from qcalsim.physics.link import Link
from qcalsim.physics.link_fidelity import LinkFidelity, SteppedFidelity
from qcalsim.physics.random_walk import RandomWalk
from qcalsim.scenario.scenario import Scenario


def true_drift(link: Link, scenario: Scenario, streams: Streams) -> LinkFidelity:
    curve = link.actual_curve
    if fibre := link.fibre:
        motion = fibre.motion(streams.generator("fibre", *link.ends), scenario.wall_clock)
        return FibreFidelity(curve, fibre, motion)
    if isinstance(curve.drift, DriftProcess) and curve.drift.step:
        return SteppedFidelity(curve, curve.drift)
    if scenario.random_drift:
        return RandomWalk(curve, scenario.random_drift.step)
    return LinkFidelity(curve)
