from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qcalsim
from qcalsim.theory.waiting import slowest_link, two_links
from tests.helpers import chain

chances = st.floats(0.05, 1)


def expected_pairs(one, other, swap, cutoff, slots):
    """By following the chance of every state of two links, slot after slot."""
    empty, held, total = 1.0, np.zeros((2, cutoff + 1)), 0.0
    for _ in range(slots):
        met = empty * one * other + held[0].sum() * other + held[1].sum() * one
        held *= [[1 - other], [1 - one]]
        held[:, 0] = empty * one * (1 - other), empty * other * (1 - one)
        held[:, -1] = 0
        held = np.roll(held, 1, axis=1)
        empty, total = 1 - held.sum(), total + swap * met
    return total


@given(chances, chances, chances, st.integers(0, 12))
def test_two_links_against_their_markov_chain(one, other, swap, cutoff):
    found = two_links(one, other, swap, cutoff)
    exact = expected_pairs(one, other, swap, cutoff, 400)
    assert found.rate * (400 - found.lag) == pytest.approx(exact, rel=1e-6)


@given(st.lists(st.floats(-9, 0).map(lambda x: 10**x), min_size=1, max_size=6))
def test_the_slowest_link_against_inclusion_and_exclusion(ps):
    with np.errstate(divide="ignore"):
        mean = sum(
            (-1) ** size / np.expm1(np.log1p(-np.array(some)).sum())
            for size in range(1, len(ps) + 1)
            for some in combinations(ps, size)
        )
    assert 1 / slowest_link(tuple(ps)).rate == pytest.approx(mean, rel=1e-7)


@pytest.mark.parametrize("ps", [(0.3, 0.6), (1.0, 0.2), (4e-5, 1e-4), (1e-3, 1e-3)])
def test_the_two_formulas_meet(ps):
    one, other = slowest_link(ps), two_links(*ps, 1, None)
    assert (one.rate, one.lag) == pytest.approx((other.rate, other.lag), rel=1e-6, abs=1e-9)


def test_percentiles_of_a_constant_fidelity_are_that_fidelity():
    link = {"success": 0.5, "drift": {"rate": 0}}
    path = qcalsim.simulate(chain(link=link, protocol={"kind": "nested"})).path_rows[0]
    for percent in (5, 50, 95):
        assert path[f"fidelity_p{percent}"] == pytest.approx(path["lowest_fidelity"], abs=1e-9)
