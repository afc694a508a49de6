"""Lanes, as the pixels of a real browser show them, against the saved tables."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import qcalsim
from tests.helpers import chain, fixed

# Calibrations and probes are far shorter than a pixel when the whole run is in the window.
BUSY = chain(
    2,
    0.93,
    duration=600,
    replications=1,
    attempt_rate=2,
    link={"calibration_time": 0.3, "drift": {"rate": 0.02}},
    schedule={"mode": "triggered"},
    triggered={"interval": 0.5, "probe_time": 0.1},
)
# One state is painted black and the others white, in the shapes and order that the page gave them.
INK = """([picture, state]) => {
    window.ink ??= document.head.appendChild(document.createElement("style"));
    ink.textContent = `.cursor { display: none } .lane path { fill: #fff }
        .lane [data-state="${state}"] { fill: #000 }`;
    const origin = picture.getBoundingClientRect();
    return [...picture.querySelectorAll(".lane")].map((lane) => {
        const { x, y, width, height } = lane.getBBox();
        const snap = (place) => Math.round(place) - Math.floor(place);
        return [y + snap(origin.y), x + snap(origin.x), height, width];
    });
}"""


def drawn(page, picture, state):
    """The share of each lane's pixels that the state has."""
    element = page.locator(picture)
    element.scroll_into_view_if_needed()
    boxes = np.rint(page.evaluate(INK, [element.element_handle(), state])).astype(int)
    ink = 1 - imread(io.BytesIO(element.screenshot()))[..., 0]
    return [ink[y : y + height, x : x + width].mean() for y, x, height, width in boxes]


def share(spans, start, end):
    return (spans["end"].clip(start, end) - spans["start"].clip(start, end)).sum() / (end - start)


def worst_error(page, folder, window, time):
    """The most by which a state's share of a lane of the player is off. ``window`` is its place in
    the menu."""
    page.select_option("#window", index=range(page.locator("#window option").count())[window])
    page.locator("#time").evaluate(
        "(x, time) => { x.value = time; x.dispatchEvent(new Event('input')); }", time
    )
    links, up = (pd.read_csv(folder / f"timeline_{name}.csv") for name in ("links", "paths"))
    size = links["end"].max()
    if window != -1:
        value, unit = page.inner_text("#window option:checked").split()
        size = float(value) * {"ms": 1e-3, "s": 1, "min": 60, "h": 3600}[unit]
    start = time // size * size
    states, errors = links["state"].mask(links["probing"], "probing"), []
    for state in states.unique():
        own = [links[(links["link"] == i) & (states == state)] for i in links["link"].unique()]
        wanted = [share(spans, start, start + size) for spans in own]
        errors += list(np.subtract(drawn(page, "#timeline", state)[:-1], wanted))
    errors.append(drawn(page, "#timeline", "delivering")[-1] - share(up, start, start + size))
    return np.abs(errors).max()


@pytest.fixture(scope="module")
def busy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("busy")
    qcalsim.save(qcalsim.simulate(BUSY, timeline=True), folder)
    return folder


def first_probe(folder):
    probe = pd.read_csv(folder / "timeline_links.csv").query("probing and start > 1").iloc[0]
    return probe["start"], probe["end"]


def test_lanes_are_true_at_the_shortest_and_the_longest_window(visit, busy):
    page = visit(busy)
    assert worst_error(page, busy, 0, first_probe(busy)[0]) < 0.02
    assert worst_error(page, busy, -1, 0) < 0.02
    page.add_style_tag(content='.lane [data-state="calibrating"] { stroke: #000; stroke-width: 2 }')
    assert worst_error(page, busy, -1, 0) > 0.02  # spans drawn wider than they are


def test_thin_lanes_are_true_on_a_phone(visit, saved):
    folder = saved(fixed(30, duration=1200, replications=1, attempt_rate=0.1))
    assert worst_error(visit(folder, width=390), folder, -1, 0) < 0.02


def test_a_probe_is_called_a_probe(visit, busy):
    page = visit(busy)
    page.locator("#time").evaluate(
        "(x, time) => { x.value = time; x.dispatchEvent(new Event('input')); }",
        np.mean(first_probe(busy)),
    )
    for part in ("#census", "#readout", "#player .legend"):
        assert "probing" in page.inner_text(part) and "waiting" not in page.inner_text(part)
    assert "measured probing or waiting" in page.text_content("#plan")


def test_a_record_that_does_not_tell_probes_apart_says_so(visit, saved):
    folder = saved({**BUSY, "duration": 10})
    table = folder / "timeline_links.csv"
    pd.read_csv(table).drop(columns="probing").to_csv(table, index=False)
    assert "waiting or probing" in visit(folder).inner_text("#player .legend")


def test_a_sweeps_lanes_are_true_when_probes_are_narrower_than_a_pixel(visit, tmp_path):
    keys = {"duration": 60, "triggered": {"interval": 0.2, "probe_time": 0.02}}
    over = {"link.drift.rate": [0.003]}
    qcalsim.sweep(BUSY | keys, tmp_path, over=over, workers=1)
    page = visit(tmp_path, width=390)
    lanes = page.evaluate("Object.values(data.sliders.points)[0].lanes")
    wanted = [
        sum(end - start for start, end, state in link["down"] if state == "probing") / lanes["end"]
        for link in lanes["links"]
    ]
    assert min(wanted) > 0.05
    assert drawn(page, "#lanes", "probing")[:-1] == pytest.approx(wanted, abs=0.02)


def test_the_plotted_timeline_is_true_in_each_pixel():
    result = qcalsim.simulate(BUSY, timeline=True)
    ax = qcalsim.plot_timeline(result, until=600)
    assert {"a link probes", "a link calibrates"} <= set(ax.get_legend_handles_labels()[1])
    shades, lanes = ax.patches[:2], ax.patches[2:]
    for patch in ax.patches:
        patch.set(visible=patch not in shades, facecolor="black")
    ax.figure.canvas.draw()
    ink = 1 - np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, 0] / 255
    assert len(lanes) == 2
    up = result.timeline.links.query("state == 'active'")
    for link, lane in enumerate(lanes):
        box, own = lane.get_window_extent(), up[up["link"] == link]
        columns = np.arange(int(box.x0) + 3, int(box.x1) - 3, 10)
        start, end = (600 * (x - ax.bbox.x0) / ax.bbox.width for x in (columns, columns + 1))
        wanted = [share(own, *ends) for ends in zip(start, end, strict=True)]
        assert ink[round((box.y0 + box.y1) / 2), columns] == pytest.approx(wanted, abs=0.02)
