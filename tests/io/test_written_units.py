"""A unit or zone that is written is understood or refused, and no row is dropped unsaid."""

import io
import zipfile
from datetime import datetime
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

import qcalsim
from qcalsim.basics import wall_clock
from qcalsim.io.logs.log_files import read_logs
from qcalsim.io.tables.table import parse_table
from qcalsim.io.tables.time_headings import time_heading
from qcalsim.io.tables.times import read_times

AGES = np.arange(120) * 30.0
QBER = 0.01 + AGES % 900 / 2e4  # synthetic
NOON = pd.Timestamp("2026-07-01 12:00", tz="UTC").timestamp()


def times(heading, cell="2026-07-01 12:00:00"):
    return read_times(parse_table(f"{heading};x\n{cell};1\n", "log.csv", ["time", "x"]), 0)


@pytest.fixture
def log(write):
    return lambda columns: read_logs([write(pd.DataFrame(columns).to_csv(index=False), "log.csv")])


def test_every_zone_can_head_a_column(monkeypatch):
    names, summer = available_timezones(), datetime(2026, 7, 1)
    monkeypatch.setattr(wall_clock, "available_timezones", lambda: names)  # it searches the disk
    table = parse_table("time,x\n0,1\n", "log.csv", ["time", "x"])
    for name in names:
        table.names = (f"time [{name}]", "x")
        unit, zone = time_heading(table, 0)
        assert (unit, zone.utcoffset(summer)) == ("", ZoneInfo(name).utcoffset(summer)), name


@pytest.mark.parametrize(
    ("heading", "cell", "hours_ahead"),
    [
        ("time (cet)", "2026-07-01 12:00:00", 2),
        ("time [UTC +05:30]", "2026-07-01 12:00:00", 5.5),
        ("time [-04:00]", "2026-07-01 12:00:00", -4),
        ("time [dd/mm/yyyy hh:mm CET]", "01/07/2026 12:00", 2),
        ("time [%m/%d/%Y %H:%M] [Japan]", "07/01/2026 12:00", 9),
        ("time [ISO 8601]", "2026-07-01T12:00:00Z", 0),
        ("time (local)", "2026-07-01 12:00:00", 0),
        ("time [ms, UTC]", f"{1000 * NOON:.0f}", 0),
        ("time (UTC) [milliseconds]", f"{1000 * NOON:.0f}", 0),
        ("time [d]", "2461223.0", 0),
    ],
)
def test_a_heading_may_state_a_unit_a_format_and_a_zone(heading, cell, hours_ahead):
    assert times(heading, cell).seconds[0] == NOON - 3600 * hours_ahead


@pytest.mark.parametrize(
    "text",
    [
        "date [CET],time,QBER\n2026-07-01,14:00:00,0.01\n2026-07-01,14:00:30,0.02\n",
        "date,time [CET],QBER\n2026-07-01,14:00:00,0.01\n2026-07-01,14:00:30,0.02\n",
        "Date: 2026-07-01\ntime [CET],QBER\n14:00:00,0.01\n14:00:30,0.02\n",
    ],
)
def test_a_zone_holds_for_clock_readings_whose_date_stands_apart(text, write):
    assert read_logs([write(text, "log.csv")]).clock == (NOON, ZoneInfo("CET"))


@pytest.mark.parametrize(
    ("heading", "message"),
    [
        ("time [Europe/Berln]", "not a time zone.*Europe/Berlin"),
        ("time [CEST]", "not a time zone"),
        ("time [s] [Mars]", "not a time zone"),
        ("time [CET] [UTC]", "two time zones"),
    ],
)
def test_a_zone_that_is_not_understood_is_refused(heading, message):
    with pytest.raises(qcalsim.InputError, match=f"line 1.*{message}"):
        times(heading)


@pytest.mark.parametrize(
    ("values", "unit"),
    [(2461223.25 + AGES / 86400, "d"), (AGES / 86400, "d"), (AGES * 1e3, "ms"), (AGES * 1e6, "us")],
)
def test_an_absurd_span_asks_for_its_unit(values, unit, log):
    for heading in ("time", "time [UTC]"):
        with pytest.raises(qcalsim.InputError, match=r"[Nn]ame the.* unit"):
            log({heading: values, "QBER": QBER})
    assert log({f"time [{unit}]": values, "QBER": QBER}).span == pytest.approx(AGES[-1], abs=0.01)


def test_a_stated_unit_is_believed(log):
    assert log({"time [s]": AGES / 1e5, "QBER": QBER}).span == pytest.approx(AGES[-1] / 1e5)


def test_a_share_is_in_the_scale_that_it_states(log):
    plain = log({"time": AGES, "QBER (Z)": QBER / 10}).traces[""].fidelities
    stated = log({"time": AGES, "QBER (in per cent)": QBER * 10}).traces[""].fidelities
    assert stated == pytest.approx(plain)
    for unit in ("ppm", "‰", "dB", "1e-3", "×10^-2"):
        with pytest.raises(qcalsim.InputError, match="not a unit that is read"):
            log({"time": AGES, f"QBER [{unit}]": QBER})


@pytest.mark.parametrize("name", ["basis", "detector"])
def test_series_that_take_turns_are_refused(name, log):
    turn = np.arange(120) % 2
    with pytest.raises(qcalsim.InputError, match=f"line 3: column '{name}': the log mixes"):
        log({"time": AGES, name: np.where(turn, "X", "Z"), "QBER": QBER + 0.03 * turn})
    assert log({"time": AGES, name: "Z", "frame": turn, "QBER": QBER}).samples == 120


@pytest.mark.parametrize("mark", ["#", "%", "//"])
def test_a_name_may_begin_as_a_comment_does(mark, write):
    rows = [(f"{mark}7", f"{mark}8", 2), (f"{mark}8", "Mast", 5), ("Mast", "Roof", 1)]
    table = pd.DataFrame(rows, columns=["source", "target", "length"])
    quoted = 'source,target,length\n"# a note, in quotes",,\n'
    quoted += "".join('"{}","{}",{}\n'.format(*row) for row in rows)
    for given in (table, write(quoted, "quoted.csv")):
        topology = qcalsim.read_topology(given)
        assert sorted(link["length"] for link in topology.links.values()) == [1, 2, 5]
        assert not topology.warnings
    for header in (True, False):
        bare = qcalsim.read_topology(write(table.to_csv(index=False, header=header), "bare.csv"))
        assert len(bare.links) == 1
        assert any("2 rows were left out" in warning for warning in bare.warnings)


def length_shown_as(number_format, write, heading="length"):
    book, stream = Workbook(), io.BytesIO()
    book.active.append(["from", "to", heading])
    book.active.append(["Mast", "Roof", 750])
    book.active["C2"].number_format = number_format
    book.save(stream)
    topology = qcalsim.read_topology(write(stream.getvalue(), "links.xlsx"))
    return topology.links["Mast", "Roof"]["length"]


@pytest.mark.parametrize(
    ("number_format", "km"),
    [
        ('0 "metres"', 0.75),
        ('General" Meter"', 0.75),
        ('0.0E+00" m"', 0.75),
        ('"m "0', 0.75),
        ('[Blue]#,##0" (m)"_)', 0.75),
        ('[>=1000]0.0," km";0" m"', 0.75),
        ('0.00," kilometres"', 0.75),
        ('0" miles"', 1207.008),
        ("#,##0.00_);(#,##0.00)", 750),
    ],
)
def test_a_cell_is_in_the_unit_that_its_format_shows(number_format, km, write):
    assert length_shown_as(number_format, write) == pytest.approx(km)


def test_a_format_with_an_unknown_unit_is_refused(write):
    with pytest.raises(qcalsim.InputError, match=r"line 2.*not 'ft'"):
        length_shown_as('0 "ft"', write)
    assert length_shown_as('0 "m"', write, "length [m]") == 0.75


def test_kml_is_named_with_a_way_to_convert_it(write):
    text = '<?xml version="1.0"?>\n<kml xmlns="http://www.opengis.net/kml/2.2"><Folder/></kml>\n'
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("doc.kml", text)
    for content, name in ((text, "a.kml"), (text, "a.xml"), (packed.getvalue(), "a.kmz")):
        with pytest.raises(qcalsim.InputError, match=r"KML.*QGIS"):
            qcalsim.read_topology(write(content, name))
