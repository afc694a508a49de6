"""Allowing for the burst of drift that a run has not seen.

Under random drift most bad pairs come from a few bad spells. A run that has missed them shows a
good mean with little scatter, and Student's interval is then too narrow on the bad side. So that
end comes from a gamma distribution, with one more bad spell added to what was seen. This follows
Fay and Feuer's interval for a weighted sum of counts (Statistics in Medicine 16, 1997).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from qcalsim.analysis.samples import Samples
from qcalsim.basics.ticks import TICKS_PER_SECOND
from qcalsim.physics.trace import ReplayedFibre
from qcalsim.physics.wander import Wander
from qcalsim.planning.plan import Plan

# The spell that is added. These were tuned on the cases in docs/background/validation.md.
_SHARE_BELOW = 0.25
_FIDELITY_LOST, _TIMES_THE_USUAL_LOSS = 0.06, 2.0
_FEW_SPELLS = 30


@dataclass(frozen=True)
class DriftSeen:
    """How much of a path's random drift a run has seen, over all its replications."""

    spells: float = math.inf
    """Independent spells: cycles, or bursts and lulls if those are fewer. It is infinite where
    nothing can have been missed."""
    in_bursts: bool = False

    @classmethod
    def on(cls, plan: Plan, samples: Samples, path: int) -> DriftSeen:
        scenario, replications = plan.system.scenario, len(samples)
        routes = samples.account.paths.get(path, {})
        curves = {i: plan.cycles[i].link.actual_curve for route in routes for i in route}
        random = {
            i: curve.drift
            for i, curve in curves.items()
            if curve.drift.step or (scenario.random_drift and curve.rate != 0)
        }
        if all(isinstance(drift, ReplayedFibre) for drift in random.values()):
            return cls()
        whole = replications * scenario.duration
        seconds = min(sum(route.ticks for route in routes.values()) / TICKS_PER_SECOND, whole)
        fewest = min(samples.link_calibrations[i] for i in random)
        cycles = max(fewest * seconds / whole, replications)
        bursts = [x.burst_time for x in random.values() if isinstance(x, Wander) and x.bursts]
        if not bursts:
            return cls(cycles)
        return cls(min(cycles, replications + seconds / (2 * max(bursts))), in_bursts=True)

    @property
    def few_bursts(self) -> bool:
        return self.in_bursts and self.spells < _FEW_SPELLS

    def more_below(self, share: float, error: float) -> float:
        """How far past ``share + error``, the end of its t interval, the share below threshold
        may lie."""
        if math.isinf(self.spells):
            return 0.0
        return min(_further(share, error, _SHARE_BELOW / self.spells), max(1 - share - error, 0.0))

    def more_fidelity_lost(self, loss: float, error: float) -> float:
        """The same for ``loss``, by which the mean fidelity is under the highest."""
        if not self.in_bursts:
            return 0.0
        return _further(loss, error, (_FIDELITY_LOST + _TIMES_THE_USUAL_LOSS * loss) / self.spells)


def _further(mean: float, error: float, unseen: float) -> float:
    from scipy.special import gammaincinv

    total, variance = mean + unseen, (error / 1.96) ** 2 + unseen**2
    high = float(gammaincinv(total**2 / variance, 0.975)) * variance / total
    return max(high - mean - error, 0.0)
