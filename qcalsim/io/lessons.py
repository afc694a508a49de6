"""Copies of the course's notebooks, for a student to work in."""

from __future__ import annotations

import json
import posixpath
import re
from dataclasses import dataclass, field
from pathlib import Path

from qcalsim.errors import InputError

_PACKAGE = Path(__file__).parent.parent
# A wheel carries the repository's `notebooks` folder inside the package.
FOLDER = (_PACKAGE if (_PACKAGE / "notebooks").is_dir() else _PACKAGE.parent) / "notebooks"
_LINK_OUT = re.compile(r"!?\[([^\[\]]*)\]\((\.\./[^)#]*)[^)]*\)")
_INDEX = """\
# A short course in calibration

Start with lesson 1. Run one cell at a time, and answer each **Predict** before you go on.

{table}

`qcalsim course DIR --open` opens the folder `DIR` in Jupyter, and keeps every file that is there.
For a fresh copy of a lesson, rename yours first. For the solutions, write the course to a new
folder with `--solutions`.
"""


@dataclass
class Handout:
    """The names of the files that were written, and of those that were there already."""

    written: list[str] = field(default_factory=list)
    kept: list[str] = field(default_factory=list)


def write_course(folder: Path, solutions: bool = False) -> Handout:
    """Write the lessons and a list of them. No file is ever replaced."""
    lessons = sorted(FOLDER.glob("[0-9]*.ipynb"))
    if not lessons:
        raise InputError("the lessons are missing; install qcalsim again", file=str(FOLDER))
    if folder.exists() and not folder.is_dir():
        raise InputError("this is a file; the course needs a folder", file=str(folder))
    files = {path.name: _lesson(path, solutions) for path in lessons} | {"README.md": _index()}
    folder.mkdir(parents=True, exist_ok=True)
    handout = Handout()
    for name, text in files.items():
        (handout.written if _create(folder / name, text) else handout.kept).append(name)
    return handout


def _create(path: Path, text: str) -> bool:
    """False if the name is taken."""
    if path.is_dir():  # Windows would call it a matter of permission
        return False
    try:
        stream = path.open("xb")
    except FileExistsError:
        return False
    try:
        with stream:
            stream.write(text.encode("utf-8"))
    except BaseException as error:
        path.unlink()  # or half a lesson would be kept next time, as a student's work
        if isinstance(error, OSError):
            error.filename = str(path)
        raise
    return True


def _lesson(path: Path, solutions: bool) -> str:
    notebook = json.loads(path.read_text("utf-8"))
    notebook["cells"] = [
        cell
        for cell in notebook["cells"]
        if solutions or "solution" not in cell["metadata"].get("tags", ())
    ]
    for cell in notebook["cells"]:
        if cell["cell_type"] == "markdown":
            cell["source"] = _standing_alone("".join(cell["source"])).splitlines(keepends=True)
    return json.dumps(notebook, indent=1, ensure_ascii=False) + "\n"


def _index() -> str:
    """The overview's table of lessons. The rest of that page is for those who have a clone."""
    table = re.search(r"^\| Lesson.*(\n\|.*)+", (FOLDER / "README.md").read_text("utf-8"), re.M)
    return _INDEX.format(table=_standing_alone(table[0]) if table else "")


def _standing_alone(markdown: str) -> str:
    """The manual is not beside the copies, so a link to it says where the page is instead."""

    def in_words(link: re.Match[str]) -> str:
        return f"{link[1]} (`{posixpath.normpath(f'notebooks/{link[2]}')}` in qcalsim's repository)"

    return _LINK_OUT.sub(in_words, markdown)
