import matplotlib.pyplot as plt
import pytest

import qcalsim
from tests.helpers import chain

TIME = "link.calibration_time"
DEMANDS = [{"source": 0, "destination": n, "min_fidelity": 0.9} for n in (1, 2)]


@pytest.fixture(scope="module")
def result():
    over = {TIME: [10, 0.1, 1], "schedule.allocator": ["min", "gro"]}
    yield qcalsim.sweep(chain(demands=DEMANDS, link={"success": 0.5}), over=over, workers=1)
    plt.close("all")


def marks(ax):
    return {line.get_label(): line for line in ax.lines if not line.get_label().startswith("_")}


def test_by_default_it_draws_the_total_with_its_interval_and_prediction(result):
    ax = qcalsim.plot_sweep(result)
    rows = result.table.query("path == 0 and `schedule.allocator` == 'min'").sort_values(TIME)
    line = marks(ax)["allocator = min"]
    assert (ax.get_xscale(), list(line.get_xdata())) == ("log", [0.1, 1, 10])
    assert list(line.get_ydata()) == list(rows["total_measured"])
    assert list(ax.lines[1].get_ydata()) == list(rows["total_predicted"])
    assert [high for _, (_, high) in ax.collections[0].get_segments()] == list(
        rows["total_ci_high"]
    )


def test_any_measure_can_be_drawn_against_any_key(result):
    assert len(marks(qcalsim.plot_sweep(result, "mean_fidelity", "Schedule.Allocator"))) == 6
    ax = qcalsim.plot_sweep(result, "availability", "schedule.allocator", path=1)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["min", "gro"]
    rows = result.table.query(f"path == 1 and `{TIME}` == 1")
    assert list(marks(ax)["calibration_time = 1"].get_ydata()) == list(rows["availability"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measure": "goodputt"}, "did you mean 'goodput'"),
        ({"against": "link.success"}, "was not swept"),
        ({"measure": "goodput", "path": 2}, "no path 2"),
    ],
)
def test_what_is_not_in_the_table_is_refused(result, options, message):
    with pytest.raises(qcalsim.InputError, match=message):
        qcalsim.plot_sweep(result, **options)


def test_pictures_stay_until_the_table_changes_and_text_stays_text(cli, write, tmp_path):
    path, out = write(chain(sweep={"description": ["=$\\x$", "b"]})), tmp_path / "s"
    command = ("sweep", path, "--out", out, "--predict-only", "--workers", 1)
    assert cli(*command).status == cli(*command, "--plot", "availability").status == 0
    assert len(list(out.glob("*.png"))) == 2
    assert "'=$" in (out / "results.csv").read_text("utf-8")
    cli(*command, "--set", "sweep.description=['c']")
    assert [png.name for png in out.glob("*.png")] == ["total_predicted-against-description.png"]
