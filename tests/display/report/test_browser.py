"""The report in headless Chromium."""

import json
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import qcalsim
from qcalsim.display import words
from qcalsim.display.report import page as report_page
from tests.helpers import chain, fixed

SEEK = """(times) => times.map((time) => {
    const slider = document.getElementById("time"), all = (s) => [...document.querySelectorAll(s)];
    slider.value = time;
    slider.dispatchEvent(new Event("input"));
    const ends = (line) => ["x1", "y1", "x2", "y2"].map((name) => line.getAttribute(name));
    const under = (glow) => all(".link").filter((line) => {
        const [a, b, c, d] = ends(line);
        return (glow.getAttribute("d") + "M").includes(`M${a},${b}L${c},${d}M`);
    }).map((line) => Number(line.dataset.link));
    return {
        states: all(".link").map((line) => line.dataset.state),
        colours: all(".link").map((line) => getComputedStyle(line).stroke),
        lit: all(".glow").filter((glow) => glow.getAttribute("d"))
            .map((glow) => [Number(glow.dataset.path), under(glow)]),
        cursor: Number(document.querySelector(".cursor").getAttribute("x1")),
        readout: document.getElementById("readout").textContent,
    };
})"""
SHARED = chain(
    3,
    demands=[
        {"source": "0", "destination": "2", "min_fidelity": 0.9},
        {"source": "1", "destination": "3", "min_fidelity": 0.94},
    ],
)
EVENTFUL = chain(
    network={"kind": "grid", "size": 2},
    calibration={"max_concurrent": 1},
    demands=[
        {"source": "0_0", "destination": "0_1", "min_fidelity": 0.96},
        {"source": "1_0", "destination": "0_1", "min_fidelity": 0.93, "start": 2, "pairs": 500},
    ],
    events=[{"time": 8, "kind": "outage", "link": ["0_0", "0_1"], "duration": 8, "reroute": True}],
)
CUT_OFF = chain(nodes=[{"name": "x"}], demands=[{"source": "0", "destination": "x"}])
NAMES = ["<script>alert(1)</script>", "$x^$", "[red]", "</script><img src=x>", "=1+{{7*7}}\"'&lt;"]
NAMED = {
    **chain(),
    "description": "</title><i>mine</i>",
    "network": None,
    "links": [{"ends": ends} for ends in pairwise(NAMES)],
    "demands": [
        {"source": NAMES[0], "destination": NAMES[-1], "min_fidelity": 0.8},
        {"source": NAMES[1], "destination": NAMES[2], "min_fidelity": 0.8},
    ],
}


def recorded(folder, times, method=None):
    """What the saved tables say of each moment, read without the report's own readers."""
    tables = (
        pd.read_csv(folder / f"{n}.csv") for n in ("links", "timeline_links", "timeline_paths")
    )
    links, states, spans = (
        list((table[table["method"] == method] if method else table).itertuples())
        for table in tables
    )

    def along(span):
        hops = [set(hop) for hop in pairwise(json.loads(span.route))]
        own = [
            set(json.loads(x.ends)) in hops and (pd.isna(x.copy_for) or x.copy_for == span.path)
            for x in links
        ]
        return np.flatnonzero(own).tolist()

    for time in times:
        lit = {span.path: along(span) for span in spans if span.start <= time < span.end}
        yield [row.state for row in states if row.start <= time < row.end], lit


def now(page):
    return float(page.input_value("#time"))


def assert_plays_the_record(page, folder, times, method=None):
    seen = page.evaluate(SEEK, times)
    for time, shown, wanted in zip(times, seen, recorded(folder, times, method), strict=True):
        assert (shown["states"], dict(shown["lit"])) == wanted, time
    return seen


@pytest.mark.parametrize(
    ("scenario", "states"),
    [
        ({**SHARED, "schedule": {"allocator": "qlo"}}, {"active", "calibrating"}),
        (EVENTFUL, {"active", "calibrating", "waiting", "failed"}),
        ({**SHARED, "protocol": {"kind": "swap-asap"}}, {"active", "calibrating"}),
    ],
    ids=["private copies", "outage and requests", "memory"],
)
def test_the_slider_shows_the_record_on_both_sides_of_every_change(visit, saved, scenario, states):
    folder = saved(scenario)
    changes = pd.read_csv(folder / "timeline_links.csv")["start"].unique()
    times = sorted({*changes.tolist(), *(changes[changes > 0] - 1e-6).tolist()})
    seen = assert_plays_the_record(visit(folder), folder, times)
    assert {state for shown in seen for state in shown["states"]} == states
    assert len({str(shown["lit"]) for shown in seen}) > 2


def test_it_plays_the_saved_table_and_not_a_model(visit, saved):
    folder = saved(fixed(offsets=[0, 2]))
    table = folder / "timeline_links.csv"
    table.write_text(table.read_text().replace("0,calibrating,7.0", "0,failed,7.0"))
    seen = visit(folder).evaluate(SEEK, [3.5, 7.5])
    assert [shown["states"][0] for shown in seen] == ["calibrating", "failed"]


def test_links_drift_and_go_dark_in_step_with_the_plot(visit, saved):
    page = visit(saved(fixed(offsets=[0, 2])))
    fresh, old, dark, end = page.evaluate(SEEK, [0, 2.9, 3.5, 20])
    (r0, _, b0), (r1, _, b1), black = (channels(s["colours"][0]) for s in (fresh, old, dark))
    assert b0 > r0 and r1 > b1 and max(black) < 40
    assert "delivering" in old["readout"] and "down 0–1 calibrating" in dark["readout"]
    share = (dark["cursor"] - fresh["cursor"]) / (end["cursor"] - fresh["cursor"])
    assert share == pytest.approx(3.5 / 20, abs=0.001)

    page.click("#now summary")
    page.click("#timeline", position={"x": old["cursor"], "y": 60})
    assert now(page) == pytest.approx(2.9, abs=0.05)
    state, fidelity = page.locator("#now tbody tr").first.locator("td").all_inner_texts()
    assert state == "active"
    assert float(fidelity) == pytest.approx(0.25 + 0.74 * np.exp(-0.01 * now(page)), abs=1e-4)


def channels(colour):
    return [int(part) for part in colour.removeprefix("rgb(").removesuffix(")").split(",")]


def test_the_keyboard_alone_works_the_player(visit, saved):
    page = visit(saved({**fixed(3, offsets=[0, 2, 0]), "demands": SHARED["demands"]}))
    keys = page.keyboard

    def tab_to(selector, key="Tab"):
        for _ in range(30):
            keys.press(key)
            if page.evaluate("(s) => document.activeElement.matches(s)", selector):
                return
        pytest.fail(f"{selector} cannot be reached")

    tab_to("nav .chief")
    keys.press("Enter")
    tab_to("#forward")
    keys.press("Enter")
    assert now(page) == 1  # the link with offset 2 begins to calibrate
    tab_to("#time")
    for key, time in [("ArrowRight", 1.2), ("End", 20), ("ArrowLeft", 19.8), ("Home", 0)]:
        keys.press(key)
        assert now(page) == pytest.approx(time)
    assert page.get_attribute("#time", "aria-valuetext").startswith("0.00 s. 0 → 2 delivering")

    page.clock.install()
    keys.press("Space")
    page.clock.run_for(500)
    assert page.inner_text("#play") == "Pause" and now(page) > 0.4
    keys.press("Space")
    paused = now(page)
    page.clock.run_for(500)
    assert page.inner_text("#play") == "Play" and now(page) == paused

    tab_to("#path")
    keys.press("ArrowDown")
    assert page.inner_text("#readout").startswith("1 → 3")
    tab_to("#speed")
    keys.press("End")
    tab_to("#play", "Shift+Tab")
    keys.press("Enter")
    page.clock.run_for(2000)
    assert page.inner_text("#play") == "Play" and now(page) == 20


def test_a_short_request_in_a_corner_of_the_network_is_still_seen(visit, saved):
    request = {"source": "0", "destination": "1", "start": 0.1, "stop": 0.1001}
    page = visit(saved(fixed(8, offsets=[0], demands=[request])))
    assert "idle" in page.inner_text("#readout")

    def length():
        return page.locator(".link").first.evaluate("(line) => line.getTotalLength()")

    close = length()
    page.select_option("#view", label="whole network")
    assert close > 4 * length()
    page.clock.install()
    page.evaluate("""() => new MutationObserver(([{ target }]) => {
        window.lit ||= Boolean(target.getAttribute("d"));
    }).observe(document.querySelector(".glow"), { attributes: true })""")
    page.click("#play")
    for _ in range(15):
        page.clock.run_for(16)
    assert page.evaluate("window.lit")


def test_names_stay_text_in_a_run(visit, saved):
    page = visit(saved(NAMED))
    assert sorted(page.locator("#map circle title").all_text_contents()) == sorted(NAMES)
    assert {"$x^$", "[red]"} < set(page.locator("#map text").all_text_contents())
    assert "$x^$–[red]" in page.text_content("#timeline")
    for part in ("#checks", "#plan", "#spreads", "#path"):
        assert f"{NAMES[0]} → {NAMES[-1]}" in page.text_content(part)
    assert page.title().startswith(NAMED["description"])
    assert page.locator("script").count() == 2
    assert page.locator("img, header i").count() == 0


def test_a_comparison_draws_each_method(visit, saved):
    methods = {"=<b>none</b>": "none", "gro": "gro"}
    page = visit(saved(qcalsim.compare(NAMED, methods)))
    assert "“gro” delivered the most" in page.inner_text("h1")
    drawn = []
    for label in ("gro", "=<b>none</b>†"):
        page.select_option("#spread-choice", label=label)
        drawn.append(page.locator("#spread-fidelity rect").count())
    assert 0 < drawn[0] < drawn[1]  # without calibration, fidelity spreads further
    assert sorted(page.locator("#map circle title").all_text_contents()) == sorted(NAMES)


@pytest.mark.parametrize(
    ("scenario", "labels"),
    [(SHARED, ["gro", "qlo*", "spc", "gro"]), (EVENTFUL, ["none†", "gro"])],
    ids=["private copies", "outage and requests"],
)
def test_a_comparison_plays_each_methods_own_record(visit, saved, scenario, labels):
    methods = [label.rstrip("*†") for label in labels]
    folder = saved(qcalsim.compare(scenario, methods, timeline=True))
    page, times, seen = visit(folder), np.linspace(0, 19.9, 60).round(3).tolist(), set()
    assert f"“{page.inner_text('#method option:checked')}” delivered" in page.inner_text("h1")
    page.select_option("#path", index=1)
    page.evaluate(SEEK, times[-1:])
    for label, method in zip(labels, methods, strict=True):
        page.select_option("#method", label=label)
        assert (now(page), page.input_value("#path")) == (times[-1], "1")
        seen.add(str([s["states"] for s in assert_plays_the_record(page, folder, times, method)]))
    assert len(seen) == len(set(labels))


def test_a_sweep_draws_every_measure_against_every_key(visit, tmp_path):
    keys = {"link.calibration_time": [0.1, 1, 10], "schedule.allocator": ["min", "gro"]}
    qcalsim.sweep({**NAMED, "sweep": keys}, out=tmp_path, workers=1)
    page = visit(tmp_path)
    assert page.locator(".series").count() == 2
    totals = pd.read_csv(tmp_path / "results.csv").query("path == 0")["total_measured"]
    marks = page.locator(".series title").all_text_contents()
    drawn = [float(mark.rpartition(" ")[2]) for mark in marks]
    assert sorted(drawn) == pytest.approx(sorted(totals), rel=1e-5)
    page.select_option("#sweep-measure", label="mean fidelity")
    assert "schedule.allocator = gro, $x^$ → [red]" in page.inner_text("#sweep-legend")
    pictures = page.evaluate("""() => {
        const [measure, key] = document.querySelectorAll("#sweep-measure, #sweep-against");
        return [...measure.options].flatMap((m) => [...key.options].map((k) => {
            measure.value = m.value; key.value = k.value; key.dispatchEvent(new Event("change"));
            return document.getElementById("sweep-chart").innerHTML;
        }));
    }""")
    assert len(pictures) > 20 and not any("NaN" in picture for picture in pictures)
    bins = pd.read_csv(tmp_path / "fidelity.csv").groupby("point").size()
    for point in (0, 5):
        page.select_option("#spread-choice", index=point)
        assert page.locator("#spread-fidelity rect").count() == bins[point]


def test_a_cut_timeline_says_so_and_still_plays_the_record(visit, saved, monkeypatch):
    monkeypatch.setattr(report_page, "MOST_BYTES", 100_000)
    folder = saved(fixed(duration=3000, attempt_rate=2))
    page = visit(folder)
    end = float(page.get_attribute("#time", "max"))
    assert 100 < end < 3000 and 80_000 < (folder / "report.html").stat().st_size <= 100_000
    assert f"cut to the first {words.time(end)} of 50 min" in page.inner_text("#cut")
    assert_plays_the_record(page, folder, np.linspace(0, end - 0.01, 12).round(3).tolist())


@pytest.mark.parametrize(
    "outcome",
    [
        lambda: qcalsim.simulate(EVENTFUL, timeline=True),
        lambda: qcalsim.simulate({**NAMED, "replications": 1}),
        lambda: qcalsim.simulate(CUT_OFF, timeline=True),
        lambda: qcalsim.simulate(chain(1, link={"drift": {"rate": 0}}), timeline=True),
    ],
    ids=["eventful", "no timeline", "nothing served", "no drift"],
)
def test_it_fits_a_phone_and_then_a_projector(visit, saved, outcome):
    page = visit(saved(outcome()), 360, 740)
    for width in (360, 1920):
        page.set_viewport_size({"width": width, "height": 1080})
        page.evaluate("() => new Promise(requestAnimationFrame)")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        pictures = page.locator("figure > svg").evaluate_all("(all) => all.map((e) => e.outerHTML)")
        assert pictures and not any("NaN" in p or "Infinity" in p for p in pictures)


def test_the_watch_on_the_console_and_the_network_is_real(visit, saved):
    page = visit(saved(chain()))
    with page.expect_console_message():
        page.evaluate("document.body.appendChild(new Image()).src = 'beside.png'")
    assert any("Content Security Policy" in fault for fault in visit.faults)
    visit.faults.clear()


def test_watch_the_run_starts_it(visit, saved):
    page = visit(saved(SHARED))
    page.click("#watch")
    assert page.inner_text("#play") == "Pause"


def test_on_a_phone_measured_and_predicted_need_no_sideways_scroll(visit, saved):
    page = visit(saved(EVENTFUL), width=360)
    cells = page.locator('td[data-label="measured"], td[data-label="predicted"]').all()
    boxes = [cell.bounding_box() for cell in cells if cell.is_visible()]
    assert len(boxes) >= 4 and all(box["x"] + box["width"] <= 360 for box in boxes)
