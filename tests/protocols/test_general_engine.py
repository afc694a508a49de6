"""The general engine: against the reference, in operation, and under the planner."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qcalsim
from qcalsim.protocols.engines.stepping import SteppedChain
from qcalsim.scenario.schedule import MODES
from tests.helpers import chain
from tests.logs import WANDER, stokes_text, turning

LINK = {"length": 400, "heralding": "midpoint", "memories": 2, "success": 0.5}
STORAGE = {"kind": "swap-asap", "dephasing_time": 2, "cutoff": 0.01}


def drifting(n=2, threshold=0.85, link=None, protocol=None, **keys):
    link = LINK | {"calibration_time": 0.2, "drift": {"rate": 0.05}} | (link or {})
    keys = {"attempt_rate": 1000, "protocol": STORAGE | (protocol or {})} | keys
    return chain(n, threshold, link, **keys)


@st.composite
def chains(draw, least_success=0.3):
    n, nested = draw(st.integers(1, 4)), draw(st.booleans())
    rounds = draw(st.sampled_from([[0], [1], [2], [0, 1], [1, 1]][: 5 if nested else 3]))
    links = [
        {
            "ends": [i, i + 1],
            "length": draw(st.sampled_from([200, 330, 700])),
            "heralding": draw(st.sampled_from(["none", "midpoint", "end"])),
            "memories": 2 ** sum(rounds) + draw(st.integers(0, 2)),
            "success": draw(st.floats(least_success, 1)),
        }
        for i in range(n)
    ]
    protocol = {
        "kind": "nested" if nested else "swap-asap",
        "purify": rounds,
        "purification": draw(st.sampled_from(["dejmps", "bbpssw"])),
        "signalling": draw(st.booleans()),
        "use_first": draw(st.sampled_from(["oldest", "newest"])),
        "cutoff": draw(st.sampled_from([0.004, 0.02])),
        "coherence_time": 5,
    }
    keys = {"duration": 0.6, "replications": 1, "links": links, "record": {"pairs": True}}
    link = {"calibration_time": 0.02, "drift": {"rate": 0.4}}
    return drifting(n, 0.8, link, protocol, swap={"two_qubit": 0.998}, **keys)


@settings(max_examples=25)
@given(chains())
def test_no_memory_holds_two_pairs_none_is_used_twice_and_no_news_comes_early(scenario):
    step, do_step, joined = SteppedChain.step, SteppedChain._do_step, SteppedChain._joined
    used, known = [], {}

    def use(run, pairs):
        for pair in pairs:
            made = pair, tuple(pair.parts)
            assert made not in used and known.get(made, 0) <= run.now
            used.append(made)

    def checked_step(run, now):
        step(run, now)
        qubits = [end for pair in run.pairs for end in ((pair.low, 0), (pair.high, 1))]
        assert len(qubits) == len(set(qubits))
        for pair in run.pairs:
            known.setdefault((pair, tuple(pair.parts)), pair.known_at or 0)

    def checked_round(run, new, old):
        use(run, [new, old] if run.chain.wiring.steps[new.queue // 2].purifies else [])
        do_step(run, new, old)

    def checked_swap(run, pairs):
        use(run, pairs)
        return joined(run, pairs)

    with pytest.MonkeyPatch.context() as patch:
        for name, check in (
            ("step", checked_step),
            ("_do_step", checked_round),
            ("_joined", checked_swap),
        ):
            patch.setattr(SteppedChain, name, check)
        qcalsim.Simulation(
            qcalsim.allocate(scenario | {"engine": "attempt", "duration": 0.15})
        ).finish()


@given(chains())
def test_the_worst_case_is_never_passed_and_no_pair_outruns_light(scenario):
    plan = qcalsim.allocate(scenario | {"duration": 10})
    (path,), keys = plan.path_plans, scenario["protocol"]
    log = qcalsim.Simulation(plan).finish().ledger.log
    if log:
        times, fidelities = (np.concatenate([entry[i] for entry in log]) for i in (1, 2))
        assert fidelities.min() >= path.worst_fidelity - 1e-9
        assert path.status != "ok" or path.worst_fidelity >= 0.8 - 1e-9
        news = sum(x.settings.length for x in path.links) / 4e5 if len(path.links) > 1 else 0
        assert times[0] >= max(x.herald_time for x in path.links) + news * keys["signalling"] - 1e-9
        assert len(times) <= 10_000 * min(x.pairs_per_slot(1000) for x in path.links) * 1.1


@settings(max_examples=25)
@given(chains(least_success=1))
def test_with_nothing_left_to_chance_the_engines_agree_pair_by_pair(scenario):
    keys = {"protocol.purify": None, "link.calibration_spread": 0.01}
    fast, plain = (
        qcalsim.Simulation(qcalsim.allocate(qcalsim.load(scenario, keys | {"engine": engine})))
        .finish()
        .ledger.log
        for engine in ("window", "attempt")
    )
    for column in (1, 2):
        one, other = (np.concatenate([[], *(x[column] for x in log)]) for log in (fast, plain))
        assert np.sort(one) == pytest.approx(np.sort(other), abs=1e-5)


TWO_PATHS = [{"source": 0, "destination": 2, "min_fidelity": 0.85}, {"source": 1, "destination": 2}]
SHARED = {"demands": TWO_PATHS, "schedule": {"sharing": "round-robin"}}


@pytest.mark.parametrize(
    "scenario",
    [
        drifting(3, protocol={"purify": [1], "signalling": True}, swap={"success": 0.8}),
        drifting(2, link={"memories": 4}, protocol={"kind": "nested", "purify": [1, 1]}),
        drifting(2, protocol={"drop_on_calibration": True, "cutoff": "none"}),
        drifting(2, link={"memories": 1}, **SHARED),
    ],
)
def test_the_engines_agree_under_calibration(scenario):
    def means(**keys):
        plan = qcalsim.allocate(
            qcalsim.load(scenario, {"duration": 3, "swap.measurement": 0.99} | keys)
        )
        paths = [qcalsim.Simulation(plan, i).finish().ledger.paths[0] for i in range(8)]
        return np.array([[x.pairs, x.fidelity_sum / x.pairs] for x in paths])

    def apart(differences):
        return abs(differences.mean(0)) / differences.std(0, ddof=1) * np.sqrt(len(differences))

    plain = means(engine="attempt")
    assert (apart(means() - plain) < 4).all()
    assert (
        apart(means(**{"link.success": 0.3, "link.actual_drift": {"rate": 0.3}}) - plain) > 4
    ).all()


@pytest.mark.parametrize("memories", [1, 2, 5])
def test_paths_over_one_link_share_its_memories(memories):
    demands, link = [{"source": 0, "destination": 1}] * 2, {"memories": memories, "drift": None}
    scenario = drifting(1, None, link, demands=demands, duration=100, replications=6)
    result = qcalsim.simulate(scenario | {"schedule": {"sharing": "round-robin"}})
    rates, most = [row["measured"] for row in result.path_rows], memories * 0.5 / 0.002
    assert 0.9 * most < sum(rates) < 1.01 * most and min(rates) > 0.38 * most
    assert [row["verdict"] for row in result.path_rows] == ["agrees"] * 2


@pytest.mark.parametrize("engine", ["window", "attempt"])
@pytest.mark.parametrize("protocol", [{}, {"kind": "nested", "purify": [1]}])
def test_a_request_ends_at_its_last_pair(protocol, engine):
    demands = [{"source": 0, "destination": 2, "min_fidelity": 0.9, "start": 0.5, "pairs": 150}]
    events = [{"time": 0.7, "kind": "outage", "link": [0, 1], "duration": 0.5}]
    keys = {"duration": 8, "demands": demands, "events": events, "engine": engine}
    result = qcalsim.simulate(drifting(protocol=protocol, **keys))
    assert list(result.requests["pairs"]) == [150, 150]
    present = result.samples.columns()["requested_ticks"][:, 0] / 1e9
    late = present - result.requests["completion_time"]
    assert (late >= 0).all() and late.max() < (0.05 if protocol else 1e-8)


@pytest.mark.parametrize("mode", [mode for mode in MODES if mode != "recorded"])
@pytest.mark.parametrize("drift", ["stretched", "wander", "trace"])
def test_every_mode_and_drift_purifies(write, mode, drift):
    times = np.arange(0, 30, 0.1)
    drifts = {
        "stretched": {"model": "stretched", "time": 8, "shape": 2},
        "wander": WANDER | {"speed": 0.1},
        "trace": {
            "model": "trace",
            "path": str(write(stokes_text(times, turning(times, 0.2)), "a.csv")),
        },
    }
    schedule = {"mode": mode, "effort": 0.02 if mode == "aligned" else 1}
    scenario = drifting(2, 0.9, {"drift": drifts[drift]}, {"purify": [1]}, schedule=schedule)
    (path,) = qcalsim.simulate(scenario | {"tolerance": 0.2}).path_rows
    assert path["pairs"] > 1000 and (path["goodput"] > 0.7 * path["measured"]) == (mode != "none")


def test_purification_buys_longer_activations_and_the_plan_spends_them():
    link, keys = {"memories": 4}, {"dephasing_time": None}
    plans = [qcalsim.allocate(drifting(3, 0.9, link, keys | {"purify": [n]})) for n in range(3)]
    times = [plan.cycles[0].activation_time for plan in plans]
    assert times[0] < times[1] / 1.4 < times[2] / 3
    assert [x.path_plans[0].worst_fidelity for x in plans] == pytest.approx([0.9] * 3, abs=5e-4)
    assert all(plan.feasible for plan in plans)


def test_with_no_cutoff_the_plan_says_that_it_has_no_guarantee():
    plan = qcalsim.allocate(drifting(1, protocol={"purify": [1], "cutoff": "none"}))
    assert plan.path_plans[0].worst_fidelity is None and "no guarantee" in " ".join(plan.notes)


def test_the_verdict_is_against_a_measured_rate_and_a_wrong_model_fails():
    result = qcalsim.simulate(
        drifting(
            protocol={"purify": [1]},
            duration=60,
            replications=10,
            schedule={"mode": "spc"},
            link={"drift": {"rate": 0.01}},
        )
    )
    assert result.verdict == "agrees" and result.path_rows[0]["uncalibrated_rate"]
    assert qcalsim.validate(result, lambda path: 1.1 * path.throughput).verdict == "disagrees"


@pytest.mark.parametrize(("calibration", "rounds"), [(0.1, [0]), (30, [1])])
def test_tune_purifies_only_when_calibrating_is_dear(calibration, rounds):
    keys = {"link.calibration_time": calibration, "duration": 100, "sweep": None}
    scenario = qcalsim.load("purify-or-calibrate", keys)
    tuning = qcalsim.tune(scenario, cutoffs=[2000], activation_times=[None], purify=[[0], [1]])
    assert tuning.settings == {"protocol.cutoff": 0.02, "protocol.purify": rounds}


def test_measuring_a_rate_that_is_almost_nothing_comes_to_an_end():
    scenario = drifting(1, None, {"success": 1e-12, "drift": None}, {"purify": [1]}, attempt_rate=3)
    assert qcalsim.simulate(scenario).total["pairs"] == 0
