"""Made-up polarimeter logs, for trying the fit and the replay on a known answer."""

from __future__ import annotations

import numpy as np

from qcalsim.basics import fields
from qcalsim.physics.drift import Stretched
from qcalsim.physics.drift_models import Drift
from qcalsim.physics.wander import Wander

INNSBRUCK = Stretched(time=10527, shape=3, floor=0.333, amplitude=0.672)
"""The paper's fit to the Innsbruck link (Kumar et al., arXiv:2606.18167)."""
NIST_MARYLAND = Wander(
    speed=0.0017,
    turn_time=49.9,
    jitter=0.0274,
    jitter_power=0.486,
    bursts=0.515,
    burst_time=820,
    daily=[  # type: ignore[arg-type]
        *(0.59, 0.57, 0.35, 0.28, 0.32, 0.45, 0.63, 1.1, 1.7, 2.8, 2.8, 2.0),
        *(5.1, 4.3, 3.7, 5.1, 2.8, 2.3, 0.98, 0.29, 1.0, 0.76, 0.45, 0.57),
    ],
)
"""A likelihood fit to 43 hours of a 64 km link, from the log of Clayton et al. (arXiv:2608.07163).
It is a little livelier than the bundled `nist-maryland`, and fixed so that a seed keeps its log."""

_INPUTS = {
    "H": (1, 0, 0),
    "L": (0, 0, -1),
    "A": (0, -1, 0),
    "R": (0, 0, 1),
    "V": (-1, 0, 0),
    "D": (0, 1, 0),
}
_HEADER = "Proj,t_stamp,t,Ax1_abs,Ax1_rel,Ax2_abs,Ax2_rel,S1,S2,S3,eta,theta,DOP,I"


def synthetic_log(
    drift: Drift = INNSBRUCK,
    *,
    duration: float = 20_000,
    cycles: int = 100,
    noise: float = 0.01,
    outliers: int = 4,
    seed: int = 1,
) -> str:
    """The text of a log whose six-state average follows ``drift``, kept between 1/3 and 1.

    The fibre turns the Poincaré sphere about one random axis. ``noise`` is the standard deviation
    of each Stokes component, and ``outliers`` readings point anywhere.
    """
    rng = np.random.default_rng(seed)
    rows = 6 * cycles
    times = np.linspace(0.0, fields.seconds(duration), rows, endpoint=False, dtype=np.float64)
    inputs = np.tile(np.array(list(_INPUTS.values()), float), (cycles, 1))
    axis = rng.normal(size=3)
    axis /= np.linalg.norm(axis)
    # A turn by θ leaves a six-state average of (2 + cos θ)/3.
    cos = np.clip(3 * drift.fidelity(times, 1.0) - 2, -1, 1)[:, None]
    along = np.outer(inputs @ axis, axis)
    stokes = along + cos * (inputs - along) + np.sqrt(1 - cos**2) * np.cross(axis, inputs)
    wild = rng.normal(size=(outliers, 3))
    stokes[rng.choice(rows, outliers, replace=False)] = wild / np.linalg.norm(wild, axis=1)[:, None]
    stokes += rng.normal(0, noise, stokes.shape)
    dop = np.linalg.norm(stokes, axis=1)
    eta = np.degrees(np.arcsin(stokes[:, 2] / dop)) / 2
    theta = np.degrees(np.arctan2(stokes[:, 1], stokes[:, 0])) / 2
    stamps = (np.datetime64("2000-01-01T00:00:00") + times.astype("m8[s]")).astype(str)
    columns = [
        list(_INPUTS) * cycles,
        *(c.tolist() for c in (stamps, times, *stokes.T, eta, theta, dop)),
    ]
    row = "%s,%s,%.3f,0,0,0,0,%.4f,%.4f,%.4f,%.1f,%.1f,%.3f,1.0\n"
    keys = ", ".join(f"{key} = {value}" for key, value in drift.given().items())
    title = f"# Synthetic data, not a measurement: made by qcalsim.synthetic_log.\n# {keys}\n"
    return f"{title}{_HEADER}\n" + "".join(row % cells for cells in zip(*columns, strict=True))


def synthetic_stokes_log(
    drift: Wander = NIST_MARYLAND, *, duration: float | str = "24 h", seed: int = 1
) -> str:
    """The text of a log of a fibre that wanders freely from midnight, with a reading at each of the
    model's steps. It has one input polarisation, whatever the model's."""
    one_input = drift.model_copy(update={"polarisations": 1})
    seconds, rows = fields.seconds(duration), []
    for times, states in one_input.motion(np.random.default_rng(seed), 0.0).forward():
        cells = np.column_stack((times, states))[times <= seconds].tolist()
        rows += ["{:.9g},{:.5f},{:.5f},{:.5f}\n".format(*row) for row in cells]
        if times[-1] >= seconds:
            break
    title = "# Synthetic data, not a measurement: made by qcalsim.synthetic_stokes_log.\n"
    return f"{title}# Start date: 2000-01-01\n# Start time: 00:00:00\ntime,S1,S2,S3\n" + "".join(
        rows
    )
