"""Deterministic runs whose answers can be worked out on paper."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qcalsim
from qcalsim.simulation.clock import AttemptClock
from tests.helpers import chain, fixed, networks

both_engines = pytest.mark.parametrize("engine", ["window", "attempt"])


@both_engines
@pytest.mark.parametrize(("offsets", "share"), [([0, 0], 0.75), ([0, 2], 0.5)])
def test_two_locked_links(engine, offsets, share):
    result = qcalsim.simulate(fixed(offsets=offsets, engine=engine))
    path = result.path_rows[0]
    assert (path["predicted"], path["measured"], path["exact"]) == (56.25, 100 * share, 100 * share)
    assert path["availability"] == share == 1 - result.total["all_down"]
    assert path["longest_outage"] == 1
    assert list(result.links["calibrations"]) == [5, 5]
    assert list(result.links["time_calibrating"]) == [5, 5]


@both_engines
def test_every_pair_has_the_fidelity_of_its_instant(engine):
    scenario = fixed(offsets=[0, 2], threshold=0.96, engine=engine, record={"pairs": True})
    result = qcalsim.simulate(scenario | {"duration": 4, "replications": 1, "attempt_rate": 2})
    # Both are active in [0, 1) and [2, 3); the instants 1 and 3 belong to calibrations.
    ages = np.array([0 + 2, 0.5 + 2.5, 2 + 0, 2.5 + 0.5])
    expected = 0.25 + 0.75 * (0.74 / 0.75) ** 2 * np.exp(-0.01 * ages)
    assert list(result.pairs["time"]) == [0, 0.5, 2, 2.5]
    assert list(result.pairs["fidelity"]) == pytest.approx(expected, abs=1e-14)
    path = result.path_rows[0]
    assert (path["below_threshold"], path["goodput"]) == (2, 0.5)
    assert path["mean_gap"] == pytest.approx(2.5 / 3)
    assert (path["ci_low"], path["verdict"]) == (None, "inconclusive")


def test_counted_pieces_match_the_pairs_they_stand_for():
    scenario = fixed(1, 30, offsets=[0], threshold=0.9, attempt_rate=10_000, replications=1)
    result = qcalsim.simulate(scenario)
    fidelity = 0.25 + 0.74 * np.exp(-0.01 * np.arange(200_000) / 10_000)
    path = result.path_rows[0]
    assert (path["pairs"], path["below_threshold"]) == (200_000, (fidelity < 0.9).sum())
    assert path["mean_fidelity"] == pytest.approx(fidelity.mean(), abs=1e-12)
    assert path["lowest_fidelity"] == pytest.approx(fidelity[-1], abs=1e-14)
    counts, _ = np.histogram(fidelity + 1e-12, np.linspace(0, 1, 501))
    assert list(result.fidelity_histogram["count"]) == list(counts[counts > 0])
    ((_, low, high, gaps),) = result.gap_histogram.to_numpy()
    assert low < 1e-4 < high
    assert gaps == pytest.approx(199_999)


def test_tenths_of_a_second_stay_aligned_at_3_mhz():
    links = [{"ends": [0, 1], "offset": 0}, {"ends": [1, 2], "offset": 0, "activation_time": 0.5}]
    keys = {"duration": 3000, "attempt_rate": 3e6, "replications": 1}
    result = qcalsim.simulate(fixed(2, 0.2, 0.1, links=links, **keys))
    assert result.path_rows[0]["pairs"] == 6_000_000_000


@given(st.sampled_from([1000, 3e6, 0.3, 1234.56789012]), st.integers(0, 10**17))
def test_attempt_clock(rate, tick):
    clock = AttemptClock(rate)
    count = clock.before(tick)
    assert clock.all_before(np.array([tick]))[0] == count
    assert clock.tick_of(count - 1) < tick <= clock.tick_of(count)


@both_engines
@pytest.mark.parametrize(
    ("when", "active", "windows"),
    [
        (1, 5, [(0, 5), (6, 10)]),  # longer: the link keeps its age
        (2, 1, [(0, 2), (3, 4), (5, 6), (7, 8), (9, 10)]),  # past its new limit: at once
        (3.5, 2, [(0, 3), (4, 6), (7, 9)]),  # during a calibration, which finishes
    ],
)
def test_a_new_plan_mid_run(engine, when, active, windows):
    scenario = fixed(1, offsets=[0], duration=10, engine=engine)
    later = qcalsim.allocate(fixed(1, active))
    result = qcalsim.simulate(scenario, changes={when: later}, timeline=True)
    spans = result.timeline.paths
    instants = [t / 2 for t in range(20)]
    up = [t for t in instants if ((spans["start"] <= t) & (t < spans["end"])).any()]
    assert up == [t for t in instants if any(a <= t < b for a, b in windows)]
    assert result.path_rows[0]["measured"] == 10 * sum(b - a for a, b in windows)
    oldest = max(b - a for a, b in windows) - 0.01
    assert result.path_rows[0]["lowest_fidelity"] == pytest.approx(
        0.25 + 0.74 * math.exp(-0.01 * oldest)
    )


def test_without_calibration_fidelity_keeps_falling():
    path = qcalsim.simulate(chain(1, schedule={"mode": "none"})).path_rows[0]
    assert (path["measured"], path["verdict"]) == (100, "agrees")
    assert path["lowest_fidelity"] == pytest.approx(0.25 + 0.74 * math.exp(-0.1999))


def test_spc_takes_every_path_down_together():
    result = qcalsim.simulate(fixed(3, schedule={"mode": "spc", "allocator": "fixed"}))
    assert (result.path_rows[0]["availability"], result.total["all_down"]) == (0.75, 0.25)


@given(
    networks(),
    st.sampled_from([("uspc", "gro"), ("uspc", "qlo"), ("spc", "gro")]),
    st.sampled_from([None, 0.4]),
    st.sampled_from([200, 3e6]),
)
def test_invariants(scenario, method, spread, rate):
    scenario |= {
        "schedule": dict(zip(("mode", "allocator"), method, strict=True)),
        "link": {"calibration_spread": spread},
        "attempt_rate": rate,
    }
    result = qcalsim.simulate(scenario, timeline=True)
    assert result.total["below_threshold"] == 0
    assert result.fidelity_histogram["count"].sum() == result.total["pairs"]
    assert np.allclose(result.links.filter(like="time_").sum(axis=1), 40)
    runs = result.replications
    assert (
        result.timeline.deliveries["pairs"].sum() == runs.query("replication == 0")["pairs"].sum()
    )
    assert result.gap_histogram["count"].sum() == pytest.approx((runs["pairs"] - 1).clip(0).sum())
    periodic = runs.dropna(subset="overlap")
    assert np.allclose(periodic["availability"], periodic["overlap"], rtol=0, atol=1e-12)
    assert spread or len(periodic) == 2 * sum(path.served for path in result.plan.path_plans)
