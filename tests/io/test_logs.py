"""Every log format reads to known fidelities, and every row is used or counted."""

import numpy as np
import pytest

from qcalsim.errors import InputError
from qcalsim.fitting.readings import average
from qcalsim.io.logs.synthetic import synthetic_log
from tests.helpers import SHARED, needs_shared, read_log

TIMES = np.arange(12) * 2.0
ANGLES = np.linspace(0, 2, 12)
EXPECTED = np.cos(ANGLES / 2) ** 2
STOKES = np.array([np.cos(ANGLES), 0.6 * np.sin(ANGLES), 0.8 * np.sin(ANGLES)]).T


def rows(make):
    readings = zip(TIMES.astype(int), STOKES, EXPECTED, strict=True)
    return "".join(make(*reading) + "\n" for reading in readings)


def join(values, separator=",", digits=6):
    return separator.join(f"{value:.{digits}f}" for value in values)


PLAIN = "time,fidelity\n" + rows(lambda t, s, f: f"{t},{f:.6f}")
PAX = (
    "Device : ;PAX1000IR2\nWavelength [nm] : ;1550\n\nTime[date hh:mm:ss] ; Elapsed Time "
    "[hh:mm:ss:ms]; Normalized s 1 ; Normalized s 2 ; Normalized s 3 ; S 0 [mW]; S 1 [mW]; "
    "S 2 [mW]; S 3 [mW]; DOP[%] ; Warning\n"
) + rows(
    lambda t, s, f: (
        f"2024-01-01 10:00:{t:02}.00;0.00:00:{t:02}:050;{join(s, ';', 2)};3;{join(3 * s, ';')};104;"
    )
)
PSY = (
    "Test system information: GeneralPhotonics,PSY-201\nTime Interval(ms): 2000.0000\n"
    "Total sampling numbers: 12\n\n--Time(ms)--S0(mW)--S1--S2--S3--DOP(%)--Average DOP(%)--\n"
    + rows(lambda t, s, f: f"{t % 5}.5\t0.2\t{join(s, chr(9))}\t100.1\t100.1")
    + "STOP Date: 1/2/2024\nSTOP Time: 10:00:22\n"
)
SIXTEEN_BITS = rows(lambda t, s, f: f"{t * 10**9},50000,{join(32768 + 32767 * s, digits=0)}")
FORMATS = {
    "an indented header": "\tTime(s)\tS1\tS2\tS3\tDOP(%)\tMean DOP(%)\n"
    + rows(lambda t, s, f: f"{t}\t{join(s, chr(9))}\t100\t100"),
    "Novoptel's integers with no time": "# SamplePeriod_ns=2000000000;\n"
    + rows(lambda t, s, f: f"50000,{join(32768 + 32767 * s, digits=0)}"),
    "plain": PLAIN,
    "Thorlabs": PAX,
    "Thorlabs, decimal commas": PAX.replace(".", ",").replace(";0,00:", ";0.00:"),
    "General Photonics": PSY,
    "Novoptel": "Time_s,S0,S1,S2,S3\n" + rows(lambda t, s, f: f"{t},0.04,{join(s)}"),
    "Novoptel's integers": "# ATE=16;\n# SamplePeriod_ns=2000000000;\n" + SIXTEEN_BITS,
    "bare rows that end in a comma": SIXTEEN_BITS.replace("\n", ",\n"),
    "bare time and Stokes": rows(lambda t, s, f: f"{t} {join(s, ' ')}"),
    "bare time and fidelity": rows(lambda t, s, f: f"{t},{f:.6f}"),
    "QBER": "t [ms];QBER (%)\n" + rows(lambda t, s, f: f"{1000 * t};{200 * (1 - f) / 3:.4f}"),
    "visibility": "Time,Visibility\n" + rows(lambda t, s, f: f"{t},{(4 * f - 1) / 3:.6f}"),
    "unmarked per cent": "time,fidelity\n" + rows(lambda t, s, f: f"{t},{100 * f:.4f}"),
    "ISO": "timestamp,fidelity\n" + rows(lambda t, s, f: f"2024-03-01T10:00:{t:02}Z,{f:.6f}"),
    "day first": "Time;F\n" + rows(lambda t, s, f: f"01/03/2024 10:00:{t:02};{f:.6f}"),
    "date and clock": "Date,Time,F\n" + rows(lambda t, s, f: f"1.3.2024,9:00:{t:02},{f:.6f}"),
    "Unix time": "time,fidelity\n" + rows(lambda t, s, f: f"{1.7e9 + t + 0.1},{f:.6f}"),
    "midnight": "time,fidelity\n"
    + rows(lambda t, s, f: f"{'23:59' if t < 10 else '00:00'}:{(50 + t) % 60:02},{f:.6f}"),
    "newest first": "time,fidelity\n" + "\n".join(PLAIN.split()[:0:-1]) + "\n",
}


@pytest.fixture
def read(write):
    return lambda text, **options: read_log(write(text, "log.csv"), **options)


def assert_known_curve(log):
    curve = average(log.traces)
    assert curve.times == pytest.approx(TIMES, abs=1e-9)
    assert curve.fidelities == pytest.approx(EXPECTED, abs=3e-5)
    assert not log.junk


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_reads_to_the_same_curve(name, read):
    assert_known_curve(read(FORMATS[name]))


@needs_shared
@pytest.mark.parametrize(
    ("name", "samples", "span", "last", "lowest", "junk"),
    [
        ("pax1000_umd_1345nm.csv", 1857, 37.114, 0.9998, 0.9998, 0),
        ("pax1000_redza_sample.csv", 1004, 33.494, 0.9582, 0.1274, 1),
        ("psy201_kim_2h.txt", 3600, 7198, 0.9871, 0.9869, 0),
        ("pm1000_adapt_2khz.csv", 2533, 1.898, 0.9976, 0.9481, 0),
        ("pm1000_kim_headerless.csv", 7931, 79.3, 0.6541, 0.0050, 0),
    ],
)
def test_real_instruments(name, samples, span, last, lowest, junk):
    log = read_log(SHARED / "samples/polarimeter" / name, 0.01 if "headerless" in name else None)
    values = average(log.traces).fidelities
    assert (log.samples, round(log.span, 3), len(log.junk)) == (samples, span, junk)
    assert (values[-1], values.min()) == pytest.approx((last, lowest), abs=5e-5)


def test_a_log_with_no_time_needs_an_interval(read):
    text = rows(lambda t, s, f: join(s))
    with pytest.raises(InputError, match="interval="):
        read(text)
    assert_known_curve(read(text, interval=2))


def test_a_junk_row_keeps_its_place_in_time(read):
    lines = rows(lambda t, s, f: join(s)).split()
    lines[3], lines[5] = "1,0,0,0,0", "overload"
    log = read("\n".join(lines) + "\n", interval=2)
    assert list(log.traces[""].times) == list(np.delete(TIMES, [3, 5]))


def test_columns_can_be_named(read):
    text = "wann;Nr;Güte\n" + rows(lambda t, s, f: f"{1000 * t};7;{f:.6f}")
    with pytest.raises(InputError, match="columns="):
        read(text)
    assert_known_curve(read(text, columns=["time [ms]", "", "fidelity"]))


@pytest.mark.parametrize("separator", [",", " "])
def test_the_papers_records_need_no_header(separator, read):
    text = synthetic_log(cycles=10)
    bare = "\n".join(text.split("\n")[3:]).replace(",", separator).replace("T", " ")
    with_header, without = read(text), read(bare)
    assert list(without.traces) == list("HLARVD")
    assert list(average(without.traces).fidelities) == list(average(with_header.traces).fidelities)


def test_junk_is_counted_by_cause_and_line(read):
    good = [f"{t},1,{join(s)},100" for t, s in zip(TIMES, STOKES, strict=True)]
    junk = ["-2,0.001,0,1,0,100", "-1,1,0,0,1,150", "-1,1,0,0,0,0", "-1,1,ERR,0,1,99"]
    junk += ["soon,1,1,0,0,100", "-1,1,1,0,0,100,7"]
    log = read("\n".join(["time,S0,S1,S2,S3,DOP", *junk, *good, ""]))
    assert sorted(line for lines in log.junk.values() for line in lines) == list(range(2, 8))
    assert len(log.junk) == 6
    assert "6 junk rows" in log.warnings[0]
    assert log.traces[""].fidelities == pytest.approx(EXPECTED, abs=1e-5)


def test_a_stray_time_and_an_impossible_fidelity_are_junk(read):
    lines = [f"{t},0.9" for t in range(30)]
    lines[5], lines[9] = "9999,0.9", "9,-999"
    log = read("\n".join(["time,fidelity", *lines, ""]))
    assert (log.span, sorted(log.junk.values())) == (29, [[7], [11]])


@pytest.mark.parametrize(("wild", "junk"), [([0], [2]), ([1], []), ([2], []), ([0, 1], [2, 3])])
def test_an_early_outlier_never_becomes_the_reference(wild, junk, read):
    lines = [f"{t},{'0,1,0' if t in wild else '1,0,0'}" for t in range(12)]
    log = read("\n".join(["time,S1,S2,S3", *lines, ""]))
    assert [line for lines in log.junk.values() for line in lines] == junk
    assert log.traces[""].fidelities[-1] == 1


def test_a_junk_value_at_time_0_does_not_move_the_ages(read):
    assert list(read(PLAIN.replace("1.000000", "n/a")).traces[""].times) == list(TIMES[1:])


@pytest.mark.parametrize(("header", "days"), [("time", 1 / 16), ("time", 3.25), ("Date", 1)])
def test_a_spreadsheets_day_numbers_never_pass_for_seconds(header, days, read):
    text = f"{header},fidelity\n" + rows(lambda t, s, f: f"{45000 + t * days},{f:.6f}")
    with pytest.raises(InputError, match=r"spreadsheet's dates.*'time \[d\]'"):
        read(text)
    assert read(text, columns=["time [d]", "fidelity"]).span == 22 * days * 86400
    assert read(text, columns=["time [s]", "fidelity"]).span == 22 * days


def test_whole_numbers_that_could_be_days_are_pointed_out(read):
    log = read("time,fidelity\n" + rows(lambda t, s, f: f"{45000 + t},{f:.6f}"))
    assert log.span == 22
    assert "time [d]" in log.warnings[0]


@pytest.mark.parametrize("names", [None, "time,power,s1,s2,s3", "t [ns],,s1,s2,s3"])
def test_novoptels_time_column_counts_and_not_its_sample_period(names, read):
    log = read("# SamplePeriod_ns=640;\n" + SIXTEEN_BITS, columns=names and names.split(","))
    assert_known_curve(log)
    assert (log.format, log.warnings) == ("Novoptel PM1000", ())


def test_sixteen_bit_components_are_known_without_the_preamble(read):
    assert_known_curve(read("time [ns],S0,S1,S2,S3\n" + SIXTEEN_BITS))
    assert_known_curve(bare := read(SIXTEEN_BITS))
    assert "Novoptel" in bare.warnings[0]


def test_positive_counts_are_not_taken_for_sixteen_bit_components(read):
    log = read("time,S1,S2,S3\n0,900,0,0\n1,0,900,0\n")
    assert log.traces[""].fidelities == pytest.approx([1, 0.5])


def test_every_column_that_is_not_fitted_is_named(read):
    text = "time,fidelity,qber,vis,,room\n" + rows(lambda t, s, f: f"{t},{f:.6f},0,1,20,7")
    qber, visibility, others = read(text).warnings
    assert "qber" in qber and "visibility" in visibility
    assert "'room', column 5 (no name)" in others
    stokes = "time,S1,S2,S3,room\n" + rows(lambda t, s, f: f"{t},{join(s)},20")
    assert "'room'" in read(stokes).warnings[0]


def test_start_moves_the_reference_reading(read):
    trace = read(FORMATS["Novoptel"], start=4).traces[""]
    assert trace.times == pytest.approx(TIMES[:-2])
    assert trace.fidelities == pytest.approx(EXPECTED[:-2], abs=1e-5)


def test_a_late_first_reading_is_pointed_out(read):
    text = PLAIN.replace("0,1.000000\n", "")
    assert "start=-2" in read(text).warnings[0]
    assert read(text, start=-2).traces[""].times == pytest.approx(TIMES[1:])


def test_fewer_rows_than_announced_are_pointed_out(read):
    assert "cut short" in read("\n".join(PSY.split("\n")[:-6]) + "\n").warnings[0]


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (PLAIN[:-3], 13, "cut short"),
        (PLAIN[:-9], 13, "cut short"),
        (PLAIN[:-10], 13, "cut short"),
        (PAX[:-30], 16, "cut short"),
        (PAX[:-30] + "\n", 16, "cut short"),
        (synthetic_log(cycles=4)[:-30], 27, "cut short"),
        ("time,fidelity\n", 1, "no rows"),
        ("time,fidelity\n0,high\n1,low\n", 2, "no row can be used"),
        ("time,S1,S2\n0,1,0\n", 1, "needs the columns"),
        ("0\t1\t37\n0\t2\t41\n1\t2\t12\n", 1, "does not look like a drift log"),
        ("graph [\n node [\n id 0\n ]\n]\n", 1, "does not look like a drift log"),
        ("<graphml>\n</graphml>\n", 1, "XML"),
        (b"PK\x03\x04\x14\x00\x06\x00", 1, "not a text file"),
        (PLAIN + PLAIN, 15, "time goes back"),
        (PSY.replace("GeneralPhotonics", "other"), 9, "--interval"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_bad_file_exits_2_with_its_line(text, line, cause, cli, write):
    done = cli("fit", write(text, "log.csv"), "--json")
    assert (done.status, done.out) == (2, "")
    assert f"log.csv, line {line}: " in done.err
    assert cause in done.err


def test_a_labview_file(write):
    above = "LabVIEW Measurement\t\nDate\t2026/03/14\nTime\t09:00:00\n***End_of_Header***\t\n\t\n"
    above += "X_Dimension\tTime\t\n***End_of_Header***\t\t\nX_Value\tQBER\tComment\n"
    log = read_log(write(above + "0.0\t0.01\n20.0\t0.02\n40.0\t0.03\n", "log.lvm"))
    assert (log.samples, log.span, log.clock.date()) == (3, 40, "2026-03-14 09:00:00")


def test_azimuth_and_ellipticity_become_stokes_vectors(write):
    rows = "time,azimuth [deg],ellipticity [deg]\n0,0,0\n1,45,0\n2,30,15\n"
    expected = [[1, 0, 0], [0, 1, 0], [0.75**0.5 / 2, 0.75, 0.5]]
    assert read_log(write(rows, "a.csv")).traces[""].states == pytest.approx(np.array(expected))
    with pytest.raises(InputError, match=r"azimuth \[rad\]"):
        read_log(write(rows.replace(" [deg]", ""), "a.csv"))
