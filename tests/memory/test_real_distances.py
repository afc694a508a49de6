"""Heralding, several memories, dephasing and purification, against outside answers."""

import csv

import numpy as np
import pytest

import qcalsim
from benchmarks import requsim_chain
from tests.helpers import SHARED, chain, needs_shared

HERALDED = {"length": 50, "heralding": "midpoint"}


def repeaters(n=2, kind="swap-asap", link=None, protocol=None, threshold=None, **keys):
    link = {"fidelity": 1, "drift": None, "calibration_time": None, **(link or {})}
    keys = {
        "attempt_rate": 1e6,
        "duration": 1,
        "protocol": {"kind": kind, **(protocol or {})},
    } | keys
    return chain(n, threshold, link, **keys)


def first_path(scenario):
    return qcalsim.simulate(scenario).path_rows[0]


def assert_matches(scenario, rate, fidelity):
    """Within four standard errors of at most 0.2%. The twin, 1% off, must not be."""
    scenario = scenario | {"duration": 30_000 / rate, "replications": 30, "tolerance": 0.5}
    columns = qcalsim.simulate(scenario).samples.columns()
    for sample, exact in (
        (columns["pairs"] / scenario["duration"], rate),
        (columns["fidelity_sum"] / columns["pairs"], fidelity),
    ):
        error = sample.std(ddof=1) / np.sqrt(len(sample)) + 1e-6
        assert error < 0.002 * exact
        assert abs(sample.mean() - exact) < 4 * error < abs(sample.mean() - 1.01 * exact)


def cases(name):
    path = SHARED / "cases/memory" / name
    return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []


@needs_shared
@pytest.mark.parametrize("kind", ["swap-asap", "nested"])
@pytest.mark.parametrize("row", cases("heralding.csv"))
def test_exact_results_with_heralding(row, kind):
    row = {key: float(value) for key, value in row.items() if value}
    links = [{"ends": [i - 1, i], "length": row[f"km{i}"], "success": row[f"p{i}"]} for i in (1, 2)]
    link = {"heralding": "midpoint", "memories": row["memories"]}
    times = {key: row.get(key) for key in ("coherence_time", "dephasing_time")}
    scenario = repeaters(2, kind, link, times, links=links, swap={"success": row["p_swap"]})
    assert_matches(scenario, row["pairs_per_second"], row.get("mean_fidelity", 1))


@needs_shared
@pytest.mark.parametrize("row", cases("purify.csv"))
def test_exact_results_with_purification(row):
    rounds = [int(x) for x in row["purify"].split()]
    row = {key: float(value) for key, value in row.items() if value and key != "purify"}
    link = {"success": row["p_gen"], "fidelity": (3 * row["w0"] + 1) / 4}
    keys = {"purify": rounds, "purification": "bbpssw", "cutoff_slots": row.get("cutoff")}
    keys["coherence_time"] = row["t_coh"] / 1e6
    scenario = repeaters(int(row["links"]), "nested", link, keys, swap={"success": row["p_swap"]})
    assert_matches(scenario, 1e6 / row["mean_slots"], (3 * row["mean_werner"] + 1) / 4)


def test_two_heralded_links_against_a_sum_over_their_attempts():
    attempts = np.arange(1, 400)
    chances = np.outer(*[0.2 * 0.8 ** (attempts - 1)] * 2)
    first, second = np.meshgrid(attempts * 40 / 2e5, attempts * 15 / 2e5)
    stored = abs(first - second) + 55 / 2e5
    fidelity = (chances * (1 + np.exp(-2 * stored / 0.02)) / 2).sum()
    links = [{"ends": [0, 1], "length": 40}, {"ends": [1, 2], "length": 15}]
    link = {"heralding": "midpoint", "success": 0.2}
    scenario = repeaters(link=link, protocol={"dephasing_time": 0.02}, links=links)
    assert_matches(scenario, 1 / (chances * np.maximum(first, second)).sum(), fidelity)


@pytest.mark.parametrize(
    "settings", [requsim_chain.Settings(2, 4, False), requsim_chain.Settings(3, 3, True)]
)
def test_the_same_protocol_on_requsim_agrees(settings):
    theirs = requsim_chain.Chain(settings, seed=1)
    theirs.run(2500)
    samples = requsim_chain.batch_means(theirs)
    scenario = requsim_chain.scenario(settings, 100 * theirs.deliveries[-1][0])
    for wrong in (False, True):
        path = first_path(qcalsim.load(scenario, {"link.success": 0.12} if wrong else {}))
        for name, sample in zip(("measured", "mean_fidelity"), samples, strict=True):
            error = sample.std(ddof=1) / np.sqrt(len(sample))
            assert (abs(sample.mean() - path[name]) > 4 * error) == wrong


@pytest.mark.parametrize("engine", ["window", "attempt"])
@pytest.mark.parametrize(
    ("link", "protocol", "milliseconds"),
    [
        (HERALDED, {}, 0.25),
        (HERALDED | {"heralding": "end"}, {}, 0.5),
        (HERALDED | {"length": 1}, {}, 0.05),  # no quicker than the attempt clock
        (HERALDED, {"signalling": True}, 0.5),
        (HERALDED, {"signalling": True, "purify": [1, 1]}, 1.25),
    ],
)
def test_sure_links_take_the_time_that_light_does(link, protocol, milliseconds, engine):
    keys = {"attempt_rate": 20_000, "duration": 0.01, "record": {"pairs": True}, "engine": engine}
    times = qcalsim.simulate(repeaters(2, "nested", link, protocol, **keys)).pairs["time"]
    assert list(times[:5]) == pytest.approx(np.arange(1, 6) * milliseconds / 1000)


def test_the_key_rate_takes_both_error_rates():
    path = first_path(repeaters(1, link=HERALDED, protocol={"dephasing_time": 0.005}))
    error = (1 - np.exp(-0.1)) / 2
    assert (path["x_error_rate"], path["z_error_rate"]) == pytest.approx((error, 0), abs=1e-12)
    entropy = -error * np.log2(error) - (1 - error) * np.log2(1 - error)
    assert path["key_rate"] == pytest.approx(path["measured"] * (1 - entropy))


def test_the_newest_pair_first_raises_the_median_fidelity():
    link, keys = HERALDED | {"success": 0.1, "memories": 8}, {"coherence_time": 0.01}
    oldest, newest = (
        first_path(repeaters(link=link, protocol=keys | {"use_first": order}, duration=20))
        for order in ("oldest", "newest")
    )
    assert newest["measured"] == pytest.approx(oldest["measured"], rel=0.02)
    assert newest["fidelity_p50"] > oldest["fidelity_p50"] + 0.01


def test_a_cutoff_in_seconds_is_the_same_cutoff_in_slots():
    slots, seconds = (
        first_path(repeaters(3, link={"success": 0.01}, protocol=keys))
        for keys in ({"cutoff_slots": 60}, {"cutoff": "0.06 ms"})
    )
    assert slots == seconds


@pytest.mark.parametrize(
    ("link", "protocol", "message"),
    [
        ({"memories": 3}, {"kind": "nested", "purify": [1, 1]}, "memories: .* has 3, .* takes 4"),
        ({"memories": 1}, {"purify": [1]}, "memories: .* has 1, .* takes 2"),
        ({"heralding": "end"}, {}, "heralding: needs the link's length"),
        ({}, {"signalling": True}, "signalling: needs the length"),
        ({}, {"cutoff": 1, "cutoff_slots": 5}, "cutoff: says the same as cutoff_slots"),
        ({}, {"cutoff": -1}, "cutoff: must be 0 or more"),
        ({}, {"purify": [0, 1]}, "purify: swap-asap purifies single links only"),
        ({}, {"purify": [30]}, "purify: must be 0 or more, and 8 at most"),
    ],
)
def test_impossible_settings_are_refused(link, protocol, message):
    with pytest.raises(qcalsim.InputError, match=message):
        qcalsim.simulate(repeaters(link=link, protocol=protocol))
