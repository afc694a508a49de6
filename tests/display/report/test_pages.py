"""What a report says, and what it refuses, without a browser."""

import html
import json
import re
from itertools import combinations, pairwise

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qcalsim
from qcalsim.display.report import page as report_page
from qcalsim.display.report.layout import map_data, positions
from qcalsim.display.summaries.checks import check_table
from qcalsim.display.words import rate
from qcalsim.io.folders import write_folder
from qcalsim.simulation import timeline
from tests.helpers import chain, fixed


def text(folder):
    page = re.sub(
        r"(?s)<(script|style|title).*?</\1>", "", qcalsim.report(folder).read_text("utf-8")
    )
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def data(folder):
    page = qcalsim.report(folder).read_text("utf-8")
    return json.loads(re.search(r'id="data">(.*?)</script>', page)[1])


@pytest.mark.parametrize(
    ("scenario", "opening", "verdict"),
    [
        (fixed(1), "0 → 1 delivers 75.00", "is within 2% of the prediction."),
        (fixed(offsets=[0, 0]), "0 → 2 delivers 75.00", "more than 2% from the prediction."),
        (fixed(replications=1), "0 → 2 delivers 50.00", "the evidence cannot yet tell"),
        (fixed(calibration={"failure": 0.5}), "0 → 2 delivers", "The formula is not judged"),
        (chain(threshold=0.999), "0 → 2 delivers 0 pairs a second", "nothing to judge"),
    ],
)
def test_it_opens_with_the_answer_and_keeps_its_order(saved, scenario, opening, verdict):
    words = text(saved(scenario))
    assert words.startswith(f"qcalsim run {opening}")
    assert verdict in words.partition("pairs a second measured")[0]
    places = [
        words.rindex(t) for t in ("The netw", "Measured against", "The plan ", "Fidelity and")
    ]
    assert places == sorted(places)


def test_a_strip_puts_the_interval_and_the_band_to_one_scale():
    check = {"predicted": 100, "measured": 102, "ci_low": 99, "ci_high": 110, "verdict": "agrees"}
    strip = check_table("", ["path"], [(["a"], check)], 0.02).rows[0][-1]
    assert strip.mean - 50 == pytest.approx(strip.band)
    assert (strip.high - 50) / (50 - strip.low) == pytest.approx(10, rel=0.02)
    assert strip.text == "+2.00%"


def test_histograms_and_deliveries_hold_every_pair(saved):
    result = qcalsim.simulate(fixed(), timeline=True)
    found = data(saved(result))
    assert sum(count for *_, count in found["spreads"][0]["fidelity"]) == result.total["pairs"]
    assert found["timeline"]["paths"][0]["pairs"][-1] == result.replications["pairs"][0]


def test_the_command_writes_the_same_bytes_and_leaves_the_folder_replayable(cli, saved):
    folder = saved(fixed())
    before = {path: path.read_bytes() for path in folder.rglob("*.*")}
    done = cli("report", folder, "--json")
    first = (folder / "report.html").read_bytes()
    assert (done.status, done.json["kind"], done.json["bytes"]) == (0, "run", len(first))
    assert cli("report", folder, "--quiet").out == ""
    after = {path: path.read_bytes() for path in folder.rglob("*.*")}
    assert after == {**before, folder / "report.html": first}
    assert qcalsim.replay(folder).identical
    assert not re.search(rb"https?:|url\((?!#)|src=", first.replace(b"img-src", b""))


def test_names_stay_text_in_the_terminal_and_the_plots(cli, write, tmp_path):
    names = ["<script>alert(1)</script>", "$x^$", "[red]"]
    scenario = chain(network=None, links=[{"ends": ends} for ends in pairwise(names)])
    scenario["demands"] = [
        {"source": a, "destination": b, "min_fidelity": 0.9} for a, b in combinations(names, 2)
    ]
    done = cli("run", write(scenario), "--out", tmp_path / "run")  # $x^$ as mathematics would raise
    assert done.status == 0 and f"{names[0]} → [red]" in done.out and "$x^$ → [red]" in done.out
    ax = qcalsim.plot_validation(qcalsim.simulate(scenario))
    assert ax.get_yticklabels()[2].get_text() == r"\$x^\$ → [red]"

    comparison = qcalsim.compare(scenario, {"[red]$x^$\x1b[0m": "gro"})
    qcalsim.save(comparison, tmp_path / "methods")
    assert r"“[red]$x^$\x1b[0m” delivered the most" in cli("report", tmp_path / "methods").out
    assert r"“[red]$x^$\x1b[0m” delivered the most" in text(tmp_path / "methods")


def test_the_large_grid_fits_in_five_megabytes(cli, saved):
    folder = saved({**qcalsim.grid_instance(25), "replications": 1, "duration": 150})
    done = cli("report", folder, "--json")
    assert done.json["bytes"] <= 5_000_000
    assert "timeline is cut to the first" in done.err
    assert done.json["warnings"][0] in text(folder)


def test_it_says_when_the_record_itself_stops_early(saved, monkeypatch):
    monkeypatch.setattr(timeline, "MOST_SEGMENTS", 10)
    assert "too long to record in full" in text(saved(fixed(duration=3000, attempt_rate=1)))


def test_it_says_when_there_is_no_timeline_or_no_room_for_one(saved, monkeypatch):
    assert "has no timeline to play" in text(saved(fixed(), timeline=False))
    monkeypatch.setattr(report_page, "MOST_BYTES", 1000)
    assert "none of it fits" in text(saved(fixed()))


def test_a_comparisons_timelines_share_the_room(saved, monkeypatch):
    scenario = chain(2, 0.9, duration=3000, attempt_rate=1, replications=2)
    assert "has no timeline to play" in text(saved(qcalsim.compare(scenario, ["gro"])))
    folder = saved(qcalsim.compare(scenario, {"=a": "gro", "1": "none"}, timeline=True))
    monkeypatch.setattr(report_page, "MOST_BYTES", 100_000)
    assert "Of 50 min, these play only the start: =a " in text(folder)
    assert [take["timeline"]["end"] < 3000 for take in data(folder)["takes"]] == [True, False]
    assert (folder / "report.html").stat().st_size <= 100_000
    monkeypatch.setattr(report_page, "MOST_BYTES", 1000)
    assert "The timelines are left out" in text(folder)


def test_a_bound_is_marked_and_never_wins(saved):
    demands = [
        {"source": "0", "destination": end, "min_fidelity": need}
        for end, need in (("1", 0.8), ("2", 0.96))
    ]
    scenario = chain(demands=demands, schedule={"allocator": "qlo"})
    assert "a bound that no network can run" in text(saved(scenario))
    comparison = qcalsim.compare(scenario, ["qlo", "min", "none"])
    assert comparison.rows[0]["goodput"] > comparison.rows[1]["goodput"]
    assert "keep every threshold, “min” delivered the most" in text(saved(comparison))


def test_a_lead_in_goodput_is_not_given_in_throughput(saved):
    scenario = chain(2, 0.9, link={"actual_drift": {"rate": 0.02}})
    comparison = qcalsim.compare(scenario, ["none", "spc"], baseline="none")
    lead = comparison.rows[1]["goodput"] - comparison.rows[0]["goodput"]
    assert f"{rate(lead)} more than “none”" in text(saved(comparison))


def test_a_what_if_shows_its_change(saved, tmp_path):
    qcalsim.replay(saved(fixed(1)), {"link.calibration_time": 2}).save(tmp_path)
    words = text(tmp_path)
    assert words.startswith(
        "qcalsim run With the links' calibration time set to 2 s, goodput falls by 15.00 pairs"
    )
    assert "It goes from 75.00 to 60.00 pairs a second" in words


def test_a_users_model_is_named_as_the_prediction(saved):
    assert "user's own" in text(saved(qcalsim.simulate(fixed(), model=lambda path: 1.0)))
    assert "user's own" not in text(saved(fixed()))


def test_epochs_and_requests_are_shown(saved):
    scenario = fixed(1, events=[{"time": 8, "kind": "outage", "duration": 4}])
    scenario["demands"].append({"source": "1", "destination": "0", "start": 1, "pairs": 10})
    words = text(saved(scenario))
    assert "8 s to 12 s" in words and "link 0–1 is down" in words
    assert "Requests over all replications: 2 completed." in words


def test_requests_still_open_or_never_made_reach_the_player(saved):
    ends = {"source": "0", "destination": "2"}
    asked = [{"start": 5, "pairs": 10**6}, {"arrival_rate": 1e-9, "pairs": 1}, {}]
    folder = saved(fixed(demands=[ends | keys for keys in asked]))
    assert [p.get("requests") for p in data(folder)["timeline"]["paths"]] == [[[5, 20]], [], None]
    assert text(folder).split(". ")[1] == "Over all replications, 0 of 2 requests were completed"


def test_a_plan_is_reported_without_a_verdict(saved):
    words = text(saved(qcalsim.allocate(fixed())))
    assert "predicted to deliver 56.25 pairs a second" in words and "no verdict" in words


def test_a_sweep_of_predictions_with_a_failed_point(tmp_path):
    keys = {"simulate": False, "link.calibration_time": [1, 3], "network.links": [1, 2]}
    qcalsim.sweep(fixed(sweep=keys), out=tmp_path, workers=1)
    words = text(tmp_path)
    assert "the sweep simulated nothing" in words and "links = 1 (and 1 more) failed" in words
    assert "runs from 25.00 to 56.25 pairs a second" in words
    assert "It is highest at calibration_time = 1" in words


def test_a_large_sweep_is_cut_and_says_so(tmp_path, monkeypatch):
    keys = {"simulate": False, "link.calibration_time": list(range(1, 101))}
    qcalsim.sweep(fixed(sweep=keys), out=tmp_path, workers=1)
    limit = qcalsim.report(tmp_path).stat().st_size - 1
    monkeypatch.setattr(report_page, "MOST_BYTES", limit)
    kept = len(data(tmp_path)["sweep"]["path"])
    assert f"cut to the first {kept} of 100 rows" in text(tmp_path)
    assert (tmp_path / "report.html").stat().st_size <= limit


def test_other_folders_are_refused_with_the_reason(cli, tmp_path):
    write_folder(tmp_path / "study", "paper", {})
    write_folder(tmp_path / "begun", "sweep", {})
    for name, cause in [
        ("study", "a saved paper has no report"),
        ("begun", "the sweep has not finished"),
        ("absent", "no such folder"),
        (".", "this is not a saved folder"),
    ]:
        done = cli("report", tmp_path / name)
        assert done.status == 2 and cause in done.err


def without_last_line(content):
    return content[: content.rstrip().rindex("\n") + 1]


@pytest.mark.parametrize(
    ("name", "damage", "cause"),
    [
        ("summary.json", lambda s: s[:300], "summary.json"),
        ("summary.json", lambda s: s.replace('"goodput":', '"x":'), "total.goodput: is missing"),
        ("summary.json", lambda s: s.replace('"pairs": ', '"pairs": -'), "pairs: is damaged"),
        ("plan.json", None, "plan.json: the saved folder is incomplete"),
        ("gaps.csv", lambda s: "", "the file is empty"),
        ("gaps.csv", lambda s: s.replace("count", "n"), "one column named count"),
        ("fidelity.csv", without_last_line, "summary.json counts"),
        ("fidelity.csv", lambda s: s.replace("\n0,", "\n7,", 1), "line 2: path cannot be 7"),
        ("timeline_links.csv", None, "this file is missing"),
        ("timeline_links.csv", without_last_line, "incomplete: link 1 stops at"),
        ("timeline_links.csv", lambda s: s.replace("calibrating", "x"), "state cannot be 'x'"),
        ("timeline_links.csv", lambda s: s.replace("0,active,4.0", "0,active,5.0"), "start cannot"),
        ("timeline_paths.csv", lambda s: s.replace('""1""', '""9""'), "line 2: route cannot be"),
        ("timeline_paths.csv", without_last_line, "it is incomplete"),
        ("timeline_deliveries.csv", without_last_line, "replications.csv has"),
    ],
)
def test_damage_is_named_and_the_old_report_is_kept(cli, saved, name, damage, cause):
    folder = saved(fixed(offsets=[0, 2]))
    (folder / "report.html").write_text("old")
    if damage:
        (folder / name).write_text(damage((folder / name).read_text()))
    else:
        (folder / name).unlink()
    done = cli("report", folder)
    assert done.status == 2 and name in done.err and cause in done.err
    assert (folder / "report.html").read_text() == "old"


def test_tables_that_a_spreadsheet_saved_again_read_the_same(saved):
    folder = saved(fixed())
    clean, table = data(folder), folder / "timeline_links.csv"
    content = table.read_text().replace(",", ";").replace(".", ",").replace("link;", "Link;")
    table.write_text(content + ";;\n", "utf-16", newline="\r\n")
    assert data(folder) == clean


@given(st.integers(1, 14), st.integers(0, 20), st.integers(0, 99), st.integers(0, 4))
def test_every_node_gets_a_place_of_its_own(nodes, links, seed, known):
    graph = nx.relabel_nodes(nx.gnm_random_graph(nodes, links, seed), str)
    fixed_places = {str(i): (i * i, i) for i in range(min(known, nodes))}
    placed = positions(graph, fixed_places)
    assert len({tuple(point.round(6)) for point in placed.values()}) == nodes
    assert np.isfinite(list(placed.values())).all()
    if len(fixed_places) > 1:
        assert all(tuple(placed[name]) == point for name, point in fixed_places.items())


def test_a_chain_is_a_line_and_a_large_grid_keeps_its_links_short():
    line = positions(nx.path_graph("cabd"), {})
    assert len({y for _, y in line.values()}) == 1
    assert "".join(sorted(line, key=lambda name: line[name][0])) in ("cabd", "dbac")
    grid = nx.relabel_nodes(nx.grid_2d_graph(20, 20), str)
    placed = positions(grid, {})
    longest = max(np.linalg.norm(placed[a] - placed[b]) for a, b in grid.edges)
    assert longest < np.ptp(list(placed.values()), axis=0).min() / 8


def test_longitude_shrinks_with_latitude_and_north_is_up():
    corners = {"sw": (10.5, 59.5), "ne": (11.5, 60.5)}
    nodes = map_data([{"name": n, "position": p} for n, p in corners.items()], [])["nodes"]
    assert nodes == [["sw", 0, 1], ["ne", 0.5, 0]]
