"""The three kinds of log that `fit` learns from."""

import tomllib

import numpy as np
import pytest
from scipy.signal import lfilter

import qcalsim
from qcalsim.fitting.methods import fit_log
from qcalsim.fitting.readings import DriftLog, Readings
from tests.helpers import SHARED, chain, needs_shared
from tests.logs import FIELD, WANDER, qber_text, saw_tooth, stokes_text


def by_day(time):
    return 3e-4 if 8 * 3600 <= time < 18 * 3600 else 5e-5


def fitted(times, fidelities, **options):
    log = DriftLog("log", "table", "fidelity", {"": Readings(times, fidelities)})
    return fit_log(log, **options)


def test_a_saw_tooth_gives_its_rates_its_best_and_its_calibration_time(write, cli):
    log = write(qber_text(*saw_tooth(by_day)[:2]), "log.csv")
    fit = cli("fit", log, "--json").json
    assert (fit["method"], fit["best"], fit["calibration_time"]) == ("cycles", "exponential", 45)
    assert fit["best_fidelity"] == pytest.approx(0.975, abs=5e-4)
    assert fit["drift"]["rate"] == pytest.approx(3e-4, rel=0.02)
    assert fit["drift"]["daily"] == pytest.approx({"08:00": 1, "18:00": 1 / 6}, rel=0.03)
    pasted = tomllib.loads(fit["line"])["drift"]
    assert pasted | {"amplitude": pytest.approx(fit["fidelity"] - 0.25)} == fit["drift"]
    assert "a saw-tooth" in cli("fit", log).out


def test_triggers_that_cut_quick_cycles_short_do_not_flatter_the_fit():
    times, values, calibrations = saw_tooth(lambda _: 2e-4, hours=400, walk=0.15, trigger=0.9)
    fit = fitted(times, values, method="cycles")
    assert fit.parameters["rate"] == pytest.approx(2e-4, rel=0.08) and fit.facts["strays"]
    # The plain mean of the cycles that are still running, at each age, is far too slow.
    ages = times - np.append(0, np.add(calibrations, 44))[np.searchsorted(calibrations, times)]
    late = (ages > 700) & (ages < 900)
    assert -np.log((values[late].mean() - 0.25) / 0.725) / 800 < 1e-4


def test_an_uptime_log_gives_resets_that_noise_hides(write):
    times, values, calibrations = saw_tooth(lambda _: 1e-4, hours=19, noise=0.001, trigger=0.96)
    values += np.random.default_rng(2).normal(0, 0.03, len(values))
    log = write(qber_text(times, values), "log.csv")
    rows = [(0, "up"), *(x for t in calibrations for x in ((t, "calibrating"), (t + 44, "up")))]
    start = np.datetime64("2026-03-02T00:00:00")
    text = "".join(f"{start + np.timedelta64(int(time), 's')},{state}\n" for time, state in rows)
    fit = qcalsim.fit(log, uptime=write("time,state\n" + text, "up.csv"))
    assert fit.method == "cycles" and fit.facts["calibration_time"] == 44
    assert fit.parameters["rate"] == pytest.approx(1e-4, rel=0.25)


def test_a_free_running_log_gives_back_the_model_that_made_it(write, cli, tmp_path):
    true = qcalsim.Wander(**WANDER | {"burst_time": 200, "daily": {"06:00": 2, "18:00": 0.5}})
    log = write(qcalsim.synthetic_stokes_log(true, duration="48 h"), "log.csv")
    fit = qcalsim.fit(log)
    drift = fit.drift
    assert fit.method == "wander" and all(check.factor < 1.2 for check in fit.checks)
    day, night = (
        drift.speed * np.median([drift.daily.at(3600 * (h + i)) for i in range(12)])
        for h in (6, 18)
    )
    assert (day, night) == pytest.approx((0.008, 0.002), rel=0.15)
    assert drift.turn_time == pytest.approx(30, rel=0.3) and drift.bursts == pytest.approx(
        0.4, abs=0.1
    )
    assert fit.facts["day_factor_is_measured"] and fit.facts["day_factor"] < 1.3
    low, high = fit.checks[0].lost_on_one_day
    assert low <= fit.checks[0].model.lost <= high
    pasted = chain(1, 0.9, tomllib.loads(fit.line), duration=500)
    assert qcalsim.simulate(pasted).total["pairs"]
    said = cli("fit", log, "--window", "3 h", "--out", tmp_path / "out")
    assert "no daily pattern" in said.err and "too short to show its own" in said.out


def test_a_model_that_fails_its_own_check_gives_no_line(write, cli):
    """The fibre is still but for sudden knocks, which the model does not have."""
    random = np.random.default_rng(3)
    states = random.normal(size=(300, 3)).repeat(100, axis=0)
    log = write(
        stokes_text(np.arange(30_000.0), states + random.normal(0, 1e-3, states.shape)), "k.csv"
    )
    fit = cli("fit", log, "--json", "--method", "wander").json
    assert fit["drift"] is None and fit["line"] is None
    assert "drift = " not in cli("fit", log, "--method", "wander").out


def test_a_flat_log_gives_no_line():
    fit = fitted(np.arange(200.0), 0.99 + np.random.default_rng(1).normal(0, 0.002, 200))
    assert (fit.method, fit.drift, fit.line, fit.to_dict()["drift"]) == ("decay", None, None, None)


def test_a_quick_first_fall_is_not_lost_in_a_long_log():
    times = np.arange(0, 80_000.0, 50)
    values = (
        0.97 + 0.03 * np.exp(-times / 300) - 0.006 * (times > 60_000) + 0.003 * np.sin(times / 1500)
    )
    plan = qcalsim.allocate(chain(1, 0.98, {"fidelity": 1, "drift": fitted(times, values).drift}))
    assert plan.cycles[0].activation_time == pytest.approx(times[np.argmax(values < 0.98)], rel=0.3)


@pytest.mark.parametrize(("shape", "chosen"), [(1, "exponential"), (2, "stretched")])
def test_correlated_noise_is_not_taken_for_a_shape(shape, chosen):
    times, random = np.arange(0, 4000.0, 10), np.random.default_rng(4)
    curve = 0.3 + 0.65 * np.exp(-((times / 1000) ** shape))
    noises = (lfilter([0.0044], [1, -0.9], random.normal(size=400)) for _ in range(20))
    assert sum(fitted(times, curve + noise).best == chosen for noise in noises) >= 18


def test_a_method_that_does_not_suit_the_log_is_refused():
    with pytest.raises(qcalsim.InputError, match="under 3 recalibrations"):
        qcalsim.fit("innsbruck", method="cycles")
    with pytest.raises(qcalsim.InputError, match="wander needs Stokes readings"):
        fitted(np.arange(300.0), np.linspace(1, 0.5, 300), method="wander")


@needs_shared
def test_the_reference_logs_come_out_right():
    saw, fall, noisy = (
        qcalsim.fit(SHARED / f"faults/{x}.csv") for x in ("sawtooth", "fast-fall", "correlated")
    )
    assert saw.parameters["rate"] == pytest.approx(2e-4, rel=0.02)
    assert saw.parameters["daily"] == pytest.approx({"07:00": 1, "19:00": 0.15}, rel=0.02)
    assert fall.models[0].fidelity([0, 480, 3360]) == pytest.approx([1, 0.98, 0.97], abs=0.001)
    assert noisy.best == "exponential"
    files = sorted(FIELD.iterdir())
    assert {qcalsim.fit(file).method for file in files[3:12:4]} == {"wander"}
    assert all(check.factor < 1.2 for check in qcalsim.fit(files[1:]).checks)


def test_a_better_source_helps_under_the_line_to_paste_and_an_amplitude_is_warned_of(write):
    fit = qcalsim.fit(write(qber_text(*saw_tooth(lambda _: 3e-4, hours=6)[:2]), "log.csv"))

    def plan(drift, fidelity):
        link = {"fidelity": fidelity, "drift": drift, "calibration_time": 20}
        return qcalsim.allocate(chain(1, 0.96, link))

    poor, good = (plan(tomllib.loads(fit.line)["drift"], x) for x in (0.97, 0.9999))
    assert good.throughput > 1.1 * poor.throughput and not good.warnings
    assert all("has an amplitude" in plan(fit.drift, x).warnings[0] for x in (0.97, 0.9999))
