"""Run the course, and store its outputs so that it reads without being run.

``python -m tools.notebooks`` does every lesson, and ``python -m tools.notebooks 2 5`` only those.
"""

from __future__ import annotations

import hashlib
import os
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import nbformat
from nbclient import NotebookClient

LESSONS = sorted((Path(__file__).parent.parent / "notebooks").glob("*.ipynb"))
_WIDGET = "application/vnd.jupyter.widget-view+json"


def execute(notebook: Any, folder: str | Path) -> None:
    """Run it in a real kernel. Each slider leaves a still picture, at its first position."""
    client = NotebookClient(notebook, timeout=180, kernel_name="python3", record_timing=False)
    # What a widget shows then goes to its cell, and nbclient cannot stall while it plays the
    # widget's part (https://github.com/jupyter/nbclient/issues/312).
    client.comm_open_handlers.clear()
    client.coalesce_streams = True
    client.execute(cwd=folder)
    for cell in code_cells(notebook):
        cell.outputs = [each for each in cell.outputs if _WIDGET not in each.get("data", ())]
    # A widget's error, or a summary's, is shown and does not stop its cell.
    outputs = [each for cell in code_cells(notebook) for each in cell.outputs]
    errors = [each["evalue"] for each in outputs if each["output_type"] == "error"]
    assert not errors, errors


def code_cells(notebook: Any) -> list[Any]:
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def fingerprint(notebook: Any) -> str:
    """Of its code."""
    code = "\n".join(cell.source for cell in code_cells(notebook))
    return hashlib.sha256(code.encode()).hexdigest()[:16]


def solution_code(cell: Any) -> str | None:
    """A solution is folded inside a text cell, since code-hosting sites cannot fold code cells."""
    found = re.search(r"```python\n(.*)```", cell.source, re.DOTALL)
    return found[1] if found and "solution" in cell.metadata.get("tags", ()) else None


def main() -> None:
    os.environ.pop("MPLBACKEND", None)
    numbered = {path.name.partition("-")[0]: path for path in LESSONS}
    if unknown := set(sys.argv[1:]) - set(numbered):
        sys.exit(f"There is no lesson {min(unknown)}; choose from {', '.join(numbered)}.")
    for path in map(numbered.__getitem__, sys.argv[1:] or numbered):
        notebook = nbformat.read(path, 4)
        kept = {"kernelspec": notebook.metadata.kernelspec, "language_info": {"name": "python"}}
        with tempfile.TemporaryDirectory() as folder:
            execute(notebook, folder)
        notebook.metadata = nbformat.from_dict(kept | {"outputs_of": fingerprint(notebook)})
        nbformat.write(notebook, path)
        print(path.name)


if __name__ == "__main__":
    main()
