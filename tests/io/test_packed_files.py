"""Gzip files and Excel workbooks read as the plain files that they stand for."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from datetime import date, datetime, time, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import qcalsim
from qcalsim import InputError
from qcalsim.io.tables.table import read_table
from qcalsim.io.text import format_suffix, read_text
from tests.helpers import chain, seconds

KNOWN = ["time", "date", "fidelity", "site"]
ROWS = [["time", "fidelity"], [0, 0.99], [1.125, 0.875]]


def workbook(rows, change=None, **other_sheets):
    book = openpyxl.Workbook()
    book.active.title = "Data"
    for title, sheet_rows in other_sheets.items():
        sheet = book.create_sheet(title, 0)
        for row in sheet_rows:
            sheet.append(row)
    for row in rows:
        book["Data"].append(row)
    if change:
        change(book["Data"])
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def zipped(parts):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return stream.getvalue()


def with_result(data, cell):
    """The workbook with its formula's cell written as another program would write it."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    sheet = parts["xl/worksheets/sheet1.xml"]
    start = sheet.index(b'<c r="B2"')
    parts["xl/worksheets/sheet1.xml"] = sheet[:start] + cell + sheet[sheet.index(b"</c>", start) :]
    return zipped(parts)


def tarred():
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("log.csv"))
    return stream.getvalue()


@pytest.fixture
def read(write):
    return lambda data: read_table(write(data, "t.xlsx"), KNOWN)


def test_gzip_is_told_by_content_and_then_decoded(write):
    assert read_text(write(gzip.compress("Köln\r\n".encode("utf-16")), "t.csv")) == "Köln\n"
    assert read_text(write("unpacked by a browser", "t.csv.gz")) == "unpacked by a browser"
    assert format_suffix(Path("net.GML.gz")) == format_suffix(Path("net.gml")) == ".gml"


@pytest.mark.parametrize(
    "data",
    [gzip.compress(b"0" * 1_000_001), workbook([["x" * 30_000 + str(i)] for i in range(40)])],
)
def test_the_unpacked_size_is_limited(data, write, monkeypatch):
    monkeypatch.setenv("QCALSIM_MAX_UNPACKED_MB", "1")
    with pytest.raises(InputError, match=r"more than 1 MB.*QCALSIM_MAX_UNPACKED_MB"):
        read_text(write(data, "big"))
    monkeypatch.setenv("QCALSIM_MAX_UNPACKED_MB", "2")
    assert len(read_text(write(data, "big"))) > 1_000_000


REFUSED = {
    "gzip file is damaged": gzip.compress(b"time,fidelity\n0,1\n")[:-6],
    "file is empty": gzip.compress(b""),
    "workbook is damaged": workbook(ROWS)[:-30],
    "workbook is empty": workbook([]),
    r"\.xls workbook": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(40),
    r"\.ods workbook": zipped({"mimetype": "application/vnd.oasis.opendocument.spreadsheet"}),
    "zip archive": zipped({"log.csv": "time,fidelity\n"}),
    "tar archive": tarred(),
    "bzip2": bz2.compress(b"time"),
    "xz": lzma.compress(b"time"),
    "several sheets.*'Monday', 'Data'": workbook(ROWS, Monday=ROWS),
    "cell B2 of sheet 'Data' has no stored result": workbook([ROWS[0], [0, "=1/2"]]),
    "no stored result": with_result(
        workbook([ROWS[0], [0, "=1/2"]]), b'<c r="B2"><f>1/2</f><v>0</v>'
    ),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_read_is_named(cause, read):
    with pytest.raises(InputError, match=rf"t\.xlsx.*{cause}"):
        read(REFUSED[cause])


def test_a_table_anywhere_on_its_sheet_keeps_its_row_numbers(read):
    table = read(workbook([["Fibre 3"], [], *([None, None, *row] for row in ROWS)]))
    assert list(seconds(table, table.require("time"))) == [0, 1.125]
    assert list(table.lines) == [4, 5]


@pytest.mark.parametrize(
    ("early", "late"),
    [
        (datetime(2025, 3, 1, 23, 58, 29, 500_000), datetime(2025, 3, 2)),
        (time(9, 0), time(9, 1, 30, 500_000)),
        (timedelta(hours=23, minutes=59), timedelta(days=1, seconds=30.5)),
        (time(23, 59), datetime(1900, 1, 1, 0, 0, 30, 500_000)),
    ],
)
def test_date_and_time_cells(early, late, read):
    assert np.diff(seconds(read(workbook([ROWS[0], [early, 1], [late, 1]])), 0)) == [90.5]


def test_a_date_cell_beside_a_time_cell(read):
    rows = [["date", "time"], [date(2025, 3, 1), time(23, 59)], [date(2025, 3, 2), time(0, 1)]]
    assert np.diff(seconds(read(workbook(rows)), 1)) == [120]


@pytest.mark.parametrize("header", ["fidelity", "fidelity (%)"])
def test_a_cell_shown_in_per_cent_is_scaled_once(header, read):
    def as_per_cent(sheet):
        sheet["B2"].number_format = "0.0%"

    table = read(workbook([["time", header], [0, 0.975]], as_per_cent))
    assert table.shares(1) == pytest.approx([0.975])


def test_numbers_stay_themselves_among_text_with_decimal_commas(read):
    table = read(workbook([ROWS[0], ["0,5", 1], ["0,75", 1], [1.125, 1]]))
    assert list(seconds(table, 0)) == [0.5, 0.75, 1.125]


@pytest.mark.parametrize(
    ("cell", "text"),
    [(b'<c r="B2"><f>1/2</f><v>0.5</v>', "0.5"), (b'<c r="B2" t="str"><f>""</f><v></v>', "")],
)
def test_a_formula_gives_its_stored_result(cell, text, read):
    assert read(with_result(workbook([ROWS[0], [0, "=1/2"]]), cell)).text(1) == [text]


def test_a_cell_merged_down_belongs_to_each_row(read):
    table = read(workbook(ROWS, lambda sheet: sheet.merge_cells("B2:B3")))
    assert list(table.numbers(1)) == [0.99, 0.99]


def test_the_sheet_is_found_by_its_header(read):
    table = read(workbook(ROWS, Cover=[["Measured by", "Ada"]], Blank=[]))
    assert list(table.numbers(1)) == [0.99, 0.875]
    assert table.warnings == ["only the sheet 'Data' is read, and not 'Cover'"]


def test_a_hidden_sheet_is_passed_over(read):
    def hide(sheet):
        sheet.parent["Old"].sheet_state = "hidden"
        sheet.parent.active = sheet

    assert len(read(workbook(ROWS, hide, Old=ROWS[:2]))) == 2


TABLES = {
    "net": [["source", "target", "length"], [0, 1, 3.125], [1, 2, 4]],
    "demands": [["source", "destination", "min_fidelity"], [0, 1, 0.8]],
    "trace": [["source", "destination", "start", "stop"], [1, 2, 0.5, 3]],
    "log": [["time", "link", "state"], [1, "0-1", "down"], [1.5, "0-1", "up"]],
    "drift": [["time", "fidelity"], [0, 1], [20, 0.7]],
}


def plain(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows).encode()


@pytest.mark.parametrize(
    ("suffix", "save"),
    [(".csv.gz", lambda rows: gzip.compress(plain(rows))), (".xlsx", workbook)],
    ids=["gzip", "workbook"],
)
def test_a_run_from_packed_inputs_is_the_same_and_replays(suffix, save, write, cli, tmp_path):
    def scenario(suffix, save):
        for name, rows in TABLES.items():
            write(save(rows), name + suffix)
        keys = chain(
            network={"kind": "file", "path": f"net{suffix}"},
            demand_file={"path": f"demands{suffix}"},
            requests={"path": f"trace{suffix}"},
            recorded={"path": f"log{suffix}"},
        )
        keys["link"] = keys["link"] | {"drift": {"model": "table", "path": f"drift{suffix}"}}
        return write(keys)

    expected = qcalsim.simulate(scenario(".csv", plain)).to_dict()["paths"]
    packed = write(gzip.compress(scenario(suffix, save).read_bytes()), "scenario.json.gz")
    assert qcalsim.simulate(packed).to_dict()["paths"] == expected
    assert cli("run", packed, "--out", tmp_path / "saved").status == 0
    for name in TABLES:
        (tmp_path / (name + suffix)).unlink()
    replayed = cli("replay", tmp_path / "saved")
    assert replayed.status == 0
    assert "identical" in replayed.out.lower()


def formatted(column, number_format):
    def change(sheet):
        for cell in sheet[column][1:]:
            cell.number_format = number_format

    return change


def links_in(data, write, **keys):
    overrides = {f"network.{key}": value for key, value in keys.items()}
    return list(qcalsim.read_topology(write(data, "net.xlsx"), overrides).links.values())


@pytest.mark.parametrize(
    ("key", "value", "number_format", "expected"),
    [
        ("length", 520, '0" m"', 0.52),
        ("length", 12_500, '#,##0.0,\\ "km"', 12.5),
        ("calibration_time", 57, '0 "min"', 3420),
        ("calibration_time", timedelta(minutes=57), "[hh]:mm:ss", 3420),
    ],
)
def test_a_cell_means_what_it_shows(key, value, number_format, expected, write):
    data = workbook([["source", "target", key], ["A", "B", value]], formatted("C", number_format))
    assert links_in(data, write) == [{key: expected}]


def test_times_shown_in_minutes_and_past_a_day_in_the_1904_epoch(read):
    assert list(seconds(read(workbook([ROWS[0], [2, 1]], formatted("A", '0 "min"'))), 0)) == [120]

    def on_a_mac(sheet):
        sheet.parent.epoch = datetime(1904, 1, 1)
        formatted("A", "h:mm:ss")(sheet)

    table = read(workbook([ROWS[0], [0.5, 1], [1.25, 1]], on_a_mac))
    assert list(seconds(table, 0)) == [43_200, 108_000]


def test_a_header_merged_over_the_row_of_units(read):
    table = read(workbook([ROWS[0], ["min"], [0, 1], [2, 0.9]], lambda x: x.merge_cells("B1:B2")))
    assert list(seconds(table, 0)) == [0, 120]


def with_part_changed(data, old, new):
    changed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as parts, zipfile.ZipFile(changed, "w") as archive:
        for name in parts.namelist():
            archive.writestr(name, parts.read(name).replace(old, new))
    return changed.getvalue()


def test_a_huge_merged_range_costs_nothing_and_a_strict_workbook_is_named(read):
    data = workbook(ROWS, lambda sheet: sheet.merge_cells("A9:B10"))
    assert len(read(with_part_changed(data, b'ref="A9:B10"', b'ref="A9:XFD1048576"'))) == 2
    strict = b"schemas.openxmlformats.org/spreadsheetml/2006", b"purl.oclc.org/ooxml/spreadsheetml"
    with pytest.raises(InputError, match="Strict Open XML"):
        read(with_part_changed(data, *strict))


def test_captions_over_two_directions_and_a_choice_of_sheets(write):
    header = ["Node A", "Node Z", "Distance (km)", "Fibre", "Distance (km)", "Fibre"]
    captions = [None, None, "from A to Z", None, "from Z to A"]
    rows = [captions, header, ["Ash", "Bray", 12.5, None, 12.5], ["Bray", "Cole", 30]]
    amplifiers = [["Node A", "Node Z", "amplifier"], ["Ash", "Bray", "low gain"]]
    assert links_in(workbook(rows, Eqpt=amplifiers), write) == [{"length": 12.5}, {"length": 30}]
    twice = workbook(rows, Planned=rows[:3])
    with pytest.raises(InputError, match=r"several sheets.*sheet = "):
        links_in(twice, write)
    assert links_in(twice, write, sheet="planned") == [{"length": 12.5}]
    with pytest.raises(InputError, match="did you mean 'Planned'"):
        links_in(twice, write, sheet="Planed")
