"""The notebooks run in a real kernel, with their sliders and solutions."""

import ast
import re
from pathlib import Path

import nbformat
import pytest
from nbclient.exceptions import CellExecutionError
from nbformat.v4 import new_code_cell, new_notebook

import qcalsim
from tests.helpers import fixed, png
from tools.notebooks import code_cells, execute, fingerprint, solution_code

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


def run(notebook, folder):
    """With its solutions, and then its sliders at both ends."""
    solutions = filter(None, map(solution_code, notebook.cells))
    notebook.cells += [*map(new_code_cell, solutions), new_code_cell(MOVE_SLIDERS)]
    execute(notebook, folder)


def shown(cell):
    """What a cell printed, which pictures it drew, and its summaries' words without the figures."""
    return [
        output.get("text")
        or "image/png" in output["data"]
        or re.sub(r"[\d.,]+", "#", output["data"].get("text/html", ""))
        for output in cell.outputs
        if output.get("name") != "stderr"
    ]


@pytest.fixture(autouse=True)
def inline_plots(monkeypatch):
    monkeypatch.delenv("MPLBACKEND")


@each_lesson
def test_a_lesson_runs_and_its_stored_outputs_are_current(path, tmp_path):
    """If this fails, run ``python -m tools.notebooks``."""
    stored, fresh = nbformat.read(path, 4), nbformat.read(path, 4)
    assert stored.metadata["outputs_of"] == fingerprint(stored)
    run(fresh, tmp_path)
    for old, new in zip(code_cells(stored), code_cells(fresh), strict=False):
        assert shown(old) == shown(new), old.source
        assert "@interact" not in old.source or True in shown(old)
    assert any('class="qcalsim' in str(shown(cell)) for cell in code_cells(stored))


@pytest.mark.parametrize(("bad", "error"), [(1, AssertionError), (2, CellExecutionError)])
def test_an_error_at_a_sliders_start_or_end_is_caught(bad, error, tmp_path):
    source = f"from ipywidgets import interact\n@interact(x=(0, 2))\ndef f(x): 1 / (x - {bad})"
    with pytest.raises(error, match="division by zero"):
        run(new_notebook(cells=[new_code_cell(source)]), tmp_path)


@each_lesson
def test_a_lesson_uses_only_the_public_api(path):
    cells = nbformat.read(path, 4).cells
    code = "\n".join(x.source if x.cell_type == "code" else solution_code(x) or "" for x in cells)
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
    assert not re.search(r'"stderr"|site-packages|/tmp/', path.read_text("utf-8"))
    texts = [cell for cell in notebook.cells if cell.cell_type == "markdown"]
    prose = "\n".join(cell.source for cell in texts if not solution_code(cell))
    solutions = [cell for cell in notebook.cells if "solution" in cell.metadata.get("tags", ())]
    assert "**Predict.**" in prose
    assert len(solutions) == len(re.findall(r"^\*\*\d\.\*\*", prose, re.MULTILINE)) >= 2
    assert all("assert " in cell.source and "<details>" in cell.source for cell in solutions)
    assert all((FOLDER / target).exists() for target in re.findall(r"\]\((.+?)\)", prose))


@each_lesson
def test_a_lesson_says_how_to_install_and_needs_no_shell_or_other_folder(path):
    cells = nbformat.read(path, 4).cells
    assert "%pip install" in cells[0].source
    for cell in cells:
        assert not re.search(r"^\s*[!%]|`make |\.\./|docs/|subprocess", cell.source, re.MULTILINE)
        assert not re.search(r"links\.\d+\.", cell.source), "name a link by its ends"


def test_the_chain_of_lesson_2_settles_itself_and_agrees():
    cells = code_cells(nbformat.read(LESSONS[1], 4))
    (cell,) = [cell for cell in cells if "qcalsim.simulate(chain(4))" in cell.source]
    assert "replications" not in cells[0].source
    assert "Verdict: agrees" in re.sub("<.*?>", "", str(shown(cell)))


@pytest.mark.parametrize("links", [4, 12])
def test_a_chains_timeline_has_a_lane_for_each_link_and_no_translucent_bands(links):
    ax = qcalsim.plot_timeline(qcalsim.simulate(fixed(links, replications=1), timeline=True))
    shade, *lanes = ax.patches
    assert shade.get_label() == "a link calibrates"
    assert len({lane.get_path().vertices[0, 1] for lane in lanes}) == links
    assert all(each.get_facecolor()[3] == 1 for each in ax.patches)
    assert png(ax)


def test_the_readme_lists_every_lesson():
    listed = re.findall(r"\((\S+\.ipynb)\)", (FOLDER / "README.md").read_text(encoding="utf-8"))
    assert listed == [path.name for path in LESSONS]
    assert len(listed) == 9
