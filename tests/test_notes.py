"""A message names a flag on the command line, and an argument in Python. Logic reads its code."""

import ast
import json
import pickle
import re

import pytest

import qcalsim
from tests.helpers import ROOT, chain


def test_a_limit_says_how_to_raise_it(cli, write):
    scenario = chain(3, limits={"links": 2})
    assert "--set limits.links=3" in cli("run", write(scenario)).err
    with pytest.raises(qcalsim.InputError, match=r'the override \{"limits.links": 3\}'):
        qcalsim.simulate(scenario)


def test_a_notebook_shows_no_flag():
    fitted = qcalsim.fit(ROOT / "scenarios/innsbruck-synthetic.csv")
    assert (
        "convention=&quot;bell&quot;" in fitted._repr_html_() and " --" not in fitted._repr_html_()
    )


def test_no_message_spells_out_a_flag():
    spelled = set()
    for path in (ROOT / "qcalsim").rglob("*.py"):
        if not {"cli", "report", "notes.py"} & set(path.relative_to(ROOT).parts):
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(node, ast.Constant) and isinstance(node.value, str):
                    prose = re.sub(r"`+.*?`+", "", node.value)
                    spelled |= set(re.findall(r"(?<= )--[a-z-]+", prose))
    assert spelled == {"--model"}  # which is offered on the command line alone


def test_a_warning_has_a_code_and_values_and_is_saved_as_text(tmp_path):
    plan = pickle.loads(pickle.dumps(qcalsim.allocate(chain(link={"length": 3}))))
    (warning,) = plan.warnings
    assert (warning.code, warning.values["key"]) == ("unused-key", "link.length")
    assert json.loads(json.dumps(plan.to_dict()))["warnings"] == [str(warning)]


def test_a_sweep_with_a_plug_in_is_refused_in_python_as_on_the_command_line(tmp_path):
    scenario = chain(schedule={"allocator": "tests.fuzz.own_parts:two_seconds"})
    qcalsim.sweep(scenario, tmp_path, over={"seed": [1]}, workers=1, allow_plugins=True)
    with pytest.raises(qcalsim.InputError, match="allow_plugins=True"):
        qcalsim.replay(tmp_path)
