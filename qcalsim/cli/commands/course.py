from pathlib import Path
from typing import Annotated

import typer

from qcalsim.cli import options


def course(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder for the lessons.")],
    solutions: Annotated[
        bool, typer.Option("--solutions", help="Include the solutions to the exercises.")
    ] = False,
    start: Annotated[bool, typer.Option("--open", help="Then start JupyterLab there.")] = False,
    json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Write the course's notebooks into DIR.

    A file that is already there is kept, so your work is never overwritten.
    """
    from qcalsim.cli.jupyter import open_jupyter
    from qcalsim.display.terminal import say
    from qcalsim.io.lessons import write_course
    from qcalsim.io.text import user_path
    from qcalsim.notes import quoted

    folder = user_path(folder)
    handout = write_course(folder, solutions)
    if json:
        options.print_json({"folder": str(folder), **vars(handout)})
    elif not quiet:
        if handout.written:
            which = "with" if solutions else "without"
            say(f"Wrote in {folder}, {which} solutions: {', '.join(handout.written)}")
        if handout.kept:
            say(f"Already in {folder}, and kept unchanged: {', '.join(handout.kept)}")
            if solutions:
                say("No solutions are added to a file that is kept. For those, name a new folder.")
        if not start:
            say(f"To start Jupyter there: qcalsim course {quoted(str(folder))} --open")
    if start:
        open_jupyter(folder)
