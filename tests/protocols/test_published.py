"""Exact means from the programs of the protocols' authors, with no calibration."""

import numpy as np
import pytest

import qcalsim
from tests.protocols.builders import deliveries, mean_and_error, repeater

# Iñesta, Vardoyan, Scavuzzo and Wehner, AlvaroGI/optimal-homogeneous-chain:
# links, p, q, cut-off, mean slots.
SWAP_ASAP = [
    (4, 0.9, 0.5, 2, 9.34690464),
    (2, 0.5, 1, 1, 3.0),
    (2, 0.5, 0.5, 2, 5.6),
    (2, 0.3, 1, 0, 11.11111111),
    (3, 0.5, 1, 2, 3.5893984),
    (3, 0.5, 0.5, 2, 12.77576777),
    (4, 0.5, 1, 3, 3.92009273),
    (3, 0.5, 1, 25, 3.14285719),
]
# Li, Coopmans and Elkouss, BoxiLi/repeater-cut-off-optimization: the same, then the fresh Werner
# parameter, the coherence time in slots, and the mean Werner parameter delivered.
NESTED = [
    (2, 0.1, 0.5, [5], 41.502345, 0.99, 30, 0.904310),
    (2, 0.1, 0.5, None, 29.473684, 0.99, 30, 0.745049),
    (4, 0.5, 0.8, None, 5.653021, 1.0, 50, 0.906307),
    (4, 0.1, 0.5, [16, 31], 108.256782, 0.98, 400, 0.867261),
]
PAIRS = 300_000


def matches(values, exact):
    mean, error = mean_and_error(values)
    assert error <= 0.002 * exact
    return abs(mean - exact) <= 4 * error


def measure(kind, links, p, q, cutoff, mean, werner=1.0, coherence=None):
    link, protocol = (
        {"fidelity": (3 * werner + 1) / 4},
        {"coherence_time": coherence and coherence / 1000},
    )
    scenario = repeater(kind, [p] * links, q, cutoff, PAIRS * mean, link, protocol)
    if links == 2:
        assert 1000 / qcalsim.allocate(scenario).throughput == pytest.approx(mean, rel=1e-7)
    slots, werners = deliveries(scenario)
    return np.diff(slots, prepend=-1), werners


@pytest.mark.parametrize("row", SWAP_ASAP)
def test_swap_asap(row):
    waits, _ = measure("swap-asap", *row)
    assert matches(waits, row[4])


@pytest.mark.parametrize("row", NESTED)
def test_nested(row):
    waits, werners = measure("nested", *row[:-1])
    assert matches(waits, row[4])
    assert matches(werners, row[-1])


def test_the_check_tells_the_protocols_apart():
    waits, _ = measure("nested", *SWAP_ASAP[6])
    assert not matches(waits, SWAP_ASAP[6][4])


def test_the_check_notices_decay_at_both_ends_of_a_pair():
    *row, coherence, werner = NESTED[2]
    _, werners = measure("nested", *row, coherence / 2)
    assert not matches(werners, werner)
