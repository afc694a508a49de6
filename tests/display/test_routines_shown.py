"""What summaries, pictures, reports and advice say of routines."""

import json

import numpy as np
import pytest

import qcalsim
from qcalsim.analysis.link_lanes import lane_states, stopped_by_routines
from qcalsim.display.sweep_words import short_names
from qcalsim.studies.override_words import in_words
from qcalsim.studies.planning import plan_of
from qcalsim.studies.screening import best_planned
from qcalsim.studies.upgrades import hardware_changes

SHORT = {"replications": 2, "duration": 3000, "attempt_rate": 20}
# No two routines ever clash. A–B is down for 10 s in 100, and both links for 20 s in 500.
FIXED = {
    "replications": 1,
    "duration": 1000,
    "attempt_rate": 10,
    "links": [{"ends": ["A", "B"]}, {"ends": ["B", "C"]}],
    "demands": [{"source": "A", "destination": "C"}],
    "routines": [
        {"name": "phase", "link": ["A", "B"], "calibration_time": 10, "activation_time": 90}
        | {"offset": 50, "drift": {"rate": 1e-3}},
        {"name": "timing", "node": "B", "calibration_time": 20, "activation_time": 480}
        | {"offset": 0},
    ],
}


def rows_of(text):
    return [" ".join(line.split()) for line in text.splitlines()]


@pytest.fixture(scope="module")
def fixed():
    return qcalsim.simulate(FIXED, timeline=True)


def test_a_run_gives_each_routines_cost_and_period(cli, write):
    rows = rows_of(cli("run", write(FIXED)).out)
    assert "It is up 86.0% of the time." in rows
    assert "The bottleneck is phase: it costs 10.0% of the time." in rows
    assert {"phase 10.0% 100 s", "timing 4.0% 8.33 min"} <= set(rows)


def test_a_plan_shows_uneven_stops_and_no_link_that_is_always_up(cli):
    plan = qcalsim.allocate(qcalsim.load("three-node", {"schedule.mode": "aligned"}))
    cycle = next(cycle for cycle in plan.cycles if cycle.pattern)
    for command in ("allocate", "export"):
        text = cli(command, "three-node", "--set", "schedule.mode=aligned").out
        row = next(row for row in rows_of(text) if row.startswith(cycle.name))
        assert f"{cycle.period / 60:.3g} min" in row
        assert "100.0%" not in text
    assert f"{min(cycle.pattern):.4g} s to {max(cycle.pattern):.4g} s" in row


def test_a_links_lane_is_down_whenever_a_routine_stops_it(fixed):
    places = [cycle.link.ends for cycle in fixed.plan.cycles]
    lanes = stopped_by_routines(lane_states(fixed.timeline.links), places, 2)
    up = lanes.query("state == 'active'")
    assert (up["end"] - up["start"]).groupby(up["link"]).sum().tolist() == [860, 960, 900, 960]
    own = up.query("link == 0")
    ages = (own["start"] + 50) % 100
    assert own["fidelity_0"].to_numpy() == pytest.approx(0.25 + 0.75 * np.exp(-ages / 1e3), 1e-4)


def test_the_player_has_a_lane_for_each_routine(fixed, saved, visit):
    page = visit(saved(fixed))
    lanes = page.locator("#timeline [data-lane]").evaluate_all("x => x.map(g => g.dataset.lane)")
    assert lanes == ["0", "2", "1", "3", "path"]
    for time, cause, states in (
        (45, "phase on A–B", ["calibrating", "active"]),
        (490, "timing at B", ["calibrating", "calibrating"]),
    ):
        page.locator("#time").fill(str(time))
        assert f"{cause} calibrating" in page.inner_text("#readout")
        links = page.locator("#map [data-link]")
        assert links.evaluate_all("x => x.map(line => line.dataset.state)") == states


def test_a_saved_run_opens_with_its_routines(fixed, saved):
    opened = qcalsim.read_run(saved(fixed))
    assert opened.routines["calibrations"].tolist() == [10, 2]
    assert opened.time_lost["routine"].tolist() == ["phase", "timing"]
    assert "plan" not in vars(opened)


def test_a_comparisons_report_has_each_methods_routines(saved):
    scenario = qcalsim.load("three-node", SHORT)
    page = qcalsim.report(saved(qcalsim.compare(scenario, ["gro", "aligned"], timeline=True)))
    text = page.read_text(encoding="utf-8")
    assert "aligned: routines" in text and "lost to polarisation" in text


def test_a_sweep_over_a_routines_key_has_its_lanes(cli, write, tmp_path):
    scenario = FIXED | {"sweep": {"routines.phase.calibration_time": [10]}}
    rows = rows_of(cli("sweep", write(scenario), "--out", tmp_path / "s").out)
    assert {"phase.calibration_time phase timing", "10 10.0% 4.0%"} <= set(rows)
    (lanes,) = json.loads((tmp_path / "s/lanes.json").read_text(encoding="utf-8"))["points"][0]
    down = {x["name"]: sum(end - start for start, end, _ in x["down"]) for x in lanes["links"]}
    assert down == {"A–B": 140, "phase": 100, "B–C": 40, "timing": 40}


def test_keys_of_routines_are_put_in_words():
    assert short_names(["routines.timing.drift.rate", "link.success"]) == [
        "timing.drift.rate",
        "success",
    ]
    said = in_words({"routines.timing.calibration_time": 20, "routines.source": None})
    assert said == "routine timing's calibration time set to 20 s and routine source left out"


@pytest.mark.parametrize("mode", ["uspc", "spc"])
def test_an_upgrades_overrides_give_the_plan_that_screened_it(mode):
    scenario = qcalsim.load("three-node", {"schedule.mode": mode})
    plan = qcalsim.allocate(scenario)
    upgrades, _ = hardware_changes(plan)
    assert sum(bool(upgrade.routine) for upgrade in upgrades) == 6
    for upgrade, gain in best_planned(plan.system, upgrades, len(upgrades)):
        changed = qcalsim.allocate(qcalsim.load(scenario, upgrade.overrides))
        assert gain == pytest.approx(changed.goodput - plan_of(plan.system).goodput), upgrade.what


def test_advice_ranks_a_quicker_routine():
    advice = qcalsim.advise(FIXED)
    quicker = {x["routine"]: x for x in advice.changes if x["kind"] == "calibration"}
    assert quicker["phase"]["set"] == {"routines.phase.calibration_time": 5}
    assert quicker["phase"]["gain"] > quicker["timing"]["gain"] > 0


def test_what_knows_only_links_refuses_routines():
    with pytest.raises(qcalsim.InputError, match="scan_cycles cannot yet"):
        qcalsim.scan_cycles("three-node")
