"""One process meets many plug-ins of one name, and must run the one that is on disk now."""

import importlib
import json
import os
import sys

import pytest

import qcalsim
from tests.helpers import chain

RULE = "def rule(problem):\n    return [{}] * len(problem.links)\n"


def put(path, text):
    """Every version has the same time stamp, as quick edits do, so cached bytecode looks valid."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    os.utime(path, (1e9, 1e9))


def activation(folder, module="own_rule"):
    scenario = chain(schedule={"allocator": f"{module}:rule"})
    put(folder / "study.json", json.dumps(scenario))
    return qcalsim.allocate(folder / "study.json", allow_plugins=True).cycles[0].activation_time


@pytest.mark.parametrize("module", ["own_rule", "own_rules.first"])
def test_an_edit_and_another_studys_module_are_followed(tmp_path, module):
    name = module.replace(".", "/") + ".py"
    for study, seconds in [("a", 2), ("a", 3), ("b", 4), ("a", 3)]:
        put(tmp_path / study / name, RULE.format(seconds))
        assert activation(tmp_path / study, module) == seconds
    with pytest.raises(qcalsim.InputError, match="No module named"):
        activation(tmp_path / "c", module)


def test_a_module_that_it_imports_is_followed_too(tmp_path):
    for study, seconds in [("a", 2), ("a", 3), ("b", 4)]:
        put(tmp_path / study / "own_rule.py", "from own_time import T\n" + RULE.format("T"))
        put(tmp_path / study / "own_time.py", f"T = {seconds}\n")
        assert activation(tmp_path / study) == seconds


def test_an_unchanged_module_is_run_once(tmp_path, capsys):
    put(tmp_path / "own_rule.py", "print('imported')\n" + RULE.format(2))
    assert activation(tmp_path) == activation(tmp_path) == 2
    assert capsys.readouterr().out.count("imported") == 1


def test_the_scenarios_copy_outranks_one_that_the_user_imported(tmp_path, monkeypatch):
    put(tmp_path / "imported_rule.py", RULE.format(2))
    put(tmp_path / "study/imported_rule.py", RULE.format(3))
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    theirs = importlib.import_module("imported_rule")
    assert activation(tmp_path / "study", "imported_rule") == 3
    assert sys.modules.pop("imported_rule") is theirs


def test_a_file_beside_the_scenario_displaces_no_library(tmp_path):
    for name in ("numpy", "random", "qcalsim"):
        put(tmp_path / f"{name}.py", "raise RuntimeError\n")
    put(tmp_path / "own_rule.py", "import numpy, random, qcalsim\n" + RULE.format(2))
    assert activation(tmp_path) == 2


def test_an_edit_to_a_module_on_pythons_path_is_refused_until_it_is_reloaded(tmp_path, monkeypatch):
    put(tmp_path / "lib/library_rule.py", RULE.format(2))
    monkeypatch.syspath_prepend(tmp_path / "lib")
    assert activation(tmp_path, "library_rule") == 2
    put(tmp_path / "lib/library_rule.py", RULE.format(2.5))
    with pytest.raises(qcalsim.InputError, match="has changed since it was imported"):
        activation(tmp_path, "library_rule")
    importlib.reload(sys.modules["library_rule"])
    assert activation(tmp_path, "library_rule") == 2.5
