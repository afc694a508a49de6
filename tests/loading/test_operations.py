"""Traces, operations logs, and the keys of requests and events."""

import pytest

import qcalsim
from qcalsim import InputError
from tests.helpers import chain
from tests.simulation.scripts import event

TRACE = "source,destination,start,stop,pairs\n0,2,0,4.5,\n1,2,2,,50\n"
LOG = "time,link,state,fidelity\n0,0-1,up,0.97\n2,0-1,calibrating,\n3.5,0-1,up,\n5,1-2,down,\n"


def resolved(write, kind, text):
    write(text, "table.csv")
    table = {"path": "table.csv"}
    keys = {"recorded": table, "schedule": {"mode": "recorded"}}
    keys = {"requests": table, "demands": []} if kind == "trace" else keys
    return qcalsim.allocate(write(chain(**keys))).system


@pytest.mark.parametrize(
    "text",
    [
        TRACE.upper().replace(",", ";").replace(".", ",").encode("utf-16"),
        "# exported\nfrom\tto\tarrival (ms)\tduration\tpairs\n0\t2\t0\t4.5\t\n1\t2\t2000\t\t50\n",
        "src,dst,start,end,pairs\n0,2,2025-03-01 23:59:59,2025-03-02 00:00:03.5,\n"
        "1,2,2025-03-02 00:00:01,,50\n",
    ],
)
def test_a_trace_in_any_dress(write, text):
    clean = resolved(write, "trace", TRACE).scenario
    assert [(d.source, d.start, d.stop, d.pairs) for d in clean.demands] == [
        ("0", 0, 4.5, None),
        ("1", 2, None, 50),
    ]
    assert resolved(write, "trace", text).scenario.demands == clean.demands


@pytest.mark.parametrize(
    "text",
    [
        LOG.upper().replace(",", ";").replace(".", ",").replace("-", " – ").encode("cp1252"),
        "Date,Time,From,To,Status,Fidelity [%]\n2025-03-01,22:00:05,2,1,failed,\n"
        "2025-03-01,22:00:00,0,1,ok,97\n2025-03-01,22:00:02,0,1,cal,\n2025-03-01,22:00:03.5,0,1,1,\n",
    ],
)
def test_a_log_in_any_dress(write, text):
    clean = resolved(write, "log", LOG).scenario.recorded
    assert [entry.time for entry in clean.entries] == [0, 2, 3.5, 5]
    assert resolved(write, "log", text).scenario.recorded == clean


@pytest.mark.parametrize(("kind", "text"), [("trace", TRACE), ("log", LOG)])
def test_the_resolved_scenario_needs_no_file(write, tmp_path, kind, text):
    scenario = resolved(write, kind, text).scenario
    first = qcalsim.simulate(tmp_path / "scenario.json")
    (tmp_path / "table.csv").unlink()
    assert qcalsim.simulate(scenario.to_dict()).to_dict() == first.to_dict()


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("trace", TRACE + "0,7,1,2,\n", "line 4: destination: unknown node '7'"),
        ("trace", TRACE + "0,1,3,2,\n", "line 4: the request must stop after"),
        ("trace", TRACE + "0,1,,2,\n", "line 4: column 'start': the time is missing"),
        ("trace", TRACE + "0,1,1,2,0.5\n", "line 4: pairs: must be a whole number"),
        ("trace", "source,destination\n0,1\n", "no column 'start'"),
        ("log", LOG + "6,0-2,up,\n", "line 6: '0-2' is not a link"),
        ("log", LOG + "6,0-1,asleep,\n", "line 6: 'asleep' is not a state"),
        ("log", LOG + "6,0-1,up,97\n", "line 6: fidelity: "),
    ],
)
def test_a_bad_row_is_named(write, kind, text, message):
    with pytest.raises(InputError, match=r"table\.csv") as refusal:
        resolved(write, kind, text)
    assert message in str(refusal.value)


def wanting(**keys):
    return {"demands": [{"source": 0, "destination": 2, **keys}]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (wanting(start=5, stop=5), "demands[0].stop: must be after"),
        (wanting(holding_time=5), "needs arrival_rate"),
        (wanting(arrival_rate=5), "would never leave"),
        (wanting(arrival_rate=1e9, pairs=1), "past the limit"),
        ({"requests": {}}, "needs path"),
        ({"events": [event(1, "outage", link=[0, 2])]}, "events[0].link: no link joins"),
        ({"events": [event(1, "outage", link=[0, 1], node=0)]}, "not both"),
        ({"events": [event(1, "flood")]}, "events[0]"),
        ({"schedule": {"mode": "recorded"}}, "needs a log"),
        ({"schedule": {"mode": "triggered"}, "triggered": {"trigger": 1}}, "under the best"),
        ({"policy": {}}, "must name your policy"),
        ({"random_drift": {"step": "1 ns"}}, "past the limit"),
        (
            {"schedule": {"allocator": "qlo"}, "demands": wanting(start=1)["demands"] * 2},
            "only a bound",
        ),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError) as refusal:
        qcalsim.simulate(chain(**keys))
    assert message in str(refusal.value)


def test_what_has_no_effect_is_warned_of():
    keys = {"triggered": {}, "events": [event(20, "calibration")], **wanting(start=30)}
    result = qcalsim.simulate(chain(**keys))
    assert len(result.to_dict()["warnings"]) == 3
    assert (result.total["pairs"], len(result.requests)) == (0, 0)


def test_a_saved_run_lists_requests_and_epochs(cli, write, tmp_path):
    keys = wanting(start=2, stop=15, min_fidelity=0.95)
    scenario = write(chain(events=[event(5, "outage", duration=3)], **keys))
    shown = cli("run", scenario, "--details", "--out", tmp_path / "run").out
    assert "2 completed" in shown
    assert "link down" in shown
    saved = {path.name for path in (tmp_path / "run").iterdir()}
    assert {"requests.csv", "epochs.csv", "requests.png", "timeline.png"} <= saved


def test_a_dated_trace_and_log_share_one_clock(write):
    write("time,link,state\n2025-03-01 22:00:04,0-1,down\n", "log.csv")
    write("source,destination,start\n0,2,2025-03-01 22:00:01\n", "trace.csv")
    files = {"recorded": {"path": "log.csv"}, "requests": {"path": "trace.csv"}}
    scenario = write(chain(demands=[], schedule={"mode": "recorded"}, **files))
    assert qcalsim.simulate(scenario).path_rows[0]["availability"] == 3 / 20


def test_a_spreadsheets_day_numbers_never_pass_for_seconds(write):
    rows = ",link,state\n45717.5,0-1,down\n45717.75,0-1,up\n"
    with pytest.raises(InputError, match=r"spreadsheet's dates.*'time \[d\]'"):
        resolved(write, "log", "time" + rows)
    for header, times in [("time [d]", [0, 6 * 3600]), ("time [s]", [45717.5, 45717.75])]:
        entries = resolved(write, "log", header + rows).scenario.recorded.entries
        assert [entry.time for entry in entries] == times


@pytest.mark.parametrize(
    "text",
    [
        "source,destination,start,stop\n0,2,03/12/2025 22:00:00,03/13/2025 01:30:00\n",
        "source,destination,start [mm/dd/yyyy],stop\n0,2,03/01/2025 22:00,03/02/2025 01:30\n",
        "source,destination,date,start,stop\n0,2,2025-03-01,22:00:00,01:30:00\n",
        "source,destination,start [ms],stop [ms]\n0,2,1740866400000,1740879000000\n",
    ],
)
def test_an_overnight_request(write, text):
    (demand,) = resolved(write, "trace", text).scenario.demands
    assert (demand.start, demand.stop) == (0, 12_600)


@pytest.mark.parametrize(
    ("kind", "rows", "message"),
    [
        ("trace", "0,2,03/01/2025 22:00:00,03/02/2025 01:30:00,", "line 2.*day or the month"),
        ("trace", "0,2,2025-03-01 22:00:00,60,", "line 2.*both have a date"),
        ("trace", "0,2,1740866400000,,", r"too large to be seconds.*\[ms\]"),
        ("log", "1740866400000,0-1,down,", "too large to be seconds"),
        ("log", "23:50:00,0-1,down,\n00:10:00,0-1,up,", "line 3.*add a date column"),
    ],
)
def test_a_time_that_could_be_two_is_refused(write, kind, rows, message):
    header = {"trace": TRACE, "log": LOG}[kind].split("\n")[0]
    with pytest.raises(InputError, match=message):
        resolved(write, kind, f"{header}\n{rows}\n")


def test_a_lone_point_between_semicolons_is_not_guessed_at(write):
    with pytest.raises(InputError, match=r"line 2.*decimals or thousands; write 12000"):
        resolved(write, "trace", "source;destination;start;pairs\n0;2;5;12.000\n")


def test_a_log_that_goes_back_in_time_is_warned_of_and_n_a_is_no_state(write):
    system = resolved(write, "log", LOG + "1,0-1,N/A,0.9\n")
    assert "goes back on line 6" in system.warnings[0]
    assert system.scenario.recorded.entries[1].state is None


def dated(write, log, trace, **keys):
    write(f"time,link,state\n{log},0-1,down\n", "log.csv")
    write(f"source,destination,start\n0,2,{trace}\n", "trace.csv")
    files = {"recorded": {"path": "log.csv"}, "requests": {"path": "trace.csv"}}
    scenario = write(chain(demands=[], schedule={"mode": "recorded"}, **files, **keys))
    found = qcalsim.allocate(scenario).system.scenario
    return found.start_date, found.recorded.entries[0].time, found.demands[0].start


def test_one_file_settles_the_others_dates_and_start_date_sets_time_0(write):
    late, early = "03/12/2025 23:59:00", "03/13/2025 00:01:00"
    assert dated(write, late, early) == ("2025-03-12 23:59:00", 0, 120)
    assert dated(write, late, early, start_date="2025-03-13T00:00+01:00")[1:] == (3540, 3660)
    with pytest.raises(InputError, match="day or the month"):
        dated(write, "03/01/2025 23:59:00", "03/02/2025 00:01:00")
    with pytest.raises(InputError, match=r"log\.csv, line 2.*before start_date"):
        dated(write, late, early, start_date="2025-03-13")
    with pytest.raises(InputError, match="start_date: must be a date"):
        dated(write, late, early, start_date="Tuesday")


def test_a_trigger_that_cannot_fire_is_warned_of():
    drop = event(5, "fidelity-drop", link=[0, 1], drop=0.2)
    blind = chain(link={"drift": {"rate": 0}}, schedule={"mode": "triggered"}, events=[drop])
    assert "losing fidelity: 0–1. Set" in qcalsim.allocate(blind).system.warnings[0]
    seeing = qcalsim.simulate({**blind, "triggered": {"interval": 3, "trigger": 0.95}})
    assert not seeing.plan.system.warnings
    assert list(seeing.links["calibrations"]) == [1, 0]


def test_start_date_settles_a_lone_date(write):
    day = "01/03/2025 22:00:20"
    for start in ("2025-01-03 22:00", "2025-03-01 22:00"):
        assert dated(write, day, day, start_date=start)[1:] == (20, 20)


def test_times_that_leave_a_date_out_are_warned_of(write, tmp_path):
    system = resolved(write, "trace", "source,destination,date,start\n0,2,2025-03-01,10\n")
    assert "not used: 'date'" in system.warnings[0]
    dated(write, "2025-03-01 22:00:00", "0:00:10")
    assert "have no date" in qcalsim.allocate(tmp_path / "scenario.json").warnings[0]
    with pytest.raises(InputError, match="is not a time"):
        dated(write, "2025-03-01 99:00:00", "0:00:10")
