"""Targets, durations that grow with the correction, time-outs, noisy probes and triggers."""

import math

import numpy as np
import pytest

import qcalsim
from tests.helpers import chain, fixed
from tests.logs import on_trace, stokes_text

TRIGGERED = {"mode": "triggered"}


def angle(fidelity):
    return math.acos(2 * fidelity - 1)


def spells(scenario, state):
    links = qcalsim.simulate(scenario, timeline=True).timeline.links
    return links[links["state"] == state]


def test_a_link_starts_from_its_target_and_the_plan_allows_for_it():
    result = qcalsim.simulate(chain(1, 0.9, calibration={"target": 0.96}, record={"pairs": True}))
    assert result.plan.cycles[0].activation_time == pytest.approx(100 * math.log(0.71 / 0.65))
    assert 0.9599 < result.pairs["fidelity"].max() <= 0.96 and not result.total["below_threshold"]


@pytest.mark.parametrize("active", [3, 12])
def test_a_calibration_takes_as_long_as_the_published_step_rule(active):
    scenario = fixed(1, active, offsets=[0], link={"fidelity": 1}, duration=20, warm_up=0)
    first = spells(scenario | {"calibration": {"target": 0.99, "gain": 1.12}}, "calibrating").iloc[
        0
    ]
    left, steps = angle(0.25 + 0.74 * math.exp(-0.01 * active)), 0
    while left > angle(0.99):
        left, steps = left - 0.031 * math.sin(left), steps + 1
    assert first["end"] - first["start"] - 1 == pytest.approx(0.0277 * steps, abs=0.03)


def test_on_a_fibre_the_compensator_stops_at_its_target_or_gives_up(write):
    log = write(stokes_text(np.arange(0, 200, 0.1)), "log.csv")
    link, schedule = {"activation_time": 40, "offset": 0}, {"allocator": "fixed"}
    scenario = on_trace(log, link=link, schedule=schedule, duration=100, warm_up=0)
    quick = scenario | {"calibration": {"target": 0.99, "gain": 1, "timeout": 20}}
    active = spells(quick, "active")
    assert active[active["start"] > 41]["fidelity_0"].max() == pytest.approx(0.99, abs=1e-6)
    # The fibre turns by 0.01 a second, so this gain cannot get nearer than asin(1/3).
    slow = scenario | {"calibration": {"target": 0.99, "gain": 0.03, "timeout": 20}}
    first = spells(slow, "calibrating").iloc[0]
    assert first["end"] - first["start"] == pytest.approx(20)
    assert qcalsim.simulate(slow).link_rows[0]["failed_calibrations"] == 1


def test_a_calibration_that_runs_out_of_time_restores_nothing():
    link = {"calibration_spread": 0.5}
    scenario = fixed(1, 2, link=link, duration=3000, attempt_rate=1, calibration={"timeout": 1})
    result = qcalsim.simulate(scenario)
    row = result.link_rows[0]
    assert row["failed_calibrations"] / row["calibrations"] == pytest.approx(0.4335, abs=0.04)
    assert result.total["lowest_fidelity"] < 0.25 + 0.74 * math.exp(-0.01 * 8)


@pytest.mark.parametrize(("noise", "share"), [(0.01, 0.1587), (0.005, 0.0228)])
def test_noisy_probes_trigger_by_chance(noise, share):
    probes = {"interval": 1, "trigger": 0.98, "probe_noise": noise}
    scenario = chain(
        1, link={"drift": {"rate": 0}}, schedule=TRIGGERED, triggered=probes, duration=9000
    )
    row = qcalsim.simulate(scenario).link_rows[0]
    assert row["calibrations"] / row["probes"] == pytest.approx(share, rel=0.15)


def test_each_link_has_its_own_trigger_and_the_plan_prints_it(cli, write):
    links = [{"ends": [0, 1], "trigger_qber": 0.04}, {"ends": [1, 2], "trigger": 0.96}]
    scenario = write(chain(3, link={"trigger": 0.9}, links=links, schedule=TRIGGERED))
    rows = cli("allocate", scenario, "--json").json["links"]
    assert [row["trigger"] for row in rows] == pytest.approx([0.94, 0.96, 0.9])
    assert rows[0]["probe_interval"] > 0 and "4.00%" in cli("allocate", scenario).out


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"calibration.gain": 1}, "calibration.gain.*needs calibration.target"),
        ({"calibration": {"gain": 1, "target": 0.995}}, "target.*must be under the best"),
        ({"calibration.timeout": 0.5}, "timeout.*none would ever finish"),
        ({"link.trigger": 0.9, "link.trigger_qber": 0.1}, "give only one"),
        ({"link.trigger": 0.98, "calibration.target": 0.97}, "under calibration.target"),
        ({"demands.0.max_below_threshold": 0.1}, "needs a min_fidelity"),
    ],
)
def test_settings_that_cannot_work_are_refused(keys, cause):
    with pytest.raises(qcalsim.InputError, match=cause):
        qcalsim.allocate(qcalsim.load(chain(1, schedule=TRIGGERED), keys))


@pytest.mark.parametrize(("header", "cell"), [("QBER (%)", "4"), ("qber", "0.04"), ("QBER", "4")])
def test_an_operations_log_may_hold_qber(write, header, cell):
    log = write(f"time,state,{header}\n0,up,\n5,,{cell}\n", "log.csv")
    scenario = chain(1, schedule={"mode": "recorded"}, recorded={"path": str(log)})
    assert qcalsim.allocate(scenario).system.scenario.recorded.entries[1].fidelity == 0.94


def test_the_bundled_testbeds_give_the_figures_that_the_manual_lists():
    far = qcalsim.simulate(qcalsim.load("austria-slovakia", {"replications": 20})).total
    assert far["availability"] == pytest.approx(82 / 110, abs=0.01)
    assert far["measured"] / far["availability"] == pytest.approx(9, rel=0.01)
    near = qcalsim.simulate(qcalsim.load("nist-maryland")).total
    assert near["availability"] == pytest.approx(0.928, abs=0.01)
