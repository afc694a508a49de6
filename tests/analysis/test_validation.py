import math

import pytest

import qcalsim
from qcalsim.analysis.intervals import Interval, mean_interval, rate_interval
from qcalsim.analysis.verdicts import judge
from qcalsim.protocols.engines.window import WindowEngine
from qcalsim.simulation import timetable
from tests.helpers import chain, fixed

# Each with the truth worked out by hand.
COVERAGE = {
    "locked, 3 runs": (fixed(3, 1, 1, duration=4, replications=3), 100 / 8),
    "rare phases, 5 runs": (fixed(2, 49, 1, duration=50, replications=5), 100 * 0.98**2),
    "rare pairs, 4 runs": (fixed(1, link={"success": 3e-4}, replications=4), 0.0225),
    "unlocked, 10 runs": (
        fixed(links=[{"ends": [0, 1], "activation_time": 1.7}], duration=9, replications=10),
        75 * 1.7 / 2.7,
    ),
}


@pytest.mark.parametrize("case", COVERAGE)
def test_intervals_cover_the_truth_over_1000_seeds(case):
    scenario, truth = COVERAGE[case]
    ours = student = counting = 0
    for seed in range(1000):
        result = qcalsim.simulate({**scenario, "seed": seed})
        found, rates = result.checks[0].measured, result.rates[:, 0]
        ours += found.low <= truth <= found.high
        student += abs(found.mean - truth) <= mean_interval(rates).half_width
        counting += abs(found.mean - truth) <= 1.96 * math.sqrt(
            found.mean / (len(rates) * scenario["duration"])
        )
    print(f"{case}: ours {ours}, t alone {student}, pair counts alone {counting}")
    assert ours >= 930
    # The twin: a simpler interval fails this same check.
    assert min(student, counting) < 930


@pytest.fixture(scope="module")
def uspc():
    return qcalsim.simulate(fixed(3, 9, 1, link={"success": 0.8}, replications=300))


def test_the_product_formula_agrees(uspc):
    assert (uspc.verdict, uspc.overlap_verdict, uspc.total["verdict"]) == ("agrees",) * 3


@pytest.mark.parametrize("factor", [0.95, 1.05])
def test_a_model_5_percent_off_disagrees(uspc, factor):
    assert qcalsim.validate(uspc, lambda path: factor * path.throughput).verdict == "disagrees"


def test_the_spc_formula_disagrees_with_a_uspc_run(uspc):
    assert qcalsim.validate(uspc, lambda p: p.rate * p.cycles[0].duty).verdict == "disagrees"


def test_a_model_must_return_a_rate(uspc):
    with pytest.raises(qcalsim.InputError, match="gave nan for 0 → 3"):
        qcalsim.validate(uspc, lambda path: math.nan)


def test_the_overlap_check_catches_a_faulty_engine(monkeypatch):
    monkeypatch.setattr(timetable, "ticks_within", lambda seconds: round(seconds * 1.001e9))
    with pytest.raises(qcalsim.SimulatorError, match="misses the exact value"):
        qcalsim.simulate(fixed(offsets=[0, 0]))


def test_three_half_duty_links_range_from_nothing_to_half():
    shares = qcalsim.simulate(fixed(3, 1, 1, duration=2, replications=1500)).replications
    assert 0.45 < shares["availability"].max() <= 0.5
    assert (shares["availability"] == 0).mean() == pytest.approx(0.25, abs=0.045)  # 4 sigma
    assert shares["availability"].mean() == pytest.approx(0.125, abs=0.013)


def test_locked_phases_are_explained():
    path = qcalsim.simulate(fixed(offsets=[0, 2])).path_rows[0]
    assert (path["verdict"], path["overlap_verdict"]) == ("disagrees", "agrees")
    assert "locked" in path["note"]
    assert "exact value is 50 pairs/s, against 56.25" in path["note"]


@pytest.mark.parametrize(
    ("low", "high", "verdict"),
    [(98, 102, "agrees"), (97, 101, "inconclusive"), (102.1, 110, "disagrees")],
)
def test_verdicts(low, high, verdict):
    assert judge(Interval((low + high) / 2, low, high), 100, 0.02, 1000) == verdict


def test_no_pairs_and_a_tiny_prediction_is_inconclusive():
    path = qcalsim.simulate(fixed(link={"success": 1e-6})).path_rows[0]
    assert (path["pairs"], path["verdict"]) == (0, "inconclusive")
    assert path["replications_needed"] > 10**9
    assert rate_interval([0.0, 0.0], 10, 0, 10**6).high == pytest.approx(3.689 / 20, rel=1e-3)


def test_the_suggested_effort_settles_it():
    first = qcalsim.simulate(fixed(replications=10))
    assert first.verdict == "inconclusive"
    needed = first.path_rows[0]["replications_needed"]
    assert qcalsim.simulate(fixed(replications=needed)).verdict == "agrees"


def test_a_run_goes_on_until_it_is_precise_enough():
    result = qcalsim.simulate(chain(2, 0.9, precision=0.02))
    path = result.path_rows[0]
    assert 2 < result.to_dict()["replications"] < 500
    assert path["ci_high"] - path["ci_low"] <= 0.04 * path["measured"]
    capped = qcalsim.simulate(chain(2, 0.9, precision=1e-4, max_replications=9))
    assert "Stopped at 9 replications by max_replications" in capped.notes[0]


def test_chance_never_blames_the_simulator_but_a_wrong_chance_does(monkeypatch):
    rare = fixed(1, offsets=[0], link={"success": 0.01}, replications=4)
    results = [qcalsim.simulate({**rare, "seed": seed}) for seed in range(200)]
    missed = [r for r in results if r.verdict == "disagrees"]  # at 95%, by chance
    assert missed and "disagrees" not in [result.overlap_verdict for result in results]
    monkeypatch.setattr(WindowEngine, "_chances", lambda engine, flow: [0.011])
    with pytest.raises(qcalsim.SimulatorError, match="misses the exact value"):
        qcalsim.simulate({**rare, "duration": 10_000})


def test_a_path_that_disagrees_by_chance_among_many_is_said_to():
    demands = [{"source": 2 * i, "destination": 2 * i + 2} for i in range(30)]
    runs = [
        qcalsim.simulate(fixed(60, 3, 3, demands=demands, duration=12, replications=10, seed=seed))
        for seed in range(8)
    ]
    unlucky = [run for run in runs if run.verdict == "disagrees"]
    assert unlucky and all("Chance alone" in run.notes[-1] for run in unlucky)
    wrong = qcalsim.validate(runs[0], lambda path: path.rate)
    assert wrong.verdict == "disagrees" and "Chance alone" not in " ".join(wrong.notes)
