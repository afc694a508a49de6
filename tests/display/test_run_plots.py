import pytest

import qcalsim
from tests.helpers import chain, fixed, png


def test_timeline_draws_the_recorded_deliveries():
    result = qcalsim.simulate(fixed(offsets=[0, 2], attempt_rate=2, duration=4), timeline=True)
    ax = qcalsim.plot_timeline(result)
    (marks,) = [line for line in ax.lines if line.get_label() == "delivered pairs"]
    assert list(marks.get_xdata()) == [0, 0.5, 2, 2.5]
    assert png(ax).startswith(b"\x89PNG")


def test_validation_draws_the_departure():
    ax = qcalsim.plot_validation(qcalsim.simulate(fixed(offsets=[0, 0])))
    (point,) = [line for line in ax.lines if line.get_label() == "disagrees"]
    assert point.get_xdata()[0] == pytest.approx(100 * (0.75 / 0.5625 - 1))
    png(ax)


def test_a_missing_timeline_says_how_to_get_one():
    with pytest.raises(qcalsim.InputError, match="timeline=True"):
        qcalsim.plot_timeline(qcalsim.simulate(fixed()))


def test_validation_counts_the_paths_that_it_leaves_out():
    demands = [{"source": 0, "destination": 2}, {"source": 0, "destination": "a"}]
    ax = qcalsim.plot_validation(
        qcalsim.simulate(fixed(demands=demands, links=[{"ends": ["a", "b"]}]))
    )
    assert "Not shown: 1 path" in ax.get_xlabel()
    png(ax)


def test_a_night_is_drawn_in_hours_and_the_legend_lists_only_what_is_drawn():
    night = chain(duration="12 h", attempt_rate=0.01, schedule={"mode": "none"})
    ax = qcalsim.plot_timeline(qcalsim.simulate(night, timeline=True))
    assert (ax.get_xlabel(), ax.get_xticklabels()[-1].get_text()) == ("time (h)", "12")
    assert "a link calibrates" not in ax.get_legend_handles_labels()[1]
    png(ax)


def test_validation_with_nothing_predicted_draws_what_was_measured():
    result = qcalsim.simulate(fixed(calibration={"failure": 0.2}))
    ax = qcalsim.plot_validation(result)
    assert "no path has a prediction" in ax.get_title()
    assert list(ax.lines[0].get_xdata()) == [result.path_rows[0]["measured"]]
    png(ax)


def test_a_long_eventful_run_is_drawn_around_its_failure():
    cut = {"time": 600, "kind": "outage", "duration": 10}
    result = qcalsim.simulate(fixed(1, offsets=[0], duration=2000, events=[cut]), timeline=True)
    begin, end = qcalsim.plot_timeline(result).get_xlim()
    assert 450 < begin < 550 and 650 < end < 750
    assert qcalsim.plot_timeline(result, since=20, until=900).get_xlim() == (20, 900)


def test_dots_are_as_dense_after_an_event_as_before():
    drop = {"time": 1, "kind": "fidelity-drop", "drop": 0.001}
    keys = {"schedule": {"mode": "none"}, "attempt_rate": 1000, "link": {"drift": {"rate": 0.002}}}
    ax = qcalsim.plot_timeline(
        qcalsim.simulate(chain(1, events=[drop], duration=100, **keys), timeline=True)
    )
    (times,) = [line.get_xdata() for line in ax.lines if "pairs" in line.get_label()]
    assert len(times) > 30 and (times < 1).mean() < 0.05
