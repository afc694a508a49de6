import matplotlib.pyplot as plt
import pytest

import qcalsim
from qcalsim.display.plots.comparison import plot_comparison
from tests.helpers import chain, fixed

SMALL = {"replications": 3, "duration": 30}


@pytest.fixture(scope="module")
def compared():
    return qcalsim.compare(qcalsim.load("aligned-clocks", {**SMALL, "schedule.clock_error": 0.01}))


def test_every_method_is_in_one_table(compared):
    table = compared.table.set_index("method")
    assert list(table.index) == ["none", "spc", "ref", "qlo", "min", "gro", "num", "aligned"]
    assert table["predicted"]["aligned"] > table["predicted"]["spc"] > table["predicted"]["qlo"]
    for price in ("calibrations_per_hour", "all_down"):
        assert table[price]["aligned"] < table[price]["spc"]


def test_a_key_goes_to_the_methods_that_use_it(compared):
    assert compared.notes == ["schedule.clock_error applies only to spc and aligned."]
    scenario = chain(2, 0.9, schedule={"clock_error": 0.1})
    assert qcalsim.compare(scenario, ["gro", "spc"]).warnings == []
    assert qcalsim.compare(scenario, "GRO, min").warnings == [
        "schedule.clock_error is not used by any method compared."
    ]


def test_periods_given_by_hand_have_their_own_row():
    scenario = fixed(threshold=0.9, schedule={"mode": "spc", "allocator": "fixed"})
    rows = {row["method"]: row for row in qcalsim.compare(scenario).rows}
    assert rows["spc-fixed"]["predicted"] == 75 < rows["spc"]["predicted"]


def test_a_method_that_cannot_run_is_left_out_with_the_reason():
    refused = qcalsim.compare(fixed(offsets=[0, 2], threshold=0.9)).refused
    assert list(refused) == ["spc", "aligned"]
    assert "offset" in refused["aligned"]


def test_the_plot_shows_the_table_and_marks_the_bound(compared):
    panels = plot_comparison(compared)
    keys = ("measured", "goodput_difference", "worst_path", "calibrations_per_hour", "all_down")
    labels = [label.get_text() for label in panels[0].get_yticklabels()]
    table = compared.table.set_index("method").loc[[label.rstrip("*†") for label in labels]]
    scales = (1, 100 / table["goodput"][compared.baseline], 1, 1, 100)
    for panel, key, scale in zip(panels, keys, scales, strict=True):
        dots = [line for line in panel.lines if line.get_marker() in ("o", "s")]
        assert [dot.get_xdata()[0] for dot in dots] == pytest.approx(list(scale * table[key]))
        hollow = [dot.get_ydata()[0] for dot in dots if dot.get_markerfacecolor() == "white"]
        assert hollow == [labels.index("qlo*")]
    with pytest.raises(qcalsim.InputError, match="5 axes"):
        plot_comparison(compared, panels[0])
    plt.close("all")


def test_the_plot_is_saved_even_with_nothing_served(cli, write, tmp_path):
    scenario = write(chain(2, 0.999, replications=1))
    assert cli("compare", scenario, "--methods", "aligned", "--out", tmp_path / "c").status == 0
    assert (tmp_path / "c" / "comparison.png").read_bytes().startswith(b"\x89PNG")


def test_a_key_that_most_methods_use_names_the_exceptions():
    scenario = chain(2, 0.9, calibration={"failure": 0.1}, max_replications=9)
    compared = qcalsim.compare(scenario, ["none", "min", "gro"])
    assert compared.notes == ["calibration.failure does not apply to none."]
    assert compared.warnings == ["max_replications is not used by any method compared."]


def test_the_baseline_can_be_chosen_and_is_replayed(cli, write, tmp_path):
    command = ["compare", write(chain(2, 0.9)), "--methods", "spc,gro", "--baseline"]
    rows = cli(*command, "SPC", "--json").json["methods"]
    assert rows[0]["difference"] == 0
    assert rows[1]["difference"] == pytest.approx(rows[1]["measured"] - rows[0]["measured"])
    assert "baseline: must be one of spc, gro" in cli(*command, "num").err
    qcalsim.save(qcalsim.compare(chain(2, 0.9), "spc,gro", baseline="spc"), tmp_path / "c")
    assert qcalsim.replay(tmp_path / "c").identical


def test_a_feasible_plan_that_delivers_poor_pairs_is_pointed_out(cli, write):
    command = ["--methods", "gro", "--set", "duration=100"]
    assert "on paper" not in cli("compare", write(chain(2, 0.9)), *command).out
    path = write(chain(2, 0.9, {"actual_drift": {"rate": 10}}))
    assert (
        "below threshold, though the plans keep it on paper: gro 100%"
        in cli("compare", path, *command).out
    )
