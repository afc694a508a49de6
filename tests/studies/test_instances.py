import numpy as np
import pytest

import qcalsim
from qcalsim.studies.sweeps.means import mean_rows
from qcalsim.studies.sweeps.study import run_sweep

BY_QLO = {"schedule.allocator": "qlo"}


def instance(seed):
    """One link whose throughput is uniform from 0 to 100 pairs a second, with a mean of 50."""
    return {
        "attempt_rate": 100,
        "duration": 20,
        "replications": 2,
        "network": {"kind": "chain", "links": 1},
        "link": {"success": np.random.default_rng(seed).uniform()},
        "demands": [{"source": 0, "destination": 1}],
    }


def grid(seed):
    return qcalsim.grid_instance(4, seed=seed)


def every_second(problem):
    return [1.0] * len(problem.links)


class Early(qcalsim.CalibrationPolicy):
    def __init__(self, share):
        self.share = share

    def next_action(self, link):
        return link.calibrate_at(link.calibrated_at + self.share * link.limit)


def predicted(make, methods, seeds=range(6), **keywords):
    over = {"seed": seeds, "schedule.allocator": methods}
    return qcalsim.sweep(make, over=over, simulate=False, **{"workers": 1} | keywords)


def test_means_are_those_of_the_instances_planned_one_by_one():
    result = predicted(grid, ["qlo", "gro", every_second])
    table = result.means("predicted", baseline=BY_QLO)
    assert list(table["schedule.allocator"]) == ["qlo", "gro", "every_second"]
    own = [
        np.mean([qcalsim.allocate(grid(seed), method).throughput for seed in range(6)])
        for method in ("qlo", "gro", every_second)
    ]
    assert list(table["mean"]) == pytest.approx(own) and list(table["instances"]) == [6] * 3
    assert list(table["ratio"]) == pytest.approx(np.divide(own, own[0]))
    assert (table["ratio_ci_high"] - table["ratio_ci_low"])[1] < 0.01  # since they are paired


def test_intervals_cover_a_known_mean_and_not_a_wrong_one():
    rows = qcalsim.sweep(instance, over={"seed": range(1500)}, simulate=False, workers=1).rows
    means = [mean_rows(rows[i : i + 10], [], "predicted", None)[0] for i in range(0, 1500, 10)]
    right, wrong = (np.mean([x["ci_low"] <= m <= x["ci_high"] for x in means]) for m in (50, 65))
    assert abs(right - 0.95) <= 3 * np.sqrt(0.95 * 0.05 / 150) and wrong < 0.8


def test_equal_methods_are_not_told_apart_and_meet_the_same_random_demands():
    drawn = {"demands": None, "random_demands": {"count": 3, "min_fidelity": 0.9}}
    scenario = qcalsim.load("surfnet", drawn)
    over = {"seed": range(4), "description": ["one", "other"]}
    table = qcalsim.sweep(scenario, over=over, simulate=False, workers=1)
    row = table.means(baseline={"description": "one"}).iloc[1]
    assert row["ratio_ci_low"] == row["ratio"] == row["ratio_ci_high"] == 1
    assert row["ci_low"] < row["mean"]


def test_failed_instances_are_left_out_and_infeasible_ones_are_kept():
    def make(seed):
        if seed == 1:
            raise ValueError("no such instance")
        scenario = instance(seed)
        scenario["link"]["fidelity"] = 0.8 if seed == 2 else 1
        scenario["demands"][0]["min_fidelity"] = 0.9
        return scenario

    result = predicted(make, ["gro"], range(4))
    (row,) = result.mean_rows("predicted")
    assert (row["instances"], row["infeasible"], row["failed"]) == (3, 1, 1)
    assert row["mean"] == pytest.approx(
        sum(100 * instance(s)["link"]["success"] for s in (0, 3)) / 3
    )
    assert "failed" in result._repr_html_() and "cannot be served" in result._repr_html_()


def test_objects_run_on_several_cores_and_resume_until_they_are_edited(tmp_path):
    def run(share, **keywords):
        over = {"seed": range(2), "policy": [None, Early(share), Early(0.9)]}
        return qcalsim.sweep(make, tmp_path / "sweep", over=over, **keywords)

    make = lambda seed: grid(seed) | {"duration": 30, "replications": 2}  # noqa: E731
    first = run(0.5, workers=2)
    assert not first.failures and list(first.means()["policy"].fillna("")) == [
        "",
        "Early",
        "Early 2",
    ]
    again, edited = run(0.5, workers=1), run(0.1, workers=1)
    assert (again.reused, edited.reused) == (6, 4) and again.rows == first.rows
    assert edited.means()["mean"][1] < first.means()["mean"][1]
    with pytest.raises(qcalsim.InputError, match=r"call qcalsim\.sweep with the same"):
        qcalsim.replay(tmp_path / "sweep")


def test_objects_run_on_dask():
    from distributed import Client

    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        methods = ["gro", lambda problem: every_second(problem)]
        there = predicted(grid, methods, range(2), workers=None, client=client)
    assert there.rows == predicted(grid, methods, range(2)).rows and not there.failures


def test_the_plot_and_the_report_show_means(tmp_path):
    result = predicted(grid, ["qlo", "gro", "min"], out=tmp_path / "sweep")
    (line,) = qcalsim.plot_sweep(result).lines
    assert list(line.get_ydata()) == pytest.approx(list(result.means()["mean"]))
    ratios = qcalsim.plot_sweep(result, baseline=BY_QLO).lines[0].get_ydata()
    assert list(ratios) == pytest.approx(list(result.means(baseline=BY_QLO)["ratio"]))
    assert "Means over instances" in qcalsim.report(tmp_path / "sweep").read_text("utf-8")
    assert "baseline" in result._repr_html_() and "+0.00% to" not in result._repr_html_()
    assert (tmp_path / "sweep/means.csv").read_text("utf-8").count("\n") == 4


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ({"link.success": [0.5]}, "add over="),
        ({"seed": [1], "link.success": [every_second]}, "takes no function"),
        ({"seed": [1], "policy": [Early]}, "takes no function or class"),
    ],
)
def test_a_mistake_is_named(over, message):
    with pytest.raises(qcalsim.InputError, match=message):
        qcalsim.sweep(instance, over=over)


def test_a_folder_whose_points_drew_their_own_seeds_carries_on_with_them(tmp_path):
    scenario = qcalsim.load(instance(1), {"sweep": {"seed": [1, 2]}})
    begun = run_sweep(scenario, tmp_path / "sweep", workers=1)
    again = qcalsim.sweep(scenario, tmp_path / "sweep", workers=1)
    assert again.reused == 2 and again.rows == begun.rows
    assert [row["point_seed"] for row in qcalsim.sweep(scenario, workers=1).rows] == [1, 2]
    assert begun.rows[0]["point_seed"] != 1
