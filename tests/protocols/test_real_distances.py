"""Heralding, several memories, dephasing and purification, against outside answers."""

import numpy as np
import pytest

import qcalsim
from benchmarks import requsim_chain
from tests.helpers import chain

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


# Two links with midpoint heralding and perfect new pairs. The values are exact: for one memory a
# sum over both links' attempt counts, and for several a Markov chain on the stored pairs.
@pytest.mark.parametrize("kind", ["swap-asap", "nested"])
@pytest.mark.parametrize(
    ("lengths", "chances", "swap", "memories", "decay", "rate", "fidelity"),
    [
        ((50, 50), (0.1, 0.1), 1, 1, {"coherence_time": 0.01}, 271.4286, 0.826888),
        ((32, 18), (0.05, 0.12), 0.5, 1, {"coherence_time": 0.02}, 150.4632, 0.903846),
        ((60, 10), (0.03, 0.3), 0.8, 1, {"dephasing_time": 0.05}, 79.9947, 0.853904),
        ((25, 25), (0.15, 0.15), 1, 4, {}, 3959.2847, 1),
        ((40, 40), (0.02, 0.05), 0.5, 16, {}, 799.9728, 1),
    ],
)
def test_exact_results_with_heralding(
    kind, lengths, chances, swap, memories, decay, rate, fidelity
):
    links = [{"ends": [i, i + 1], "length": lengths[i], "success": chances[i]} for i in (0, 1)]
    link = {"heralding": "midpoint", "memories": memories}
    scenario = repeaters(2, kind, link, decay, links=links, swap={"success": swap})
    assert_matches(scenario, rate, fidelity)


# Exact means from the program of Li, Coopmans and Elkouss, BoxiLi/repeater-cut-off-optimization.
# Times are in slots, and `fresh` and `werner` are Werner parameters.
@pytest.mark.parametrize(
    ("links", "rounds", "success", "swap", "fresh", "coherence", "cutoff", "wait", "werner"),
    [
        (1, [1], 0.1, 0.5, 0.9, 400, None, 16.454155, 0.920064),
        (1, [2], 0.2, 0.5, 0.85, 200, None, 13.390481, 0.901786),
        (2, [0, 1], 0.1, 0.5, 0.9, 400, None, 53.405093, 0.815787),
        (2, [1, 0], 0.1, 0.5, 0.9, 400, 10, 76.893510, 0.844713),
        (2, [1, 1], 0.3, 0.8, 0.92, 100, None, 14.198336, 0.860103),
        (4, [0, 1, 0], 0.3, 0.9, 0.95, 150, 12, 12.797601, 0.807183),
    ],
)
def test_exact_results_with_purification(
    links, rounds, success, swap, fresh, coherence, cutoff, wait, werner
):
    link = {"success": success, "fidelity": (3 * fresh + 1) / 4}
    keys = {"purify": rounds, "purification": "bbpssw", "cutoff_slots": cutoff}
    keys["coherence_time"] = coherence / 1e6
    scenario = repeaters(links, "nested", link, keys, swap={"success": swap})
    assert_matches(scenario, 1e6 / wait, (3 * werner + 1) / 4)


def test_a_default_attempt_rate_that_holds_heralded_links_back_is_warned_of():
    scenario = repeaters(1, link={"length": 10, "loss": 0.2, "heralding": "midpoint"})
    free = qcalsim.allocate(scenario)
    assert free.throughput == pytest.approx(12_619, abs=1) and not free.warnings
    (warning,) = qcalsim.allocate(qcalsim.load(scenario, {"attempt_rate": None})).warnings
    assert "default of 1,000" in warning and "20,000" in warning


def test_purification_restarts_the_cut_off():
    """Its result takes 250 µs to cross 50 km, so every part of a purified pair is older than this
    cut-off. If the cut-off counted from the oldest part, none would be delivered."""
    keys = {"cutoff": 100e-6, "purify": [1], "signalling": True}
    link = HERALDED | {"success": 1, "memories": 2}
    assert first_path(repeaters(link=link, protocol=keys))["pairs"] > 0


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
