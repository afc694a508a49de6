"""The `[key]` table: how many secret bits a pair is worth."""

from __future__ import annotations

from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from qcalsim.basics.arrays import Floats
from qcalsim.basics.fields import AnyCase, Positive, Probability, Section
from qcalsim.physics.werner import to_qber


class Key(Section):
    """`[key]`: how pairs become secret key. The rate is asymptotic, and so an estimate: it has no
    finite-size or decoy analysis."""

    protocol: Annotated[Literal["bb84", "six-state"], AnyCase] = "bb84"
    """bb84, which is also BBM92, or six-state."""
    sifting: Annotated[Probability, Field(gt=0)] = 1.0
    """The share of pairs that both ends measure in the key's basis: 0.5 for an unbiased BB84."""
    error_correction: Annotated[Positive, Field(ge=1, le=10)] = 1.0
    """f: the bits that error correction discloses, as a multiple of the Shannon limit."""

    def balance(
        self, fidelity: ArrayLike, x_excess: ArrayLike = 0, z_excess: ArrayLike = 0
    ) -> Floats:
        """The secret bits of a pair, or as a negative number how far it is from giving any. Its
        error rates in X and Z are those of a Werner state of this fidelity, plus each excess."""
        error = to_qber(np.asarray(fidelity, float))
        x, z = error + np.asarray(x_excess), error + np.asarray(z_excess)
        disclosed = self.error_correction * _entropy(z, 1 - z)
        if self.protocol == "bb84":
            return self.sifting * (1 - (_entropy(x, 1 - x) + disclosed))
        wrong = 1.5 * error  # the sum of the three Bell weights that are errors
        state = _entropy(1 - wrong, wrong - x, wrong - z, x + z - wrong)
        return self.sifting * (1 - state + _entropy(z, 1 - z) - disclosed)

    def bits(self, fidelity: float, x_excess: float = 0.0, z_excess: float = 0.0) -> float:
        """The secret bits of each pair, where key is drawn from many with these means."""
        return max(float(self.balance(fidelity, x_excess, z_excess)), 0.0)

    @property
    def highest_error_rate(self) -> float:
        """The QBER at which Werner pairs stop giving key."""
        from scipy.optimize import brentq

        return to_qber(float(brentq(lambda fidelity: float(self.balance(fidelity)), 0.7, 1.0)))


def _entropy(*shares: Floats) -> Floats:
    """Shannon's, in bits."""
    kept = (np.maximum(share, 1e-300) for share in shares)
    return np.asarray(-sum(share * np.log2(share) for share in kept))


DEFAULT_KEY = Key.model_construct()
