import itertools

import pandas as pd
import pytest

import qcalsim
from qcalsim.display import words
from qcalsim.studies.sweeps import lanes

KEYS = ("network.links", "link.calibration_time", "demands.0.min_fidelity", "schedule.mode")


@pytest.fixture(scope="module")
def classroom(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweeps") / "duty cycles é"
    qcalsim.sweep(qcalsim.load("duty-cycles", {"replications": 3}), folder, workers=1)
    return folder


@pytest.mark.parametrize("width", [1280, 390])
def test_every_position_shows_its_row_by_keyboard_alone(classroom, visit, width):
    table = pd.read_csv(classroom / "results.csv").set_index(list(KEYS)).sort_index()
    page = visit(classroom, width)
    assert (classroom / "report.html").stat().st_size < 3_000_000
    while not page.evaluate("document.activeElement.type === 'range'"):
        page.keyboard.press("Tab")
    values = [sorted(set(table.index.get_level_values(key))) for key in KEYS[:3]]
    for _ in values:
        page.keyboard.press("Home")
        page.keyboard.press("Tab")
    focus, places = 3, [0, 0, 0, 0]
    for wanted in itertools.product(*(range(len(each)) for each in values), range(2)):
        for control in (i for i in range(4) if places[i] != wanted[i]):
            for _ in range(abs(control - focus)):
                page.keyboard.press("Tab" if control > focus else "Shift+Tab")
            page.keyboard.press("ArrowRight" if wanted[control] or control == 3 else "Home")
            focus, places[control] = control, wanted[control]
        point = [each[i] for each, i in zip(values, wanted, strict=False)]
        row = table.loc[(*point, ("uspc", "spc")[wanted[3]])]
        measured, predicted, sentence, count = page.evaluate(
            "[...['measured', 'predicted', 'sentence'].map(id => document.getElementById(id)"
            ".textContent), document.querySelectorAll('.lane').length]"
        )
        assert [measured, predicted] == [words.rate(row[x]) for x in ("measured", "predicted")]
        up = float(sentence.rpartition("%")[0].rpartition(" ")[2])
        assert abs(up - 100 * row["availability"]) <= 0.5 and count == point[0] + 1
    assert page.evaluate("document.documentElement.scrollWidth") <= width


@pytest.mark.parametrize("mode", ["uspc", "spc"])
def test_the_lanes_are_of_a_replication_that_fits_the_figures(mode):
    keys = {"sweep": None, "schedule.mode": mode, "link.calibration_time": 1, "replications": 40}
    result = qcalsim.simulate(qcalsim.load("duty-cycles", keys))
    (recorded,) = lanes.lanes_of(result)
    up = sum(end - start for start, end in recorded["up"]) / recorded["end"]
    assert up == pytest.approx(result.path_rows[0]["availability"], abs=0.02)
    if mode == "uspc":  # not any replication would do
        assert result.replications["availability"].std() > 0.05
    again = qcalsim.Simulation(result.plan, recorded["replication"], lattice=result.lattice)
    for start, end, state in recorded["links"][0]["down"]:
        again.run_until((start + end) / 2)
        assert again.links[0].state == state
    for link in recorded["links"]:
        assert link["down"]
        for start, end, _ in link["down"]:
            assert not any(a < (start + end) / 2 < b for a, b in recorded["up"])


def test_the_caption_counts_the_dots_and_each_lane_gives_its_share(classroom, visit):
    page = visit(classroom)
    point = page.evaluate("data.sliders.points['2,1,1,0'].lanes")
    assert len(point["pairs"]) == 240 < point["delivered"]
    up = sum(end - start for start, end in point["up"])
    assert point["delivered"] == pytest.approx(100 * up, abs=len(point["up"]))
    assert f"240 of the {point['delivered']:,} pairs" in page.inner_text("#lanes-caption")
    assert page.locator(".share").last.text_content() == f"up {up / point['end']:.0%}"


def test_a_sweep_too_large_for_lanes_keeps_its_figures_and_says_so(tmp_path, visit, monkeypatch):
    monkeypatch.setattr(lanes, "MOST_POINTS", 2)
    over = {"description": ["<img src=x onerror=alert(1)>", "b", "c"]}
    scenario = qcalsim.load("two-link", {"replications": 2})
    result = qcalsim.sweep(scenario, tmp_path / "sweep", over=over, workers=1)
    page = visit(tmp_path / "sweep")
    assert "too large for lanes" in page.inner_text("#try") and page.is_hidden("#lanes")
    assert page.inner_text("#measured") == words.rate(result.rows[0]["measured"])
    assert over["description"][0] in page.inner_text("#sliders")


def test_a_runs_player_comes_first(saved, visit):
    page = visit(saved(qcalsim.load("two-link", {"replications": 2}).to_dict()))
    assert page.locator("section").first.get_attribute("id") == "network"
