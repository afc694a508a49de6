"""Values found by brute force on the closed form, apart from qcalsim."""

import pytest

import qcalsim
from benchmarks.key import planned
from benchmarks.key_model import judge, secret_bits
from qcalsim.physics.key import Key
from tests.key.cases import FOUR, KNOWN, ONE, SIX_STATE, line, link, pumped


@pytest.mark.parametrize(
    ("key", "bits", "limit"),
    [
        ({}, [0.838414, 0.427206, 0.062009], 0.110028),
        ({"error_correction": 1.1}, [0.830334, 0.398566, 0.015109], 0.102283),
        (SIX_STATE, [0.863865, 0.496816, 0.152415], 0.126193),
    ],
)
def test_the_secret_bits_of_a_pair(key, bits, limit):
    for error, known in zip([0.01, 0.05, 0.1, limit + 1e-5], [*bits, 0], strict=True):
        assert Key(**key).bits(1 - 1.5 * error) == pytest.approx(known, abs=1e-6)
        assert secret_bits(error, **key) == pytest.approx(known, abs=1e-6)
    assert Key(**key).highest_error_rate == pytest.approx(limit, abs=1e-6)


@pytest.mark.parametrize("name", KNOWN)
def test_the_plan_is_the_optimum_and_a_run_delivers_it(name):
    scenario, best, times, setting = KNOWN[name]
    result = qcalsim.simulate(scenario | {"duration": 100 * max(times), "replications": 10})
    rows, total = result.plan.link_rows, result.total
    value, margin = judge(scenario, rows)
    assert value == pytest.approx(best, rel=0.003) and margin > -1e-6
    assert [row["activation_time"] for row in rows] == pytest.approx(times, rel=0.05)
    assert setting is None or rows[0]["setting"] == pytest.approx(setting, rel=0.02)

    aim = "key_rate" if scenario["schedule"]["objective"] == "key-rate" else "goodput"
    assert total[f"predicted_{aim}"] == pytest.approx(value, rel=1e-6)
    # Twice the 95% interval, since fourteen cases must all pass.
    width = total[f"{aim}_ci_high"] - total[f"{aim}_ci_low"]
    assert total[aim] == pytest.approx(best, abs=width + 5e-4 * best)
    if name not in ("four links", "shared links"):  # like periods keep their phases for long
        assert total[aim] != pytest.approx(1.04 * best, abs=width)


@pytest.mark.parametrize(("scenario", "shares"), [(ONE, [51, 72, 93]), (FOUR, [98, 90, 27])])
def test_the_share_of_the_best_key_that_a_threshold_gives(scenario, shares):
    best = planned(scenario).predicted_key_rate
    for threshold, share in zip([0.85, 0.9, 0.95], shares, strict=True):
        plan = planned(scenario, {"schedule.objective": None, "demands.0.min_fidelity": threshold})
        assert 100 * plan.predicted_key_rate / best == pytest.approx(share, abs=0.5)


@pytest.mark.parametrize("mode", ["uspc", "spc", "aligned"])
def test_a_plan_is_for_the_long_run_however_short_the_run(mode):
    short, long = (planned(ONE, {"schedule.mode": mode, "duration": x}) for x in (1, 1e5))
    assert short.link_rows == long.link_rows


def test_a_link_that_never_drifts_leaves_a_triggered_plan_its_prediction():
    links = [link(0.001, 2, 0.99), link(0, 2, 1)]
    one, both = (planned(line(x), {"schedule.mode": "triggered"}) for x in (links[:1], links))
    assert both.predicted_key_rate == pytest.approx(one.predicted_key_rate, rel=0.003)


def test_a_source_that_is_too_bright_is_not_called_hopeless():
    notes = planned(pumped(brightness={"success": [0.1, 1], "fidelity": [1, 0.8]}, setting=1)).notes
    assert (
        [note for note in notes if "key" in note.lower()]
        == [note for note in notes if "cleaner ones" in note]
        != []
    )


@pytest.mark.parametrize("mode", ["uspc", "spc", "aligned", "triggered", "none"])
@pytest.mark.parametrize(
    ("scenario", "error_rate"),
    [
        (line([link(0.001, 2, 0.9)] * 2), "12.44%"),
        (pumped(brightness={"success": [0.5, 0.1], "fidelity": [0.7, 0.82]}), "12.00%"),
    ],
)
def test_where_no_key_is_possible_the_plan_gives_the_best_error_rate(scenario, error_rate, mode):
    plan = planned(scenario, {"schedule.mode": mode})
    assert not plan.predicted_key_rate
    assert any("No key is possible" in note and error_rate in note for note in plan.notes)
