"""Fits know when a log is not enough: gaps, fillers, short logs, noise and no drift at all."""

import numpy as np
import pandas as pd
import pytest

import qcalsim
from qcalsim.fitting import daily_pattern
from tests.logs import WANDER

RATE, BEST = 3e-4, 0.985


def saw(cycles=6, step=20, up=300, pause=30, noise=2e-4, rate=RATE, seed=0, spread=0.0, down=None):
    """QBER read on a steady clock. While the link calibrates, rows are missing or hold ``down``."""
    random = np.random.default_rng(seed)
    times = np.arange(0, cycles * (up + pause) - pause, step, dtype=float)
    number, age = np.divmod(times, up + pause)
    rates = rate * (1 + spread * random.normal(size=cycles + 1))[number.astype(int)]
    qber = (1 - 0.25 - (BEST - 0.25) * np.exp(-rates * age)) / 1.5 + random.normal(
        0, noise, len(age)
    )
    qber[age >= up] = np.nan if down is None else down
    return pd.DataFrame({"time [s]": times, "QBER": qber.round(6)}).dropna()


def assert_rate(fit, rate=RATE, within=0.02):
    assert fit.line and fit.parameters["rate"] == pytest.approx(rate, rel=within)


def test_a_gap_is_no_slow_cycle():
    log = saw(cycles=60, step=2, noise=0.002)
    assert_rate(qcalsim.fit(log[~log["time [s]"].between(5000, 15_900)]))


def test_missing_rows_are_no_calibrations():
    log = saw(cycles=40, step=1, pause=1, noise=0.002)
    fit = qcalsim.fit(log[np.random.default_rng(1).random(len(log)) > 0.004])
    assert_rate(fit)
    assert fit.facts["cycles"] == 40


@pytest.mark.parametrize("filler", [0, 0.5, 1])
def test_a_filler_is_no_reading(filler):
    fit = qcalsim.fit(saw(cycles=5, step=10, noise=0.001, down=filler))
    assert fit.facts["cycles"] == 5 and fit.fidelity == pytest.approx(BEST, abs=0.002)
    assert f"the filler {filler:g}" in fit.warnings[0]


def test_twin_a_perfect_link_keeps_its_readings_of_zero():
    ages = np.arange(200) % 20 * 20.0
    fit = qcalsim.fit(pd.DataFrame({"time": np.arange(200) * 20, "QBER": (ages / 8000).round(3)}))
    assert not fit.log.junk and fit.facts["cycles"] == 10


def test_a_calibration_time_leaves_out_the_time_between_readings():
    assert qcalsim.fit(saw(cycles=41)).facts["calibration_time"] == pytest.approx(30)
    low, high = qcalsim.fit(saw(up=310)).facts[
        "calibration_time_range"
    ]  # in step with the readings
    assert low <= 30 <= high


def test_a_qber_under_one_per_cent_is_not_taken_for_a_fraction():
    log = saw(rate=2e-5, noise=2e-5)
    assert_rate(qcalsim.fit(log.assign(QBER=100 * (log["QBER"] - 0.006))), 2e-5, 0.04)
    with pytest.raises(qcalsim.InputError, match=r"QBER \[%\]"):
        qcalsim.fit(log.assign(QBER=100 * (log["QBER"] - 0.008)))


def test_two_channels_are_several_links():
    both = pd.concat([saw().assign(channel=number) for number in (1, 2)]).sort_values("time [s]")
    with pytest.raises(qcalsim.InputError, match=r"'channel'.*several links"):
        qcalsim.fit(both)


@pytest.mark.parametrize("length", [1, 4, 30])
def test_a_steady_week_with_a_few_spikes_shows_no_drift(length):
    qber = np.random.default_rng(length).normal(2.8, 0.1, 10_080)
    for start in (900, 3100, 5200, 8800):
        qber[start : start + length] += 3
    fit = qcalsim.fit(pd.DataFrame({"time [min]": range(len(qber)), "QBER [%]": qber}))
    assert fit.line is None and fit.method == "decay" and "shows no drift" in fit.warnings[0]


def free_running(seed, seconds, **keys):
    drift = qcalsim.Wander(**WANDER | {"burst_time": 800} | keys)
    stretches = []
    for stretch in drift.motion(np.random.default_rng(seed), 0.0).forward():
        stretches.append(stretch)
        if stretch.times[-1] > seconds:
            break
    times, states = map(np.concatenate, zip(*stretches, strict=True))
    dates = pd.Timestamp("2026-02-02") + pd.to_timedelta(times, "s")
    return pd.DataFrame(states, dates, ["S1", "S2", "S3"])[times <= seconds]


@pytest.mark.parametrize("seconds", [120, 300, 900, 3000])
def test_minutes_of_a_free_running_fibre_give_no_line(seconds):
    fits = [qcalsim.fit(free_running(seed, seconds)) for seed in range(4)]
    assert not any(fit.line for fit in fits)
    assert any("too short" in warning for fit in fits for warning in fit.warnings)


def test_a_wander_that_gets_a_line_holds_the_true_time_to_its_threshold():
    turns = qcalsim.Wander(**WANDER | {"burst_time": 800}).turns()
    truth = np.interp(-0.9, -turns.mean_overlap, turns.ages)
    fits = [qcalsim.fit(free_running(seed, 2500 * seed, time_step=2)) for seed in range(2, 16)]
    facts = [fit.facts for fit in fits if fit.line]
    held = [abs(x["age_at_threshold"] - truth) <= x["age_at_threshold_error"] for x in facts]
    assert 8 <= len(held) < len(fits) and np.mean(held) >= 0.9


def test_two_days_with_no_daily_pattern_get_none():
    fit = qcalsim.fit(free_running(1, 172_800, time_step=4))
    assert fit.line and "daily" not in fit.line


@pytest.mark.parametrize("days", [1, 2, 7])
def test_noise_seldom_makes_a_pattern_and_a_real_one_is_smoothed(days):
    random, hours = np.random.default_rng(days), np.arange(24 * days)
    truth = np.cos((hours - 14) * np.pi / 12)

    def pattern(values):
        return daily_pattern.daily_pattern(hours, hours % 24, values)

    assert sum(pattern(x) is not None for x in random.normal(0, 0.3, (40, len(hours)))) <= 1
    noisy = truth + random.normal(0, 0.3, len(hours))
    hourly = noisy.reshape(days, 24).mean(axis=0)
    assert np.std(pattern(noisy) - truth[:24]) < 0.8 * np.std(hourly - truth[:24])


def of_known_truth(seed, clean):
    random = np.random.default_rng(seed)
    rate = float(random.choice([3e-5, 3e-4, 1e-3]))
    up = float(random.uniform(0.04, 0.12) / rate)
    cycles = int(random.choice([10, 14, 40] if clean else [1, 2, 3, 5, 10, 40]))
    log = saw(
        cycles=cycles,
        step=up / random.choice([8.3, 20, 61.7, 200]),
        up=up,
        pause=up * random.choice([0, 0.01, 0.1]),
        noise=random.choice([0, 1e-4, 5e-4] if clean else [1e-4, 1e-3, 4e-3, 1e-2]),
        rate=rate,
        seed=seed,
        spread=random.choice([0, 0, 0.15]) * (cycles > 3 and not clean),  # one cycle cannot show it
    )
    if clean:
        return log, rate
    log = log[random.random(len(log)) >= random.choice([0, 0.01, 0.1])]
    begins = random.uniform(0, log["time [s]"].max())
    return log[~log["time [s]"].between(begins, begins + up * random.choice([0, 0.5, 3.3]))], rate


def test_clean_logs_of_ten_cycles_always_get_a_line():
    for seed in range(60):
        log, rate = of_known_truth(seed, clean=True)
        assert_rate(qcalsim.fit(log), rate, 0.03)


def test_nine_in_ten_lines_hold_the_truth_within_their_stated_error():
    held, off_by_a_fifth = [], []
    for seed in range(300):
        log, rate = of_known_truth(seed, clean=False)
        try:
            fit = qcalsim.fit(log, floor=0.25)
        except qcalsim.InputError:
            continue
        if fit.line:
            found, error = fit.parameters.get("rate", 0), 2 * (fit.uncertainties.get("rate") or 0)
            held.append(abs(found - rate) <= error)
            off_by_a_fifth.append(abs(found - 1.2 * rate) <= error)
    print(len(held), np.mean(held), np.mean(off_by_a_fifth))
    assert len(held) > 120 and np.mean(held) >= 0.9 and np.mean(off_by_a_fifth) < 0.3
