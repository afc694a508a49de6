"""The types of dates and durations decide what they mean, in DataFrames, keys and arguments."""

from datetime import timedelta

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import qcalsim
from qcalsim.io.logs.log_files import read_logs
from qcalsim.io.text import table_path
from tests.helpers import chain

DATES = pd.date_range("2026-03-29", periods=240, freq="1min", tz="Europe/Paris")  # clocks change
AGES, BARE = DATES - DATES[0], DATES.tz_convert(None)
QBER = 0.01 + np.arange(240) % 20 / 500  # synthetic
SPAN = 239 * 60


def read(frame):
    return read_logs([table_path(frame)])


@pytest.mark.parametrize("name", ["time_ms", "time [ms]", "t_min", "Time (h)", "time_in_days"])
@pytest.mark.parametrize("column", [DATES, AGES, BARE], ids=["zoned", "durations", "bare"])
def test_the_type_overrules_a_unit_in_the_name(name, column):
    assert read(pd.DataFrame({name: column, "QBER": QBER})).span == SPAN


@pytest.mark.parametrize(
    "held",
    [
        lambda dates: dates.astype(object),
        lambda dates: dates.astype("category"),
        lambda dates: dates.dt.as_unit("s"),
        lambda dates: dates.dt.tz_convert("dateutil/Europe/Paris"),
        lambda dates: (
            pytest.importorskip("pyarrow") and dates.convert_dtypes(dtype_backend="pyarrow")
        ),
    ],
    ids=["objects", "categories", "seconds", "dateutil", "arrow"],
)
def test_a_zone_is_kept_however_the_dates_are_held(held):
    log = read(pd.DataFrame({"time [UTC]": held(pd.Series(DATES)), "QBER": QBER}))
    assert (log.span, log.clock) == (SPAN, (DATES[0].timestamp(), DATES.tz))


@pytest.mark.parametrize(
    "change",
    [
        lambda log: log.resample("1min").agg({"QBER": ["count", "mean"]}),
        lambda log: log.resample("1min").agg({"QBER": ["mean"]}).reset_index(),
        lambda log: log.reset_index(),
        lambda log: log.to_period("min"),
        lambda log: log.to_period("min").reset_index(),
    ],
)
def test_what_pandas_makes_of_a_log_is_still_that_log(change):
    log = read(change(pd.DataFrame({"QBER": QBER}, BARE)))
    assert (log.span, log.date) == (SPAN, DATES[0].timestamp())
    assert log.traces[""].fidelities == pytest.approx(1 - 1.5 * QBER)


def test_a_statistic_that_is_no_reading_is_not_taken_for_one():
    with pytest.raises(qcalsim.InputError, match="QBER std"):
        read(pd.DataFrame({"QBER": QBER}, BARE).resample("2min").agg({"QBER": ["std"]}))


def test_another_librarys_frame_is_told_how_to_convert():
    foreign = type("DataFrame", (), {"__module__": "polars.dataframe.frame"})()
    with pytest.raises(qcalsim.InputError, match=r"polars.*to_pandas"):
        qcalsim.fit(foreign)


@pytest.mark.parametrize(
    "tenth",
    [
        timedelta(milliseconds=100),
        pd.Timedelta("100ms"),
        np.timedelta64(100, "ms"),
        np.timedelta64(10**8, "ns"),
    ],
)
def test_a_duration_goes_wherever_a_time_does(tenth):
    key = "link.calibration_time"
    assert qcalsim.load(chain(link={"calibration_time": tenth})).link.calibration_time == 0.1
    assert qcalsim.load(chain(), {key: tenth}).link.calibration_time == 0.1
    two = [tenth, 2 * tenth]
    for values in (
        two,
        np.array(two),
        pd.Series(two),
        {"first": tenth, "last": two[1], "count": 2},
    ):
        swept = qcalsim.sweep(chain(), over={key: values}, simulate=False, workers=1)
        assert swept.table[key].tolist() == [0.1, 0.2]
    graph = nx.Graph([(0, 1, {"calibration_time": tenth})])
    network = qcalsim.from_networkx(graph, link=chain()["link"], demands=chain(1)["demands"])
    assert qcalsim.allocate(network).system.links[0].calibration_time == 0.1
    untimed = pd.DataFrame({"fidelity": 0.5 + 0.5 * np.exp(-np.arange(50) / 20)})
    assert qcalsim.fit(untimed, interval=tenth).to_dict()["span"] == pytest.approx(4.9)
    controller = qcalsim.Controller(chain())
    controller.due(tenth)
    assert repr(controller) == "<Controller at 0.1 s>"


def test_nanoseconds_are_kept():
    loaded = qcalsim.load(chain(link={"calibration_time": pd.Timedelta(1500, "ns")}))
    assert loaded.link.calibration_time == 1.5e-6


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("calibration_time", np.timedelta64(1, "M")),
        ("calibration_time", np.timedelta64("NaT", "s")),
        ("calibration_time", pd.NaT),
        ("success", np.timedelta64(1, "ns")),
    ],
)
def test_a_duration_that_is_no_time_or_stands_for_none_is_refused(key, value):
    with pytest.raises(qcalsim.InputError, match=key):
        qcalsim.load(chain(link={key: value}))
