"""Links that replay Stokes readings."""

import gzip
import shutil

import numpy as np
import pytest

import qcalsim
from tests.helpers import needs_shared
from tests.logs import FIELD, on_trace, share_below, stokes_text, turning

EVERY_20 = {"link": {"activation_time": 20, "offset": 0}, "schedule": {"allocator": "fixed"}}


def pairs(scenario, **keys):
    found = qcalsim.simulate(
        qcalsim.load(scenario, {"replications": 1, "record.pairs": True} | keys)
    )
    return found.pairs["time"].to_numpy(), found.pairs["fidelity"].to_numpy()


@pytest.fixture
def log(write):
    return write(stokes_text(np.arange(101.0)), "log.csv")


@pytest.mark.parametrize("engine", ["window", "attempt"])
@pytest.mark.parametrize(("convention", "fall"), [("average", 1 / 2), ("bell", 3 / 4)])
def test_fidelity_is_the_overlap_with_the_state_at_the_last_calibration(
    log, engine, convention, fall
):
    scenario = on_trace(log, trace={"convention": convention}, duration=60, **EVERY_20)
    times, fidelities = pairs(scenario, engine=engine)
    turned = 0.01 * (np.floor(times + 1e-9) % 21)
    assert len(times) == 5800 and fidelities == pytest.approx(1 - fall * (1 - np.cos(turned)))


def test_a_link_whose_best_is_under_1_scales_its_werner_parameter(log):
    perfect, real = (pairs(on_trace(log, **EVERY_20), **{"link.fidelity": x})[1] for x in (1, 0.97))
    assert 4 * real - 1 == pytest.approx((4 * perfect - 1) * (4 * 0.97 - 1) / 3)


def test_counting_many_pairs_gives_what_listing_them_does(log):
    scenario = on_trace(log, threshold=0.995, duration=60, attempt_rate=5000, **EVERY_20)
    scenario["link"]["success"] = 0.3
    counted = qcalsim.simulate(scenario | {"replications": 1}).path_rows[0]
    times, fidelities = pairs(scenario)
    assert counted["pairs"] == len(times) == pytest.approx(58 * 1500, rel=0.02)
    assert counted["below_threshold"] == (fidelities < 0.995).sum() > 0
    assert counted["mean_fidelity"] == pytest.approx(fidelities.mean())
    assert counted["mean_gap"] == pytest.approx(np.diff(times).mean(), rel=1e-3)


def test_start_moves_the_run_along_the_log(write):
    times = np.arange(101.0)
    log = write(stokes_text(times, turning(np.maximum(times - 50, 0))), "log.csv")
    early, late = (pairs(on_trace(log, trace={"start": x}, **EVERY_20))[1] for x in (0, "1 min"))
    assert early.min() == pytest.approx(1) and late.min() == pytest.approx((1 + np.cos(0.19)) / 2)
    with pytest.raises(qcalsim.InputError, match=r"link.drift.start: must be before .* 100 s"):
        qcalsim.allocate(on_trace(log, trace={"start": 100}))


def test_six_polarisations_see_a_turn_that_one_misses(write):
    times, rows = np.arange(101.0), ["time,projection,S1,S2,S3"]
    for time, (x, y, _) in zip(times, turning(times), strict=True):
        states = {"H": (x, y, 0), "D": (-y, x, 0), "R": (0, 0, 1)}
        states |= {new: np.negative(states[old]) for old, new in ("HV", "DA", "RL")}
        rows += [f"{time},{name},{','.join(map(str, s))}" for name, s in states.items()]
    fidelities = pairs(on_trace(write("\n".join(rows) + "\n", "six.csv"), **EVERY_20))[1]
    assert fidelities.min() == pytest.approx((2 + np.cos(0.19)) / 3)


@pytest.mark.parametrize("path", ["parts", "parts/*.gz"])
def test_a_folder_or_a_pattern_reads_like_one_file(log, tmp_path, path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/README.txt").write_text("About these files")
    for name, part in zip("cab", np.array_split(np.arange(101.0), 3), strict=True):
        (tmp_path / f"parts/{name}.csv.gz").write_bytes(gzip.compress(stokes_text(part).encode()))
    whole, joined = (pairs(on_trace(x, duration=90, **EVERY_20)) for x in (log, tmp_path / path))
    assert np.allclose(whole, joined, rtol=0, atol=1e-12)


def test_files_that_overlap_are_refused_and_those_that_restart_are_joined(write, tmp_path):
    write(stokes_text(np.arange(100.0, 200)), "a.csv")
    write(stokes_text(np.arange(150.0, 250)), "b.csv")
    with pytest.raises(qcalsim.InputError, match=r"b.csv: its readings overlap .* a.csv"):
        qcalsim.allocate(on_trace(tmp_path))
    write(stokes_text(np.arange(100.0)), "a.csv")
    write(stokes_text(np.arange(100.0), turning(np.arange(100, 200))), "b.csv")
    assert "joined end to end" in qcalsim.allocate(on_trace(tmp_path, duration=190)).warnings[0]


def test_a_short_gap_is_held_and_a_long_one_is_an_outage(write, tmp_path):
    times = np.arange(300.0)
    dark = ((times >= 10) & (times < 15)) | ((times >= 100) & (times < 200))
    for i in range(3):  # the second file is dark throughout
        part = slice(100 * i, 100 * i + 100)
        write(stokes_text(times[part], power=np.where(dark, 1e-5, 1)[part]), f"{i}.csv")
    result = qcalsim.simulate(on_trace(tmp_path, duration=290, schedule={"mode": "none"}))
    assert result.link_rows[0]["time_failed"] == pytest.approx(100)
    said = " ".join(result.warnings)
    assert "5 junk rows" in said and "only junk rows" in said and "1 hole" in said


def test_a_run_that_outlasts_its_log_goes_back_along_it_and_says_so(log):
    scenario = on_trace(log, duration=300, attempt_rate=1, schedule={"mode": "none"})
    times, fidelities = pairs(scenario)
    assert fidelities == pytest.approx((1 + np.cos(0.01 * (100 - abs(times % 200 - 100)))) / 2)
    result = qcalsim.simulate(scenario)
    assert any("outlasts the log" in warning for warning in result.warnings)
    assert any("not independent evidence" in note for note in result.notes)


def test_as_drift_it_is_planned_for_and_as_actual_drift_only_replayed(write):
    log = write(stokes_text(np.arange(0, 400, 0.1)), "log.csv")
    planned = qcalsim.allocate(on_trace(log)).cycles[0].activation_time
    assert planned == pytest.approx(np.arccos(0.9) / 0.01, rel=0.01)
    link = {"drift": {"rate": 5e-4}, "actual_drift": {"model": "trace", "path": str(log)}}
    result = qcalsim.simulate(on_trace(log, link=link, duration=390, replications=30))
    assert result.plan.path_plans[0].share_below == 0 < share_below(result)
    assert result.goodput_verdict == result.verdict == "disagrees"


@pytest.mark.parametrize("protocol", ["coincident", "swap-asap", "nested"])
@pytest.mark.parametrize("mode", ["none", "spc", "uspc", "aligned", "triggered"])
def test_every_mode_and_protocol_runs_on_it(log, mode, protocol):
    keys = {"schedule": {"mode": mode}, "protocol": {"kind": protocol}, "duration": 90}
    total = qcalsim.simulate(on_trace(log, 2, 0.98, **keys)).total
    assert total["pairs"] and (total["mean_fidelity"] > 0.98) == (mode != "none")


def test_a_saved_run_replays_after_its_log_is_gone(tmp_path, cli, write):
    (tmp_path / "logs").mkdir()
    for i in range(2):
        (tmp_path / f"logs/{i}.csv").write_text(stokes_text(np.arange(50.0) + 50 * i))
    scenario, saved = write(on_trace(tmp_path / "logs", threshold=0.99)), tmp_path / "saved"
    assert cli("run", scenario, "--out", saved).status == 0
    shutil.rmtree(tmp_path / "logs")
    assert cli("replay", saved).out.startswith("identical")
    assert cli("replay", saved, "--set", "link.calibration_time=3").status == 0
    assert cli("report", saved).status == 0 and qcalsim.read_run(saved).plan.cycles


def test_a_log_of_fidelities_is_refused_with_the_way_in(write):
    log = write("time,fidelity\n0,1\n1,0.9\n2,0.8\n", "f.csv")
    with pytest.raises(qcalsim.InputError, match=r"f.csv: a trace needs Stokes readings"):
        qcalsim.allocate(on_trace(log))


def test_the_time_of_day_comes_from_the_log_by_its_own_clock(write):
    rows = [f"2026-03-02T07:30:{i:02}+02:00,1,{i / 100},0\n" for i in range(60)]
    plan = qcalsim.allocate(on_trace(write("time,S1,S2,S3\n" + "".join(rows), "z.csv")))
    assert plan.system.scenario.start_date == "2026-03-02 07:30:00+02:00"


@needs_shared
@pytest.mark.parametrize(
    ("keys", "lost", "calibrations"),
    [
        ({"schedule.allocator": "fixed", "link.activation_time": 128}, 0.109, 664),
        ({"schedule.allocator": "fixed", "link.activation_time": 40}, 0.064, 2057),
        ({"schedule.mode": "triggered", "triggered.interval": 3}, 0.0505, 809),
        ({"schedule.mode": "triggered", "triggered.interval": 20}, 0.0256, 575),
    ],
)
def test_the_field_log_gives_the_figures_of_a_separate_program(keys, lost, calibrations):
    scenario = on_trace(
        FIELD, trace={"start": 5000}, link={"calibration_time": 2}, duration=154_990
    )
    probes = {"triggered": {"probe_time": 0.1, "trigger": 0.98}} if "schedule.mode" in keys else {}
    total = qcalsim.simulate(qcalsim.load(scenario, probes | keys)).total
    assert 1 - total["goodput"] / 100 == pytest.approx(lost, rel=0.04)
    assert 24 * total["calibrations_per_hour"] == pytest.approx(calibrations, rel=0.04)
