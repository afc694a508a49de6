"""No value of a table is dropped without a warning."""

import pytest

import qcalsim
from tests.helpers import chain


@pytest.fixture
def warnings(write):
    def of(kind, text):
        write(text, "table.csv")
        table = {"path": "table.csv"}
        scenario = chain()
        if kind == "drift":
            scenario["link"] = scenario["link"] | {"drift": {"model": "table", **table}}
        else:
            scenario[kind] = table
        if kind == "recorded":
            scenario["schedule"] = {"mode": "recorded"}
        found = qcalsim.allocate(write(scenario)).system.warnings
        return [warning for warning in found if warning.startswith("table.csv")]

    return of


TABLES = {
    "demand_file": "source,destination\n0,1\n1,2\n",
    "requests": "source,destination,start\n0,1,0\n1,2,1\n",
    "recorded": "time,link,state\n0,0-1,up\n1,1-2,down\n",
    "drift": "time,fidelity\n0,1\n9,0.7\n",
}


def with_first_column(text, *cells):
    return "".join(f"{cell},{line}\n" for cell, line in zip(cells, text.split(), strict=True))


@pytest.mark.parametrize("kind", TABLES)
def test_values_under_an_empty_heading(kind, warnings):
    assert warnings(kind, with_first_column(TABLES[kind], "", 0.9, 0.8)) == [
        "table.csv: these columns are not used: column 1 (no name)."
    ]


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("cells", [("", 0, 1), ("", 1, 2), ("", "", "")])
def test_row_numbers_and_empty_columns_are_no_loss(kind, cells, warnings):
    assert warnings(kind, with_first_column(TABLES[kind], *cells)) == []


def test_a_duration_that_a_stop_overrules(warnings):
    (warning,) = warnings(
        "requests", "from,to,start,stop,duration\n0,1,0,2,2\n0,1,1,2,5\n0,1,1,,5\n"
    )
    assert "disagree in 1 of 3 rows, the first on line 3" in warning


@pytest.mark.parametrize(
    ("text", "unused"),
    [
        ("time,link,source,destination,state\n0,1-2,0,1,up\n", "'link'"),
        ("time,link,source,state\n0,0-1,operator,up\n", "'source'"),
    ],
)
def test_a_log_that_names_its_links_twice(text, unused, warnings):
    assert warnings("recorded", text) == [f"table.csv: these columns are not used: {unused}."]


@pytest.mark.parametrize("kind", ["demand_file", "requests"])
def test_starts_that_could_be_a_spreadsheets_days(kind, warnings):
    assert "'time [d]'" in warnings(kind, "source,destination,start\n0,1,45000\n")[0]
    with pytest.raises(qcalsim.InputError, match="spreadsheet's dates"):
        warnings(kind, "source,destination,start\n0,1,45000.25\n")
