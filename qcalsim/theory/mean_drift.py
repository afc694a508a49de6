"""The share of a path's Werner parameter that drift leaves, on average over its pairs.

Links drift independently, so their means multiply. Parts on one clock have their ages in common,
and are averaged together over the time that all of them are active.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.basics.ticks import TICKS_PER_SECOND
from qcalsim.physics.cycle import Clock, Cycle
from qcalsim.theory.clocked import Beat, common_period
from qcalsim.theory.renewal import SteadyLink

_MOST_CYCLES = 2_000  # of the quickest part, that a mean is taken over
_PIECES = 64  # the fewest that the time is cut into, each with four Gauss–Legendre nodes
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_LOSSES = np.append(0.0, np.geomspace(1e-6, 20, 4000))


def left_by_cycles(cycles: Sequence[Cycle], duration: float) -> float:
    """For parts that repeat their cycles. One that never calibrates, or starts at a given offset,
    is followed through a run of ``duration`` seconds."""
    left = 1.0
    in_step: dict[Clock | None, list[Cycle]] = defaultdict(list)
    for cycle in cycles:
        if cycle.starts_as_given or not cycle.repeats:
            in_step[None].append(cycle)
        elif cycle.clock:
            in_step[cycle.clock].append(cycle)
        else:
            left *= _alone(cycle)
    for clock, together in in_step.items():
        if any(cycle.link.curve.rate != 0 for cycle in together):
            left *= _together(together, None if clock else duration)
    return left


def left_by_probes(link: SteadyLink) -> float:
    """For a link that calibrates when a probe says so, from the distribution of its loss."""
    chances = np.diff(link.within(_LOSSES), prepend=0.0)
    middles = np.append(0.0, (_LOSSES[1:] + _LOSSES[:-1]) / 2)
    return float((chances * np.exp(link.headroom - middles)).sum())


def _alone(cycle: Cycle) -> float:
    curve, activation = cycle.link.curve, cycle.activation_time
    if curve.rate is not None:
        loss = curve.rate * activation
        return -math.expm1(-loss) / loss if loss else 1.0
    ages, weights = _nodes(np.array([0.0]), np.array([activation]))
    return float(np.average(np.exp(-curve.losses(ages)), weights=weights))


def _together(cycles: Sequence[Cycle], duration: float | None) -> float:
    """Over ``duration`` from time 0, or else over the cycles' common period."""
    beats = {i: Beat.of_cycle(cycle) for i, cycle in enumerate(cycles) if cycle.repeats}
    horizon = duration or min(common_period(beats.values()), 2**62) / TICKS_PER_SECOND
    horizon = min([horizon, *(_MOST_CYCLES * cycles[i].period for i in beats)])
    fresh_at = {}  # when each activation begins
    for beat in set(beats.values()):
        periods = int(horizon * TICKS_PER_SECOND / beat.period) + 3
        fresh_at[beat] = beat.slot_ends(periods) / TICKS_PER_SECOND
    due_at = {beat: times - beat.slot / TICKS_PER_SECOND for beat, times in fresh_at.items()}
    edges = np.concatenate([[0, horizon], *fresh_at.values(), *due_at.values()])
    edges = np.unique(edges.clip(0, horizon))
    middles, up = (edges[1:] + edges[:-1]) / 2, np.ones(len(edges) - 1, bool)
    for beat, times in fresh_at.items():
        up &= middles < due_at[beat][times.searchsorted(middles)]
    if not up.any():
        return 1.0
    moments, weights = _nodes(edges[:-1][up], edges[1:][up])
    ages = {x: moments - times[times.searchsorted(moments) - 1] for x, times in fresh_at.items()}
    loss = np.zeros(len(moments))
    for i, cycle in enumerate(cycles):
        if cycle.link.curve.rate != 0:
            own = ages[beats[i]] if i in beats else moments + (cycle.offset or 0.0)
            loss += cycle.link.curve.losses(own)
    return float(np.average(np.exp(-loss), weights=weights))


def _nodes(starts: Floats, stops: Floats) -> tuple[Floats, Floats]:
    """Moments in these spans, and their weights in an integral over them."""
    pieces = math.ceil(_PIECES / len(starts))
    shares = ((np.arange(pieces)[:, None] + (_NODES + 1) / 2) / pieces).ravel()
    lengths = (stops - starts)[:, None]
    weights = lengths * np.tile(_WEIGHTS, pieces)
    return (starts[:, None] + lengths * shares).ravel(), weights.ravel()
