"""A sweep says what a run of its points would say, and tells its values apart."""

import pytest

import qcalsim
from qcalsim.studies.sweeps import jobs
from tests.helpers import chain


def shown(cli, write, scenario, *options):
    """What the terminal and the report say."""
    file = write(scenario)
    done = cli("sweep", file, "--out", file.parent / "out", "--workers", 1, *options)
    return done, qcalsim.report(file.parent / "out").read_text("utf-8")


def test_pairs_below_threshold_are_pointed_out(cli, write):
    done, page = shown(cli, write, chain(2, 0.9, sweep={"link.actual_drift.rate": [0.01, 0.1]}))
    for text in (done.out, page):
        assert "At 1 of 2 points: Pairs fall below their threshold" in text
    assert "goodput" in done.out.split("───")[0]


def test_a_bound_and_a_path_that_is_not_judged_are_marked(cli, write):
    twice = chain(2, 0.9)["demands"] * 2
    points = [{"schedule.allocator": "qlo"}, {"calibration.failure": 0.5}]
    done, page = shown(cli, write, chain(demands=twice, sweep={"points": points}))
    for text in (done.out, page):
        assert "a bound that no network can run" in text and "calibrations can fail" in text
    assert "not judged 2" in done.out


def test_tables_go_by_the_parts_that_differ(cli, write):
    drifts = [{"model": "stretched", "time": 90, "shape": shape} for shape in (2, 3)]
    sweep = {"link.drift": drifts, "link.success": [0.5, 0.5000001], "simulate": False}
    done, page = shown(cli, write, chain(2, 0.9, sweep=sweep), "--against", "drift")
    for text in (done.out, page):
        assert "shape = 2" in text and "shape = 3" in text and "0.5000001" in text


def test_keys_that_move_together_make_one_curve():
    points = [{"network.links": n, "demands.0.destination": n} for n in (1, 2, 3)]
    over = {"points": points, "schedule.mode": ["uspc", "spc"], "simulate": False}
    ax = qcalsim.plot_sweep(qcalsim.sweep(chain(2, 0.9), over=over, workers=1))
    assert [list(line.get_xdata()) for line in ax.lines] == [[1, 2, 3]] * 2


def test_a_swept_default_that_no_link_takes_is_refused():
    scenario = chain(1, links=[{"ends": [0, 1], "success": 0.5}])
    with pytest.raises(qcalsim.InputError, match="every link has its own"):
        qcalsim.sweep(scenario, over={"link.success": [0.1, 1]}, simulate=False, workers=1)


def test_a_table_older_than_the_folders_work_says_so(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    scenario = chain(sweep={"link.success": [0.5]})
    qcalsim.sweep(scenario, tmp_path, workers=1)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(jobs, "_do", interrupt)
        qcalsim.sweep({**scenario, "replications": 3}, tmp_path, workers=1)
    assert "has not finished" in qcalsim.read_sweep(tmp_path).warnings[0]
    qcalsim.sweep({**scenario, "replications": 3}, tmp_path, workers=1)
    assert not qcalsim.read_sweep(tmp_path).warnings
