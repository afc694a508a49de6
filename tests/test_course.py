"""The notebooks run in a real kernel, with their sliders and solutions."""

import ast
import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from nbformat.v4 import new_code_cell, new_notebook

import qcalsim

FOLDER = Path(__file__).parents[1] / "notebooks"
LESSONS = sorted(FOLDER.glob("*.ipynb"))
each_lesson = pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)

# A widget shows its callback's error and carries on, so the callbacks are also called directly.
MOVE_SLIDERS = """
def end(slider, which):
    return slider.options[which] if hasattr(slider, "options") else (slider.min, slider.max)[which]

callbacks = [f for f in list(globals().values()) if hasattr(getattr(f, "widget", 0), "children")]
assert callbacks
for callback in callbacks:
    for which in (0, -1):
        callback(**{s.description: end(s, which) for s in callback.widget.kwargs_widgets})
"""


def execute(notebook, folder):
    notebook.cells.append(new_code_cell(MOVE_SLIDERS))
    client = NotebookClient(notebook, timeout=120, kernel_name="python3")
    # What a widget shows then goes to its cell, and nbclient cannot stall while it plays the
    # widget's part (https://github.com/jupyter/nbclient/issues/312).
    client.comm_open_handlers.clear()
    client.execute(cwd=folder)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    # A summary that fails to render is also shown as an error, and does not stop its cell.
    errors = [output["evalue"] for output in outputs if output["output_type"] == "error"]
    assert not errors
    return outputs


@pytest.fixture(autouse=True)
def inline_plots(monkeypatch):
    monkeypatch.delenv("MPLBACKEND")


@each_lesson
def test_a_lesson_runs_and_draws(path, tmp_path):
    outputs = execute(nbformat.read(path, 4), tmp_path)
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert any('class="qcalsim' in o.get("data", {}).get("text/html", "") for o in outputs)


@pytest.mark.parametrize(("bad", "error"), [(1, AssertionError), (2, CellExecutionError)])
def test_an_error_at_a_sliders_start_or_end_is_caught(bad, error, tmp_path):
    source = f"from ipywidgets import interact\n@interact(x=(0, 2))\ndef f(x): 1 / (x - {bad})"
    with pytest.raises(error, match="division by zero"):
        execute(new_notebook(cells=[new_code_cell(source)]), tmp_path)


@each_lesson
def test_a_lesson_uses_only_the_public_api(path):
    cells = nbformat.read(path, 4).cells
    code = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    assert not re.search(r"from qcalsim|import qcalsim\S|import qcalsim as", code)
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_")
            if getattr(node.value, "id", None) == "qcalsim":
                assert node.attr in qcalsim.__all__


@each_lesson
def test_a_lesson_is_clean_and_has_predictions_and_checked_solutions(path):
    notebook = nbformat.read(path, 4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    solutions = [cell for cell in notebook.cells if "solution" in cell.metadata.get("tags", ())]
    assert "**Predict.**" in prose
    assert len(solutions) == len(re.findall(r"^\*\*\d\.\*\*", prose, re.MULTILINE)) >= 2
    assert all("assert " in cell.source for cell in solutions)
    assert all((FOLDER / target).exists() for target in re.findall(r"\]\((.+?)\)", prose))


def test_the_readme_lists_all_six_lessons():
    listed = re.findall(r"\((\S+\.ipynb)\)", (FOLDER / "README.md").read_text(encoding="utf-8"))
    assert listed == [path.name for path in LESSONS]
    assert len(listed) == 6
