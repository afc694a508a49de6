"""Nothing needs a POSIX shell, a UTF-8 console, forked workers or plain file names."""

import io
import json
import os
import shlex
import subprocess
import sys
import tomllib
from contextlib import redirect_stdout

import pytest

from qcalsim.display import terminal
from qcalsim.display.blocks import Table
from qcalsim.display.spelling import spelled
from qcalsim.loading.bundled import bundled_paths
from qcalsim.loading.overrides import as_flags, parse_settings
from qcalsim.notes import quoted
from tests.helpers import ROOT

each_console = pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
SCENARIO = """
duration = 5
replications = 3
attempt_rate = 100
network = { kind = "file", path = "mes liens.csv" }
link = { calibration_time = 1, drift = { model = "exponential", rate = 0.01 } }
demands = [{ source = "Zürich", destination = "Łódź", min_fidelity = 0.9 }]
"""
LINKS = "source,target,length_km\nZürich,Łódź,5\n"


def printed(encoding, function, *arguments):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    with redirect_stdout(stream):
        function(*arguments)
    stream.seek(0)
    return stream.read()


def test_only_what_the_console_lacks_is_spelled_out():
    text = "Zürich → Łódź: θ ≥ −2 µs ± 1, ≈ 東"
    assert spelled(text, "utf-8") == text
    assert spelled(text, "cp1252") == "Zürich -> Lódz: theta >= -2 µs ± 1, ~ \\u6771"
    assert spelled(text, "ascii") == "Zurich -> Lodz: theta >= -2 us +/- 1, ~ \\u6771"


@each_console
def test_tables_stay_aligned(encoding):
    table = Table("", ["path", "θ"], [["NIST → Maryland", "≥ 1"], ["A", "22"]])
    lines = printed(encoding, terminal.show, [table]).strip("\n").splitlines()
    assert "NIST -> Maryland" in lines[-2] and len(set(map(len, lines))) == 1


@each_console
def test_commands_print_no_question_marks_and_the_same_json(cli, write, encoding):
    write(LINKS, "mes liens.csv")
    scenario = write(SCENARIO, "réseau.toml")
    text = printed(encoding, cli, "allocate", scenario)
    assert "rich -> L" in text and "?" not in text
    assert printed(encoding, cli, "allocate", scenario, "--json") == (
        cli("allocate", scenario, "--json").out
    )


def test_a_printed_example_is_still_a_scenario(cli):
    for name in bundled_paths():
        assert tomllib.loads(printed("ascii", cli, "examples", name))


def test_suggested_flags_need_only_double_quotes():
    overrides = {"policy": {"kind": "adaptive"}, "links.New York-B.success": 0.5, "a.*": ["x", 1]}
    words = shlex.split(as_flags(overrides), posix=False)[1::2]
    assert all(word[0] == word[-1] == '"' and word.count('"') == 2 for word in words)
    assert parse_settings(word[1:-1] for word in words) == overrides


@pytest.mark.parametrize("word", ["", "a b", "it's", 'a "b"', "$HOME", "a\\b", "a\\", "5 %"])
def test_a_quoted_word_survives_either_system(word, monkeypatch):
    monkeypatch.setattr(sys, "platform", "linux")
    assert shlex.split(quoted(word)) == [word]
    monkeypatch.setattr(sys, "platform", "win32")
    assert quoted(f" {word}") == subprocess.list2cmdline([f" {word}"])


def test_a_session_with_spawned_workers_accented_paths_and_a_cp1252_console(tmp_path):
    """Opening a text file without naming its encoding is an error here."""
    (folder := tmp_path / "Mes données").mkdir()
    (folder / "mes liens.csv").write_text(LINKS, "utf-8")
    (folder / "mon réseau.toml").write_text(SCENARIO, "utf-8")
    (folder / "à varier.toml").write_text(SCENARIO + "sweep = { seed = [1, 2] }", "utf-8")
    commands = [
        ["run", "mon réseau.toml", "--out", "un résultat"],
        ["report", "un résultat"],
        ["sweep", "à varier.toml", "--out", "l'étude 2", "--workers", "2"],
        ["report", "l'étude 2"],
        ["course", "mes leçons"],
    ]
    script = f"""
import multiprocessing, warnings, loky.backend.context
from qcalsim.cli.app import main
loky.backend.context.set_start_method("spawn")
warnings.filterwarnings("error", category=EncodingWarning, module="qcalsim")
for command in {json.dumps(commands)}:
    try:
        main(command)
    except SystemExit as stop:
        assert not stop.code, command
assert multiprocessing.active_children(), "no worker was started"
"""
    done = subprocess.run(
        [sys.executable, "-X", "warn_default_encoding", "-c", script],
        cwd=folder,
        env=os.environ | {"PYTHONIOENCODING": "cp1252", "PYTHONPATH": str(ROOT)},
        capture_output=True,
        encoding="cp1252",
    )
    assert done.returncode == 0, done.stderr
    assert "Zürich -> Lódz" in done.stdout and "un résultat" in done.stdout
    assert "Łódź" in (folder / "l'étude 2" / "results.csv").read_text("utf-8")
    assert (folder / "mes leçons" / "1-one-link.ipynb").is_file()
