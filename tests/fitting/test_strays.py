"""Stray readings and held levels change neither the model nor its rate, and are counted."""

import numpy as np
import pandas as pd
import pytest

import qcalsim
from qcalsim.fitting import methods
from qcalsim.fitting.strays import HELD, Screened
from tests.fitting.test_fit_limits import BEST, RATE, assert_rate, free_running, saw


def spoiled(log, rows, values):
    log = log.copy()
    log.iloc[rows, 1] = values
    return log


@pytest.mark.parametrize("rows", [[-1], [0], [-2, -1], [0, 1, 2], [45]])
@pytest.mark.parametrize("qber", [0.0, 0.2])
def test_strays_are_counted_and_leave_the_rate(rows, qber):
    fit = qcalsim.fit(spoiled(saw(cycles=12, step=5), rows, qber))
    assert_rate(fit)
    assert fit.to_dict()["junk_rows"] == len(rows) and "junk row" in fit.warnings[0]


def test_strays_that_fall_steadily_are_no_quick_cycle():
    assert_rate(qcalsim.fit(spoiled(saw(cycles=30), range(70, 74), [0.005, 0.2, 0.4, 0.65])))


def test_strays_that_hide_the_top_of_a_reset_do_not_join_two_cycles():
    assert_rate(qcalsim.fit(spoiled(saw(cycles=12, step=25, pause=0), [48, 49], 0.11)))


def test_twin_a_last_zero_that_is_kept_turns_the_fit(monkeypatch):
    monkeypatch.setattr(methods, "screened", lambda curve: Screened(curve, {}))
    fit = qcalsim.fit(spoiled(saw(cycles=12, step=5), [-1], 0.0))
    assert fit.parameters.get("rate") != pytest.approx(RATE, rel=0.02)


@pytest.mark.parametrize("row", [0, 70, -1])
@pytest.mark.parametrize("qber", [0.0, 0.6])
def test_a_stray_leaves_one_decay_as_it_was(row, qber):
    log = saw(cycles=1, step=30, up=9000)
    log["QBER"] += 0.02
    clean, fit = qcalsim.fit(log), qcalsim.fit(spoiled(log, [row], qber))
    assert fit.best == clean.best == "exponential" and not clean.left_out
    assert_rate(fit)
    assert fit.to_dict()["junk_rows"] == 1


@pytest.mark.parametrize("level", [0.11, 0.054, 0.03, 0.002, "the last reading"])
@pytest.mark.parametrize("pause", [30, 150])
def test_a_level_held_while_the_link_is_down_is_no_reading(level, pause):
    log = saw(cycles=8, step=10, pause=pause, down=0.9)
    down = log["QBER"] == 0.9
    log["QBER"] = log["QBER"].mask(down).ffill() if isinstance(level, str) else log["QBER"]
    fit = qcalsim.fit(log.replace({"QBER": {0.9: level}}) if isinstance(level, float) else log)
    assert_rate(fit)
    assert fit.fidelity == pytest.approx(BEST, abs=0.002)
    assert fit.facts["calibration_time"] == pytest.approx(pause, abs=10)
    assert fit.to_dict()["junk_rows"] == down.sum() and set(fit.left_out) <= {HELD}


@pytest.mark.parametrize("digits", [2, 3, 6])
@pytest.mark.parametrize("noise", [0, 2e-4, 3e-3])
def test_twin_a_clean_log_loses_no_row(digits, noise):
    assert not qcalsim.fit(saw(cycles=10, step=5, noise=noise).round(digits)).left_out


def spoiled_at_random(seed):
    random = np.random.default_rng(seed)
    log = saw(
        cycles=int(random.choice([10, 14, 30])),
        step=300 / random.choice([12.3, 20, 61.7]),
        pause=random.choice([0, 3, 30]),
        noise=random.choice([0, 1e-4, 5e-4, 1e-3]),
        seed=seed,
    )
    size = len(log)
    count = random.integers(1, size // 100 + 1)
    resets = np.flatnonzero(np.diff(log["QBER"]) < -0.02)
    places = [
        random.choice(size, count, replace=False),
        np.arange(count) + random.choice([0, size - count, random.integers(size - count)]),
        random.choice(resets, count) + random.integers(0, 2, count),
    ]
    values = [
        random.uniform(0, 1, count),
        random.uniform(0, 0.08, count),
        random.choice([0, 0.01, 0.11, 0.5]),
    ]
    return spoiled(log, places[random.integers(3)], values[random.integers(3)])


def test_one_per_cent_of_any_values_anywhere_leaves_the_rate_or_gives_no_line():
    fits = [qcalsim.fit(spoiled_at_random(seed)) for seed in range(100)]
    errors = [abs(fit.parameters.get("rate", 0) / RATE - 1) for fit in fits if fit.line]
    print(f"{len(fits) - len(errors)} of {len(fits)} get no line; worst error {max(errors):.1%}")
    assert max(errors) < 0.05 and len(errors) >= 97


def test_minutes_of_one_polarisation_get_no_line_however_well_a_curve_fits():
    times = np.arange(180.0)
    fidelity = 0.78 + 0.22 * np.exp(-((times / 140) ** 3))
    angle = np.arccos(2 * fidelity - 1) + np.random.default_rng(0).normal(0, 0.01, 180)
    log = pd.DataFrame({"time": times, "S1": np.cos(angle), "S2": np.sin(angle), "S3": 0.0})
    fit = qcalsim.fit(log)
    assert fit.line is None and "too short" in fit.warnings[0]
    assert qcalsim.fit(log, method="decay").line


def test_a_fit_with_no_line_leads_with_the_cause_and_what_to_do(cli, write):
    log = write(free_running(1, 3000).to_csv(index_label="time"), "fibre.csv")
    said = " ".join(cli("fit", log).out.split())
    assert said.startswith("The log is too short")
    assert said.index("hours") < said.index("can be replayed") < said.index("Method")
