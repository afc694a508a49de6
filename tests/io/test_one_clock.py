"""One history, written in many ways, gives one fit and one replay."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import qcalsim
from tests.helpers import chain
from tests.logs import turning

BERLIN = "Europe/Berlin"
NIGHTS = {
    "spring": "2026-03-28 22:31Z",
    "autumn": "2025-10-25 22:31Z",
    "plain": "2026-06-01 20:31Z",
}


def as_days(zero):
    return lambda t: (t.tz_localize(None) - pd.Timestamp(0)) / pd.Timedelta("1D") + zero


CLOCKS = {
    "local": ("time", lambda t: t.strftime("%Y-%m-%d %H:%M:%S")),
    "with offsets": ("time", lambda t: t.map(pd.Timestamp.isoformat)),
    "UTC": ("time", lambda t: t.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ")),
    "Tokyo": ("time [Asia/Tokyo]", lambda t: t.tz_convert("Asia/Tokyo").strftime("%Y/%m/%d %T")),
    "day first": ("time [dd/mm/yyyy]", lambda t: t.strftime("%d/%m/%Y %T")),
    "dashes": ("time", lambda t: t.strftime("%Y-%m-%d-%T")),
    "compact": ("time", lambda t: t.strftime("%Y%m%d%H%M%S")),
    "underscore": ("time", lambda t: t.strftime("%Y%m%d_%H%M%S")),
    "ctime": ("time", lambda t: t.map(pd.Timestamp.ctime)),
    "Unix": ("time", lambda t: t.map(pd.Timestamp.timestamp)),
    "Unix ms": ("time [ms]", lambda t: 1000 * t.map(pd.Timestamp.timestamp)),
    "spreadsheet": ("time [d]", as_days(25_569)),
    "MATLAB": ("time [d]", as_days(719_529)),
}
FORMS = [*CLOCKS, "folder", "workbook", "frame", "bare frame"]


def written(table, form, path):
    """``table`` has a datetime index in Berlin's zone."""
    if "frame" in form:
        return table if form == "frame" else table.tz_localize(None)
    if form == "workbook":
        table.tz_localize(None).rename_axis("time").reset_index().to_excel(
            f"{path}.xlsx", index=False
        )
        return f"{path}.xlsx"
    name, clock = CLOCKS.get(form, CLOCKS["with offsets"])
    text = table.set_axis(pd.Index(clock(table.index), name=name))
    if form != "folder":
        text.to_csv(path)
        return str(path)
    path.mkdir()
    for name, part in zip("cab", np.array_split(range(len(text)), 3), strict=True):
        text.iloc[part].to_csv(path / f"{name}.csv")
    return str(path)


def history(night):
    """Five hours: QBER, Stokes readings and an operations log, which starts ten minutes in."""
    seconds = np.arange(0, 18_000, 60.0)

    def dated(columns, times=seconds):
        index = pd.Timestamp(NIGHTS[night]) + pd.to_timedelta(times, "s")
        return pd.DataFrame(columns, index.tz_convert(BERLIN))

    qber = dated({"QBER": 0.5 - 0.49 * np.exp(-3e-5 * (seconds % 1800))})[seconds % 1800 < 1700]
    stokes = dated(dict(zip(("S1", "S2", "S3"), turning(seconds, 2e-4).T, strict=True)))
    changes = np.sort(np.append(np.arange(1800, 18_000, 1800), np.arange(1700, 17_900, 1800)))
    states = dated({"state": ["up", *["calibrating", "up"] * 9]}, np.append(600, changes))
    return qber, stokes, states


def replayed(stokes, states, **keys):
    link = {"fidelity": 1, "drift": {"model": "trace", "path": stokes}}
    keys |= {"schedule": {"mode": "recorded"}, "recorded": {"path": states}, "attempt_rate": 1}
    result = qcalsim.simulate(chain(1, None, link, duration=17_000, replications=1, **keys))
    return result.scenario.wall_clock.start, result.total["pairs"], result.total["mean_fidelity"]


@pytest.mark.parametrize("night", NIGHTS)
@pytest.mark.parametrize("form", FORMS)
def test_every_way_of_writing_it_gives_the_same_or_a_refusal_with_the_cause(night, form, tmp_path):
    qber, stokes, states = tables = history(night)
    random = np.random.default_rng([FORMS.index(form), len(night)])
    forms = form, form, random.choice([each for each in FORMS if each != "folder"])
    files = [
        written(*each, tmp_path / name) for *each, name in zip(tables, forms, "qso", strict=True)
    ]
    fit = qcalsim.fit(files[0], timezone=BERLIN)
    assert (fit.log.span, fit.parameters["rate"]) == pytest.approx((17_880, 3e-5), rel=1e-3)
    assert fit.log.clock.date() == str(qber.index[0])
    both = qcalsim.fit(files[0], uptime=files[2], timezone=BERLIN)
    assert both.facts["calibration_time"] == pytest.approx(100) and "lined up" in both.log.lined_up
    assert both.parameters["rate"] == pytest.approx(3e-5, rel=1e-3)
    assert replayed(*files[1:], timezone=BERLIN) == pytest.approx(
        replayed(stokes, states), rel=1e-6
    )
    try:
        assert qcalsim.fit(files[0]).log.span == pytest.approx(17_880)
    except qcalsim.InputError as error:
        assert night != "plain" and "summer time" in str(error) and BERLIN in str(error)


def test_a_time_that_the_clocks_skip_or_repeat_is_refused_with_a_form_that_works(write):
    for time, how in (
        ("2026-03-29 02:30:00", "is skipped"),
        ("2025-10-26 02:30:00", "comes twice"),
    ):
        log = write(f"time,state\n{time},down\n", "log.csv")
        for keys in ({"recorded": {"path": str(log)}}, {"start_date": time}):
            with pytest.raises(qcalsim.InputError, match=rf"{time}' {how}.*as \+0[12]:00"):
                qcalsim.load(chain(1, timezone=BERLIN, **keys))
    with pytest.raises(qcalsim.InputError, match="timezone: 'Berlin' is not a time zone"):
        qcalsim.load(chain(timezone="Berlin"))


@pytest.mark.parametrize("header", [True, False])
def test_a_folder_that_crosses_midnight_keeps_its_order(header, tmp_path):
    for hour in range(22, 26):
        day, rows = f"2026-03-{14 + hour // 24}", "time,fidelity\n"
        for minute in range(0, 60, 3):
            fidelity = 0.25 + 0.74 * np.exp(-((hour - 22) * 60 + minute) / 100)
            rows += f"{hour % 24:02}:{minute:02}:00,{fidelity:.5f}\n"
        above = f"Start Date: {day}\nStart Time: {hour % 24:02}:00:00\n" * header
        (tmp_path / f"{day}_{hour % 24:02}.csv").write_text(above + rows)
    fit = qcalsim.fit(tmp_path)
    assert (fit.log.span, fit.parameters["rate"]) == pytest.approx((14_220, 1 / 6000), rel=1e-3)
    assert "4 files are lined up" in fit.to_dict()["lined_up"]
    for file in list(tmp_path.iterdir()) * (not header):
        file.rename(tmp_path / file.name[-6:])
    if not header:
        with pytest.raises(qcalsim.InputError, match="may cross midnight"):
            qcalsim.fit(tmp_path)


def test_files_of_a_folder_share_the_order_of_day_and_month(tmp_path):
    for day in (11, 12, 13):
        rows = "".join(f"03/{day}/2026 {h}:00:00,{1 - day / 99 - h / 2400}\n" for h in range(24))
        (tmp_path / f"{day}.csv").write_text("time,fidelity\n" + rows)
    assert qcalsim.fit(tmp_path).log.span == 71 * 3600
    with pytest.raises(qcalsim.InputError, match="day or the month"):
        qcalsim.fit([tmp_path / "11.csv", tmp_path / "12.csv"])


@pytest.mark.parametrize(
    "clock",
    [lambda t: 500 + t, lambda t: (pd.Timestamp("23:00") + pd.to_timedelta(t, "s")).strftime("%T")],
)
def test_two_logs_with_no_dates_share_their_clock(clock):
    qber, _, states = history("plain")
    log, uptime = (
        each.assign(time=clock((each.index - qber.index[0]).total_seconds())).reset_index(drop=True)
        for each in (qber, states)
    )
    fit = qcalsim.fit(log, uptime=uptime)
    assert fit.facts["cycles"] == 10 and fit.parameters["rate"] == pytest.approx(3e-5, rel=1e-3)


def test_an_uptime_log_in_the_wrong_zone_is_refused():
    qber, _, states = history("plain")
    with pytest.raises(qcalsim.InputError, match="not where the fidelity recovers"):
        qcalsim.fit(qber, uptime=states.shift(freq="45min"))


def test_start_date_moves_a_dated_trace_unless_it_has_a_start():
    stokes = history("plain")[1]

    def start(date, **keys):
        link = {"drift": {"model": "trace", "path": stokes, **keys}}
        plan = qcalsim.allocate(qcalsim.load(chain(1, 0.9, link), {"start_date": date}))
        return plan.system.links[0].fibre.start, " ".join([*plan.notes, *plan.warnings])

    assert start("2026-06-01 23:00")[0] == 29 * 60 and "Lined up" in start("2026-06-01 23:00")[1]
    assert start("2026-06-01 23:00", start=0)[0] == 0
    assert "does not cover time 0" in start("2026-07-01")[1]


def test_an_operations_log_may_begin_before_the_trace():
    _, stokes, states = history("plain")
    _, pairs, _ = replayed(
        stokes[29:], states[:3]
    )  # from 1,740 s, in a calibration that ends at 1,800
    assert pairs == 17_000 - 60


BY_DAY = {"rate": 1e-3, "daily": {"07:00": 1, "10:00": 0.02}}


def test_a_daily_pattern_follows_the_offset_of_a_log(write):
    log = write("time,state\n2026-06-01T08:00:00-04:00,up\n", "log.csv")
    scenario = chain(1, 0.9, {"fidelity": 1, "drift": BY_DAY}, recorded={"path": str(log)})
    assert qcalsim.allocate(scenario).cycles[0].activation_time == pytest.approx(143.1, abs=0.1)


@pytest.mark.parametrize(("evening", "hours"), [("2026-03-28 22:00", 8), ("2025-10-25 22:00", 10)])
def test_seven_oclock_stays_seven_oclock_when_the_clocks_change(evening, hours):
    keys = {"start_date": evening, "timezone": BERLIN, "duration": "11 h", "replications": 1}
    scenario = chain(1, 0.9, {"drift": BY_DAY, "offset": 0}, **keys)
    result = qcalsim.simulate(scenario, timeline=True)
    assert [event.time for event in result.plan.system.events] == [3600 * hours]
    in_a_run = result.timeline.links.query("state == 'calibrating'")["start"].to_numpy()

    since = datetime.fromisoformat(evening).replace(tzinfo=ZoneInfo(BERLIN))
    until = (pd.Timestamp(since) + pd.Timedelta("11h")).to_pydatetime()
    windows = qcalsim.export(scenario | {"timezone": None}, since=since, until=until).windows
    exported = (pd.to_datetime(windows["start"], utc=True) - since).dt.total_seconds()
    assert exported.to_numpy() == pytest.approx(in_a_run, abs=0.01)

    controller, calibrations = qcalsim.Controller(scenario), []
    while (now := controller.next_time) < 11 * 3600:
        for _, link in controller.due(now):
            calibrations.append(now)
            controller.calibrated(link, now + result.plan.cycles[0].calibration_time)
    assert calibrations == pytest.approx(in_a_run, abs=0.01)

    wander = qcalsim.Wander(speed=0.01, turn_time=5, time_step=30, daily={"07": 1, "19": 1e-6})
    motion = wander.motion(np.random.default_rng(1), result.scenario.wall_clock).forward()
    times, states = map(np.concatenate, zip(next(motion), next(motion), strict=True))
    assert times[np.argmax(np.abs(states - states[0]).max(axis=1) > 1e-3)] == pytest.approx(
        3600 * hours, abs=30
    )


def test_an_export_between_two_offsets_covers_the_time_between_them():
    link = {"calibration_time": 10, "activation_time": 590}
    scenario = chain(1, None, link, start_date="2026-03-29", schedule={"allocator": "fixed"})
    dates = {"since": "2026-03-29 01:50+01:00", "until": "2026-03-29 03:10+02:00"}
    assert len(qcalsim.export(scenario, **dates).windows) == 2


def test_day_numbers_with_no_unit_are_refused_and_shown(write):
    log = write(
        "time,qber\n" + "".join(f"{740055.375 + i / 4320},0.01\n" for i in range(9)), "m.csv"
    )
    with pytest.raises(qcalsim.InputError, match=r"740055\.375.*MATLAB.*'time \[d\]'"):
        qcalsim.fit(log)
    with pytest.raises(qcalsim.InputError, match="'the 14th at nine' is not a time"):
        qcalsim.fit(write("time,qber\n" + "the 14th at nine,0.01\n" * 9, "m.csv"))
