"""``qcalsim course`` hands out the lessons, and never costs a student their work."""

import json
import re
import sys
import tomllib

import nbformat
import pytest

from qcalsim.io import lessons
from tests.helpers import ROOT

NAMES = sorted(path.name for path in (ROOT / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("flags", [[], ["--solutions"]])
def test_every_lesson_is_written_with_links_that_lead_somewhere(cli, tmp_path, monkeypatch, flags):
    folder = tmp_path / "new" / "leçons d'été"
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "nbformat", None)
        assert json.loads(cli("course", folder, "--json", *flags).out)["written"][:-1] == NAMES
    texts = [(folder / "README.md").read_text("utf-8")]
    assert all(name in texts[0] for name in NAMES)
    for name in NAMES:
        copy, original = (nbformat.read(x / name, 4) for x in (folder, ROOT / "notebooks"))
        nbformat.validate(copy)
        wanted = [
            c for c in original.cells if flags or "solution" not in c.metadata.get("tags", ())
        ]
        assert [c.id for c in copy.cells] == [c.id for c in wanted]
        texts += [c.source for c in copy.cells if c.cell_type == "markdown"]
    for target in re.findall(r"\]\((?!http)([^)#]+)", "\n".join(texts)):
        assert (folder / target).is_file()


def test_a_link_to_the_manual_says_where_the_page_is():
    text = lessons._standing_alone("[On](2-a-chain.ipynb), [the\nmodel](../docs/model.md#links)")
    assert text == "[On](2-a-chain.ipynb), the\nmodel (`docs/model.md` in qcalsim's repository)"


def test_a_students_work_is_kept_and_named(cli, tmp_path, write):
    mine = write("my work", NAMES[0])
    done = cli("course", tmp_path, "--solutions")
    assert done.status == 0 and f"kept unchanged: {NAMES[0]}\n" in done.out
    assert mine.read_bytes() == b"my work" and (tmp_path / NAMES[1]).is_file()


def test_a_file_is_no_folder(cli, write):
    file = write("", "notes.txt")
    assert "needs a folder" in cli("course", file).err
    assert cli("course", file / "below").status == 2


def test_open_says_how_to_install_jupyter(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "jupyterlab", None)
    done = cli("course", tmp_path, "--open")
    assert done.status == 2 and "-m pip install jupyterlab" in done.err
    assert (tmp_path / NAMES[0]).is_file()


@pytest.mark.parametrize(("status", "ours"), [(0, 0), (1, 2)])
def test_open_starts_jupyter_in_this_python(cli, tmp_path, monkeypatch, write, status, ours):
    record = "open('started', 'w').write(json.dumps([sys.executable, sys.argv[-1]]))"
    write(f"import json, sys; {record}; sys.exit({status})", "jupyterlab.py")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    assert cli("course", "my lessons", "--open").status == ours
    started = json.loads((tmp_path / "started").read_bytes())
    assert started == [sys.executable, str(tmp_path / "my lessons")]


def test_a_kernel_under_open_shows_the_first_lessons_plots(cli, tmp_path, monkeypatch, write):
    """A stand-in for JupyterLab starts a real kernel, which inherits what ``--open`` gave it."""
    stand_in = f"""
import sys, nbformat
sys.path.append({str(ROOT)!r})
from tools.notebooks import execute
lesson = nbformat.read(sys.argv[-1] + "/{NAMES[0]}", 4)
execute(lesson, sys.argv[-1])
nbformat.write(lesson, "ran.ipynb")
"""
    write(stand_in, "jupyterlab.py")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    assert cli("course", "lessons", "--open").status == 0

    def plots(path):
        outputs = (x for cell in nbformat.read(path, 4).cells for x in cell.get("outputs", ()))
        return sum("image/png" in each.get("data", ()) for each in outputs)

    assert plots(tmp_path / "ran.ipynb") == plots(ROOT / "notebooks" / NAMES[0]) > 0


def test_the_wheel_carries_the_lessons():
    build = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["hatch"]["build"]
    assert build["targets"]["wheel"]["force-include"]["notebooks"] == "qcalsim/notebooks"
