"""A hint names a flag on the command line, and an argument in Python."""

import ast
import re

import pytest

import qcalsim
from qcalsim.hints import for_reader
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


def test_every_flag_in_a_message_has_a_python_form():
    left = set()
    for path in (ROOT / "qcalsim").rglob("*.py"):
        if not {"cli", "report"} & set(path.relative_to(ROOT).parts) and path.name != "hints.py":
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(node, ast.Constant) and isinstance(node.value, str):
                    left |= set(re.findall(r"(?<= )--[a-z-]+", for_reader(node.value)))
    assert left <= {"--set", "--help"}  # one is completed later, and the other is in a docstring
