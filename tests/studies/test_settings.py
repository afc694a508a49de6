"""Finding triggers with `tune`, and taking a plan away with `export`."""

import json
from datetime import datetime

import jsonschema
import numpy as np
import pandas as pd
import pytest

import qcalsim
from tests.helpers import chain, fixed
from tests.logs import WANDER, on_trace, stokes_text, turning

START = "2026-03-02 06:00:00"
PROBES = {"schedule": {"mode": "triggered"}, "triggered": {"probe_time": 0.1}}


def test_tune_finds_triggers_that_beat_the_default_on_fresh_streams():
    link = {"fidelity": 1, "calibration_time": 2, "drift": WANDER}
    tuning = qcalsim.tune(chain(1, 0.95, link, duration=10_000, replications=4, **PROBES))
    (found,) = tuning.links
    assert tuning.best["goodput"] > tuning.given["goodput"] and not tuning.at_edge
    assert 0.95 < found["trigger"] < 1
    assert found["trigger_qber"] == pytest.approx(2 * (1 - found["trigger"]) / 3)
    (exported,) = qcalsim.export(tuning.scenario).rows
    assert all(exported[key] == found[key] for key in ("trigger", "probe_interval"))


def test_tune_searches_one_half_of_a_log_and_reports_on_the_other(write):
    times, tunings = np.arange(2001), []
    for faster in (0, 3):
        vectors = turning(times + faster * np.maximum(times - 1000, 0), 0.005)
        log = {"model": "trace", "path": str(write(stokes_text(times, vectors), f"{faster}.csv"))}
        link = {"fidelity": 1, "calibration_time": 2, "drift": WANDER, "actual_drift": log}
        tunings.append(qcalsim.tune(chain(1, 0.95, link, duration=2000, warm_up=0, **PROBES)))
    assert tunings[0].links == tunings[1].links
    assert tunings[0].best["goodput"] > tunings[1].best["goodput"]


def test_tune_says_when_its_answer_is_at_the_edge(write, cli):
    log = write(stokes_text(np.arange(601)), "log.csv")
    scenario = on_trace(log, duration=600, **PROBES | {"triggered": {"probe_time": 50}})
    said = " ".join(cli("tune", write(scenario)).out.split())
    assert "At the edge of what was searched" in said and "QBER" in said


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"schedule.mode": "spc"},
        {"schedule.mode": "aligned", "schedule.effort": 0.02},
        {"link.drift.daily": {"06:01": 3, "06:03": 1}},
        {"link.drift.daily": {"06:01": 3, "06:03": 1}, "schedule.mode": "spc"},
    ],
)
def test_exported_windows_are_the_calibrations_of_a_run(keys):
    links = [{"ends": [0, 1], "drift": {"rate": 0.02}, "calibration_time": 0.5}]
    scenario = chain(3, 0.85, links=links, duration=300, start_date=START, warm_up=0)
    scenario = qcalsim.load(scenario, keys)
    windows = qcalsim.export(scenario, since=START, until="2026-03-02 06:05").windows
    spells = qcalsim.simulate(scenario, timeline=True).timeline.links
    spells = spells[(spells["state"] == "calibrating") & (spells["start"] > 0)]
    for link in range(3):
        starts = windows[windows["source"] == str(link)]["start"].map(datetime.fromisoformat)
        seconds = [(x - datetime.fromisoformat(START)).total_seconds() for x in starts]
        simulated = spells[spells["link"] == link]["start"].tolist()
        assert len(simulated) > 10
        assert [x for x in seconds if x > 0] == pytest.approx(simulated, abs=2e-3)


def test_the_folder_follows_its_schema(cli, write, tmp_path):
    out, scenario = tmp_path / "out", write(fixed(offsets=[0, 1], start_date=START))
    done = cli("export", scenario, "--from", START, "--to", "2026-03-02 06:01", "--out", out)
    assert done.status == 0
    document, schema = (
        json.loads((out / name).read_text()) for name in ("schedule.json", "schedule.schema.json")
    )
    jsonschema.validate(document, schema)
    assert pd.read_csv(out / "links.csv")["offset"].tolist() == [0, 1]
    assert len(pd.read_csv(out / "windows.csv")) == 30
    assert document["windows"][0] == {
        "ends": ["1", "2"],
        "start": "2026-03-02 06:00:02.000",
        "end": "2026-03-02 06:00:03.000",
    }


def test_triggers_are_exported_by_time_of_day():
    link = {"drift": {"rate": 0.001, "daily": {"07:00": 4, "19:00": 1}}}
    day, night = qcalsim.export(chain(1, 0.95, link, calibration={"target": 0.985}, **PROBES)).rows
    assert (day["time_of_day"], night["time_of_day"]) == ("07:00", "19:00")
    assert night["probe_interval"] == pytest.approx(4 * day["probe_interval"])
    assert (day["target"], day["target_qber"]) == pytest.approx((0.985, 0.01))


@pytest.mark.parametrize(
    ("keys", "dates", "cause"),
    [
        ({"schedule": {"mode": "adaptive"}}, {}, "qcalsim.Controller"),
        (PROBES, {"since": START, "until": "2026-03-03"}, "no calibration windows"),
        ({}, {"since": START}, "a later one"),
        ({}, {"since": "soon", "until": START}, "since: must be a date"),
        ({}, {"since": START, "until": "2036-03-03"}, "choose closer dates"),
    ],
)
def test_what_cannot_be_exported_is_refused(keys, dates, cause):
    with pytest.raises(qcalsim.InputError, match=cause):
        qcalsim.export(chain(2, 0.9, **keys), **dates)


def test_tune_keeps_a_promise_and_its_headline_qber_is_its_trigger():
    link = {"calibration_time": 30, "drift": {"rate": 2e-4}}
    scenario = chain(2, 0.91, link, duration=15_000, random_drift={"step": 10}, **PROBES)
    tuning = qcalsim.tune(qcalsim.load(scenario, {"demands.0.max_below_threshold": 0.01}))
    assert qcalsim.allocate(tuning.scenario).path_plans[0].share_below < 0.01
    assert not tuning.warnings
    for row in tuning.trials:
        assert row["trigger_qber"] == pytest.approx(2 * (1 - row["trigger"]) / 3)
