"""The paper's study: its instances, its tables and its command."""

import itertools
import json
import math
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import qcalsim
from qcalsim.analysis.instances import paired_ratio
from qcalsim.paper import study as study_module
from qcalsim.paper.design import RANGES, Assumptions, Design
from qcalsim.paper.grid import LAYOUTS, TIE_BREAKS
from qcalsim.paper.instance import METHODS, Instance, plan_draw
from qcalsim.paper.summary import study_markdown

SMALL = {"quick": True, "sizes": [1, 2, 5], "draws": 3}


@pytest.fixture(scope="module")
def study():
    return qcalsim.paper_study(**SMALL, workers=1)


@pytest.mark.parametrize(("layout", "tie_break"), list(itertools.product(LAYOUTS, TIE_BREAKS)))
def test_routes_are_shortest_and_the_tie_break_changes_nothing_else(layout, tie_break):
    scenario = qcalsim.grid_instance(6, layout=layout, tie_break=tie_break)
    network = {"kind": "grid", "size": 6, "terminals": True}
    whole = qcalsim.allocate({"network": network, "demands": scenario["demands"]})
    graph = nx.Graph([link.ends for link in whole.system.links])
    usual = qcalsim.grid_instance(6, layout=layout)["demands"]
    for demand, other in zip(scenario["demands"], usual, strict=True):
        route = demand["route"]
        assert nx.is_path(graph, route)
        assert len(route) - 1 == nx.shortest_path_length(graph, route[0], route[-1])
        assert {**demand, "route": None} == {**other, "route": None}


def test_sides_pairs_every_source_with_its_own_destination():
    draws = [qcalsim.grid_instance(7, (0.5, 0.6), draw=draw)["demands"] for draw in (0, 1)]
    assert draws[0] != draws[1]
    for demands in draws:
        assert sorted(d["destination"] for d in demands) == [f"d{i}" for i in range(7)]
        assert all(0.5 <= d["min_fidelity"] <= 0.6 for d in demands)


def test_the_study_predicts_what_allocate_does():
    instances = [Instance(Assumptions(), 7, thresholds, 1, 2) for thresholds in RANGES[:2]]
    planned = plan_draw(instances)[1]
    for method in METHODS:
        key = "schedule.mode" if method in ("spc", "aligned") else "schedule.allocator"
        plan = qcalsim.allocate(qcalsim.load(instances[1].scenario(), {key: method}))
        assert planned.throughput[method] == pytest.approx(list(plan.paths["throughput"]))
        assert planned.worst_fidelity[method] == pytest.approx(list(plan.paths["worst_fidelity"]))
        if method == "ref":
            assert planned.row()["ref_score"] == pytest.approx(plan.score)


def test_order_equality_and_thresholds(study):
    totals = study.instances
    assert len(totals) == 27
    for high, low in itertools.pairwise(["ref", "qlo", "num", "gro", "min"]):
        assert (totals[high] >= totals[low] * (1 - 1e-9)).all()
    assert (totals["qlo"] > totals["min"]).any()
    assert (totals["ceiling"] >= totals[["spc", "aligned"]].max(axis=1) * (1 - 1e-9)).all()
    single = totals.query("n == 1")
    for method in ("num", "gro", "min"):
        assert list(single[method]) == pytest.approx(list(single["qlo"]), rel=1e-9)
    paths = study.paths
    assert (paths[list(METHODS[1:])].min(axis=1) >= paths["threshold"] - 1e-12).all()
    assert (paths["ref"] < paths["threshold"]).any()
    assert study.holds


def test_the_largest_grids_keep_the_order_too():
    instances = [Instance(Assumptions(), 25, thresholds, 1, 0) for thresholds in RANGES]
    assert [planned.faults() for planned in plan_draw(instances)] == [[]] * 3


def test_the_checks_notice_a_broken_plan(study, cli, monkeypatch):
    one = study.planned[0]
    richer = replace(one, throughput={**one.throughput, "min": 1.001 * one.throughput["min"]})
    worse = replace(one, worst_fidelity={**one.worst_fidelity, "num": one.threshold - 1e-6})
    assert (richer.faults(), worse.faults()) == (["order", "equal"], ["thresholds"])
    monkeypatch.setattr(study_module, "paper_study", lambda **_: replace(study, planned=(worse,)))
    outcome = cli("paper", "--json")
    assert (outcome.status, [row["failed"] for row in outcome.json["checks"]]) == (1, [0, 0, 1])


def test_the_table_is_a_ratio_of_means_beside_the_published_value(study):
    means = study.instances.query("n == 5 and low == 0.7").mean()
    row = study.table.query("n == 5 and low == 0.7 and method == 'gro'").iloc[0]
    assert row["percent"] == pytest.approx(100 * (means["gro"] / means["qlo"] - 1))
    assert (row["published"], row["difference"]) == (-0.21, row["percent"] + 0.21)
    assert study.table.query("n == 2")["published"].isna().all()


def test_the_sampling_error_covers_the_truth_95_times_in_100():
    random = np.random.default_rng(1)
    base = random.uniform(1, 3, (400, 100))
    found = [paired_ratio(b * random.uniform(0.5, 1, 100), b) for b in base]
    for truth, covers in ((0.75, True), (0.77, False)):
        share = np.mean([ratio.low <= truth <= ratio.high for ratio in found])
        assert (0.92 < share < 0.98) == covers


def test_the_sample_agrees_in_the_time_domain(study):
    assert [row["method"] for row in study.simulated_rows] == ["gro", "num", "spc", "aligned"]
    for row in study.simulated_rows:
        planned = study.instances.query(f"n == {row['n']} and low == 0.9 and draw == 0").iloc[0]
        assert row["predicted"] == pytest.approx(planned[row["method"]])
        assert (row["verdict"], row["below_threshold"]) == ("agrees", 0)


def test_the_full_design_is_the_papers():
    design = Design.build(False, None, None, Assumptions(), 1)
    assert len(design.sizes) * design.draws * len(RANGES) == 7500
    assert {n for n, _ in design.simulated} == {5, 15, 25}
    assert Design.build(False, None, None, Assumptions("uniform"), 1).sizes[0] == 2


def test_the_command_saves_the_same_study_on_two_workers(study, cli, tmp_path):
    out = tmp_path / "study"
    options = ["--quick", "--sizes", "1,2,5", "--draws", 3, "--workers", 2, "--out", out]
    outcome = cli("paper", *options)
    assert outcome.status == 0
    assert all(word in outcome.out for word in ("-0.33", "tie-break random", "layout uniform"))
    assert json.loads((out / "summary.json").read_text()) == {
        "format_version": 1,
        **study.to_dict(),
    }
    assert (out / "comparison.md").read_text("utf-8") == study_markdown(study)
    assert len([png for png in out.glob("*.png") if png.stat().st_size > 10_000]) == 8
    assert "already holds" in cli("paper", *options).err


def test_one_draw_has_no_sampling_error(cli):
    options = ["--quick", "--sizes", 2, "--draws", 1, "--workers", 1, "--layout", "Uniform"]
    document = cli("paper", *options, "--optimiser", "slsqp", "--json").json
    assert (document["layout"], document["optimiser"]) == ("uniform", "slsqp")
    assert {row["error"] for row in document["table"]} == {None}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--sizes", "5-10"], "as in 5,15,25"),
        (["--sizes", "26"], "from 1 to 25"),
        (["--sizes", "1", "--layout", "uniform"], "from 2 to 25"),
        (["--draws", "0"], "draws: must be"),
        (["--tie-break", "djikstra"], "did you mean 'dijkstra'"),
        (["--optimiser", "gro"], "num, slsqp"),
    ],
)
def test_bad_options(cli, options, message):
    outcome = cli("paper", *options)
    assert (outcome.status, message in outcome.err) == (2, True)


def test_the_two_link_figures_peak_at_the_optimal_point():
    import matplotlib.pyplot as plt

    plan = qcalsim.allocate("two-link")
    first, throughput = qcalsim.plot_boundary(plan).lines[0].get_data()
    loss = math.log(0.74**2 * 80 / 33) / 2
    assert first[throughput.argmax()] == pytest.approx(0.8923, abs=5e-5)
    assert throughput.max() == pytest.approx((loss / (loss + 0.6)) ** 2)
    edge = (4 * np.array(qcalsim.plot_allowed_region(plan).lines[0].get_data()) - 1) / 3
    assert (3 * edge.prod(axis=0) + 1) / 4 == pytest.approx(0.8)
    with pytest.raises(qcalsim.InputError, match="two links"):
        qcalsim.plot_heat_map(qcalsim.allocate("uneven-chain"))
    plt.close("all")


@pytest.mark.parametrize(("paths", "links"), [(1, 3), (2, 3), (3, 2)])
def test_orchestration_cases_match_an_enumeration(paths, links):
    cases = set()
    for order in itertools.permutations(range(paths + links)):
        points, caps = order[:paths], order[paths:]
        cases.add((*np.argsort(points), *(sum(cap > x for x in points) for cap in caps)))
    assert qcalsim.orchestration_cases(paths, links) == len(cases)
    assert qcalsim.orchestration_cases(paths, links, level=2) == len(cases) + 1
