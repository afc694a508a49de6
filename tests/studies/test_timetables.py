"""Exported timetables and operations logs, against the runs that they stand for."""

import tracemalloc
from datetime import datetime

import pandas as pd
import pytest

import qcalsim
from tests.fuzz.own_parts import ProbeFirst
from tests.helpers import chain, fixed

DAY = "2026-01-01"
CURVED = {"drift": {"model": "stretched", "time": 40, "shape": 2}}
OUTAGE = {"kind": "outage", "time": 200, "duration": 60, "link": [1, 2]}


def in_seconds(table):
    since = datetime.fromisoformat(DAY)
    dates = [name for name in table if name not in ("source", "destination")]
    return table.assign(**{x: (pd.to_datetime(table[x]) - since).dt.total_seconds() for x in dates})


def test_under_a_queue_links_calibrate_one_at_a_time():
    link = {"calibration_time": 10, "drift": {"rate": 4e-4}}
    links = [{"ends": [0, 1], "drift": {"rate": 8e-4}}]
    scenario = chain(4, 0.9, link, links=links, duration=600, calibration={"max_concurrent": 1})
    exported = qcalsim.export(scenario, since=DAY, until=f"{DAY} 00:03")
    windows = in_seconds(exported.windows)
    assert len(windows) > 8 and windows["waits_from"].notna().any()
    assert (windows["start"].to_numpy()[1:] >= windows["end"].to_numpy()[:-1]).all()
    assert (windows["end"] - windows["start"])[1:].tolist() == pytest.approx(
        [10] * (len(windows) - 1), abs=2e-3
    )


def test_the_offsets_under_a_queue_lead_to_the_windows():
    scenario = fixed(3, 20, 4, calibration={"max_concurrent": 1}, duration=100)
    exported = qcalsim.export(scenario, since=DAY, until=f"{DAY} 00:01")
    windows = in_seconds(exported.windows)
    stops = windows["waits_from"].fillna(windows["start"]).groupby(windows["source"]).min()
    assert stops.tolist() == pytest.approx((20 - exported.links["offset"]).clip(0), abs=2e-3)


def test_with_a_daily_pattern_the_row_in_force_has_the_offset_that_leads_to_the_windows():
    link = {"calibration_time": 15, "drift": {"rate": 5e-4, "daily": {"08:00": 2, "20:00": 1}}}
    keys = {"calibration": {"max_concurrent": 1}, "start_date": DAY, "duration": 600}
    scenario = chain(4, 0.9, link, **keys)
    exported = qcalsim.export(scenario, since=DAY, until=f"{DAY} 00:03")
    night = exported.links.query("time_of_day == '20:00'")
    assert night["offset"].tolist() == [link.offset for link in exported.document.links]
    windows = in_seconds(exported.windows)
    stops = windows["waits_from"].fillna(windows["start"]).groupby(windows["source"]).min()
    due = (night["activation_time"] - night["offset"]).clip(0)
    assert stops.tolist() == pytest.approx(due.tolist(), abs=2e-3)


def test_it_keeps_the_dates_that_its_windows_and_shares_are_for():
    scenario = fixed(2, 20, 4, start_date="2026-03-29 01:50", timezone="Europe/Amsterdam")
    saved = qcalsim.export(scenario, since="2026-03-29 01:58", until="2026-03-29 03:03").to_dict()
    assert saved["since"] == "2026-03-29 01:58:00+01:00"
    assert saved["until"] == "2026-03-29 03:03:00+02:00"
    assert qcalsim.export(scenario).to_dict()["since"] is None


@pytest.mark.parametrize("duration", [300, 20])
def test_windows_obey_events_also_past_the_scenarios_duration(duration):
    events = [{"kind": "calibration", "time": 40, "link": [0, 1]}, OUTAGE]
    scenario = fixed(2, 90, 10, [0, 0], events=events, duration=duration)
    exported = qcalsim.export(scenario, since=DAY, until=f"{DAY} 00:05")
    starts = in_seconds(exported.windows).groupby("source")["start"].apply(list)
    assert starts.tolist() == [[40, 140, 240], [90, 190, 290]]
    assert in_seconds(exported.outages).to_numpy().tolist() == [["1", "2", 200, 260]]
    assert exported.paths["availability"][0] == pytest.approx(1 - (50 + 60) / 300)


def test_between_later_dates_only_that_time_counts_and_a_last_window_is_whole():
    scenario = fixed(2, 90, 10, [0, 0], events=[OUTAGE], start_date=DAY)
    exported = qcalsim.export(scenario, since=f"{DAY} 00:04", until=f"{DAY} 00:04:55")
    assert in_seconds(exported.windows)[["start", "end"]].to_numpy().tolist() == [[290, 300]] * 2
    assert in_seconds(exported.outages)["end"].tolist() == [260]
    assert exported.paths["availability"][0] == pytest.approx(30 / 55)


@pytest.mark.parametrize(("offsets", "share"), [([0, 0], 0.75), ([0, 2], 0.5)])
def test_it_says_what_its_own_offsets_deliver(offsets, share, cli, write, tmp_path):
    scenario = fixed(2, 3, 1, offsets)
    assert qcalsim.export(scenario).paths["availability"][0] == pytest.approx(share)
    said = cli("export", write(scenario), "--out", tmp_path / "out").out
    assert cli("report", tmp_path / "out").status == 0
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert f"{share:.1%}" in said and f"{share:.1%}" in page


def test_the_report_gives_the_dates_and_the_windows(tmp_path, cli):
    scenario = fixed(2, 90, 10, [0, 0], events=[OUTAGE])
    qcalsim.save(qcalsim.export(scenario, since=DAY, until=f"{DAY} 00:05"), tmp_path / "out")
    assert cli("report", tmp_path / "out").status == 0
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert all(x in page for x in (f"to {DAY} 00:05", "6 calibrations", f"{DAY} 00:04:20.000"))


def test_drawn_offsets_deliver_what_the_first_replication_does_and_not_the_average():
    scenario = fixed(3, 3, 1, replications=1)
    (path,) = qcalsim.export(scenario).document.paths
    assert path.availability == pytest.approx(qcalsim.simulate(scenario).total["availability"])
    assert path.planned_availability == pytest.approx(0.75**3)
    assert abs(path.availability - path.planned_availability) > 0.01


def test_a_timetable_leaves_out_chance_and_says_so():
    keys = {"schedule": {"mode": "spc", "clock_error": 0.3}, "calibration": {"failure": 0.3}}
    exported = qcalsim.export(chain(2, 0.9, **keys), since=DAY, until=f"{DAY} 00:01")
    windows = in_seconds(exported.windows)
    assert windows["start"][::2].tolist() == windows["start"][1::2].tolist()
    assert "perfect clock" in " ".join(exported.document.notes)


def test_the_log_of_a_known_cycle():
    log = qcalsim.operations_log(fixed(1, 3, 1, [1], duration=7))
    assert log[["time", "state"]].to_numpy().tolist() == [
        [0, "up"],
        [2, "calibrating"],
        [3, "up"],
        [6, "calibrating"],
    ]
    assert set(zip(log["source"], log["destination"], strict=True)) == {("0", "1")}
    assert log["age"].dropna().tolist() == [1, 0]
    assert log["fidelity"].dropna().tolist() == pytest.approx([0.25 + 0.74 * 0.99005, 0.99])


@pytest.mark.parametrize("mode", ["uspc", "triggered", "adaptive"])
def test_the_saved_log_replays_as_the_run(mode, cli, write, tmp_path):
    links = [{"ends": ["+A", "Zürich, HB"]}, {"ends": ["Zürich, HB", "007"]}]
    demands = [{"source": "+A", "destination": "007", "min_fidelity": 0.9}]
    keys = {"network": None, "links": links, "demands": demands, "replications": 1}
    keys["events"] = [{"kind": "outage", "time": 30, "duration": 4}]
    file = write(chain(2, 0.9, CURVED, duration=200, schedule={"mode": mode}, **keys))
    assert cli("export", file, "--operations", "--out", tmp_path / "out").status == 0
    log = {"recorded.path": str(tmp_path / "out/operations.csv")}
    ran = qcalsim.simulate(file)
    again = qcalsim.simulate(qcalsim.load(file, log | {"schedule.mode": "recorded", "events": []}))
    assert not [warning for warning in again.warnings if "operations.csv" in warning]
    for name in ("availability", "mean_fidelity"):
        assert again.path_rows[0][name] == pytest.approx(ran.path_rows[0][name], rel=1e-9)
    lost = [{x["cause"] for x in each.path_rows[0]["time_lost"]} for each in (ran, again)]
    assert lost[0] == lost[1]
    # In another mode, the log's probes are no outages.
    assert len(qcalsim.allocate(qcalsim.load(file, log | {"events": []})).system.events) == 2


def test_the_log_takes_a_policy_and_a_replication():
    scenario = chain(2, 0.9, random_drift={"step": 0.5})
    plan = qcalsim.allocate(scenario, policy=ProbeFirst())
    for replication in (0, 3):
        log = qcalsim.operations_log(scenario, replication, policy=ProbeFirst())
        probes = [link.probes for link in qcalsim.Simulation(plan, replication).finish().links]
        assert log[log["cause"] == "probing"].groupby("source").size().tolist() == probes


def test_a_long_log_is_written_whole_and_is_not_held(tmp_path):
    peaks = []
    for duration in (2_000, 2_000, 12_000):
        exported = qcalsim.export(fixed(1, 0.75, 0.25, [0], duration=duration), operations=True)
        tracemalloc.start()
        qcalsim.save(exported, tmp_path / "out", overwrite=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert pd.read_csv(tmp_path / "out/operations.csv")["time"].size == 24_000
    assert peaks[2] < 1.5 * peaks[1]


def test_operations_need_a_folder(cli):
    done = cli("export", "two-link", "--operations")
    assert done.status == 2 and "--out" in done.err
