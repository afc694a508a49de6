"""The distribution of a drift process's loss at each age, by running the process many times."""

from __future__ import annotations

import copy
import math
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.basics.streams import Streams
from qcalsim.physics.werner import to_werner

if TYPE_CHECKING:
    from qcalsim.physics.curve import Curve

_STEPS = 500_000  # steps sampled for one table
_MOST_AGES, _MOST_CYCLES = 4096, 20_000
_WIDEST_MARGIN = 0.003


def sampled_chances(curve: Curve, duration: float, ages: Floats, losses: Floats) -> Floats:
    """Estimate ``DriftProcess.chances_within`` by sampling. So that sampling error does not break a
    promise, each chance is lowered by two standard errors, or by 0.003 if that is less."""
    steps = ages / (curve.drift.step or 1.0)
    table = _losses(curve, duration, min(2 ** math.ceil(math.log2(steps.max() + 2)), _MOST_AGES))
    # Steps are not timed from a calibration, so their number by an age varies by one.
    rows = np.minimum(steps + (np.arange(len(ages)) * 0.618 + 0.5) % 1, len(table) - 1).astype(int)
    chances = np.array([table[row].searchsorted(losses, "right") for row in rows]) / table.shape[1]
    errors = np.sqrt(chances * (1 - chances) / table.shape[1])
    return np.maximum(chances - np.minimum(2 * errors, _WIDEST_MARGIN), 0.0)


@lru_cache(maxsize=32)
def _losses(curve: Curve, duration: float, steps: int) -> Floats:
    """Sample losses, in a sorted row for each number of steps since a calibration. As in a run, one
    copy of the process serves every cycle of a ``duration``. No run uses these random numbers."""
    random, step = Streams("sampled drift").generator(), curve.drift.step or 1.0
    fidelities = np.full((min(_STEPS // steps, _MOST_CYCLES), steps), curve.best)
    process: Any
    time = math.inf
    for cycle in fidelities:
        if time >= duration:
            process, time = copy.deepcopy(curve.drift), 0.0
        process.calibrate(time)
        times = (time + step * np.arange(1, steps)).tolist()
        cycle[1:] = [process.next_fidelity(each, curve.best, random) for each in times]
        time += step * steps
    kept = np.maximum(to_werner(fidelities) / to_werner(curve.best), 1e-20)
    return np.sort(-np.log(kept).T)
