import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qcalsim
from qcalsim.physics.cycle import Cycle
from qcalsim.theory.overlap import exact_overlap
from qcalsim.theory.phases import availability_spread, locked
from tests.helpers import chain

LINK = qcalsim.allocate(chain(1)).cycles[0].link
SECOND = 10**9


def cycles(*periods):
    return [Cycle(LINK, a, c) for a, c in periods]


@pytest.mark.parametrize(("apart", "share"), [(0, 0.75), (2, 0.5), (0.5, 0.625)])
def test_two_locked_links(apart, share):
    offsets = [0, int(apart * SECOND)]
    assert exact_overlap(cycles((3, 1), (3, 1)), offsets, 40, 100) == (share, share * 4000)


@given(
    st.lists(st.tuples(st.integers(1, 9), st.integers(0, 5), st.integers(0, 13)), max_size=4),
    st.sampled_from([1, 17, 30_000]),
)
def test_overlap_against_counting_seconds(links, duration):
    up = np.ones(duration, bool)
    for a, c, offset in links:
        up &= (np.arange(duration) + offset) % (a + c) < a
    offsets = [offset % (a + c) * SECOND for a, c, offset in links]
    found = exact_overlap(cycles(*[link[:2] for link in links]), offsets, duration, 3)
    assert found == (up.sum() / duration, 3 * up.sum())


def test_spread_of_two_half_duty_links_is_that_of_a_uniform_draw():
    assert availability_spread(cycles((1, 1), (1, 1)), 20) == pytest.approx(0.5 / 12**0.5)


@pytest.mark.parametrize("periods", [[(3, 1)], [(3, 1), (7, 1), (2.2, 0.4)], [(30, 9), (9, 1)]])
def test_spread_against_sampled_phases(periods):
    random, links = np.random.default_rng(1), cycles(*periods)
    draws = (random.random((2000, len(links))) * [c.period * SECOND for c in links]).astype(int)
    shares = [exact_overlap(links, offsets, 10.5, 1)[0] for offsets in draws]
    assert availability_spread(links, 10.5) == pytest.approx(np.std(shares), rel=0.06)
    assert availability_spread(links, 1050) != pytest.approx(np.std(shares), rel=0.06)


def test_locking_needs_a_simple_ratio():
    assert locked(cycles((3, 1), (3, 1)), 1000)
    assert locked(cycles((3, 1), (7, 1)), 1000)
    assert not locked(cycles((3, 1), (3.37, 1)), 1000)
