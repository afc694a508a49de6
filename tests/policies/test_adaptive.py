"""The adaptive policy: what it sees, what it does, and what that gains."""

import numpy as np
import pytest

import qcalsim
from tests.helpers import chain
from tests.invariants import check_run
from tests.logs import WANDER, share_below, stokes_text, turning

ADAPTIVE = {"schedule": {"mode": "adaptive"}, "triggered": {"probe_time": 0.1}}
FRESH = {"fidelity": 1, "calibration_time": 2, "offset": 0}


def scenario(n=1, threshold=0.95, drift=WANDER, link=None, **keys):
    link = FRESH | {"drift": drift} | (link or {})
    return chain(n, threshold, link, **{"duration": 20_000, "warm_up": 0, **ADAPTIVE, **keys})


def lost(scenario, **keys):
    result = qcalsim.simulate(qcalsim.load(scenario, keys))
    return 1 - result.total["goodput"] / result.plan.path_plans[0].rate


def spells(scenario, *states):
    links = qcalsim.simulate(scenario | {"replications": 1}, timeline=True).timeline.links
    return links[links["state"].isin(states)]


def on_log(write, vectors, **keys):
    log = write(stokes_text(np.arange(len(vectors)), vectors), f"{hash(vectors.tobytes())}.csv")
    link = {"actual_drift": {"model": "trace", "path": str(log)}}
    return scenario(link=link, duration=len(vectors) - 1, **keys)


@pytest.mark.parametrize("noise", [0, 0.005])
def test_changing_a_logs_future_changes_no_earlier_decision(write, noise):
    times = np.arange(3000)
    probes = {"triggered": {"probe_time": 0.1, "probe_noise": noise}}
    steady, stormy = (
        spells(on_log(write, turning(angles, 0.004), **probes), "waiting", "calibrating")
        for angles in (times, times + 9 * np.maximum(times - 1500, 0))
    )
    before = [x[x["start"] <= 1500][["state", "start"]].values.tolist() for x in (steady, stormy)]
    assert before[0] == before[1] and len(before[0]) > 20
    assert len(stormy) > 2 * len(steady)  # it has noticed, and acts sooner


def test_it_probes_sooner_as_the_margin_shrinks(write):
    acts = spells(on_log(write, turning(np.arange(6000), 0.002)), "waiting", "calibrating")
    kinds, gaps = acts["state"].to_numpy(), np.diff(acts["start"])
    first = gaps[kinds[:-1] == "calibrating"]
    last = gaps[(kinds[:-1] == "waiting") & (kinds[1:] == "calibrating")]
    assert len(last) > 10 and np.median(last) < np.median(first) / 2


def test_it_beats_the_periodic_plan_and_the_default_trigger():
    adaptive = lost(scenario())
    for mode in ("uspc", "triggered"):
        assert adaptive < 0.8 * lost(scenario(), **{"schedule.mode": mode})


@pytest.mark.parametrize("factor", [0.2, 5])
def test_a_wrong_model_costs_it_little_and_a_periodic_plan_much(factor):
    model = WANDER | {"speed": factor * WANDER["speed"]}
    wrong = scenario(drift=model, link={"actual_drift": WANDER})
    assert lost(wrong) < 1.25 * lost(scenario())
    assert lost(wrong, **{"schedule.mode": "uspc"}) > 4 * lost(scenario())


def test_a_paths_links_calibrate_together():
    calibrations = spells(scenario(3, 0.88), "calibrating")
    assert len(calibrations) > 100
    assert calibrations["start"].nunique() < 0.4 * len(calibrations)


@pytest.mark.parametrize(
    "drift", [{"link.drift": WANDER}, {"link.drift": {"rate": 5e-4}, "random_drift.step": 1}]
)
def test_it_keeps_a_promise_that_it_would_otherwise_break(drift):
    slow = scenario(2, 0.92, link={"calibration_time": 30}, duration=60_000, replications=3)
    free, promised = (
        share_below(
            qcalsim.simulate(qcalsim.load(slow, drift | {"demands.0.max_below_threshold": x}))
        )
        for x in (None, 0.005)
    )
    assert promised <= 0.005 < free


def test_it_serves_shared_links_requests_and_outages():
    demands = [
        {"source": 0, "destination": 3, "min_fidelity": 0.88},
        {"source": 1, "destination": 2, "min_fidelity": 0.97, "start": 1000, "stop": 3000},
        {"source": 2, "destination": 3, "min_fidelity": 0.95, "start": 2500, "pairs": 50_000},
    ]
    events = [{"time": 1500, "kind": "outage", "link": [1, 2], "duration": 600}]
    result = check_run(scenario(3, duration=5000, demands=demands, events=events))
    assert all(row["pairs"] for row in result.path_rows)
    assert all(share_below(result, i) < 0.02 for i in range(3))


def test_with_no_threshold_it_says_that_it_never_acts():
    result = qcalsim.simulate(scenario(threshold=None, duration=100))
    assert result.total["calibrations_per_hour"] == 0
    assert any("never probes or calibrates" in warning for warning in result.warnings)


def test_the_picture_of_a_day_accounts_for_the_lost_time():
    result = qcalsim.simulate(scenario(replications=1), timeline=True)
    labels = qcalsim.plot_day(result).axes[2].get_legend_handles_labels()[1]
    shares = {label.split(", ")[0]: float(label.split()[-1][:-1]) for label in labels}
    assert set(shares) == {"calibrating", "probing", "below threshold"}
    link = result.link_rows[0]
    assert shares["calibrating"] == pytest.approx(link["time_calibrating"] / 200, abs=0.005)
    assert shares["probing"] == pytest.approx(link["time_waiting"] / 200, abs=0.005)


def on_a_curve(n, threshold, drift, **keys):
    link = {"fidelity": 1, "calibration_time": 2, "drift": drift}
    return chain(
        n, threshold, link, **{"replications": 3, "schedule": {"mode": "adaptive"}, **keys}
    )


@pytest.mark.parametrize("crews", [1, 2])
def test_with_few_crews_it_does_as_well_as_fixed_periods(crews):
    keys = {"duration": 3600, "calibration": {"max_concurrent": crews}}
    gro, adaptive = qcalsim.compare(
        on_a_curve(3, 0.85, {"rate": 3e-4}, **keys), ["gro", "adaptive"]
    ).rows
    assert adaptive["goodput"] >= gro["goodput"] > 97.5


@pytest.mark.parametrize(
    "keys",
    [
        {"drift": {"rate": 2e-4, "daily": {"07:00": 1, "19:00": 0.15}}},
        {
            "drift": {"rate": 3e-5},
            "events": [{"kind": "drift", "time": 3600, "drift": {"rate": 2e-4}, "replan": True}],
        },
    ],
)
def test_it_wakes_for_a_speed_up_that_it_was_told_of(keys):
    keys = keys | {"start_date": "2026-03-02 06:00", "duration": 7200, "replications": 10}
    result = qcalsim.simulate(on_a_curve(1, 0.9, triggered={"probe_time": 0.1}, **keys))
    assert result.total["below_threshold"] == 0 and result.total["availability"] > 0.997


def test_on_a_star_it_loses_little_more_than_aligned_clocks():
    scenario = {
        "duration": 20_000,
        "replications": 3,
        "links": [{"ends": ["hub", i]} for i in range(5)],
        "link": {"calibration_time": 20, "drift": {"rate": 3e-4}},
        "demands": [
            {"source": i, "destination": j, "min_fidelity": 0.88}
            for j in range(5)
            for i in range(j)
        ],
        "triggered": {"probe_time": 0.1},
    }
    aligned, adaptive = qcalsim.compare(scenario, ["aligned", "adaptive"]).rows
    assert adaptive["lost"] < 1.1 * aligned["lost"]
