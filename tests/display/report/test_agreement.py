"""A page's controls, words and figures agree with one another, and with the run."""

import base64
import re

import pandas as pd
import pytest

import qcalsim
from qcalsim.display import words
from qcalsim.display.report.page import write_report
from tests.helpers import chain

CONTROLS = "all => all.map((x) => (x.type === 'radio' ? x.checked : x.value))"


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compared")
    scenario = qcalsim.load("periodic-or-triggered", {"duration": 900, "replications": 2})
    qcalsim.save(qcalsim.compare(scenario, ["gro", "triggered", "adaptive"], timeline=True), folder)
    return folder


def tables_of(folder):
    """By title, each as rows by method, with cells by header."""
    return {
        table.title: {row[0]: dict(zip(table.headers, row, strict=True)) for row in table.rows}
        for section in write_report(folder)[1].sections
        for table in section.tables
    }


def assert_agrees_after_back(page):
    """With every control moved, the page returns either as it was left or as it began."""

    def shown():
        controls = page.locator("input, select").evaluate_all(CONTROLS)
        return controls, page.locator("figure, #sentence").all_text_contents()

    first = shown()
    for menu in page.locator("select:visible").all():
        menu.select_option(index=menu.locator("option").count() - 1)
    for slider in page.locator("[type=range]").all():
        slider.press("End")
    for radio in page.locator("[type=radio]").all():
        radio.check()
    left = shown()
    page.goto("about:blank")
    page.go_back()
    page.wait_for_timeout(100)  # a browser restores controls after the page has loaded
    assert left[1] != first[1] and shown() in (first, left)


def test_a_comparisons_controls_agree_with_it_after_back(visit, compared):
    assert_agrees_after_back(visit(compared))


def test_a_sweeps_controls_agree_with_it_after_back(visit, tmp_path):
    over = {"link.calibration_time": [0.5, 1, 2], "schedule.mode": ["uspc", "spc"]}
    qcalsim.sweep(chain(2, replications=2), tmp_path, over=over, workers=1)
    assert_agrees_after_back(visit(tmp_path))


def test_activations_are_the_measured_ones(compared):
    rows = tables_of(compared)["At a glance"]
    pauses = pd.read_csv(compared / "timeline_links.csv").query("state == 'calibrating'")
    pauses = pauses[pauses["method"] == "adaptive"]
    between = pauses["start"] - pauses.groupby("link")["end"].shift()
    between = between[between > 0]
    assert between.max() > 1.5 * between.min()
    columns = ("shortest measured", "median", "longest")
    wanted = [words.time(x) for x in (between.min(), between.median(), between.max())]
    assert [rows["adaptive"][x] for x in columns] == wanted
    assert {rows["gro"][x] for x in columns} == {rows["gro"]["planned activation"]}


def test_lost_time_is_one_figure(compared, saved):
    unlike = [
        {"source": "0", "destination": "1", "min_fidelity": 0.8},
        {"source": "1", "destination": "4", "min_fidelity": 0.93},
    ]
    scenario = chain(4, link={"success": 0.5}, demands=unlike, replications=3)
    for folder in (compared, saved(qcalsim.compare(scenario, ["gro", "spc"]))):
        tables = tables_of(folder)
        totals, causes = tables["Totals over all paths"], tables["Time lost, by cause"]
        lost = [row["lost"] for row in totals.values()]
        assert lost == [row["time lost"] for row in causes.values()]


def test_a_method_with_no_prediction_does_not_read_as_a_failure(compared):
    summary = " ".join(write_report(compared)[1].summary)
    assert "There is no prediction to check for “triggered”, “adaptive”." in summary
    assert not re.search(r"Of \d+ methods", summary)


def test_the_days_picture_is_in_the_report(cli, tmp_path):
    keys = ("duration=3600", "replications=1", "attempt_rate=1", "triggered.interval=60")
    cli("run", "periodic-or-triggered", *(f"--set={key}" for key in keys), "--out", tmp_path)
    picture = base64.b64encode((tmp_path / "day.png").read_bytes()).decode()
    assert picture in qcalsim.report(tmp_path).read_text("utf-8")
