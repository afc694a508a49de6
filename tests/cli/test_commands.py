import subprocess
import sys

import pytest

import qcalsim
from tests.helpers import ROOT, chain, fixed


def test_the_demo_agrees_and_draws(cli, tmp_path):
    outcome = cli("run", "surfnet", "--out", tmp_path, "--check")
    assert outcome.status == 0
    assert outcome.out.endswith("Verdict: agrees\n")
    assert {"timeline.png", "validation.png"} <= {path.name for path in tmp_path.iterdir()}
    assert cli("run", "surfnet", "--out", tmp_path).status == 2


@pytest.mark.parametrize("name", qcalsim.examples())
def test_every_example_prints_and_plans(cli, write, name):
    assert name in cli("examples").out
    copy = write(cli("examples", name).out, "copy.toml")
    assert "\n# " in copy.read_text("utf-8"), "it should say where its numbers come from"
    assert cli("allocate", copy, "--json").json == cli("allocate", name, "--json").json


def test_json_fields(cli, write):
    path = write(chain(2, 0.9))
    plan = cli("allocate", path, "--json", "--set", "schedule.allocator=min").json
    assert (plan["mode"], plan["allocator"]) == ("uspc", "min")
    assert plan["throughput"] == pytest.approx(plan["upper_bound"])
    assert {"ends", "activation_time", "calibration_time", "offset"} <= plan["links"][0].keys()
    assert plan["paths"][0]["route"] == ["0", "1", "2"]
    run = cli("run", path, "--json", "--seed", 7).json
    assert run == qcalsim.simulate(chain(2, 0.9, seed=7)).to_dict()
    assert list(qcalsim.simulate(path).paths) == list(run["paths"][0])


def test_check_fails_without_agreement(cli, write):
    path = write(fixed(offsets=[0, 2]))
    assert cli("run", path).status == 0
    outcome = cli("run", path, "--check", "--quiet")
    assert (outcome.status, outcome.out) == (1, "Verdict: disagrees\n")


def test_tables(cli, write, tmp_path):
    assert "Predicted total: 56.25 pairs/s" in cli("allocate", write(fixed())).out
    small = ["--set", "replications=2", "--set", "duration=10 s", "--out", tmp_path / "c"]
    text = cli("compare", "shared-links", "--methods", "qlo,ref,gro", *small).out
    assert "qlo*" in text
    assert "ref†" in text
    assert (tmp_path / "c" / "comparison.csv").read_text().count("\n") == 4


def test_plugins_run_only_when_allowed(cli, write, tmp_path):
    code = "def three(problem): return [3] * len(problem.links)\ndef broken(problem): 1 / 0\n"
    write(code, "my_allocators.py")
    path = write(chain(schedule={"allocator": "my_allocators:three"}))
    assert cli("allocate", path).status == 2
    assert "my_allocators" not in sys.modules
    assert cli("allocate", path, "--allow-plugins", "--json").json["throughput"] == 56.25
    broken = ["--allow-plugins", "--set", "schedule.allocator=my_allocators:broken"]
    assert "ZeroDivisionError" in cli("allocate", path, *broken).err


def test_users_text_stays_text(cli, write, tmp_path):
    names = ["=1+1", "$x^$", "[/red]\x1b[2J"]
    links = [{"ends": names[:2]}, {"ends": names[1:]}]
    demands = [{"source": names[0], "destination": names[2]}]
    scenario = fixed(network=None, links=links, demands=demands)
    outcome = cli("run", write(scenario), "--out", tmp_path / "run")
    assert outcome.status == 0
    assert r"=1+1 → [/red]\x1b[2J" in outcome.out
    assert "\n'=1+1," in (tmp_path / "run" / "paths.csv").read_text("utf-8")


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "qcalsim", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, check=True)
    assert "allocate" in done.stdout
    for heavy in ("numpy", "pandas", "pydantic", "simpy", "matplotlib", "numba"):
        assert f" {heavy}\n" not in done.stderr
