"""Routines beside events, policies, requests, logs and exports."""

import pandas as pd
import pytest

import qcalsim
from tests.fuzz.own_parts import ProbeFirst
from tests.helpers import chain

DAY = "2026-01-01"
BARE = {"calibration_time": None, "drift": None, "fidelity": 1}
PHASE = {"name": "phase", "calibration_time": 1, "drift": {"rate": 0.002}}
TIMING = {"name": "timing", "node": 1, "calibration_time": 2, "drift": {"rate": 0.001}}
EVERY_10 = {"activation_time": 10, "offset": 0}


def bench(*routines, threshold=0.9, **keys):
    return chain(2, threshold, BARE, routines=list(routines), **{"duration": 60, **keys})


def starts(scenario, routine, source=None, **keys):
    log = qcalsim.operations_log(scenario, **keys)
    own = log[(log["routine"] == routine) & (log["state"] == "calibrating")]
    return own["time"][own["source"] == (source or own["source"])].tolist()


def test_a_nodes_routine_goes_on_while_one_of_its_links_is_out():
    cut = {"kind": "outage", "time": 5, "link": [0, 1]}
    demands = [{"source": 1, "destination": 2}]
    routines = PHASE | {"activation_time": 100, "offset": 0}, TIMING | EVERY_10 | {"after": "phase"}
    scenario = bench(*routines, events=[cut], demands=demands, duration=30)
    assert starts(scenario, "timing") == [11, 24]
    assert (starts(scenario, "phase", "0"), starts(scenario, "phase", "1")) == ([], [10, 23])
    assert qcalsim.simulate(scenario).total["availability"] == pytest.approx(24 / 30)
    assert starts(scenario | {"events": [cut | {"link": None, "node": 1}]}, "timing") == []


def test_an_event_calibrates_what_drifts_or_the_routine_that_it_names():
    service = {"name": "service", "calibration_time": 3, "activation_time": 100, "offset": 0}
    routines = PHASE | {"activation_time": 100, "offset": 0}, service
    event = {"kind": "calibration", "time": 4, "link": [0, 1]}
    for named, expected in ((None, ([4], [])), ("service", ([], [4]))):
        scenario = bench(*routines, threshold=None, events=[event | {"routine": named}])
        assert (starts(scenario, "phase"), starts(scenario, "service")) == expected


def test_a_drop_needs_a_routine_to_mend_it():
    drop = {"kind": "fidelity-drop", "time": 2, "link": [0, 1], "drop": 0.3}
    with pytest.raises(qcalsim.InputError, match="name one of its routines"):
        qcalsim.load(bench(PHASE, events=[drop], schedule={"mode": "triggered"}))
    scenario = bench(PHASE | EVERY_10, events=[drop | {"routine": "phase"}])
    (path,) = qcalsim.simulate(scenario).path_rows
    assert path["below_threshold"] == 2 * 800  # from 2 s until the run at 10 s, twice
    assert {x["routine"] for x in path["time_lost"] if x["cause"] == "below-threshold"} == {"phase"}


def test_a_routine_that_fails_keeps_its_turn():
    routines = (
        PHASE | {"activation_time": 1000, "offset": 0},
        TIMING | EVERY_10 | {"after": "phase"},
    )
    keys = {"calibration": {"failure": 0.6, "retry_delay": 0.5}, "duration": 300}
    log = qcalsim.operations_log(bench(*routines, threshold=None, **keys))
    assert len(starts(bench(*routines, threshold=None, **keys), "phase")) > 60  # with retries
    phases = {}
    for row in log.dropna(subset="routine").sort_values(["time", "routine"]).itertuples():
        if row.routine == "phase":
            phases[row.source] = row.state
        elif row.state == "calibrating":
            assert set(phases.values()) == {"up"}


@pytest.mark.parametrize("keys", [{"schedule": {"mode": "triggered"}}, {"policy": ProbeFirst()}])
def test_a_fixed_period_holds_under_a_policy_and_is_never_probed(keys):
    service = {"name": "service", "node": 1, "calibration_time": 2, **EVERY_10}
    policy = keys.pop("policy", None)
    scenario = bench(PHASE | {"drift": {"rate": 1e-5}, "offset": 0}, service, **keys)
    assert starts(scenario, "service", policy=policy) == [10, 22, 34, 46, 58]
    run = qcalsim.simulate(scenario, policy=policy)
    assert [row["probes"] for row in (*run.link_rows, run.routine_rows[-1])] == [0, 0, 0]


def test_a_trigger_reads_the_routines_own_fidelity():
    probed = PHASE | {"drift": {"rate": 0.01}, "trigger": 0.95, "probe_interval": 1, "offset": 0}
    keys = {"schedule": {"mode": "triggered"}, "triggered": {"probe_time": 0}}
    scenario = bench(probed, threshold=None, duration=20, **keys)
    scenario["link"]["fidelity"] = 0.9  # which the probe does not see
    assert starts(scenario, "phase", "0") == [7, 15]  # 0.95 is passed after 6.9 s


def test_a_policy_that_keys_by_ends_tells_a_links_routines_apart():
    class Oldest:
        def decide(self, time, links, demands):
            limits = {link.ends: {"phase": 5, "timing": 12}.get(link.routine) for link in links}
            return [link for link in links if link.routine and link.age >= limits[link.ends]]

    scenario = bench(PHASE | {"offset": 0}, PHASE | {"name": "timing", "offset": 0}, duration=14)
    assert starts(scenario, "phase", "0", policy=Oldest()) == [5, 11]
    assert starts(scenario, "timing", "0", policy=Oldest()) == [12]


def test_a_promise_holds_under_random_drift_and_would_not_without():
    keys = {"random_drift": {"step": 0.25}, "duration": 2000, "replications": 8}
    scenario = qcalsim.load(bench(PHASE, TIMING, **keys))
    free, kept = (
        qcalsim.simulate(qcalsim.load(scenario, {"demands.0.max_below_threshold": limit}))
        for limit in (None, 0.01)
    )
    assert kept.path_rows[0]["share_below_ci_low"] <= 0.01
    assert free.total["below_threshold"] > 0.04 * free.total["pairs"]


@pytest.mark.parametrize("mode", ["uspc", "spc", "aligned"])
def test_no_pair_is_below_threshold_through_outages_and_requests(mode):
    events = [
        {"kind": "outage", "time": 37 * k, "duration": 3 * k, "node": k % 3} for k in range(1, 9)
    ]
    scenario = bench(PHASE, TIMING | {"after": "phase"}, duration=400, events=events)
    scenario["schedule"] = {"mode": mode}
    request = {"source": 0, "destination": 1, "min_fidelity": 0.97, "start": 100, "stop": 250}
    for demands in (scenario["demands"], [*scenario["demands"], request]):
        total = qcalsim.simulate(scenario | {"demands": demands, "replications": 5}).total
        assert total["pairs"] > 50_000 and total["below_threshold"] == 0


def test_a_daily_pattern_moves_only_its_own_routine():
    daily = PHASE | {"drift": {"rate": 0.002, "daily": {"00:00": 1, "00:01": 4}}, "offset": 0}
    scenario = bench(daily, TIMING | EVERY_10 | {"drift": None}, duration=120)
    early, late = pd.cut(starts(scenario, "phase", "0"), [0, 60, 120]).value_counts()
    assert (early, len(starts(scenario, "timing"))) == (1, 10) and late >= 5


def test_a_log_names_routines_by_link_or_by_node(write):
    log = write(
        "time,link,state,Routine\n5,0-1,calibrating,Phase\n7,0-1,up,\n"
        "10,1,calibrating,timing\n14,1-2,up,timing\n20,1-2,calibrating,timing\n21,1-2,up,\n",
        "log.csv",
    )
    keys = {"schedule": {"mode": "recorded"}, "recorded": {"path": str(log)}}
    run = qcalsim.simulate(bench(PHASE, TIMING, threshold=None, **keys))
    lost = run.time_lost.groupby("routine")["share"].sum() * 60
    assert lost.to_dict() == pytest.approx({"phase": 2, "timing": 5})
    assert run.plan.path_plans[0].availability == pytest.approx(53 / 60)


@pytest.mark.parametrize(
    ("row", "said"),
    [("0-1,up,fase", "line 2: unknown routine 'fase'"), ("0,up,timing", "there is no timing at 0")],
)
def test_a_slip_in_a_logs_routine_is_refused(row, said, write):
    log = write(f"time,link,state,routine\n5,{row}\n", "log.csv")
    with pytest.raises(qcalsim.InputError, match=said):
        qcalsim.load(bench(PHASE, TIMING, recorded={"path": str(log)}))


def test_an_export_lists_each_run_by_name_and_its_settings_lead_to_them():
    scenario = qcalsim.load("three-node", {"schedule.mode": "aligned"})
    exported = qcalsim.export(scenario, since=DAY, until=f"{DAY} 02:00")
    windows = exported.windows
    seconds = (pd.to_datetime(windows["start"]) - pd.Timestamp(DAY)).dt.total_seconds()
    assert len(exported.rows) == 2 and set(windows["routine"]) == {
        "polarisation",
        "timing",
        "source",
    }
    for row in exported.routine_rows:
        time, expected = -row["offset"], []
        for activation in (row.get("pattern") or [row["activation_time"]]) * 4:
            expected.append(time := time + activation)
            time += row["calibration_time"]
        own = seconds[(windows["routine"] == row["routine"]) & (windows["source"] == row["source"])]
        assert own[own > 0].tolist() == pytest.approx(
            [x for x in expected if 0 < x < 7200], abs=2e-3
        )
