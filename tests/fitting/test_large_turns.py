"""A fitted wander must lose as much time as its log, even one that is not quite a wander."""

import numpy as np
import pytest

from qcalsim import Wander
from qcalsim.basics.wall_clock import DAY, WallClock
from qcalsim.fitting import wander
from qcalsim.physics.fibre import RunTime, States
from qcalsim.physics.trace import Recording
from qcalsim.theory.schedule_on_states import LinkSchedule, follow
from tests.logs import WANDER

DURING = RunTime(WallClock(), DAY)


def lost(states):
    return follow(LinkSchedule(60, 0.2), states).lost(0.9)


def test_bursts_in_quiet_hours_do_not_inflate_the_time_lost_in_lively_ones(monkeypatch):
    night, day = (
        Wander(**WANDER | keys).sample(DURING, 2 * 86_400)
        for keys in ({"speed": 0.0006, "bursts": 0.8}, {"bursts": 0.1})
    )
    by_day = (day.times % DAY >= DAY / 2)[:, None]
    log = States(day.times, np.where(by_day, day.vectors, night.vectors))

    def error():
        drift = wander.fit_wander(Recording(*log), WallClock(), "average")
        return lost(drift.sample(DURING, 700_000)) / lost(log) - 1

    assert abs(error()) < 0.15
    monkeypatch.setattr(wander, "match_large_turns", lambda *given: given[:2])
    assert error() > 0.3


@pytest.mark.parametrize("polarisations", [1, 6])
def test_the_values_that_made_a_log_come_back(polarisations):
    true = Wander(**WANDER, polarisations=polarisations)
    drift = wander.fit_wander(Recording(*true.sample(DURING, 400_000)), None, "average")
    for key in ("speed", "turn_time", "jitter", "bursts"):
        assert getattr(drift, key) == pytest.approx(getattr(true, key), rel=0.15)
