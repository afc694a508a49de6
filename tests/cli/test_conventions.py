"""What every command has in common: exit statuses, options, tables and saving."""

import csv
import io
import os
import subprocess
import sys
import time

import pandas as pd
import pytest
from rich.console import Console

import qcalsim
from qcalsim.display import terminal, words
from qcalsim.display.blocks import Table
from qcalsim.io.folders import csv_text
from qcalsim.loading.overrides import parse_settings
from tests.helpers import ROOT, chain, fixed


@pytest.mark.skipif(os.name != "posix", reason="Windows reports a closed pipe another way")
@pytest.mark.parametrize("options", [[], ["--json"]])
def test_a_closed_pipe_is_no_failed_check_and_costs_no_folder(tmp_path, options):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "qcalsim", "allocate", "two-link", "--out", tmp_path, *options]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, cwd=ROOT, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")
    assert (tmp_path / "plan.json").is_file()


def test_a_full_disk_costs_no_tables(cli, tmp_path, monkeypatch):
    def full(file):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    done = cli("allocate", "two-link", "--out", tmp_path / "plan")
    assert done.status == 2 and "No space left" in done.err
    assert "Predicted total" in done.out and "Saved" not in done.out


def test_ctrl_c_exits_130(cli, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("qcalsim.studies.planning.allocate", interrupt)
    done = cli("allocate", "two-link", "--json")
    assert (done.status, done.out, done.err) == (130, "", "interrupted\n")


def test_help_cuts_no_summary_short(cli):
    assert "...\n" not in cli("--help").out.partition("Commands:")[2]


def test_quiet_leaves_only_a_verdict(cli, tmp_path):
    assert cli("allocate", "two-link", "--quiet", "--out", tmp_path).out == ""
    assert cli("replay", tmp_path, "--quiet").out.startswith("identical")


@pytest.mark.parametrize(
    ("text", "value"),
    [("1_2", "1_2"), ("10_24", "10_24"), ("1_000", 1000), ("007", "007"), ("1\nb=2", "1\nb=2")],
)
def test_set_keeps_a_name_that_looks_like_a_number(text, value):
    assert parse_settings([f"a={text}"]) == {"a": value}


def test_the_last_set_wins():
    settings = parse_settings(["swap.success=0.1", "swap={}", "swap.success=0.5"])
    assert qcalsim.load(chain(), settings).swap.success == 0.5


def test_a_set_that_the_sweep_overrules_is_pointed_out(cli, write, tmp_path):
    path = write(chain(sweep={"link.success": [0.5], "simulate": False}))
    settings = ["--set", "link.success=1", "--set", "duration=5"]
    done = cli("sweep", path, "--out", tmp_path / "s", "--workers", 1, *settings)
    assert '--set "sweep.link.success=' in done.err and "duration" not in done.err


def test_paths_may_start_at_home(write, tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    write(fixed())
    qcalsim.save(qcalsim.allocate("~/scenario.json"), "~/plan")
    assert qcalsim.replay("~/plan").identical
    assert qcalsim.report("~/plan") == tmp_path / "plan/report.html"
    with pytest.raises(qcalsim.InputError, match=r"name its scenario, .*inputs.scenario\.json"):
        qcalsim.load("~/plan")


@pytest.mark.parametrize("function", ["replay", "report", "read_sweep"])
def test_an_object_in_place_of_a_path_is_bad_input(function):
    with pytest.raises(qcalsim.InputError, match=r"path .* not a DataFrame"):
        getattr(qcalsim, function)(pd.DataFrame())


def test_no_name_breaks_a_csv_row_or_passes_for_a_formula():
    names = ["a\rb", "a\nb", "a\0b", "\t=1", "007", "NA"]
    text = csv_text(pd.DataFrame({"name": names, "number": 1}))
    rows = list(csv.reader(io.StringIO(text, newline="")))[1:]
    assert rows == [[name, "1"] for name in [r"a\rb", "a\nb", r"a\x00b", "'\t=1", "007", "NA"]]


@pytest.mark.parametrize("width", [20, 50, 80])
def test_a_narrow_table_folds_text_cuts_no_number_and_names_what_it_drops(width):
    out = Console(file=io.StringIO(), width=width)
    row = ["東" * 40, "1,234,567", "x" * 70, "0.123456", "0.999"]
    headers = ["path", "rate", "why", "share", "mean fidelity"]
    terminal.show([Table("", headers, [row], left=(0, 2), optional=(4,))], out)
    text = out.file.getvalue()
    assert (text.count("東"), text.count("x")) == (40, 70)
    assert "1,234,567" in text and "0.123456" in text and "0.999" not in text
    assert "also shows: mean fidelity." in " ".join(text.split())
    assert max(map(len, text.splitlines())) <= max(width, 50)


def test_a_bar_shows_before_the_first_piece_of_work_is_done(monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: True
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(terminal, "_PATIENCE", 0)
    with terminal.progress_bar("Planning"):
        deadline = time.monotonic() + 30
        while "Planning" not in screen.getvalue():
            assert time.monotonic() < deadline
            time.sleep(0.01)


def test_times_read_as_they_were_written():
    written = ["130 ms", "400 s", "10 min", "25 min", "4 h"]
    assert [words.time(value) for value in (0.13, 400, 600, 1500, 14400)] == written
