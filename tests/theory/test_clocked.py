import numpy as np
import pytest
from scipy import stats

import qcalsim
from qcalsim.physics.cycle import Clock, Cycle
from qcalsim.theory.clocked import Beat, clocked_availability
from qcalsim.theory.overlap import exact_overlap
from qcalsim.theory.phases import availability_spread
from tests.helpers import chain

LINK = qcalsim.allocate(chain(1)).cycles[0].link
SECOND = 10**9


def beats(*rows):
    return [Beat(*(round(value * SECOND) for value in row)) for row in rows]


@pytest.mark.parametrize(
    ("rows", "share"),
    [
        ([(4, 1), (8, 1)], 3 / 4),
        ([(4, 1), (6, 1)], 8 / 12),
        ([(2, 0.5), (8, 3)], 4 / 8),
        ([(4, 1), (4, 1, 3.5)], 2.5 / 4),
        ([(4, 0)], 1),
    ],
)
def test_overlap_on_one_clock(rows, share):
    assert clocked_availability(beats(*rows)) == pytest.approx(share)
    assert clocked_availability(beats(*rows), 1e-7) == pytest.approx(share, rel=1e-5)


def test_a_lone_link_loses_nothing_to_clock_error():
    for error in (0.01, 0.7, 3, 100):
        assert clocked_availability(beats((4, 1)), error) == pytest.approx(0.75, rel=1e-4)


def test_overruns_cost_the_mean_of_the_longest_calibration():
    times = stats.gamma(25, scale=1 / 25).rvs((200_000, 3), random_state=1)
    down = np.maximum(times.max(axis=1), 1).mean()
    found = clocked_availability(beats(*[(4, 1, 0, 1, 0.2)] * 3))
    assert found == pytest.approx(1 - down / 4, rel=1e-3)


@pytest.mark.parametrize("duration", [1.3, 10.5, 100])
def test_spread_on_a_clock_against_sampled_moments(duration):
    clock = Clock("network", 12)
    cycles = [Cycle(LINK, a, c, 0, clock) for a, c in [(3.5, 0.5), (5.5, 0.5), (9, 3)]]
    moments = np.arange(0, 12 * SECOND, SECOND // 20)
    shares = [exact_overlap(cycles, [moment] * 3, duration, 1)[0] for moment in moments]
    assert availability_spread(cycles, duration) == pytest.approx(np.std(shares), rel=0.01)
    assert availability_spread(cycles[:1], duration) != pytest.approx(np.std(shares), rel=0.1)
    assert availability_spread(cycles, 24) == 0
