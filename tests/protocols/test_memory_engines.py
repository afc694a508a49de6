import math
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qcalsim
from tests.helpers import ROOT
from tests.protocols.builders import KINDS, deliveries, errors_apart, repeater

ENGINES = ("window", "attempt")
DRIFTS = [
    {"rate": 3.0},
    {"model": "stretched", "time": 0.05, "shape": 2, "floor": 0.4},
    {"model": "table", "times": [0, 0.004, 0.02], "fidelities": [0.99, 0.95, 0.7]},
]
CALIBRATING = {"activation_time": 0.03, "calibration_time": 0.01, "drift": {"rate": 2}}


def staged(kind, cycles, cutoff=None, slots=30, **protocol):
    """Links that always succeed. Each is given its first active slot and how many follow."""
    scenario = repeater(kind, [1] * len(cycles), 1, cutoff, slots, protocol=protocol)
    for link, (first, active) in zip(scenario["links"], cycles, strict=True):
        link |= {"activation_time": active / 1000, "calibration_time": 1 - active / 1000}
        link["offset"] = -first % 1000 / 1000
    return {**scenario, "schedule": {"allocator": "fixed"}}


@pytest.mark.parametrize("engine", ENGINES)
class TestByHand:
    @pytest.mark.parametrize("kind", KINDS)
    def test_a_pair_has_its_links_ages_and_its_storage(self, engine, kind):
        scenario = staged(kind, [(0, 3), (7, 1)], coherence_time=0.02)
        scenario["links"][0] |= {"offset": 0.002, "fidelity": 0.97, "drift": {"rate": 10}}
        slots, werners = deliveries(scenario, engine=engine, **{"swap.two_qubit": 0.9})
        assert slots.tolist() == [7]
        assert werners[0] == pytest.approx(0.96 * math.exp(-10 * 0.002 - 7 / 20) * 0.9)

    @pytest.mark.parametrize("kind", KINDS)
    @pytest.mark.parametrize(("cutoff", "expected"), [(7, [7]), (6, [])])
    def test_a_pair_can_be_used_at_the_cut_off(self, engine, kind, cutoff, expected):
        scenario = staged(kind, [(0, 1), (7, 1)], cutoff)
        assert deliveries(scenario, engine=engine)[0].tolist() == expected

    @pytest.mark.parametrize(("kind", "expected"), [("swap-asap", []), ("nested", [8])])
    def test_only_swap_asap_keeps_the_oldest_age(self, engine, kind, expected):
        scenario = staged(kind, [(0, 1), (4, 1), (8, 1)], 5)
        assert deliveries(scenario, engine=engine)[0].tolist() == expected

    @pytest.mark.parametrize(("kind", "stored"), [("swap-asap", 8), ("nested", 12)])
    def test_a_joined_pair_decays_as_one(self, engine, kind, stored):
        scenario = staged(kind, [(8, 1), (4, 1), (0, 1)], coherence_time=0.01)
        assert deliveries(scenario, engine=engine)[1] == pytest.approx([math.exp(-stored / 10)])

    def test_a_link_inside_a_long_pair_attempts_again(self, engine):
        # Links 0 to 2 join at slot 0, link 1 makes a spare at 1, and the long pair goes after 3.
        scenario = staged("swap-asap", [(0, 5), (0, 2), (0, 5), (4, 1)], 3)
        assert deliveries(scenario, engine=engine)[0].tolist() == [4]

    @pytest.mark.parametrize("kind", KINDS)
    @pytest.mark.parametrize(("active", "expected"), [(8, [7]), (7, [])])
    def test_calibration_can_drop_a_stored_pair(self, engine, kind, active, expected):
        scenario = staged(kind, [(0, active), (7, 1)], drop_on_calibration=True)
        assert deliveries(scenario, engine=engine)[0].tolist() == expected

    @pytest.mark.parametrize("kind", KINDS)
    @pytest.mark.parametrize(("chances", "swap"), [([1, 0, 1], 1), ([1, 1], 0), ([1e-200] * 2, 1)])
    def test_a_chain_that_cannot_deliver(self, engine, kind, chances, swap):
        result = qcalsim.simulate(repeater(kind, chances, swap, 3, 50, engine=engine))
        assert (result.total["pairs"], result.total["predicted"]) == (0, 0)


@st.composite
def flickering(draw):
    """Links that always succeed, but are active at random: both engines see the same luck."""
    kind, n = draw(st.sampled_from(KINDS)), draw(st.integers(1, 7))
    cutoffs = st.none() | st.integers(0, 12)
    if kind == "nested":
        cutoffs |= st.lists(st.integers(0, 12), min_size=3, max_size=3)
    protocol = {"coherence_time": 0.2, "drop_on_calibration": draw(st.booleans())}
    scenario = repeater(kind, [1] * n, 1, draw(cutoffs), 1000, protocol=protocol)
    for link in scenario["links"]:
        pause = draw(st.sampled_from([0, 0.0004, 0.002, 0.005]))
        link["activation_time"] = draw(st.sampled_from([0.0007, 0.002, 0.0045, 0.011]))
        link["calibration_time"], link["calibration_spread"] = pause, pause * 0.8
        link["drift"] = draw(st.sampled_from(DRIFTS))
    return {**scenario, "schedule": {"allocator": "fixed"}, "swap": {"two_qubit": 0.99}}


@settings(max_examples=20)
@given(flickering())
def test_the_engines_deliver_the_same_pairs(scenario):
    fast, slow = (deliveries(scenario, engine=engine) for engine in ENGINES)
    np.testing.assert_array_equal(fast[0], slow[0])
    np.testing.assert_allclose(fast[1], slow[1], rtol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("drop", [False, True])
def test_the_engines_agree_when_attempts_and_swaps_fail(kind, drop):
    protocol = {"coherence_time": 0.05, "drop_on_calibration": drop}
    scenario = repeater(kind, [0.5, 0.8, 0.4, 0.6, 0.7], 0.85, 6, 1000, CALIBRATING, protocol)
    scenario["replications"] = 25
    for link, offset in zip(scenario["links"], [0, 0.004, 0.008, 0.002, 0.037], strict=True):
        link["offset"] = offset

    def run(**keys):
        return qcalsim.simulate(qcalsim.load(scenario, keys)).replications

    slow, fast = run(engine="attempt"), run(duration=4)
    wrong = run(duration=4, **{"protocol.cutoff_slots": 3})
    for column in ("measured", "mean_fidelity"):
        assert errors_apart(fast[column], slow[column]) < 4
        assert errors_apart(wrong[column], slow[column]) > 4


@pytest.mark.parametrize("kind", KINDS)
def test_with_no_storage_it_is_the_coincident_protocol(kind):
    scenario = repeater(kind, [0.6, 0.9, 0.7], 0.9, 0, 5000, CALIBRATING, replications=30)
    for link, offset in zip(scenario["links"], [0, 0.005, 0.022], strict=True):
        link["offset"] = offset
    none, some, coincident = (
        qcalsim.simulate(qcalsim.load(scenario, keys))
        for keys in ({}, {"protocol.cutoff_slots": 1}, {"protocol": None})
    )
    assert none.plan.throughput == pytest.approx(coincident.plan.throughput)
    assert not none.plan.path_plans[0].approximate
    for column in ("measured", "mean_fidelity"):
        assert errors_apart(none.replications[column], coincident.replications[column]) < 4
    assert errors_apart(some.replications["measured"], coincident.replications["measured"]) > 4


def test_every_slot_can_deliver_and_counts_as_an_attempt():
    result = qcalsim.simulate(repeater("nested", [1, 1, 1], slots=3 * 8192, replications=2))
    columns = result.samples.columns()
    assert columns["pairs"].tolist() == columns["attempts"].tolist() == [[3 * 8192]] * 2
    assert result.verdict == "agrees"


def test_rare_successes_cost_nothing_to_wait_for():
    scenario = repeater("swap-asap", [1e-9] * 4, attempt_rate=1e12, duration=10, replications=8)
    assert qcalsim.simulate(scenario).verdict == "agrees"


def test_memory_does_not_grow_with_duration():
    def peak(slots):
        tracemalloc.start()
        qcalsim.simulate(repeater("swap-asap", [0.5, 0.5], slots=slots))
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(10)  # loads the compiled loop
    assert peak(2_000_000) < 1.2 * peak(100_000)


def test_the_compiled_loop_lets_go_of_its_arguments(monkeypatch):
    from qcalsim.protocols.engines import loops

    advance, gained = loops.advance, []

    def watched(random, *arguments):
        before = sys.getrefcount(random)
        answer = advance(random, *arguments)
        gained.append(sys.getrefcount(random) - before)
        return answer

    monkeypatch.setattr(loops, "advance", watched)
    qcalsim.simulate(repeater("swap-asap", [0.5, 0.5], replications=3))
    assert gained[1:] == [0, 0]  # the first call may compile


def test_a_hopeless_job_is_refused_but_one_fast_link_does_not_make_it_so():
    keys = {"attempt_rate": 1e9, "duration": 1000}
    with pytest.raises(qcalsim.InputError, match="past the limit"):
        qcalsim.simulate(repeater("swap-asap", [0.5, 0.5], **keys))
    assert qcalsim.simulate(repeater("swap-asap", [1, 1e-9], **keys)).total["pairs"] > 800


def test_only_the_compiled_engine_loads_numba():
    script = (
        "import sys, qcalsim; qcalsim.allocate('repeater-memory');"
        "short = {'duration': 1, 'replications': 1, 'precision': None};"
        "qcalsim.simulate(qcalsim.load('repeater-memory', {**short, 'engine': 'attempt'}));"
        "qcalsim.simulate(qcalsim.load('repeater-memory', {**short, 'protocol': None}));"
        "sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT).returncode == 0
