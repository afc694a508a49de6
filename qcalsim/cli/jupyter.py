"""Starting JupyterLab in the Python that has qcalsim, whatever is on the user's path."""

from __future__ import annotations

import os
import subprocess
import sys
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from qcalsim.errors import InputError
from qcalsim.notes import quoted


def open_jupyter(folder: Path) -> None:
    """Returns when the user stops it."""
    python = quoted(sys.executable)
    if find_spec("jupyterlab") is None:
        raise InputError(
            f"the lessons are in {folder}, but JupyterLab is not installed. To install it: "
            f"{python} -m pip install jupyterlab ipywidgets",
            file="--open",
        )
    sys.stdout.flush()
    # Its output goes to standard error, since ours may be for JSON alone.
    command = [sys.executable, "-m", "jupyterlab", "--ip=127.0.0.1", str(folder.absolute())]
    # The command line draws into files. Kernels that inherited that backend would show no plots.
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    server, status = subprocess.Popen(command, stdout=2, env=environment), None
    while status is None:
        with suppress(KeyboardInterrupt):  # Jupyter hears Ctrl-C too, and asks before it stops
            status = server.wait()
    if status:
        raise InputError(
            f"Jupyter stopped with status {status}. To give it options of your own: "
            f"{python} -m jupyterlab {quoted(str(folder))}",
            file="--open",
        )
