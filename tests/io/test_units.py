"""A column's unit means what it must for that column's key, or is refused."""

import pytest

import qcalsim
from tests.helpers import chain


def demand(write, header, cells):
    write(f"source,destination,{header}\n0,2,{cells}\n", "demands.csv")
    scenario = write(chain(demands=[], demand_file={"path": "demands.csv"}))
    return qcalsim.allocate(scenario).system.scenario.demands[0]


@pytest.mark.parametrize("unit", ["/h", "_per_h", " per hour", " [1/h]", " (/h)", " (per hour)"])
def test_a_rate_per_hour(write, unit):
    topology = qcalsim.read_topology(write(f"source,target,drift_rate{unit}\nA,B,9\n", "n.csv"))
    assert topology.links["A", "B"]["drift"].rate == 0.0025
    found = demand(write, f"arrival_rate{unit},holding_time/min", "9,2")
    assert (found.arrival_rate, found.holding_time) == (0.0025, 120)


@pytest.mark.parametrize(
    ("header", "cells", "message"),
    [
        ("pairs/min", "10", "line 2.*pairs cannot be in the unit 'min'"),
        ("start [Hz]", "10", "line 1.*'Hz' is not a unit of time"),
        ("holding_time", "10", r"demands\.csv, line 2: holding_time: needs arrival_rate"),
    ],
)
def test_a_unit_that_does_not_fit(write, header, cells, message):
    with pytest.raises(qcalsim.InputError, match=message):
        demand(write, header, cells)


def test_a_demand_file_takes_clock_readings(write):
    assert demand(write, "start,stop", "0:00:05,0:10:00").stop == 600


@pytest.mark.parametrize("header", ["Site A,Site B", "A-End,Z-End"])
def test_a_carriers_header_is_no_link(write, header):
    assert list(qcalsim.read_topology(write(f"{header}\nX,Y\n", "n.csv")).links) == [("X", "Y")]


def drift(write, text):
    write(text, "drift.csv")
    table = {"model": "table", "path": "drift.csv"}
    system = qcalsim.allocate(write(chain(1, link={"drift": table}))).system
    return system.scenario.link.drift, " ".join(system.warnings)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("date,time,fidelity\n2025-03-01,23:55:00,0.99\n2025-03-02,00:05:00,0.9\n", ""),
        ("time,fidelity\n23:55:00,0.99\n00:05:00,0.9\n", "first row's clock reading"),
        ("time,fidelity (%),site\n1740866400,99,a\n1740867000,90,a\n", "not used: 'site'"),
    ],
)
def test_a_drift_table_counts_clock_readings_and_dates_from_its_first_row(write, text, warning):
    table, warnings = drift(write, text)
    assert (table.times, table.fidelities) == ((0, 600), (0.99, 0.9))
    assert warning in warnings and bool(warning) == bool(warnings)


def test_a_drift_table_that_starts_late_is_questioned(write):
    assert "in its first row until 5000 s" in drift(write, "t,f\n5000,0.99\n5600,0.9\n")[1]
    with pytest.raises(qcalsim.InputError, match="spreadsheet's dates"):
        drift(write, "t,f\n45717.5,0.99\n45717.6,0.9\n")


def readings(header, row):
    return header + "".join(row.format(t=t, f=0.3 + 0.7 * 0.9**t) for t in range(40))


def test_a_fit_refuses_milliseconds_with_no_unit_and_two_links_in_one_column(write):
    with pytest.raises(qcalsim.InputError, match="too large to be seconds"):
        qcalsim.fit(write(readings("time,fidelity\n", "17408664{t:02}000,{f}\n"), "log.csv"))
    with pytest.raises(qcalsim.InputError, match=r"line 3.*split the file by link"):
        qcalsim.fit(write(readings("time,link,fidelity\n", "{t},A-B,{f}\n{t},B-C,1\n"), "log.csv"))


def test_a_fit_says_which_column_it_left_out(write):
    log = write(readings("time,fidelity (A-B),fidelity (B-C)\n", "{t},{f},1\n"), "log.csv")
    assert "not used: 'fidelity (B-C)'" in " ".join(qcalsim.fit(log).warnings)


def test_hertz(write):
    assert demand(write, "min_rate [kHz]", "2").min_rate == pytest.approx(2000)
    with pytest.raises(qcalsim.InputError, match="cannot be in the unit 'mhz'"):
        demand(write, "min_rate [mHz]", "2")
