import json

import numpy as np
import pandas as pd
import pytest

import qcalsim
from tests.helpers import chain, fixed

TIME = "link.calibration_time"


def predict(over, scenario=None, **options):
    scenario = scenario or chain(2, 0.9)
    return qcalsim.sweep(scenario, over=over, simulate=False, workers=1, **options)


def seeds(over, **keys):
    return [row["point_seed"] for row in predict(over, chain(2, 0.9, **keys)).rows]


def test_a_grid_gives_the_product_formula_at_every_point(tmp_path):
    result = predict({TIME: [1, 3], "link.success": [1, 0.5]}, fixed(2, active=3), out=tmp_path)
    expected = [100 * (p * 3 / (3 + c)) ** 2 for c in (1, 3) for p in (1, 0.5)]
    table = pd.read_csv(tmp_path / "results.csv")
    assert list(table[TIME]) == [1, 1, 3, 3]
    assert list(table["predicted"]) == pytest.approx(expected)
    assert qcalsim.read_sweep(tmp_path).to_dict() == result.to_dict()


def test_listed_points_are_combined_with_the_grid_and_have_a_row_per_path():
    demands = [{"source": 0, "destination": 1}, {"source": 0, "destination": 2}]
    points = [{"link": {"success": 0.5}}, {"swap.success": 0.1, "link.success": 0.2}]
    over = {"points": points, "attempt_rate": [10, 20]}
    table = predict(over, chain(demands=demands)).table
    assert list(table["point"]) == [0, 0, 1, 1, 2, 2, 3, 3]
    assert list(table["predicted"]) == pytest.approx([5, 2.5, 10, 5, 2, 0.04, 4, 0.08])
    assert list(table["total_predicted"][:2]) == pytest.approx([7.5, 7.5])


@pytest.mark.parametrize(
    "over",
    [
        {"LINK": {"Calibration_Time": ["100 ms", 1.0, "10 s"]}},
        {TIME: np.array([0.1, 1, 10])},
        {TIME: {"first": "100 ms", "last": 10, "count": 3, "scale": "log"}},
        {"points": [{TIME: 0.1}, {"link": {"calibration_time": 1}}, {TIME: 10}, {TIME: "1 s"}]},
        qcalsim.Sweep(grid={TIME: (0.1, 1, 10)}),
    ],
)
def test_the_same_points_written_another_way_give_the_same_table(over):
    assert predict(over).rows == predict({TIME: [0.1, 1, 10]}).rows


def test_a_seed_depends_on_the_root_seed_and_the_points_own_values_alone():
    first = seeds({TIME: [1, 2], "link.success": [0.5]})
    assert seeds({"link.success": [0.5], TIME: [3, 2, 1]}, replications=9)[:0:-1] == first
    assert len({*first, *seeds({TIME: [1, 2], "link.success": [0.5]}, seed=2)}) == 4
    assert seeds({TIME: [1, 2], "same_seed": True}, seed=7) == [7, 7]
    assert seeds({TIME: [1, 2], "seed": [3, 4], "same_seed": True}) == [3, 4, 3, 4]


def test_tables_items_and_keys_that_need_each_other_can_be_swept():
    shapes = [
        {"network": {"kind": "chain", "links": n}, "demands[0].destination": n} for n in (1, 3)
    ]
    result = predict({"points": shapes, "demands.*.min_fidelity": [0.8, None]})
    assert [len(row["route"]) for row in result.rows] == [2, 2, 4, 4]
    assert [row["min_fidelity"] for row in result.rows] == [0.8, None] * 2
    stretched = {"model": "stretched", "time": 1, "shape": 1}
    result = predict({"link.drift.time": [50, 100], "link.drift": [stretched]})
    assert not result.failures
    assert result.rows[1]["shortest_activation"] == pytest.approx(
        2 * result.rows[0]["shortest_activation"]
    )


def test_a_point_that_fails_is_recorded_and_the_rest_go_on(cli, write, tmp_path):
    path = write(chain(2, 0.9, sweep={"link.success": [0.5, 1.5, float("inf"), 1]}))
    done = cli("sweep", path, "--out", tmp_path / "s", "--workers", 1, "--json")
    assert (done.status, done.json["failed"]) == (0, 2)
    assert "point 1 (link.success = 1.5) failed" in done.err
    table = pd.read_csv(tmp_path / "s/results.csv", dtype={"pairs": str})
    assert list(table["status"]) == ["ok", "failed", "failed", "ok"]
    assert table["error"][1].startswith("link.success: must be at most 1")
    assert table["pairs"][0].isdigit()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('"link.calibraton_time" = [1]', "did you mean 'calibration_time'"),
        ('"link.success" = 0.5', "must be a list"),
        ('"link.success" = []', "has no values"),
        ('"link.success" = ["high"]', "must be a number"),
        ('"demands.3.min_fidelity" = [0.8]', "no such item"),
        ('"link.success" = [1]\nlink.success = [1]', "given twice"),
        ('"link.success" = [1]\npoints = [{ "link.success" = 1 }]', "given twice"),
        ('"record.pairs" = [true]', "cannot be swept"),
        ("simulat = false", "did you mean 'simulate'"),
        ("simulate = false", "nothing to vary"),
        ("points = [1]", "must be a table"),
        ('seed = { first = 0, last = 9, count = 3, scale = "log" }', "above 0"),
        ("seed = { first = 0, last = 9, count = 1e12 }", "limits.points"),
    ],
)
def test_a_bad_table_is_refused_before_anything_is_written(cli, write, tmp_path, table, message):
    path = write(cli("examples", "two-link").out + f"\n[sweep]\n{table}\n", "bad.toml")
    done = cli("sweep", path, "--out", tmp_path / "s")
    assert done.status == 2
    assert "bad.toml" in done.err and message in done.err
    assert not (tmp_path / "s").exists()


def test_set_changes_adds_and_removes_swept_keys(cli, write, tmp_path):
    span = {"first": 1, "last": 2, "count": 2}
    path = write(chain(sweep={"link": {"success": [1], "calibration_time": span}, "seed": [1, 2]}))
    settings = ["link.success=[0.5]", f"{TIME}.count=3", "seed=null", "swap.success=[1, 0.5]"]
    options = [f"--set=sweep.{each}" for each in settings]
    done = cli("sweep", path, "--out", tmp_path / "s", "--predict-only", "--workers", 1, *options)
    assert done.out.startswith("Predicted throughput runs from 12.50 to 25.00 pairs a second.")
    assert "\n6 points predicted" in done.out
    rows = json.loads((tmp_path / "s/summary.json").read_text())["rows"]
    assert [row["predicted"] for row in rows] == pytest.approx([25] * 3 + [12.5] * 3)


def test_other_commands_say_that_they_leave_the_sweep_out(cli, write):
    path = write(chain(sweep={TIME: [1, 2]}))
    assert all("qcalsim sweep" in cli(command, path).err for command in ("run", "allocate"))


def test_a_sweep_of_nothing_but_failures_is_bad_input(cli, write, tmp_path):
    path = write(chain(schedule={"allocator": "mine:rule"}, sweep={TIME: [1, 2]}))
    done = cli("sweep", path, "--out", tmp_path / "s", "--workers", 1)
    assert done.status == 2 and "--allow-plugins" in done.err
