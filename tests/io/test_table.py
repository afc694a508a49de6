"""The table reader gives the same cells however the table was saved."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qcalsim.errors import InputError
from qcalsim.io.tables import cells as table_cells
from qcalsim.io.tables.table import parse_table, read_table
from tests.helpers import seconds

KNOWN = ["time", "fidelity", "site", "source", "target"]
CLEAN = "time,fidelity,site\n0,0.99,Köln\n1.5,0.875,007\n3,0.75,Bonn\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "clean": CLEAN,
    "semicolons": EUROPEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "spaces and decimal commas": EUROPEAN.replace(";", " "),
    "padded": CLEAN.replace(",", " , "),
    "quoted": "".join('"' + row.replace(";", '","') + '"\n' for row in EUROPEAN.split()),
    "aligned": "".join("  " + "\t  ".join(row.split(",")) + " \n" for row in CLEAN.split()),
    "indented": CLEAN.replace("\n", "\n  # note 1\n "),
    "sep line": "sep=;\n" + EUROPEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "windows-1252": CLEAN.encode("cp1252"),
    "capitals": CLEAN.replace("time,fidelity", "TIME [s],Fidelity"),
    "title": "Time and fidelity, by site\n,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "comments": "# time, fidelity\n" + CLEAN.replace("007\n", '007\n# a 5" note, with, commas,\n'),
    "commented header": "# " + CLEAN,
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "indented header": "\t" + CLEAN.replace(",", "\t"),
    "a tab after the comment sign": "#\t" + CLEAN.replace(",", "\t"),
    "numbered rows": ",time,fidelity,site\n0,0,0.99,Köln\n1,1.5,0.875,007\n2,3,0.75,Bonn\n",
    "an empty repeat": "time,time,fidelity,site\n,0,0.99,Köln\n,1.5,0.875,007\n-,3,0.75,Bonn\n",
    "no last line end": CLEAN.strip(),
    "joined files": CLEAN.replace("007\n", "007\ntime,fidelity,site\n"),
    "milliseconds": "time_ms,fidelity,site\n0,99%,Köln\n1500,87.5%,007\n3000,75 %,Bonn\n",
    "row of units": "time,fidelity,site\n[ms],-,\n0,0.99,Köln\n1500,0.875,007\n3000,0.75,Bonn\n",
    "units twice": "time_ms,fidelity,site\nms,-,\n0,0.99,Köln\n1500,0.875,007\n3000,0.75,Bonn\n",
    "full width": "time（ms）,fidelity,site\n0,０．９９,Köln\n1500,87.5％,007\n3000,0.75,Bonn\n",
    "units in cells": CLEAN.replace("1.5,", "1500 ms,"),
}


@pytest.fixture(params=["small", "large"], autouse=True)
def either_path(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(table_cells, "LARGE", 0)


def parse(text, **options):
    return parse_table(text, "t.csv", KNOWN, **options)


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_reads_alike(form, write):
    table = read_table(write(SAVED[form], "t.csv"), KNOWN)
    assert seconds(table, table.require("time")) == pytest.approx([0, 1.5, 3])
    assert table.numbers(table.require("f", "fidelity")) == pytest.approx([0.99, 0.875, 0.75])
    assert table.text(table.require("site")) == ["Köln", "007", "Bonn"]


def test_rows_keep_their_lines():
    table = parse('Title\n\ntime,site\n1,"two\nlines"\n\n# note\n2,b\n')
    assert (table.header_line, list(table.lines), table.preamble) == (3, [4, 8], ["Title"])
    assert table.text(1) == ["two lines", "b"]


@pytest.mark.parametrize(
    "text", ["a b 1.5\nb c\n", "My network\na\tb\t1,5\nb\tc\t\n", "# edges\na;b;1,5\nb;c\n"]
)
def test_rows_without_a_header(text):
    table = parse(text, headerless=True)
    assert (table.names, table.text(0), table.text(1)) == ((), ["a", "b"], ["b", "c"])
    assert table.numbers(2) == pytest.approx([1.5, np.nan], nan_ok=True)


def test_a_node_named_like_a_column_is_no_header():
    assert len(parse("source,b,1\nb,target,2\n", headerless=True)) == 2


@pytest.mark.parametrize(
    ("early", "late"),
    [
        ("2024-02-29T23:59:30", "2024-03-01T00:01:00"),
        ("2024-02-29 23:59:30.250Z", "2024-03-01 01:01:00.25+01:00"),
        ("29/02/2024 23:59:30", "1/3/2024 0:01"),
        ("01.02.2024 23:59:30,5", "02.02.2024 00:01:00,5"),
        ("2/29/2024 11:59:30 PM", "3/1/2024 12:01:00 AM"),
        ("01/02/2024 10:00:00", "01/02/2024 10:01:30"),
        ("29-Feb-24 23:59:30", "1 March 2024 00:01:00"),
        ("0.23:59:30:091", "1.00:01:00:091"),
        ("0:00:10", "0:01:40"),
    ],
)
def test_time_stamps(early, late):
    assert np.diff(seconds(parse(f"time;site\n{early};a\n{late};b\n"), 0)) == pytest.approx([90])


@given(st.lists(st.datetimes(), min_size=1, max_size=5))
def test_stamps_agree_with_numpy(stamps):
    table = parse("time,site\n" + "".join(f"{stamp.isoformat()},a\n" for stamp in stamps))
    exact = np.array(stamps, "M8[us]").astype(float) / 1e6
    assert seconds(table, 0) == pytest.approx(exact, rel=0, abs=1e-4)


@pytest.mark.parametrize(("unit", "days"), [("dd/mm/yyyy", 1), ("MM/DD/YYYY", 31)])
def test_the_header_settles_ambiguous_dates(unit, days):
    table = parse(f"time [{unit}],site\n01/03/2024,a\n02/03/2024,b\n")
    assert np.diff(seconds(table, 0)) == [days * 86400]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234,5", "1.234", "−2"], [1234.5, 1234, -2]),
        (["1,234.5", "1,234", "1e3"], [1234.5, 1234, 1000]),
        (["1 234,5", "1,234", "n/a"], [1234.5, 1.234, np.nan]),
    ],
)
def test_grouped_thousands(cells, values):
    table = parse("site;time\n" + "".join(f"a;{cell}\n" for cell in cells))
    assert table.numbers(1) == pytest.approx(values, nan_ok=True)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("time,site\n01/03/2024,a\n02/03/2024,b\n", 3, "day or the month"),
        ("time,site\n2024-02-30,a\n", 2, "not a time"),
        ("time,site\n01:30,a\n", 2, "ambiguous"),
        ("time\tsite\n5\ta\n1,234\tb\n", 3, "decimals or thousands"),
        ("time,fidelity\n0,0,99\n", 2, "decimal commas"),
        ("time,fidelity\n0,1\nsoon,1\n", 3, "'soon' is not a time"),
        ("time,fidelity\n0,1\n#VALUE!,1\n", 3, "not a time"),
        ("time,fidelity\ninf,1\n", 2, "not a time"),
        ("time [furlong],fidelity\n0,1\n", 1, "not a unit of time"),
        ("time,fidelity,site\n0,1,a\n1,0.", 3, "cut short"),
        ('time,site\n0,a\n1,"b\n2,c\n', 3, "never closed"),
        ("Title\ntime,fidelity\n", 2, "no rows"),
        ("time [s],site\nms,\n1,a\n2,b\n", 1, "another unit"),
        ("time,Time,site\n1,2,a\n", 1, "two columns"),
        ("site,fidelity\na,1\n", 1, "no column 'time'"),
        ("\nx,y\n1,2\n", 2, "no header"),
        ('<?xml version="1.0"?>\n<time/>', 1, "XML"),
        ('{\n "time": [1, 2]}', 1, "JSON"),
    ],
)
def test_errors_name_the_line_and_the_cause(text, line, cause):
    with pytest.raises(InputError, match=cause) as caught:
        table = parse(text)
        seconds(table, table.require("time"))
    assert (caught.value.file, caught.value.line) == ("t.csv", line)


def test_junk_is_left_for_the_caller_to_count():
    table = parse("time,fidelity\n0,1\n1,ERR\n2,1,1,1\n3\n4,0.5\n", junk=True)
    assert (table.dropped, list(table.lines)) == ([4], [2, 3, 5, 6])
    assert table.numbers(1) == pytest.approx([1, np.nan, np.nan, 0.5], nan_ok=True)


def test_odd_rows_deep_in_a_long_table_keep_their_lines():
    rows = [f"{i},0.5" for i in range(30_000)]
    rows[4095], rows[4096], rows[29_000] = "4095", "4096,1,1", "# note"
    table = parse("\n".join(["time,fidelity", *rows, ""]), junk=True)
    assert (table.dropped, len(table)) == ([4098], 29_998)
    assert list(table.numbers(0) + 2) == list(table.lines)


@given(st.text('01.,;:\t "#\n-eé', max_size=40), st.sampled_from(["", "time,site\n", "time\n"]))
def test_any_text_is_read_or_refused(body, header):
    try:
        table = parse(header + body, headerless=True, junk=True)
        assert len(seconds(table, 0)) == len(table.text(0)) == len(table)
    except InputError as error:
        assert error.file == "t.csv"
